"""Several energy ranges of the same pixels, fitted in parts that give one result."""
