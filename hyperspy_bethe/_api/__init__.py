"""The public functions `quantify`, `identify` and `simulate`.

The first two take the user's arguments through the stages in order. The other files read the
standards and manage the store for them.
"""
