"""The verdict on each spectrum: sound, repaired or garbled.

It follows from that spectrum and the screen alone, so it does not depend on how a map is cut up.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools, Floats
from hyperspy_bethe._spec.design import runs_of
from hyperspy_bethe._spec.records import Flag

from .channels import faulty_channels
from .gaps import breaks_off, zeroed_near
from .garbled import TURN_CHANNELS, Plausible, is_garbled_near, is_implausible, towers
from .look import FAULT_SIGMAS, Look, Usual, block_count, block_size, look_at
from .spikes import LineShapes, bridge, spike_near

#: One fault can hide another, so a spectrum that was repaired is looked at again, up to so often.
_ROUNDS = 4
#: The repair of a huge spike has failed if it leaves this many times the counts around it.
_LEFT_OVER = 1.3


class Screened(NamedTuple):
    """Spectra after their repair, with their `flags`.

    Only the `odd` ones hold anything that is not finite.
    """

    counts: AnyArray
    flags: AnyArray
    garbled: Bools
    odd: Bools


@dataclass(frozen=True, eq=False)
class Screen:
    """What tells the detector's faults from real structure in the spectra of one map.

    `usual` and `plausible` are in this `unit` of the counts. Without `plausible`, as where there
    are too few pixels to learn it from, no spectrum is called garbled.
    """

    unit: float
    usual: Usual
    shapes: LineShapes
    #: The channels that count too much or too little in every pixel.
    faulty: Bools
    #: The mean of `count` sound spectra, as they were recorded.
    mean: Floats
    count: int
    plausible: Plausible | None = None
    #: By channel, the counts at which the detector is saturated, if it ever is.
    ceilings: Floats | None = None
    #: A fault elsewhere than in these channels is repaired, but not flagged.
    fitted: Bools | None = None

    @property
    def electron(self) -> float:
        """Roughly what one electron adds to a channel."""
        return self.unit * self.usual.law.slope

    def sigma_at(self, level: float, block: int | None = None) -> float:
        """Return roughly the noise of a channel with these counts, in a block or in a usual one."""
        usual = self.usual
        factor = 1.0 if block is None else usual.factors[block]
        return float(self.unit * usual.noise[0] * np.sqrt(factor * usual.law.at(level / self.unit)))

    def for_means(self) -> "Screen":
        """Return the screen for means of sound pixels, which have less noise than any pixel."""
        return replace(self, plausible=None, ceilings=None)

    def knowing(self, among_peaks: Bools) -> "Screen":
        """Return the screen for edges whose first peaks lie in these channels.

        Elsewhere a lone peak is a fault, in a pixel or in the mean.
        """
        shapes = self.shapes.knowing(among_peaks)
        alone = shapes._replace(typical=None).knowing(among_peaks)
        more = faulty_channels(self.mean, self.electron / self.count, alone, self.count < 2)
        if shapes.typical is not None:
            shapes = shapes._replace(typical=bridged(shapes.typical[None], more, alone)[0])
        return replace(self, shapes=shapes, faulty=self.faulty | more)

    def __call__(self, counts: AnyArray, variance: AnyArray | None = None) -> Screened:
        """Judge and repair spectra, one per row. They are copied if they must be changed."""
        given, flags = counts, np.zeros(len(counts), np.uint8)
        with np.errstate(all="ignore"):
            counts = bridged(counts, self.faulty, self.shapes)
            look = look_at(counts, self.usual, self.unit)
            garbled, odd = np.zeros(len(counts), bool), ~np.isfinite(look.levels.sum(axis=1))
            todo = np.flatnonzero(look.suspects.max(axis=1) >= 0)
            for _ in range(_ROUNDS):
                repaired = []
                for k in todo.tolist():
                    row = np.array(counts[k], float)
                    runs, garbled[k] = self._examined(row, look.suspects[k])
                    for run, flag in runs:
                        flags[k] |= flag * bool(self.fitted is None or self.fitted[run].any())
                    if runs:
                        counts = _own_copy(counts) if counts is given else counts
                        counts[k] = np.where(np.isfinite(counts[k]), row, counts[k])
                        repaired.append(k)
                if not repaired:
                    break
                todo = np.array(repaired)
                again = look_at(counts[todo], self.usual, self.unit)
                for old, new in zip(look, again, strict=True):
                    old[todo] = new
            if self.plausible:
                garbled |= self._is_implausible(look, variance)
        if self.ceilings is not None:
            reached = (counts >= self.ceilings) & (True if self.fitted is None else self.fitted)
            flags[reached.any(axis=1)] |= np.uint8(Flag.SATURATED)
        if np.any(self.faulty & (True if self.fitted is None else self.fitted)):
            flags |= np.uint8(Flag.MISSING_CHANNELS)
        return Screened(counts, flags, garbled, odd)

    def _is_implausible(self, look: Look, variance: AnyArray | None) -> Bools:
        assert self.plausible
        own = None if variance is None else block_means(variance) / self.unit**2
        return is_implausible(look, self.plausible, own)

    def _examined(self, row: Floats, suspects: AnyArray) -> tuple[list[tuple[slice, int]], bool]:
        """Repair a row in place. Return the runs that were, each with its flag, and whether the row
        is garbled.
        """
        usual, electron, size = self.usual, self.electron, block_size(row.size)
        if not (recorded := np.isfinite(row)).all():
            if recorded.sum() <= usual.reach:
                return [], False
            # The quick pass could not see into a block with NaN.
            row[:] = np.interp(np.arange(row.size), np.flatnonzero(recorded), row[recorded])
            suspects = look_at(row[None], usual, self.unit).suspects[0]
        runs: list[tuple[slice, int]] = []
        for place in suspects[suspects >= 0].tolist():
            block = min(place // size, suspects.size - 1)
            sigma = self.sigma_at(np.sort(row[block * size :][:size])[size // 2], block)
            noise, around = FAULT_SIGMAS * (sigma + electron), self.shapes.around
            if run := zeroed_near(row, place, electron):
                bridge(row, run, self.shapes)
                runs.append((run, int(Flag.MISSING_CHANNELS)))
            elif run := spike_near(row, place, sigma, electron, self.shapes):
                before, towered = row[run].sum(), towers(row, place, noise, around)
                bridge(row, run, self.shapes)
                # The flanks of a huge spike can reach further than a bridge may.
                if self.plausible and towered and towers(row, place, noise, around, _LEFT_OVER):
                    return [], True
                runs.append(
                    (run, int(Flag.SPIKE if row[run].sum() < before else Flag.MISSING_CHANNELS))
                )
            elif self._is_garbled_near(row, place, noise):
                return [], True
        return runs, False

    def _is_garbled_near(self, row: Floats, place: int, noise: float) -> bool:
        if not self.plausible:
            return False
        if self.plausible.peak and breaks_off(row, place, self.electron):
            return True
        # Nothing is known of how a zero-loss peak may tower, or fall.
        near = slice(max(place - TURN_CHANNELS, 0), place + TURN_CHANNELS + 1)
        is_tested = bool(np.isfinite(self.shapes.loneliest[near]).all())
        return is_tested and is_garbled_near(
            row, place, noise, self.shapes.around, self.usual.shares[0]
        )


def block_means(rows: AnyArray) -> AnyArray:
    """Return the rows' means in the blocks of a `Look`."""
    starts = block_size(rows.shape[1]) * np.arange(block_count(rows.shape[1]))
    sums = np.add.reduceat(rows, starts, axis=1, dtype=float)
    return sums / np.diff(starts, append=rows.shape[1])


def bridged(counts: AnyArray, faulty: Bools, shapes: LineShapes) -> AnyArray:
    """Return the counts with the `faulty` channels bridged, in a copy if there are any."""
    if faulty.any():
        counts = _own_copy(counts)
        for start, stop in runs_of(faulty):
            bridge(counts, slice(start, stop), shapes)
    return counts


def _own_copy(counts: AnyArray) -> AnyArray:
    return np.array(counts, np.result_type(counts.dtype, np.float32), order="C")
