"""Checks of the chosen model and its inputs against the data, which give diagnostic records."""
