"""Solve a design for a block of pixels. Every such fit goes through `block.fit_block`.

Pixels are sorted into `classes`, and each class's problem is solved once, as a `factor`. A pixel is
read out with that, in `solve`, and corrected for its own low loss and weights, in `refinement`.
`solver` gives a pixel that lies far from every class a class of its own, which is the exact fit.

`poisson` goes on from there to the Poisson likelihood. `conventional` is the conventional method.
"""
