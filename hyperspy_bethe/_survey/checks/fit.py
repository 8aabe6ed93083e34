"""Check a model by its fit to the mean spectrum."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.ndimage import uniform_filter1d

from hyperspy_bethe._arrays import Bools, Floats
from hyperspy_bethe._description.curves import Curves
from hyperspy_bethe._detector.noise.model import GENEROUS, Noise
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._physics.edges import Subshell, elements, subshells
from hyperspy_bethe._spec.edge import Edge
from hyperspy_bethe._survey.checks.model_error import LARGE_ERROR_SHARE
from hyperspy_bethe._survey.edges.shells import is_minor
from hyperspy_bethe._survey.edges.windows import CLOSE

#: A residual is structure if, over this many eV, it is this many standard deviations and this share
#: of the model. Extended fine structure and a detector's fixed pattern stay below that share.
_MISFIT_WIDTH, _MISFIT_SIGMAS, _MIN_MISFIT_SHARE = 8.0, 6.0, 0.04
#: A detector may roll off over this share of its length. A subshell's step is this many eV wide.
_ROLL_OFF_SHARE, _SUBSHELL_STEP_WIDTH = 0.04, 20.0
#: Two shells of one element disagree if they differ by this share, and by four standard errors.
_DISAGREEMENT_SHARE = 0.25
#: The widest range, as a ratio of energies, over which the background is taken on trust.
_MAX_ENERGY_RATIO = 8.0
#: An edge needs this many eV of spectrum after its onset.
_MIN_TAIL_LENGTH = 100.0
#: Two abundances trade with each other if their errors have this correlation.
_TRADED = -0.8


def misfit_warnings(
    curves: Curves, noise: Noise, edges: Sequence[Edge], local: bool
) -> list[Diagnostic]:
    """Warn of the largest structured residual outside the windows, and name edges that could lie
    there. For a `local` fit, misfit that does it no harm is ignored.
    """
    energy, used = curves.energy, np.isfinite(curves.model)
    if local:
        used = used & ~_harmless(energy, edges)
    # Hats absorb any structure, and leave only the ringing of a line narrower than they are.
    for name in curves.fine_structure:
        start, stop = curves.windows[name]
        used = used & ((energy < start - _MISFIT_WIDTH / 2) | (energy > stop))
    size = max(round(_MISFIT_WIDTH / (energy[1] - energy[0])), 3)
    residual, level, variance, count = (
        uniform_filter1d(np.where(used, np.nan_to_num(values), 0), size, mode="constant") * size
        for values in (
            curves.data - curves.model,
            np.abs(curves.model - noise.offset),
            curves.sigma**2,
            used * 1.0,
        )
    )
    inflation = GENEROUS * noise.gain / noise.slope
    variance = inflation * np.maximum(variance, 0)
    # A few electrons where hardly any are due are no structure.
    electron = np.nansum(curves.sigma**2) / max(
        np.nansum(np.abs(curves.model - noise.offset)), 1e-300
    )
    allowed = _MISFIT_SIGMAS * (np.sqrt(variance) + inflation * electron)
    structured = (count > size / 2) & (
        np.abs(residual) > np.maximum(allowed, _MIN_MISFIT_SHARE * level)
    )
    if not structured.any():
        return []
    # A missing edge leaves a dip before its onset and a peak after it.
    peaks = structured & (residual > 0)
    worst = int(
        np.argmax(np.where(peaks if peaks.any() else structured, np.abs(residual) / allowed, 0))
    )
    candidates = _edges_near(energy[worst], {edge.name for edge in edges})
    listed = ", ".join(f"{name} ({onset:g} eV)" for name, onset in candidates.items())
    return [
        Code.MISFIT(
            f"The model does not describe the data: the largest structured residual is at "
            f"{energy[worst]:.0f} eV, {100 * residual[worst] / level[worst]:+.0f} % of the fit. "
            + (f"Edges that could lie there: {listed}. " if candidates else "")
            + "Check the elements, the low loss and the energy range.",
            energy=energy[worst],
            share=residual[worst] / level[worst],
            candidates=list(candidates),
        )
    ]


def _harmless(energy: Floats, edges: Sequence[Edge]) -> Bools:
    """Return the channels where a local fit expects misfit and is not misled by it: the detector's
    roll-off, and the steps of an edge's later subshells.
    """
    harmless = np.minimum(energy - energy[0], energy[-1] - energy) < _ROLL_OFF_SHARE * np.ptp(
        energy
    )
    for edge in edges:
        for curve in list(edge.curves.values())[1:]:
            harmless |= (
                np.abs(energy - curve.onset - edge.shift - _SUBSHELL_STEP_WIDTH / 4)
                < _SUBSHELL_STEP_WIDTH
            )
    return harmless


def short_tail_warnings(edges: Sequence[Edge], last: float) -> list[Diagnostic]:
    """Warn of edges with too little spectrum between their onset and `last` eV."""
    return [
        Code.SHORT_TAIL(
            f"The fit ends only {last - edge.onset:.0f} eV after the onset of {edge.name}, "
            "inside its fine structure, which can bias its abundance by 20 % or more.",
            edge.name,
            length=last - edge.onset,
        )
        for edge in edges
        if last - edge.onset < _MIN_TAIL_LENGTH and not is_minor(edge)
    ]


def variance_warnings(variance: Floats | None, fitted: Bools) -> list[Diagnostic]:
    """Warn if the signal's own variance is zero or negative in many of the fitted channels."""
    if variance is None or np.mean(variance[:, fitted] <= 0) < 1e-3:
        return []
    return [
        Code.VARIANCE_NOT_POSITIVE(
            "The signal's noise variance is zero or negative in many channels, so it follows the "
            "noise, which biases the fit. Remove it with set_noise_variance(None), and it is "
            "estimated."
        )
    ]


def range_warnings(first: float, last: float) -> list[Diagnostic]:
    """Warn if `first` to `last` eV is too wide a range for one background."""
    if last <= _MAX_ENERGY_RATIO * first:
        return []
    return [
        Code.RANGE_TOO_WIDE(
            f"The fit runs from {first:g} to {last:g} eV. Over so wide a range four power laws "
            "cannot follow every background, which biases the lowest edges most. Narrow it with "
            "energy_range.",
            first=first,
            last=last,
        )
    ]


def gap_warnings(curves: Curves, fitted: Bools) -> list[Diagnostic]:
    """Warn of fine-structure windows that are partly masked.

    A window may be cut short, but a gap in it hides strength that the sum rule needs.
    """
    warnings = []
    for name in curves.fine_structure:
        start, stop = curves.windows[name]
        inside = fitted[
            (curves.energy > start) & (curves.energy < min(stop, curves.energy[fitted][-1]))
        ]
        if inside.size and inside.mean() < 0.9:
            warnings.append(
                Code.WINDOW_MASKED(
                    f"{100 * (1 - inside.mean()):.0f} % of the window of {name} is masked. The "
                    "edge is taken to be atomic there, which biases its abundance if it is not.",
                    name,
                    share=1 - inside.mean(),
                )
            )
    return warnings


def _edges_near(energy: float, modelled: set[str]) -> dict[str, float]:
    """Return by name the onsets of the likeliest unmodelled edges to explain a peak at `energy`."""
    found: dict[str, Subshell] = {}
    for element in elements():
        for s in subshells(element):
            name = f"{element}_{s.shell}"
            if s.major and -10 <= energy - s.onset <= 30 and name not in modelled:
                found.setdefault(name, s)
    # K and L edges first: they are the sharp ones, and their elements the common ones.
    ranked = sorted(
        found.items(), key=lambda item: (item[1].n > 2, abs(energy - 5 - item[1].onset))
    )
    return {name: s.onset for name, s in ranked[:6]}


def _is_undecided(values: Floats, covariance: Floats, i: int, j: int) -> bool:
    """Say whether a large error, of this covariance, moves one abundance into another."""
    errors = np.sqrt(np.diag(covariance)[[i, j]].clip(0))
    is_large = np.any(errors > LARGE_ERROR_SHARE * values[[i, j]])
    return bool(is_large and covariance[i, j] < _TRADED * errors.prod())


def overlap_warnings(
    edges: Sequence[Edge], values: Floats, covariance: Floats, model: Floats
) -> list[Diagnostic]:
    """Warn if two edges of one element disagree, or those of two can hardly be told apart.

    `values` and `covariance` are of the edges' abundances in the mean spectrum, and `model` is the
    covariance of the model's error in them.
    """
    warnings = []
    for (i, a), (j, b) in combinations(enumerate(edges), 2):
        if is_minor(a) or is_minor(b):
            continue
        if a.element == b.element:
            error = np.sqrt(max(covariance[i, i] + covariance[j, j] - 2 * covariance[i, j], 0))
            if abs(values[i] - values[j]) > max(
                4 * error, _DISAGREEMENT_SHARE * max(values[i], values[j])
            ):
                warnings.append(
                    Code.EDGES_DISAGREE(
                        f"{a.name} and {b.name} disagree on the abundance of {a.element}: "
                        f"{values[i]:.3g} and {values[j]:.3g}. Name the one to use, as in "
                        f"{b.name!r}.",
                        a.name,
                        other=b.name,
                        abundances=[values[i], values[j]],
                    )
                )
        elif abs(a.onset - b.onset) >= CLOSE and (
            _is_undecided(values, covariance, i, j) or _is_undecided(values, model, i, j)
        ):
            warnings.append(
                Code.EDGES_CORRELATED(
                    f"{a.name} and {b.name} can hardly be told apart: what one gains, the other "
                    "loses. Their sum is better known than either.",
                    a.name,
                    other=b.name,
                )
            )
    return warnings
