"""Coarse cross sections of every edge that can be seen, computed beforehand from the built-in atom.

An atom takes seconds, and identifying needs them all. docs/examples/edge_shapes.py writes them.
"""

from functools import cache, lru_cache
from importlib.resources import files

import numpy as np

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._physics.cross_section import Curve, subshell_curve
from hyperspy_bethe._physics.edges import Subshell, atomic_number, subshells
from hyperspy_bethe._physics.edges import elements as every_element
from hyperspy_bethe._physics.kinematics import Microscope
from hyperspy_bethe._survey.model.usual import holes

FILE = "edge_shapes.npz"
#: The table holds the mean cross section between these many eV above the onset.
BOUNDS = np.r_[0:24:3, np.geomspace(24, 6000, 32)]
#: A curve is drawn through it at these many eV above the onset.
_POINTS = np.r_[0, 1.5:24:3, np.geomspace(24, 5000, 240)]
#: It is for a parallel beam of this many keV, and these collection angles in mrad.
BEAM_ENERGY, ANGLES = 200.0, (4.0, 12.0, 36.0, 108.0)
#: Edges are sought between these many eV. Below lie the plasmons, and few spectrometers go higher.
LOWEST, HIGHEST = 45.0, 5500.0
#: Past bismuth, only these two last long enough to be common specimens.
_BISMUTH, _LONG_LIVED = 83, ("Th", "U")


def elements() -> list[str]:
    """Return the elements that are sought even if nobody named them."""
    return [e for e in every_element() if atomic_number(e) <= _BISMUTH or e in _LONG_LIVED]


def subshells_of(element: str) -> list[Subshell]:
    """Return the element's subshells that the table holds.

    The outer s and p shells of heavy atoms are left out: they are too faint and broad to see.
    """
    return [s for s in subshells(element) if LOWEST <= s.onset <= HIGHEST and s.n - s.l <= 3]


def tabulated_subshells() -> list[Subshell]:
    """Return all the subshells that the table holds, of every element."""
    return [s for element in every_element() for s in subshells_of(element)]


def computed_row(subshell: Subshell, microscope: Microscope) -> Floats:
    """Compute a subshell's row of the table: the mean cross sections, then the line's area."""
    curve = subshell_curve(subshell, microscope)
    sigma = np.diff(curve.integral(curve.onset + BOUNDS)) / np.diff(BOUNDS)
    return np.r_[sigma, curve.per_hole * holes(subshell)]


@cache
def _logarithms() -> dict[str, Floats]:
    """Read the table's logarithms: for each subshell's label, an array of [angle, column]."""
    with files(__package__).joinpath(FILE).open("rb") as file, np.load(file) as archive:
        return dict(zip(archive["labels"].tolist(), archive["percent"] / 100, strict=True))


def packed(rows: dict[str, Floats]) -> dict[str, Floats]:
    """Return the arrays that the file holds: the labels, and the rows' logarithms to a per cent."""
    logarithms = np.log(np.maximum(list(rows.values()), np.finfo(np.float32).tiny))
    return {"labels": np.array(list(rows)), "percent": np.round(100 * logarithms).astype(np.int16)}


@lru_cache(maxsize=2048)
def curve(subshell: Subshell, microscope: Microscope) -> Curve:
    """Return a subshell's cross section for a microscope, up to a factor that all edges share.

    It is interpolated for the angle at which the table's beam collects the same momenta.
    """
    reference = Microscope(BEAM_ENERGY, 0.0, ANGLES[0])
    momentum = np.sqrt((microscope.gamma**2 - 1) / (reference.gamma**2 - 1))
    angle = momentum * max(microscope.convergence_angle, microscope.collection_angle)
    place = np.interp(np.log(angle), np.log(ANGLES), np.arange(len(ANGLES)))
    weights = np.maximum(1 - np.abs(np.arange(len(ANGLES)) - place), 0)
    row = np.exp(weights @ _logarithms()[subshell.label])
    middles = np.log((BOUNDS[1:] + BOUNDS[:-1]) / 2)
    sigma = np.exp(np.interp(np.log(_POINTS.clip(1)), middles, np.log(row[:-1])))
    return Curve(subshell.onset, _POINTS, sigma, float(row[-1]) / holes(subshell))
