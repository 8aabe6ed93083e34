"""Learn from a sample of spectra what the sound ones are like.

Up to a fifth of the sample may be spoilt, in any way and by any amount. So everything here is a
mode, a median or a quartile, until the spectra have passed through a first screen.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from hyperspy_bethe._arrays import AnyArray, Bools, Floats
from hyperspy_bethe._data.pixels import mean_spectrum
from hyperspy_bethe._detector.noise.roughness import MEDIAN_SQUARE
from hyperspy_bethe._spec.grid import Grid

from .channels import faulty_channels
from .garbled import Peak, Plausible
from .look import FAULT_SIGMAS, Law, Look, Usual, block_count, block_size, look_at
from .screen import Screen, block_means
from .spikes import LEAST_SHARE, LONE_AMONG_PEAKS, LineShapes

#: A screen is learnt from at most this many spectra, and compares them if there are that many.
_MOST_ROWS, FEWEST_ROWS = 128, 4
#: The law is sought among this many blocks. One agrees with it within this, in the logarithm.
_MOST_BLOCKS, _AGREEMENT = 1024, 0.6
#: A spectrum is garbled if it is this many times rougher than usual, or that many times smoother,
#: and this many times further off than spectra usually are.
_ROUGHER, _SMOOTHER, _SPREADS = 4.0, 6.0, 6.0
#: A spectrum that is smooth to this share of its counts has no noise to judge it by.
_NOISE_FREE = 3e-4
#: A pixel's peak may be this many times the others', and lie this many channels from theirs.
_OVER_OTHERS, _DRIFT_CHANNELS = 2.0, 3
#: The zero-loss peak and the plasmons lie within this many eV of that peak's usual place.
_PEAK_REACH = 50.0
#: In vacuum that peak is at most this many times as high as in the usual pixel.
_TALLER = 30.0


def learn_screen(
    rows: AnyArray,
    grid: Grid,
    resolution: float | None,
    variance: AnyArray | None = None,
    is_low_loss: bool = False,
) -> Screen | None:
    """Return the screen for a map with this sample of `rows`, or None if they are too short.

    `resolution` is the width of the zero-loss peak in channels, if it is known.
    """
    shapes = LineShapes.of(grid.size, grid.dispersion, resolution)
    if grid.size <= 4 * shapes.widest:
        return None
    some = slice(None, None, -(-len(rows) // _MOST_ROWS))
    rows, variance = np.array(rows[some], float), None if variance is None else variance[some]
    with np.errstate(all="ignore"):
        screen = _first_screen(rows, variance, grid, shapes, is_low_loss)
        counts, _, garbled, _ = screen(rows, variance)
        # What most pixels have is no fault of theirs, but most can lack the beam.
        if garbled.all() if is_low_loss else 2 * garbled.sum() > len(rows):
            screen = replace(screen, plausible=None)
            counts, _, garbled, _ = screen(rows)
        return _with_sound_rows(screen, rows[~garbled], counts[~garbled], is_low_loss)


def _first_screen(
    rows: Floats, variance: AnyArray | None, grid: Grid, shapes: LineShapes, is_low_loss: bool
) -> Screen:
    """Return a screen from statistics that the spoilt rows cannot move."""
    sizes = np.sum(np.abs(rows), axis=1, where=np.isfinite(rows)) / np.isfinite(rows).sum(axis=1)
    unit = float(np.nanmedian(sizes)) or 1.0
    blocks, reach, none = block_count(grid.size), shapes.widest, np.zeros(grid.size, bool)
    blind = Usual(
        Law(0, 0, 0), reach, np.full(blocks, np.nan), np.ones(2), np.zeros((2, grid.size))
    )
    look = look_at(rows, blind, unit)
    law = _likeliest_law(look.levels, look.roughness)
    ratios = look.roughness / law.at(look.levels)
    compared = len(rows) >= FEWEST_ROWS
    factors = _medians(np.where(ratios > 0, ratios, np.nan), 0) if compared else np.ones(blocks)
    unrecorded = np.mean(block_means(~np.isfinite(rows)), axis=0) > 0.25
    usual = blind._replace(
        law=law, factors=np.where(unrecorded, np.nan, np.fmax(factors, 1).clip(max=1e12))
    )
    # Where most pixels are vacuum, what the specimen's share is no fault either.
    means = np.nansum(look.levels, axis=1) / np.sum(~np.isnan(look.levels), axis=1)
    lit = means > law.knee + np.sqrt(law.base)
    usual = _with_limits(usual, rows[lit if lit.sum() >= FEWEST_ROWS else ...] / unit, 0.75)

    peak, typical = _peak(look, grid) if is_low_loss else None, _medians(rows, 0)
    losses = np.abs(grid.energy)
    if is_low_loss:
        near = np.where(
            losses <= max(2 * _PEAK_REACH, losses.min()), np.nan_to_num(typical), -np.inf
        )
        losses = np.minimum(losses, np.abs(grid.energy - grid.energy[near.argmax()]))
    loneliest = np.full(grid.size, LONE_AMONG_PEAKS) if is_low_loss else shapes.loneliest
    tallest = np.nanmedian(np.nanmax(rows[:, losses < _PEAK_REACH], axis=1, initial=0))
    shapes = shapes._replace(
        loneliest=np.where(losses < _PEAK_REACH, np.inf, loneliest), tallest=_TALLER * tallest
    )
    screen = Screen(unit, usual, shapes, none, typical, len(rows))
    if not compared:
        return screen
    along = look.levels if variance is None else block_means(variance) / unit**2
    own_law = law if variance is None else _likeliest_law(along, look.roughness)
    # What two spectra share of their roughness is structure, or the detector's fixed pattern.
    sums, differences = (look_at(rows[1:] + k * rows[:-1], blind, unit) for k in (1, -1))
    shared = (sums.roughness - differences.roughness) / (4 * look.levels[1:] * look.levels[:-1])
    plausible = _plausible(
        look, along, own_law, np.nan_to_num(_medians(shared, 0), posinf=0).clip(0)
    )
    return replace(screen, plausible=plausible._replace(peak=peak))


def _medians(values: AnyArray, axis: int) -> Floats:
    """Return the medians of what is not NaN, and NaN where all is."""
    ordered, counts = np.sort(values, axis), np.sum(~np.isnan(values), axis, keepdims=True)
    middles = (np.take_along_axis(ordered, (counts - k).clip(0) // 2, axis) for k in (0, 1))
    return np.squeeze(sum(middles) / 2, axis)


def _likeliest_law(levels: AnyArray, roughness: AnyArray) -> Law:
    """Return the law that the most blocks agree with, whatever the others hold."""
    used = np.isfinite(levels) & np.isfinite(roughness) & (roughness > 0)
    if not used.any():
        return Law(0.0, 0.0, 0.0)
    every = used.sum() // _MOST_BLOCKS | 1
    levels, roughness = (own[used][::every].astype(float) for own in (levels, roughness))
    laws = []
    for knee in (0.0, *np.quantile(levels, [0.02, 0.25])):
        above = levels > knee
        ratios = roughness[above] / (levels[above] - knee) if above.any() else np.zeros(1)
        brightest = (
            ratios[np.argsort(levels[above])[-max(ratios.size // 20, 1) :]]
            if above.any()
            else ratios
        )
        slopes = [
            0.0,
            *np.quantile(ratios, [0.1, 0.25, 0.4, 0.6]),
            *np.quantile(brightest, [0.2, 0.5]),
        ]
        bases = [0.0, *np.quantile(roughness, [0.02, 0.1, 0.25, 0.45])]
        laws += [(base, slope, knee) for base in bases for slope in slopes]
    bases, slopes, knees = np.transpose(laws)[..., None]
    misses = np.log((bases + slopes * np.maximum(levels - knees, 0)) / roughness) / _AGREEMENT
    law = Law(*laws[int(np.argmax(np.exp(-(misses**2) / 2).sum(axis=1)))])
    for _ in range(4):
        parts = np.array([law.base + 0 * levels, law.at(levels) - law.base])
        ratios = roughness / parts.sum(axis=0)
        weights = np.nan_to_num(parts / parts.sum(axis=0)) * (
            np.abs(np.log(ratios)) < 3 * _AGREEMENT
        )
        changes = np.nan_to_num(
            weights @ np.nan_to_num(ratios, posinf=0) / weights.sum(axis=1), nan=1
        )
        law = Law(float(law.base * changes[0]), float(law.slope * changes[1]), float(law.knee))
    return law


def _with_limits(usual: Usual, rows: Floats, quantile: float) -> Usual:
    """Return `usual` with how far the channels of this `quantile` of the rows stand out."""
    size, reach = rows.shape[1], usual.reach
    blocks = np.minimum(np.arange(size) // block_size(size), usual.factors.size - 1)
    sigmas = np.sqrt(np.nan_to_num(usual.factors, nan=1) * usual.law.at(block_means(rows)))[
        :, blocks
    ]
    padded, shares = np.pad(rows, ((0, 0), (reach, reach)), "reflect"), []
    noise: list[float] = []
    for lag in (1, reach):
        sides = sum(padded[:, reach + k : reach + k + size] for k in (-lag, lag)) / 2
        apart = np.abs(rows - sides)
        scores = (apart / sigmas)[np.isfinite(apart / sigmas)]
        typical = np.median(scores[:: scores.size // 4096 | 1]) if scores.size else 0.0
        # Edges add to the longer lag, and a blur no more than this.
        noise.append(
            min(max(typical / np.sqrt(MEDIAN_SQUARE), 1.0), 3 * noise[0] if noise else np.inf)
        )
        beyond = (apart - FAULT_SIGMAS / 2 * (noise[-1] * sigmas + usual.law.slope)).clip(0)
        own = np.sort(np.nan_to_num(beyond / np.abs(sides), posinf=1e6), axis=0)
        others = own[int(quantile * (len(rows) - 1))] * (len(rows) >= FEWEST_ROWS)
        shares.append(
            LEAST_SHARE / 2 + _OVER_OTHERS * maximum_filter1d(others, 2 * _DRIFT_CHANNELS + 1)
        )
    return usual._replace(noise=np.array(noise), shares=np.array(shares))


def _plausible(look: Look, along: AnyArray, law: Law, shared: Floats) -> Plausible:
    """Return the limits of a sound spectrum, whose roughness follows the `law` `along` these.

    By block, `shared` is the roughness that no dose removes, over the squared counts.
    """
    ratios = look.roughness / law.at(along)
    ratios[~(ratios > 0)] = np.nan
    factors = np.nan_to_num(_medians(ratios, 0), nan=1).clip(1e-12, 1e12)
    logs = np.log(_medians(ratios / factors, 1))
    spread = np.nan_to_num(_medians(np.abs(logs), 0)) / np.sqrt(MEDIAN_SQUARE)
    rougher, smoother = (max(own, np.exp(_SPREADS * spread)) for own in (_ROUGHER, _SMOOTHER))
    # A particle may be far brighter than all of the sample, whose dark noise then hides the slope.
    span = np.nanquantile(along, 0.95) - law.knee
    slope = (
        law.slope if law.slope * span > law.base else max(law.slope, 3 * law.base / span.clip(0))
    )
    pattern = np.sqrt(rougher * (np.maximum(shared, np.quantile(shared, 0.25)) + _NOISE_FREE**2))
    typical = _medians(look.levels, 0)
    level = float(np.nanmean(np.abs(typical)))
    has_noise = np.mean(law.at(along) >= (_NOISE_FREE * look.levels) ** 2) > 0.5
    lowest = min(np.nanquantile(np.fmin.reduce(look.levels, axis=1), 0.3), 0)
    steps = np.diff(typical)
    return Plausible(
        most=Law(float(rougher * law.base), float(min(rougher * slope, 1e30)), law.knee),
        pattern=pattern,
        least=Law(0.0, float(has_noise * law.slope / smoother), float(np.nanquantile(along, 0.25))),
        factors=factors,
        lowest=float(3 * lowest - level / 2 - FAULT_SIGMAS * np.sqrt(law.base)),
        falls=bool(steps.size > 6 and np.mean(steps < 0) > 0.6),
    )


def _peak(look: Look, grid: Grid) -> Peak | None:
    """Return where low losses peak and how high, or None if they have too few blocks to show it."""
    levels = np.nan_to_num(look.levels, posinf=0, neginf=0)
    foot = float(np.median(levels.min(axis=1)))
    levels = levels - levels.min(axis=1, keepdims=True)
    # Noise and garbage are about as high in every block.
    peaked = levels[
        levels.max(axis=1) > 4 * np.median(levels, axis=1) + np.sqrt(_medians(look.roughness, 1))
    ]
    if levels.shape[1] < 4 or not len(peaked):
        return None
    usual = np.median(peaked, axis=0)
    top, reach = int(usual.argmax()), int(_PEAK_REACH / grid.dispersion / block_size(grid.size)) + 1
    blocks = slice(max(top - reach, 0), top + reach + 1)
    heights = peaked[:, blocks].max(axis=1)
    return Peak(blocks, float(np.median(heights)), float(np.median(peaked.sum(axis=1))), foot)


def preferably_untouched(was_repaired: Bools) -> Bools:
    """Return the rows to average. A repair is a guess, so those that need none serve if many."""
    enough = np.sum(~was_repaired) >= max(was_repaired.size / 2, FEWEST_ROWS)
    return ~was_repaired if enough else np.ones_like(was_repaired)


def _with_sound_rows(
    screen: Screen, recorded: Floats, repaired: Floats, is_low_loss: bool
) -> Screen:
    """Return the screen with what the sound rows add: faulty channels, and their usual peaks."""
    count, shapes = len(repaired), screen.shapes
    changed = np.isfinite(recorded) & (recorded != repaired)
    faulty = changed.sum(axis=0) > max(count / 2, 1) if count > 1 else (repaired > recorded)[0]
    faulty &= not is_low_loss
    repaired = repaired[preferably_untouched(changed[:, ~faulty].any(axis=1))]
    mean, count = mean_spectrum(repaired), len(repaired)
    if not is_low_loss:
        faulty |= faulty_channels(mean, screen.electron / count, shapes, count < 2)
    screen = replace(screen, faulty=faulty, mean=mean, count=count)
    if count < FEWEST_ROWS:
        return screen
    repaired = screen.for_means()(repaired).counts if faulty.any() else repaired
    typical = np.nan_to_num(mean_spectrum(repaired))
    # The highest few may be spikes that the first screen had to spare.
    usual = _with_limits(
        screen.usual, repaired / screen.unit, 1 - max(1 / (count - 1), 0.025) - 1e-9
    )
    usual = usual._replace(shares=np.maximum(usual.shares, screen.usual.shares))
    return replace(screen, usual=usual, shapes=shapes._replace(typical=typical))
