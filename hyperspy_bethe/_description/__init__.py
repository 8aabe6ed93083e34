"""What is known about a fit apart from its pixels, as the survey hands it to the results.

`Description` holds the settings, the fit of the mean spectrum and the shared errors. With it, the
other files turn a pixel's record into an edge, its white lines and its systematic errors.
"""
