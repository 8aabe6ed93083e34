"""The HyperSpy model and its components. All use of HyperSpy's private names is in here."""
