"""The local fit: measure the smooth discrepancy where the counts are, and make a term of it."""
