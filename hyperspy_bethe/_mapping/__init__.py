"""Fits of whole maps with dask: plain arrays, chunk by chunk."""
