"""The read-out stage: fit the survey's model to every pixel, chunk by chunk, and give records.

`readout.Readout` is the entry. `map_fit` gives the records as a lazy array, and `store` fits the
same blocks into a folder, so that a long job can resume.
"""
