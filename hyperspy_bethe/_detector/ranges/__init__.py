"""Compare several energy ranges of one specimen, and join those that continue one another."""
