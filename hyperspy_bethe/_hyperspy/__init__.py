"""The HyperSpy stage: the model and its components.

The components are read as a spec, fitted by the same solver as in `quantify`, and written back to
their parameter maps. All use of HyperSpy's private names is in here.
"""
