"""Fit each phase's mean spectrum near its edges, and pass the result on to the pixels' fit.

`estimate` fits one spectrum, `fits` does so for each phase, and `discrepancy` turns those fits into
a term of the model.
"""
