"""Conversions between Hartree atomic units and the units of EELS (CODATA 2018)."""

#: eV
HARTREE = 27.211386245988
#: m
BOHR = 5.29177210903e-11
#: In atomic units.
SPEED_OF_LIGHT = 137.035999084
#: The electron's, in eV.
REST_ENERGY = HARTREE * SPEED_OF_LIGHT**2
#: m^2
BARN = 1e-28
