"""Find the low loss and its zero-loss peak, and correct what the spectrometer did to them.

`sources` is the entry. `correction` chooses and applies the steps, which have a file each.
`noise` makes the `filter` for a map's low losses, with `channel_noise` and `variation`.
"""
