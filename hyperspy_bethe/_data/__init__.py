"""The data stage: turn the user's arguments into checked energy ranges and one `Options`.

`ranges.checked_ranges` is the entry. The other files each check or hold one kind of input.
"""
