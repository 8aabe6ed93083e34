"""Work through maps that may not fit in memory: cut them into chunks and compute with dask."""
