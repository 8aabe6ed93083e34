"""Describe and estimate the detector's noise.

`scatter` gives the one estimate that every fit uses. `roughness` is that of a mean spectrum.
"""
