"""The linear model of a spectrum, as the solver sees it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from hyperspy_bethe._arrays import AnyArray, Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Hats:
    """A row of `count` adjoining top-hats, each `width` channels wide, from channel `start` on.

    Their coefficients b obey `rule @ b == 0`, unless `rule` is None.
    """

    start: int
    width: int
    count: int
    rule: Floats | None

    @property
    def stop(self) -> int:
        return self.start + self.width * self.count


@dataclass(frozen=True, eq=False)
class Columns:
    """Terms of the model in counts per channel, one row each.

    A term is its `plain` part plus its `scattered` part convolved with the low loss. The latter
    lies on the axis of N + L - 1 channels from which a "valid" convolution leaves the N measured.
    """

    plain: Floats
    scattered: Floats

    def __len__(self) -> int:
        return len(self.plain)

    @cached_property
    def is_scattered(self) -> Bools:
        """Which terms have a part that is convolved."""
        return np.any(self.scattered, axis=1)

    def mixed(self, matrix: Floats) -> "Columns":
        """Return linear combinations of these terms, one for each row of `matrix`."""
        return Columns(matrix @ self.plain, matrix @ self.scattered)

    def measured(self, low_loss: Floats) -> Floats:
        """Return the terms as the detector sees them, with this low loss's plural scattering."""
        return self.plain + convolve(self.scattered, low_loss)


@dataclass(frozen=True, eq=False)
class Design:
    """The constrained linear problem that is solved for each pixel.

    counts = x @ free + f @ fixed + hats, subject to `rows @ x >= limits - fixed_rows @ f`.

    x are the few unknowns that inequalities act on, and f are known per pixel. A hat of coefficient
    1 is `hat_height` counts high before convolution. Channel `zero` of the low loss is at 0 eV. A
    row that is `narrowing` narrows the standard errors while it is active, unless all such rows are
    met at once; the others are bounds at which an estimate keeps its error.
    """

    energy: Floats
    fitted: Bools
    names: tuple[str, ...]
    free: Columns
    fixed: Columns
    hats: tuple[Hats, ...]
    hat_height: float
    zero: int
    rows: Floats
    limits: Floats
    fixed_rows: Floats
    narrowing: Bools
    #: The rows that the linear solution does without: bounds at zero, and the `narrowing` ones.
    lifting: Bools
    #: The channels in which standards stand for the hats.
    covered: tuple[slice, ...] = ()

    @property
    def hat_count(self) -> int:
        return sum(hats.count for hats in self.hats)

    @property
    def transform_size(self) -> int:
        """The length of the Fourier transforms that convolve the scattered columns."""
        return int(fft.next_fast_len(self.free.scattered.shape[1], real=True))

    def frequencies(self, count: int) -> Ints:
        """Return up to `count` indices of such a transform, as far as the hats resolve them."""
        narrowest = min((own.width for own in self.hats), default=self.energy.size // 64)
        highest = max(self.transform_size // (2 * max(narrowest, 1)), 1)
        return np.unique(np.geomspace(1, highest, count).round().astype(np.int64))

    @cached_property
    def rows_scale(self) -> Bools:
        """Which rows constrain scattered unknowns, whose size goes with the low loss's strength."""
        return np.any(self.rows[:, self.free.is_scattered], axis=1)

    @cached_property
    def has_mixed_rows(self) -> bool:
        """Whether any row constrains both scattered unknowns and others, as a tie can make it."""
        return bool(self.rows[self.rows_scale][:, ~self.free.is_scattered].any())

    @property
    def in_windows(self) -> Bools:
        """True for the channels that lie under a hat, or under standards."""
        covered = np.zeros(self.energy.size, bool)
        for channels in self.covered:
            covered[channels] = True
        for hats in self.hats:
            covered[max(hats.start, 0) : max(hats.stop, 0)] = True
        return covered


def without_padding(low_losses: AnyArray) -> AnyArray:
    """Return the low losses with the NaN at their ends set to zero.

    NaN between the ends hides counts, such as a saturated zero-loss peak. Such a spectrum becomes
    all zero, which marks it as of no use.
    """
    finite = np.isfinite(low_losses)
    if finite.all():
        return low_losses
    runs = finite[..., :1] + np.sum(finite[..., 1:] & ~finite[..., :-1], axis=-1, keepdims=True)
    return np.where(finite & (runs == 1), low_losses, 0)


def convolve(scattered: Floats, low_loss: Floats) -> Floats:
    """Return the "valid" convolution along the last axis, broadcast over the others."""
    length, extended = low_loss.shape[-1], scattered.shape[-1]
    if length == 1:
        return scattered * low_loss
    size = fft.next_fast_len(extended, real=True)
    product = fft.rfft(scattered, size) * fft.rfft(low_loss, size)
    return fft.irfft(product, size, overwrite_x=True)[..., length - 1 : extended]


def runs_of(marked: Bools) -> list[list[int]]:
    """Return the start and stop index of each run of True."""
    runs: list[list[int]] = (
        np.flatnonzero(np.diff(np.r_[False, marked, False])).reshape(-1, 2).tolist()
    )
    return runs
