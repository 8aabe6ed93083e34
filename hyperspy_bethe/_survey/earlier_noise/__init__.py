"""The noise of a model that was stored in format 1 or 2.

Those formats do not hold the noise of their fit, which the errors of valences, white lines and fine
structure rest on. So that they open with the same numbers, it is measured again in their way, from
residuals. No new fit uses this.
"""
