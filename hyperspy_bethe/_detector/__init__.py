"""The detector stage: find what the instrument added to the spectra.

It takes checked ranges, and gives the sound pixels and channels, the corrected low loss and the
drift, as a `Measurement` for each fit. `detect` is its entry. Later stages use its verdict on
each pixel, the `screen`, and its one measurement of the `noise`.
"""
