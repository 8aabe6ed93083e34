"""The energy-differential cross section of an edge, from any source of the GOS."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import trapezoid
from scipy.interpolate import CubicSpline

from .._arrays import Floats
from . import tables
from .atomic_store import stored_gos
from .edges import Subshell, named_subshells
from .gos import Gos, collected
from .kinematics import Microscope, sum_rule_weights
from .theories import DIRAC, FORMER, Theory

#: The atom and the list of edges of version 0.1.
FORMER_SOURCE = "atomic-0.1"
_ATOMS = {"atomic": DIRAC, FORMER_SOURCE: FORMER}
GOS_SOURCES = (*_ATOMS, "hydrogenic", "dft", "dirac", "Hartree-Slater")

#: A peak within this many eV of the onset that falls to half in half as many is a white line.
_RESONANCE = 10.0

FilePath = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Curve:
    """A cross section `sigma` (barn/eV/atom) at `energy` (eV above `onset`, ascending from 0).

    It is zero below the onset, linear between the points, and a power law of the energy loss
    beyond the last. Each further hole in the d or f shell would add a line of `per_hole` barn.
    """

    onset: float
    energy: Floats
    sigma: Floats
    per_hole: float = 0.0

    def __call__(self, energy_loss: ArrayLike) -> Floats:
        """The cross section in barn/eV/atom, at energy losses in eV."""
        loss = np.asarray(energy_loss, dtype=float)
        tabulated = np.interp(loss - self.onset, self.energy, self.sigma, left=0.0)
        return tabulated * np.maximum(loss / self._last_loss, 1.0) ** -self._exponent

    def integral(self, energy_loss: ArrayLike) -> Floats:
        """The integral in barn/atom from the onset to each energy loss in eV."""
        loss = np.asarray(energy_loss, dtype=float)
        above = np.clip(loss - self.onset, 0.0, self.energy[-1])
        left = np.searchsorted(self.energy, above, side="right") - 1
        mean = (self.sigma[left] + np.interp(above, self.energy, self.sigma)) / 2
        tabulated = self._cumulative[left] + mean * (above - self.energy[left])
        log_beyond = np.log(np.maximum(loss / self._last_loss, 1.0))
        power = 1 - self._exponent
        tail = np.expm1(power * log_beyond) / power if power else log_beyond
        return tabulated + self.sigma[-1] * self._last_loss * tail

    @property
    def _last_loss(self) -> float:
        return self.onset + self.energy[-1]

    @cached_property
    def _cumulative(self) -> Floats:
        areas = np.diff(self.energy) * (self.sigma[1:] + self.sigma[:-1]) / 2
        return np.concatenate([[0.0], np.cumsum(areas)])

    @cached_property
    def _exponent(self) -> float:
        if min(self.sigma[-2:]) <= 0:
            return 0.0
        step = np.log(self._last_loss / (self.onset + self.energy[-2]))
        return max(float(np.log(self.sigma[-2] / self.sigma[-1]) / step), 0.0)


def cross_section(
    edge: str,
    energy: ArrayLike,
    *,
    beam_energy: float,
    convergence_angle: float = 0,
    collection_angle: float,
    GOS: str = "atomic",
    gos_file_path: FilePath | None = None,
    bound_states: bool = True,
) -> Floats:
    """Calculate the energy-differential cross section of an ionisation edge.

    Parameters
    ----------
    edge
        One subshell (``"Ti_L3"``), several (``"Ti_L23"``) or a whole shell (``"Ti_L"``).
    energy
        Energy losses in eV.
    beam_energy
        In keV.
    convergence_angle, collection_angle
        Semi-angles in mrad.
    GOS
        The source of the generalized oscillator strength: ``"atomic"``, a Dirac atom that is
        computed here; ``"atomic-0.1"``, the atom of version 0.1; or eXSpy's ``"hydrogenic"``,
        ``"dft"``, ``"dirac"`` or ``"Hartree-Slater"``. The hydrogenic L3 curve is that of the whole
        L shell.
    gos_file_path
        A GOSH file to read in place of the one that ``"dft"`` or ``"dirac"`` downloads.
    bound_states
        Whether to include transitions to empty bound states, as the Bethe sum rule requires.
        Their strength is spread out just above the onset. With ``"atomic"`` this also brings in
        screening and retardation; ``False`` gives the plain continuum, as published tables have
        it. Ignored by ``"hydrogenic"``.

    Returns
    -------
    numpy.ndarray
        The cross section in barn/eV/atom, with the shape of `energy`.

    Examples
    --------
    >>> sigma = cross_section("O_K", [550, 600], beam_energy=300, collection_angle=50)
    """
    microscope = Microscope(beam_energy, convergence_angle, collection_angle)
    curves = _curves(named_subshells(edge), microscope, GOS, gos_file_path, bound_states)
    return np.sum([curve(energy) for curve in curves.values()], axis=0)


def shell_curves(
    element: str,
    shell: str,
    microscope: Microscope,
    GOS: str = "atomic",
    gos_file_path: FilePath | None = None,
    bound_states: bool = True,
) -> dict[str, Curve]:
    """The curves that add up to a shell, by subshell name and ascending in onset."""
    members = named_subshells(f"{element}_{shell}")
    if GOS == FORMER_SOURCE:
        members = tuple(s for s in members if not s.added) or members
    return _curves(members, microscope, GOS, gos_file_path, bound_states)


def _curves(
    members: Sequence[Subshell],
    microscope: Microscope,
    source: str,
    path: FilePath | None,
    bound_states: bool,
) -> dict[str, Curve]:
    curves = {}
    for subshell in members:
        try:
            curves[subshell.name] = subshell_curve(subshell, microscope, source, path, bound_states)
        except tables.MissingSubshell:
            already_in_l3 = source == "hydrogenic" and "L3" in curves
            nothing_left = not curves and subshell is members[-1]
            if nothing_left or (subshell.major and not subshell.added and not already_in_l3):
                raise
    return curves


def subshell_curve(
    subshell: Subshell,
    microscope: Microscope,
    GOS: str = "atomic",
    gos_file_path: FilePath | None = None,
    bound_states: bool = True,
) -> Curve:
    """The cross section of one subshell, starting at its tabulated onset."""
    path = _source_path(GOS, gos_file_path)
    if subshell.onset > microscope.highest_loss * 0.9:
        raise tables.MissingSubshell(
            f"{subshell.label} at {subshell.onset:g} eV is too close to the beam energy of "
            f"{microscope.beam_energy:g} keV for Bethe theory. Check beam_energy, or choose a "
            "lower edge."
        )
    modified = path.stat().st_mtime_ns if path and path.exists() else None
    return _memoised_curve(subshell, microscope, GOS, path, modified, bool(bound_states))


def _source_path(source: str, given: FilePath | None) -> Path | None:
    """The file or folder that a source reads, if any."""
    if source not in GOS_SOURCES:
        raise ValueError(
            f"GOS={source!r} is unknown. Choose from {', '.join(map(repr, GOS_SOURCES))}; "
            "a GOSH file goes in gos_file_path, with GOS='dft' or 'dirac'."
        )
    if source in ("dft", "dirac"):
        return tables.downloaded(source) if given is None else Path(given).expanduser().absolute()
    if given is not None:
        raise ValueError(
            f"GOS={source!r} takes no gos_file_path. Leave the path out, or read the file with "
            "GOS='dft' or 'dirac'."
        )
    return tables.hartree_slater_folder() if source == "Hartree-Slater" else None


@lru_cache(maxsize=512)
def _memoised_curve(
    subshell: Subshell,
    microscope: Microscope,
    source: str,
    path: Path | None,
    modified: int | None,
    bound_states: bool,
) -> Curve:
    """`modified` serves only to forget a file that has been replaced."""
    if source == "hydrogenic":
        gos = tables.hydrogenic_gos(subshell, microscope)
        curve = Curve(subshell.onset, *_continuum(gos, subshell.onset, microscope))
    elif path is None:
        curve = _from_atom(_ATOMS[source], subshell, microscope, bound_states)
    else:
        curve = _from_table(source, path, subshell, microscope, bound_states)
    # Every caller gets these same arrays.
    curve.energy.flags.writeable = curve.sigma.flags.writeable = False
    return curve


def _from_atom(
    theory: Theory, subshell: Subshell, microscope: Microscope, bound_states: bool
) -> Curve:
    if not bound_states:
        continuum = stored_gos(subshell, theory.continuum_alone()).continuum
        return _without_lines(continuum, subshell.onset, microscope)
    atom = stored_gos(subshell, theory)
    curve = _with_lines(atom.continuum, atom.lines, atom.gap, subshell.onset, microscope, True)
    if theory is DIRAC:
        curve = _with_resonance_spread(curve, atom.gap, microscope)
    line = Gos(np.zeros(1), atom.lines.q, atom.per_hole[None])
    return replace(curve, per_hole=float(collected(line, subshell.onset, microscope, True)[0]))


def _with_resonance_spread(curve: Curve, gap: float, microscope: Microscope) -> Curve:
    """The 4f line of Ba and La lies just inside the atom's continuum, but at a solid's onset."""
    energy, sigma = curve.energy, curve.sigma
    top = int(np.argmax(sigma * (energy < _RESONANCE)))
    ended = np.flatnonzero((energy > energy[top]) & (sigma < sigma[top] / 2))
    if energy[top] < gap or not ended.size or energy[ended[0]] > energy[top] + _RESONANCE / 2:
        return curve
    end = ended[0]
    weights = sum_rule_weights(curve.onset + energy[: end + 1], microscope)
    height = trapezoid(weights * sigma[: end + 1], energy[: end + 1])
    height /= trapezoid(weights, energy[: end + 1])
    energy = np.r_[0.0, energy[end] * (1 - 1e-6), energy[end:]]
    return Curve(curve.onset, energy, np.r_[height, height, sigma[end:]])


def _from_table(
    source: str, path: Path, subshell: Subshell, microscope: Microscope, bound_states: bool
) -> Curve:
    read = tables.hartree_slater_gos if source == "Hartree-Slater" else tables.gosh_gos
    continuum, lines = read(subshell, path)
    if not bound_states:
        return _without_lines(continuum, subshell.onset, microscope)
    if lines is None:
        atom = stored_gos(subshell, Theory(lines=True))
        lines, gap = atom.lines, atom.gap
    else:
        gap = -lines.energy.min()
    return _with_lines(continuum, lines, gap, subshell.onset, microscope, retarded=False)


def _without_lines(continuum: Gos, onset: float, microscope: Microscope) -> Curve:
    return Curve(onset, *_refined(*_continuum(continuum, onset, microscope)))


def _with_lines(
    continuum: Gos, lines: Gos, gap: float, onset: float, microscope: Microscope, retarded: bool
) -> Curve:
    """The edge starts at the lowest empty state, and lines fill the gap up to the continuum.

    They are spread evenly over it, with their integral under the sum-rule weights conserved.
    """
    threshold = onset + gap
    areas = collected(lines, threshold, microscope, retarded)
    # Interference with its partner can take a weak subshell's lines just below zero.
    strength = max(float(areas @ sum_rule_weights(threshold + lines.energy, microscope)), 0.0)
    height = strength / (gap * sum_rule_weights(np.array(threshold - gap / 2), microscope))
    energy, sigma = _refined(*_continuum(continuum, threshold, microscope, retarded))
    return Curve(onset, np.r_[0.0, gap * (1 - 1e-6), gap + energy], np.r_[height, height, sigma])


def _continuum(
    gos: Gos, threshold: float, microscope: Microscope, retarded: bool = False
) -> tuple[Floats, Floats]:
    reached = threshold + gos.energy <= microscope.highest_loss
    gos = Gos(gos.energy[reached], gos.q, gos.strength[reached])
    return gos.energy, collected(gos, threshold, microscope, retarded)


def _refined(energy: Floats, sigma: Floats) -> tuple[Floats, Floats]:
    """Enough points along a spline that straight lines between them lose nothing."""
    parts = -(-400 // energy.size)
    steps = np.arange((energy.size - 1) * parts + 1) / parts
    fine = np.interp(steps, np.arange(energy.size), energy)
    return fine, CubicSpline(energy, sigma)(fine).clip(0)
