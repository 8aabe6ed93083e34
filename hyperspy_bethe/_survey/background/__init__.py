"""Describe what lies under the edges: a background that bends, and a dark offset.

Two files say how far a background may differ from a power law, each with its own sizes: `priors`
for the local fit, and `search_model` for the search for elements.
"""
