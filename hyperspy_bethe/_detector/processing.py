"""Tell what an earlier step of analysis has done to the spectra."""

import re

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import nnls

from hyperspy_bethe._arrays import Bools, Floats
from hyperspy_bethe._detector.noise.roughness import UNCORRELATED, squared_bends
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._spec.grid import Grid
from hyperspy_bethe._spec.power_laws import power_laws

#: Levels are medians over this many eV, and at least this many channels.
_MEDIAN_EV, _MIN_MEDIAN_CHANNELS = 12.0, 7
#: Below this many eV a spectrum can rise from nothing by itself, as at a band gap.
_PLASMONS = 40.0
#: No edge is so many times its background, and none that is this far above the noise is chance.
_MAX_EDGE_JUMP, _EDGE_SIGMAS = 30.0, 8.0
#: A background that is still there starts above this many times the edge that rises from nothing.
_PRESENT_BACKGROUND_RATIO = 1.0
#: What was removed is taken to fall with this power of the energy.
_EXPONENT = 3.0
#: Under the edge it was between these many times the edge's height, whatever the noise says.
_MIN_REMOVED_RATIO, _MAX_REMOVED_RATIO = 0.1, 30.0
#: The noise is measured in this many stretches.
_STRETCHES = 12
#: Denoised spectra have a component with this many times the scatter of the weakest half.
_DENOISED_SCATTER_RATIO = 1e3
#: Rounding to whole numbers leaves this scatter. No detector has so little at this many counts.
_ROUNDING_SCATTER, _NOISY_COUNTS = 0.33, 10.0
#: Noise changes by this share of the counts from channel to channel, and no smooth curve does.
_MIN_ROUGHNESS = 1e-4
#: Components are counted in this many spectra, and in no fewer than the second number.
_SPECTRA, _FEWEST_SPECTRA = 64, 6

BACKGROUND_REMOVED = Code.BACKGROUND_REMOVED(
    "The background had been removed. What is left of it is fitted, and the errors allow for the "
    "noise that it left behind."
)
DENOISED = Code.DENOISED(
    "The spectra have been denoised, as by PCA: they are mixtures of a few components, with no "
    "noise of their own. So the errors cannot be known, and those given are far too small. Fit the "
    "raw spectra, or pass the detector's gain to get their errors."
)


def deconvolution_diagnostics(deconvolved: bool | None, title: str) -> list[Diagnostic]:
    """Say what `deconvolved` does to a low loss, or warn if only the title speaks of it.

    eXSpy and DigitalMicrograph record a deconvolution in the title and nowhere else. But people
    write anything there, so a title never decides.
    """
    if deconvolved:
        return [
            Code.DECONVOLVED(
                "The spectra are deconvolved, so only the zero-loss peak of the low loss is used, "
                "and t/lambda is not given."
            )
        ]
    said = re.search(r"(?<!not )(?<!no )(?<!before )(?<![a-z])deconvol|richardson", title.lower())
    if deconvolved is not None or not said:
        return []
    return [
        Code.TITLE_SAYS_DECONVOLVED(
            "The title speaks of deconvolution, but the spectra are fitted as raw ones. If plural "
            "scattering was taken out, it is now corrected twice, which can move a ratio by 20 %: "
            "pass deconvolved=True. If it was not, pass deconvolved=False."
        )
    ]


def removed_background(mean: Floats, sample: Floats, live: Bools, grid: Grid) -> Floats | None:
    """Estimate the background that was subtracted from the spectra, or return None if none was.

    An edge that rises from nothing gives it away. The estimate is a rough power law, whose height
    comes from the noise that the background left behind.
    """
    live = live & (grid.energy > _PLASMONS)
    size = max(grid.channels(_MEDIAN_EV), _MIN_MEDIAN_CHANNELS) | 1
    if live.sum() < 4 * size:  # One edge alone, which may have only a few eV before it.
        size = max(int(live.sum()) // 8, _MIN_MEDIAN_CHANNELS) | 1
    if grid.offset < grid.dispersion or live.sum() < 4 * size:
        return None
    energy, counts = grid.energy[live], mean[live]
    level = median_filter(counts, size, mode="mirror")
    bare = np.flatnonzero(level < np.maximum.accumulate(level[::-1])[::-1] / _MAX_EDGE_JUMP)
    if not bare.size:
        return None
    top = bare[0] + int(np.argmax(level[bare[0] :]))
    scatter = np.median(np.abs(counts - level)) * 1.48 / np.sqrt(size / 4)
    if level[top] <= max(_EDGE_SIGMAS * scatter, level[:size].max() / _PRESENT_BACKGROUND_RATIO):
        return None
    shape = power_laws(grid.energy, energy[top], np.array([_EXPONENT]))[0]
    height = _height_by_noise(np.asarray(sample, float)[:, live], counts, shape[live])
    if height is not None and height * shape[live][bare[0]] < level[bare[0]]:
        return None  # The noise is that of a background as low as this one.
    height = level[top] if height is None else height
    return shape * np.clip(height, _MIN_REMOVED_RATIO * level[top], _MAX_REMOVED_RATIO * level[top])


def _height_by_noise(sample: Floats, mean: Floats, shape: Floats) -> float | None:
    """Return the factor on `shape` that makes the variance follow counts plus background.

    Return None if the spectra have no noise.
    """
    rows = np.diff(sample, axis=0) if len(sample) > 1 else sample
    inner = slice(UNCORRELATED, -UNCORRELATED)
    parts = [
        np.array_split(a, _STRETCHES, -1) for a in (squared_bends(rows), mean[inner], shape[inner])
    ]
    variance, counts, under = (
        np.array([np.median(a[np.isfinite(a)]) if np.isfinite(a).any() else 0 for a in own])
        for own in parts
    )
    if not np.all(variance > 0):
        return None
    columns = np.c_[counts.clip(0), under] / variance[:, None]
    lengths = np.linalg.norm(columns, axis=0) + np.finfo(float).tiny
    slope, lifted = nnls(columns / lengths, np.ones(_STRETCHES))[0] / lengths
    return float(lifted / slope) if slope > 0 else np.inf


def is_denoised(sample: Floats, fitted: Bools, title: str) -> bool:
    """Return whether the spectra were denoised, as by PCA.

    They were if the title says so, or if a few components, which still have noise in them, make up
    all of them.
    """
    if "model from decomposition" in title:
        return True
    rows = np.asarray(sample, float)[:: max(len(sample) // _SPECTRA, 1), fitted]
    rows = rows[:, np.isfinite(rows).all(axis=0)]
    # Copies of a spectrum are no sign of anything.
    rows = rows[np.unique(rows @ np.cos(np.arange(rows.shape[1])), return_index=True)[1]]
    if len(rows) < _FEWEST_SPECTRA or rows.shape[1] < 2 * len(rows):
        return False
    level, changes = np.median(np.abs(rows)), np.diff(rows, 4) / np.sqrt(70)
    scatter = np.linalg.svd(changes, compute_uv=False) / np.sqrt(changes.shape[1])
    floor = np.quantile(scatter, 0.25)
    rounded = floor < _ROUNDING_SCATTER and level > _NOISY_COUNTS and not np.any(rows % 1)
    is_rough = np.quantile(np.abs(changes), 0.25) > _MIN_ROUGHNESS * level / 3
    return bool(
        is_rough and (rounded or scatter[0] > _DENOISED_SCATTER_RATIO * floor * np.sqrt(len(rows)))
    )
