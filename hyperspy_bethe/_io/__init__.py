"""The io stage: read spectra from files, and write files safely.

`recording` opens a file, and each format has its own reader. `axes` and `signals` convert between
HyperSpy's signals and plain arrays.
"""
