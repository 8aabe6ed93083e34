"""The linear problem and its solver, on plain arrays. Knows nothing of HyperSpy or dask."""
