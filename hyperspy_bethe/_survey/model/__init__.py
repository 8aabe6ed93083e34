"""The one model of a mean spectrum: a background and edges, each with its prior, and their fit.

Every prior is a covariance between bins, so the probability of a spectrum is that of one normal
distribution. `search` asks it which elements there are, and `local_fit` where their edges start and
how much there is of each.
"""
