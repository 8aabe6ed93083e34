"""Find and remove X-ray spikes and faulty channels.

`repair` does so in each spectrum before it is fitted, and `sample` applies that to the sample
before the edges are known. `residuals` finds the narrow spikes that show after a fit.
"""
