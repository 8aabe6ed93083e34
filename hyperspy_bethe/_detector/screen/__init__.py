"""Decide which pixels and channels are sound, and repair what can be repaired.

`learning` makes a `Screen` from the sample of a map. The sample passes through that before anything
is averaged, and so does every pixel before it is fitted. `look` is the screen's quick pass over all
spectra, and the other files each judge one kind of fault in the few that it picks out.
"""
