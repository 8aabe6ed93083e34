"""The edges of the model: which shells are fitted, with which windows, and what shapes they have.

Three files model an edge's shape, each for another fit: `priors` for the local fit, `templates` for
the search for elements, and `standard_shapes` for the user's standards.
"""
