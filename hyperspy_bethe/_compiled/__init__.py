"""Compile the solver's functions to machine code, and keep that code on disk.

The same functions also run as plain Python, slowly, until the machine code is there.
"""
