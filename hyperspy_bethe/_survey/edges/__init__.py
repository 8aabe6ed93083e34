"""The edges of the pixels' fit: which shells are fitted, where they start, and their windows."""
