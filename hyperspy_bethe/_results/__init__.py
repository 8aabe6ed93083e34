"""The result of a fit, what follows from it, and its files."""
