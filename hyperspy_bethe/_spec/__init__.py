"""The one description of a model, which all stages share.

A `ModelSpec` lists the terms. `assemble` turns it into the solver's `Design`, and `records` says
what the fit of a pixel yields.
"""
