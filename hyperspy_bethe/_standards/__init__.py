"""Measured edges of known states, made fit for the spectra that they are to describe."""
