"""Solve a design for a block of pixels. Every such fit goes through `block.fit_block`.

There are three estimators: constrained weighted least squares in `solver`, the Poisson likelihood
in `poisson`, which starts from that, and the conventional method in `conventional`.
"""
