"""Continue a low loss past its last channel.

Scattering only ever adds to a loss, so the recorded part gives the single scattering up to its own
end exactly. That is continued as the tails of solids fall, and scattered again by Poisson's law.
"""

import math
from dataclasses import dataclass

import numpy as np

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._spec.grid import rebinned

from .zero_loss import zero_loss_channels

#: A tail is smooth, so it is worked out in steps of this many eV, or of two channels if more.
_STEP_EV = 4.0
#: A plasmon's tail falls with the third power of the loss. Below about this many eV the outer
#: shells set in one after another, which slows that to the second.
_OUTER_SHELLS = 80.0
#: Past this many eV no plasmon is left in the single scattering, and its slope says something.
_PAST_PLASMONS = 60.0
#: It can fall this much faster than the law above behind one shell, and still follow it on average.
#: A faster fall is that of a light element or a small aperture, and is kept up to the second limit.
_USUAL_EXCESS, _MOST_EXCESS = 1.0, 3.0
#: The tail is joined to this last share of the recorded losses.
_JOINED_SHARE = 0.25
#: A tail cannot be joined to a low loss that ends before this many eV, inside its first plasmon.
SHORTEST = 30.0
#: A pixel with a larger t/lambda has no zero-loss peak to speak of, and gets no tail.
_THICKEST = 8.0


@dataclass(frozen=True)
class Tail:
    """The continuation of a low loss, which replaces the channels from `start` on.

    The result has `size` channels in all. The zero-loss peak usually lies in channel `peak`, and
    ends `reach` channels later. The single scattering falls faster than usual by the exponent
    `excess`.
    """

    start: int
    size: int
    peak: int
    reach: int
    dispersion: float
    excess: float = 0.0

    @property
    def end(self) -> float:
        """The last recorded loss, in eV."""
        return (self.start - 1 - self.peak) * self.dispersion

    @property
    def _steps(self) -> tuple[int, float]:
        """How many steps lie between the peak and the end, and their width in channels."""
        channels = self.start - 0.5 - self.peak
        count = max(round(channels / max(_STEP_EV / self.dispersion, 2) - 0.5), 3)
        return count, channels / (count + 0.5)

    def added_to(self, rows: Floats) -> Floats:
        """Return the low losses, one per row, each continued with its own tail."""
        recorded = rows[:, : self.start]
        count, width = self._steps
        measured, unscattered = self._plural_scattering(recorded)
        single = _single_from_plural(measured)
        steps = np.arange(1, math.ceil((self.size - self.peak) / width) + 1)
        loss = steps * width * self.dispersion
        shape = loss ** (-2 - self.excess) / (1 + loss / _OUTER_SHELLS)
        joined = slice(int((1 - _JOINED_SHARE) * count), count)
        # Undoing thick scattering magnifies the noise, but the counts set a limit: a single loss
        # there is also seen after every smaller one.
        seen = 1 + measured[:, : count // 2].sum(axis=1).clip(0) / 2
        height = np.minimum(single[:, joined].sum(axis=1), measured[:, joined].sum(axis=1) / seen)
        height = height[:, None].clip(0) / shape[joined].sum()
        plural = _plural_from_single(np.hstack([single, height * shape[count:]]))[:, count - 1 :]
        # Straight lines between the steps, the first of which is the last recorded one.
        place = (np.arange(self.start, self.size) - self.peak) / width - count
        left = place.astype(int).clip(0, plural.shape[1] - 2)
        tail = plural[:, left] + (place - left) * (plural[:, left + 1] - plural[:, left])
        tail = np.minimum(tail * unscattered / width, self._upper_limit(recorded))
        return np.hstack([recorded, tail.clip(0)])

    def _upper_limit(self, recorded: Floats) -> Floats:
        """Return the most counts that each channel of the tail may have.

        A tail falls at least as fast as the last recorded half did, or as the square of the loss if
        that is slower.
        """
        quarters = np.array_split(recorded[:, self.peak :], 4, axis=1)[2:]
        before, last = (q.mean(axis=1, keepdims=True).clip(np.finfo(float).tiny) for q in quarters)
        exponent = ((np.log(before) - np.log(last)) / np.log(7 / 5)).clip(0, 2)
        further = (np.arange(self.start, self.size) - self.peak) / (self.start - self.peak)
        return last * np.exp(-exponent * np.log(further * 8 / 7))

    def measured_excess(self, rows: Floats) -> float:
        """Estimate `excess` from the last half of the recorded losses."""
        count = self._steps[0]
        single = _single_from_plural(self._plural_scattering(rows[:, : self.start])[0]).mean(axis=0)
        steps = np.arange(1, count + 1)
        usual = steps**-2.0 / (1 + steps / count * self.end / _OUTER_SHELLS)
        parts = slice(count // 2, 3 * count // 4), slice(3 * count // 4, count)
        before, last = (single[part].sum() / usual[part].sum() for part in parts)
        if self.end < _PAST_PLASMONS or min(before, last) <= 0:
            return 0.0
        excess = np.log(before / last) / np.log(steps[parts[1]].mean() / steps[parts[0]].mean())
        return float(np.clip(excess - _USUAL_EXCESS, 0, _MOST_EXCESS))

    def _plural_scattering(self, rows: Floats) -> tuple[Floats, Floats]:
        """Return the counts in steps 1, 2, ... over the zero-loss counts, and those counts."""
        count, width = self._steps
        channels = np.arange(rows.shape[1] + 1) - 0.5
        inelastic = (
            channels[1:] > zero_loss_channels(rows, self.dispersion)[:, None] + self.reach + 1
        )
        unscattered = np.sum(rows, axis=1, where=~inelastic, keepdims=True)
        usable = unscattered > math.exp(-_THICKEST) * np.abs(rows.sum(axis=1, keepdims=True))
        bounds = self.peak + width * (np.arange(count + 1) + 0.5)
        plural = rebinned(rows * inelastic, channels, bounds) / np.where(
            usable, unscattered, np.inf
        )
        return plural, unscattered * usable


def _single_from_plural(plural: Floats) -> Floats:
    """Return the single scattering that `_plural_from_single` would turn into `plural`."""
    moments = np.zeros_like(plural)
    for n in range(plural.shape[1]):
        earlier = np.einsum("pk,pk->p", moments[:, :n], plural[:, :n][:, ::-1])
        moments[:, n] = (n + 1) * plural[:, n] - earlier
    return moments / np.arange(1, plural.shape[1] + 1)


def _plural_from_single(single: Floats) -> Floats:
    """Return the sum of all orders of scattering, by Panjer's recursion.

    Both are in steps 1, 2, ... of loss, and relative to the counts of the zero-loss peak.
    """
    moments, plural = single * np.arange(1, single.shape[1] + 1), np.zeros_like(single)
    for n in range(single.shape[1]):
        earlier = np.einsum("pk,pk->p", moments[:, :n], plural[:, :n][:, ::-1])
        plural[:, n] = (moments[:, n] + earlier) / (n + 1)
    return plural
