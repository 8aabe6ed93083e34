"""The simulated carbon K edge of section 4.2 of Jannis et al. (2024), and its precision."""

from typing import Any

import numpy as np
from _shared import Floats, energies, fit

import hyperspy_bethe as hb

DENSITY = 1000.0  # atoms/nm²
ONSET, FINE_STRUCTURE = 284.0, 110.0  # eV
WIDTHS = {"constrained": FINE_STRUCTURE, "unconstrained": FINE_STRUCTURE, "excluded": 50.0}
BEAM_ENERGY, COLLECTION_ANGLE = 300.0, 50.0  # keV, mrad
EXPONENTS = (1, 7 / 3, 11 / 3, 5)
SAMPLE: dict[str, Any] = {
    "energy_range": (200, 700),
    "thickness": 0.3,
    "zero_loss_width": 2.0,
    "fine_structure_width": FINE_STRUCTURE,
    # One term of the fitted background, as the paper asks of a test against the bound.
    "background_exponent": 7 / 3,
    "low_loss": "one",
    "beam_energy": BEAM_ENERGY,
    "collection_angle": COLLECTION_ANGLE,
}
#: The paper's 110 hats, and an onset that is known.
FIT: dict[str, Any] = {"fine_structure_step": 1.0, "onsets": "tabulated"}


def carbon(electrons: float, **changes: Any) -> hb.Simulation:
    """Spectra that are expected to hold this many electrons."""
    sample = SAMPLE | changes
    unit = hb.simulate({"C": DENSITY}, **sample | {"dose": 1.0, "noise": False, "shape": ()})
    return hb.simulate({"C": DENSITY}, dose=electrons / unit.core_loss.data.sum(), **sample)


def estimates(simulation: hb.Simulation, method: str, width: float, **changes: Any) -> Floats:
    """The areal density of each spectrum over the truth."""
    result = fit(simulation, method=method, fine_structure_width=width, **FIT | changes)
    return result.areal_density("C").value.data / DENSITY


def sum_rule_weights(energy: Floats) -> Floats:
    """Equation 1 of the paper, for a parallel beam."""
    gamma = 1 + BEAM_ENERGY / 510.999
    characteristic_angle = energy / (510.999 * (gamma - 1 / gamma))  # mrad
    return energy / np.log1p((COLLECTION_ANGLE / characteristic_angle) ** 2)


def bound(electrons: float, method: str) -> float:
    """The Cramer-Rao bound on the relative error of the carbon content."""
    core_loss, low_loss, _ = carbon(electrons, noise=False, exposure_ratio=1.0)
    energy, lead = energies(core_loss), int(-energies(low_loss)[0])
    # The zero-loss peak has a side of energy gain, which reaches past the last channel.
    source = energy[0] + np.arange(energy.size + lead)

    def measured(cross_section: Floats) -> Floats:
        counts = np.convolve(1e-10 * DENSITY * cross_section, low_loss.data)
        return counts[lead : lead + energy.size]

    edge = hb.cross_section(
        "C_K", source, beam_energy=BEAM_ENERGY, collection_angle=COLLECTION_ANGLE
    )
    columns = [measured(edge), *(energy**-r for r in EXPONENTS)]
    window = np.arange(ONSET - 4, ONSET + WIDTHS[method] + 1)
    if method == "excluded":
        used = ~np.isin(energy, window[:-1])
        covariance = hb.cramer_rao_bound(np.transpose(columns)[used], core_loss.data[used])
    else:
        rule = np.r_[np.zeros(len(columns)), sum_rule_weights(window)]
        columns += [measured(source == centre) for centre in window]
        covariance = hb.cramer_rao_bound(
            np.transpose(columns), core_loss.data, rule if method == "constrained" else None
        )
    return float(np.sqrt(covariance[0, 0]))
