"""Find the energies at which edges start.

`rises` seeks each edge of the mean spectrum near its tabulated onset, `stretch` seeks all of them
together on an axis whose dispersion is off, and `standards` seeks the edge of a measured standard.
"""
