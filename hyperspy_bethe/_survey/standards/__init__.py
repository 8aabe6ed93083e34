"""Align and normalise the user's standards to the spectra, and add them to the model."""
