"""Find which elements a spectrum holds, by comparing how probable models of it are.

Two callers share the search: `identify` looks for any element, and `presence` checks
the elements that a user named.
"""
