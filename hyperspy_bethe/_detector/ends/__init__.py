"""Find the channels at the ends of a spectrum that cannot be fitted.

`dead` finds those that hold no data, and `roll_off` those in which the response falls off.
"""
