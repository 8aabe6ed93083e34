"""Find and undo shifts of the spectra along the energy axis.

`displacement` is about an offset that the whole map shares. `detection` decides whether the pixels
have drifted against each other, `confirmation` tells that from noise, and `correction` measures and
undoes each pixel's drift.
"""
