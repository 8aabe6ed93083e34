"""How far a real edge may differ from the atomic one, near its onset and far from it.

The sizes are round figures for what is known of real edges. docs/method.md says how they were
checked.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._physics.edges import subshells
from hyperspy_bethe._physics.kinematics import sum_rule_weights
from hyperspy_bethe._spec.bins import Bins
from hyperspy_bethe._spec.edge import LEAD, Edge
from hyperspy_bethe._spec.frame import Frame
from hyperspy_bethe._spec.grid import Grid
from hyperspy_bethe._spec.terms import FineStructure, Shell

#: An edge may leave a trace this many eV before its onset.
BEFORE = 40.0
#: The share of a window's strength that may lie outside it, against the sum rule.
_VIOLATION = 0.04
#: Bonding changes the count of d or f holes by about this many. Where there are few, as in Cu and
#: CuO, the white line that they give is more than that share.
_HOLES = 0.45
#: Structure is given as a share of the edge, for stretches of this many eV.
_STRETCH = 5.0
#: In a window, lines may be this many times the edge, and fade over these many eV before and after
#: each strong subshell. The rest of a window may be off by `_IN_WINDOW`.
_LINES, _LINES_BEFORE, _LINES_AFTER, _IN_WINDOW = 5.0, 5.0, 25.0, 0.6
#: Those are generous, since the data settle them. In a window that is left out, this share is not.
_LEFT_OUT_SHARE = 0.2
#: Extended fine structure has a rough part and a wavy one, whose waves are `_WAVE` root eV long.
#: Both fade over `_EXTENDED_FADE` eV.
_ROUGH, _WAVY, _WAVE, _EXTENDED_FADE = 0.12, 0.04, 0.7, 250.0
#: Tails and pre-peaks before a window, as a share of the edge's mean over `_PLATEAU` eV.
_EARLY, _EARLY_FADE, _PLATEAU = 0.03, 6.0, 50.0
#: A minor subshell's strength is off by this share, so its step cannot decide an abundance. It has
#: structure of its own, which fades over these many eV before and after it.
_MINOR_SIGMA, _MINOR_STRUCTURE, _MINOR_BEFORE, _MINOR_AFTER = 0.5, 0.6, 8.0, 30.0
#: Screening and the solid's empty states change the first `_NEAR_FADE` eV by this share, by shell.
_NEAR, _NEAR_OTHERS, _NEAR_FADE = {"K": 0.025, "L": 0.09, "M": 0.12}, 0.12, 100.0
#: The tail is off by this share for each factor of e in energy, and bends by `_BEND` over a
#: distance that starts at `_BEND_SCALE` eV and grows with that from the onset.
_TILT, _BEND, _BEND_SCALE = 0.15, 0.02, 150.0
#: A calibration leaves this share of those errors, and of a minor subshell's strength.
_UNCANCELLED = 1 / 3
#: The eV by which an onset may be wrong.
_ONSET_SIGMA = 1.0
#: A typical plasmon's energy and width in eV, and how many more of them there may be than the low
#: loss says: with one, and without.
_PLASMON, _PLASMON_WIDTH, _MORE_PLASMONS, _UNKNOWN_PLASMONS = 25.0, 20.0, 0.1, 0.4


@dataclass(frozen=True, eq=False)
class EdgePrior:
    """The local fit's prior on how an edge differs from the atom's, for an abundance of 1.

    The first two fields are covariances between bins, and the others are rows of counts per
    channel, each one standard deviation of something independent.

    `structure` obeys the sum rule, `violation` is the rest, `shape` are the smooth errors of the
    cross section, and `plural` is an error in the plural scattering, which all edges share.
    """

    structure: Floats
    violation: Floats
    shape: Floats
    plural: Floats


def edge_prior(
    shell: Shell,
    shells: list[Shell],
    frame: Frame,
    single: Floats,
    measured: Floats,
    cells: Bins,
    response: Floats,
) -> EdgePrior:
    """Return the prior of one `shell`, given all the `shells` of the model.

    `single` and `measured` are the atomic edge before and after plural scattering. Fine structure
    is described in `cells`, and `response` turns counts in those into counts in the fit's bins.
    """
    edge, dispersion = shell.edge, frame.grid.dispersion
    reached = cells.energy > edge.onset - BEFORE
    energy, widths = cells.energy[reached], cells.sizes[reached] * dispersion
    atomic, response = cells.mean(single)[reached], response[:, reached]
    above = energy - edge.onset
    plateau = dispersion * float(edge.mean(np.array(edge.onset), np.array(edge.onset + _PLATEAU)))
    extended = atomic * np.exp(-above.clip(0) / _EXTENDED_FADE)
    owner = _window_owner(shell, shells, frame.grid)
    start, stop = (owner and owner.span(frame.grid)) or (edge.onset - LEAD,) * 2
    inside = (energy > start) & (energy < stop)
    early = _EARLY * plateau * np.exp(-(start - energy).clip(0) / _EARLY_FADE) * (above < 0)

    rough = early**2 + (_ROUGH * extended) ** 2
    together, lines = [early], np.zeros(energy.size)
    major = {subshell.name for subshell in subshells(edge.element) if subshell.major}
    for name, curve in edge.curves.items():
        past = energy - edge.shift - curve.onset
        if name in major or name == edge.subshell:
            lines = np.maximum(lines, _fading(past, _LINES_BEFORE, _LINES_AFTER))
        else:
            together.append(
                _uncancelled_share(edge) * _MINOR_SIGMA * dispersion * curve(energy - edge.shift)
            )
        height = dispersion * float(curve.integral(curve.onset + _MINOR_AFTER)) / _MINOR_AFTER
        own = _MINOR_STRUCTURE * height * _fading(past, _MINOR_BEFORE, _MINOR_AFTER)
        rough += (~inside & (name != edge.subshell or not owner)) * own**2
    wave_number = np.sqrt(above.clip(0))
    waves = np.exp(-0.5 * ((wave_number[:, None] - wave_number) / _WAVE) ** 2)
    covariance = _WAVY**2 * np.outer(extended, extended) * waves
    covariance += np.diag(rough * _STRETCH / widths) + np.transpose(together) @ np.array(together)

    violation = np.zeros(energy.size)
    if owner and atomic[inside].any():
        floored = np.maximum(atomic, np.average(atomic[inside], weights=widths[inside]))
        size = _LINES * lines + (_IN_WINDOW if owner.edge.sum_rule else _LINES)
        size *= _LEFT_OUT_SHARE if owner.fine_structure is FineStructure.LEFT_OUT else 1.0
        free = inside * (size * floored) ** 2 * _STRETCH / widths
        covariance += np.diag(free)
        if owner.edge.sum_rule:
            rule = inside * widths * sum_rule_weights(energy - edge.shift, edge.microscope)
            covariance -= np.outer(free * rule, free * rule) / (rule @ (free * rule))
            excess = max(_VIOLATION * (rule @ atomic), _HOLES * dispersion * _per_hole(edge))
            violation = excess * free * rule / (rule @ (free * rule))
    return EdgePrior(
        structure=response @ covariance @ response.T,
        violation=np.outer(response @ violation, response @ violation),
        shape=_shape_errors(edge, frame.grid.energy, measured),
        plural=_plural_error(frame, measured),
    )


def _uncancelled_share(edge: Edge) -> float:
    """Return the share of the cross section's errors that is left after any calibration."""
    return _UNCANCELLED if edge.calibrated else 1.0


def _per_hole(edge: Edge) -> float:
    """Return what one more hole adds to the edge's integral under the sum rule's weights."""
    onsets, lines = np.transpose([(c.onset, c.per_hole) for c in edge.curves.values()])
    return float(lines @ sum_rule_weights(onsets, edge.microscope))


def _window_owner(shell: Shell, shells: list[Shell], grid: Grid) -> Shell | None:
    """Return the shell in whose window this one starts: itself, or one that follows closely."""
    for other in (shell, *shells):
        span = other.span(grid)
        if span and (other is shell or span[0] <= shell.edge.onset <= other.edge.onset):
            return other
    return None


def _fading(past: Floats, before: float, after: float) -> Floats:
    """Return 1 at an onset, falling by a factor of e over `before` and `after` eV around it."""
    return np.exp(-np.where(past > 0, past / after, -past / before))


def _shape_errors(edge: Edge, energy: Floats, measured: Floats) -> Floats:
    """Return rows for the smooth errors: near the onset, a tilt, bends, and a shifted onset."""
    above = (energy - edge.onset).clip(0)
    near = _NEAR.get(edge.subshell[0], _NEAR_OTHERS) * np.exp(-above / _NEAR_FADE)
    tilt = _TILT * np.log1p(above / edge.onset)
    # Gaussians half a width apart, whose squares add up to one.
    distance = np.log1p(above / _BEND_SCALE)
    centres = np.arange(-0.5, distance[-1] + 1, 0.5)[:, None]
    bends = _BEND * np.exp(-2 * (distance - centres) ** 2) * np.pi**-0.25
    moved = np.interp(energy - _ONSET_SIGMA, energy, measured) - measured
    return np.vstack([_uncancelled_share(edge) * np.vstack([near, tilt, bends]) * measured, moved])


def _plural_error(frame: Frame, measured: Floats) -> Floats:
    """Return how the edge changes with one standard deviation more of plural scattering."""
    energy = frame.grid.energy
    broadened = uniform_filter1d(measured, frame.grid.channels(_PLASMON_WIDTH) // 2 * 2 + 1)
    share = _UNKNOWN_PLASMONS if frame.length == 1 else _MORE_PLASMONS
    return share * (np.interp(energy - _PLASMON, energy, broadened) - measured)
