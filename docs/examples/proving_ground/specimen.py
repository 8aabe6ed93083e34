"""A spectrum whose composition is known."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Specimen:
    name: str
    core_loss: Any
    #: What `hb.quantify` is told to look for.
    elements: tuple[str, ...]
    #: Its other arguments: the low loss, and the microscope's values.
    options: dict[str, Any]
    numerator: str
    denominator: str
    true_ratio: float
    #: Faults and conditions, each as a short label by which specimens can be grouped.
    faults: dict[str, str]
    #: The relative error of `true_ratio`.
    formula_error: float = 0.0
    #: The numerator's share of all atoms of a simulated specimen, in at. %.
    true_percent: float = 0.0
    #: The shells in the range of a simulated spectrum.
    true_edges: tuple[str, ...] = ()
    #: Where a real spectrum's formula and conditions come from.
    source: str = ""


def optics(beam_energy: float, convergence: float, collection: float) -> dict[str, float]:
    """The microscope's values as keyword arguments, from keV and mrad."""
    return {
        "beam_energy": beam_energy,
        "convergence_angle": convergence,
        "collection_angle": collection,
    }
