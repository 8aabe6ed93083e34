"""Kinematics, the atom and its cross sections. Knows nothing of HyperSpy or dask."""
