"""The io stage: read spectra from files, and write files safely.

`recording` opens a file, `formats` finds its reader, and `lazy` ties lazy data to it. `axes` and
`signals` convert between HyperSpy's signals and plain arrays.
"""
