"""The search's templates: each shell's usual shape in a solid, and how far a real one differs.

The sizes are round figures for what is known of real edges.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from hyperspy_bethe._arrays import Floats, Ints
from hyperspy_bethe._physics.configurations import capacity, in_a_solid
from hyperspy_bethe._physics.edges import Subshell, atomic_number
from hyperspy_bethe._physics.kinematics import Microscope
from hyperspy_bethe._survey.search.observed import Observed
from hyperspy_bethe._survey.search.priors import shift_step

from . import table

#: Shapes are drawn in steps of 1 eV, from this many before a subshell's onset.
_BEFORE = 40
#: A white line takes what this many eV past the onset hold above this share of the continuum. It
#: lies this many eV past the onset.
_LINE_REACH, _UNDER_LINE, _LINE_DELAY = 12.0, 0.7, 2.0
#: In these shells the hole pulls the empty d or f states in, which the ground state does not show.
#: Their lines hold this many eV of the continuum.
_COLLAPSING, _COLLAPSED = ("K_L", "Cs_M", "Ba_M"), 16.0
#: In a solid a K edge starts with antibonding states, at least this many times its continuum.
_ANTIBONDING = 1.4
#: A delayed edge rises within this many eV. In a solid an L edge starts at once, with this share
#: of its top: up to argon, and past it.
_RISE, _FOOT, _ARGON = 60.0, (0.9, 0.2), 18
#: The standard deviation of a spectrometer's blur, in channels.
_CHANNEL_BLUR = 0.5
#: The standard deviation in eV by which a solid blurs an edge, and that by which its hole's short
#: life does, over its energy. The holes of minor edges decay this many times faster.
_BLUR, _LIFETIME, _FASTER = 1.2, 1 / 1500, 2.0
#: Without a low loss: a usual t/lambda and its standard deviation, and a usual plasmon's energy
#: and width in eV.
_THICKNESS, _THICKNESS_SIGMA, _PLASMON, _PLASMON_WIDTH = 0.4, 0.3, 22.0, 16.0
#: With one, the t/lambda that it may miss.
_LOW_LOSS_SIGMA = 0.08
#: Plural scattering is followed for this many eV.
REACH = 256
#: Fine structure, as shares of the edge that fade over these many eV: near the onset, and extended.
_NEAR, _NEAR_FADE, _EXTENDED, _EXTENDED_FADE = 0.5, 22.0, 0.045, 130.0
#: Up to argon the neighbours cage an L edge's slow electron, which resonates for this many eV.
_CAGED_FADE = 40.0
#: Oxygen's cage gives a broad peak, of this standard deviation, about these many eV past the onset.
_RESONANCE_WIDTH, _RESONANCES = 4.0, (20.0, 25.0, 30.0)
#: A delayed edge has structure before it has risen, as if it had this share of its top.
_EARLY = {"L": 0.6}
_EARLY_OTHERS = 0.25
#: Tails and pre-peaks before the onset, as a share of the edge that fades over this many eV.
_TAIL, _TAIL_FADE = 0.04, 5.0
#: The features of fine structure lie this many eV apart at the onset, and further with the root of
#: the energy past it.
_SPACING, _SPACING_GROWTH = 1.3, 0.65
#: Some are this many times broader than that, and each kind has this share of the structure's size.
_LAYERS = ((1.0, 0.5), (2.5, 0.85))
#: Between these many eV past the onset, features are all larger or all smaller than usual.
_ZONES = (15.0, 45.0, 120.0)
#: It is followed for this many eV past a major edge, and past a minor one.
_STRUCTURE_REACH = {True: 300.0, False: 50.0}
#: The atom's shape is off by this share near the onset and by this far from it, in bends that
#: lie a factor of two apart, starting this many eV past the onset.
_SHAPE_NEAR, _SHAPE_FAR, _FIRST_BEND = 0.15, 0.07, 15.0
#: The relative uncertainty of a strength: a minor subshell's, and a white line's. Bonding changes
#: the holes that the lines count by this many.
_MINOR_SIGMA, _LINE_SIGMA, _HOLES = 0.4, 0.15, 0.6
#: The uncertainty of an edge's blur, as a share of that by two shifts one step to either side.
_SHARPNESS_SIGMA = 0.7
#: The uncertainty of how long a delayed edge takes to rise, as a share.
_DELAY_SIGMA = 0.25
#: The uncertainty of a line's profile, as a share of its height.
_PROFILE_SIGMA = 0.25
#: A subshell that starts up to this many eV before the spectrum is part of the model, and one
#: further back is left to the background.
_JUST_BEFORE = 10.0


@dataclass(frozen=True, eq=False)
class Conditions:
    """The microscope and the low loss with which a spectrum was recorded.

    `low_loss` is in steps of 1 eV from -_BEFORE, and sums to 1. Without it a usual one is assumed.
    """

    microscope: Microscope
    low_loss: Floats | None = None


LOW_LOSS_BOUNDS = np.arange(-_BEFORE, REACH + 1.0)


@cache
def shells(element: str) -> list[list[Subshell]]:
    """Return the element's subshells, grouped by shell, in ascending order."""
    found: dict[str, list[Subshell]] = {}
    for subshell in table.subshells_of(element):
        found.setdefault(subshell.shell, []).append(subshell)
    return list(found.values())


class Template:
    """A shell as one spectrum would show it, in barn/eV."""

    def __init__(self, shell: list[Subshell], observed: Observed, conditions: Conditions) -> None:
        self.name = f"{shell[0].element}_{shell[0].shell}"
        self.observed, self.conditions = observed, conditions
        first, last = observed.lower[0], observed.upper[-1]
        self.subshells = [s for s in shell if s.onset < last]
        self.inside = [s for s in self.subshells if s.onset > first - _JUST_BEFORE]
        self.major = next((s for s in self.inside if s.major), None)
        #: That of the first subshell that shows.
        self.onset = (self.major or (self.inside or self.subshells)[0]).onset
        start = self.subshells[0].onset - _BEFORE
        self._bounds = start + np.arange(int(last - start) + 2 * _BEFORE + 1.0)
        self._rows: dict[float, tuple[Floats, Floats, Ints]] = {}

    def mean(self, shifts: Floats | float) -> Floats:
        """Return the usual shape in the spectrum's bins for shifts in eV, as [shift, bin]."""
        return self._binned(self._summed, shifts)

    def whole(self) -> Floats:
        """Return the continuum, with the tails of the subshells that start before the spectrum."""
        bounds = np.array([self.observed.lower, self.observed.upper])
        summed = sum(
            np.interp(bounds - s.onset, _NODES, _single(s, self.conditions.microscope)[0])
            for s in self.subshells
        )
        return np.diff(summed, axis=0)[0] / np.diff(bounds, axis=0)[0]

    def deviations(self, shift: float) -> tuple[Floats, Floats, Ints]:
        """Return rows of one standard deviation each by which a real edge may differ.

        First come those of its strengths and smooth shape, then those of its fine structure, and
        last the group of each of the latter. See `Shape` in `search/evidence.py`.
        """
        if shift not in self._rows:
            rows = [self._binned(summed, shift) for summed in self._strengths]
            before, here, after = self.mean(shift + self._step * np.array([-1, 0, 1]))
            rows += [(after - before) / 4, _SHARPNESS_SIGMA * (before + after - 2 * here)]
            smooth = np.vstack([*rows, self._bends(shift)])
            self._rows[shift] = smooth[smooth.any(axis=1)], *self._structure(shift)
        return self._rows[shift]

    @cached_property
    def _step(self) -> float:
        return shift_step(self.onset)

    def _binned(self, summed: Floats, shifts: Floats | float) -> Floats:
        """Shift a curve that is `summed` up to each bound, and return its mean in each bin."""
        observed, shifts = self.observed, np.asarray(shifts)[..., None]
        upper = np.interp(observed.upper - shifts, self._bounds, summed)
        lower = np.interp(observed.lower - shifts, self._bounds, summed)
        return (upper - lower) / (observed.upper - observed.lower)

    def _drawn(self, subshell: Subshell) -> Floats:
        """Return the continuum and the line in steps of 1 eV, before plural scattering."""
        summed, line = _single(subshell, self.conditions.microscope)
        past = self._bounds - subshell.onset
        return np.diff([np.interp(past, _NODES, summed), np.interp(past, _NODES, line)])

    def _scattered(self, single: Floats, kernel: Floats | None = None) -> Floats:
        """Convolve with the low loss, or another `kernel`, and return the sum up to each bound."""
        if kernel is None:
            own = self.conditions.low_loss
            kernel = _usual_low_loss(self.observed.dispersion) if own is None else own
        size = fft.next_fast_len(single.shape[-1] + kernel.size, real=True)
        measured = fft.irfft(fft.rfft(single, size) * fft.rfft(kernel, size), size)
        return np.cumsum(measured[..., _BEFORE - 1 : _BEFORE + single.shape[-1]], axis=-1)

    @cached_property
    def _parts(self) -> dict[Subshell, Floats]:
        return {s: self._drawn(s) for s in self.subshells}

    @cached_property
    def _total(self) -> Floats:
        none = np.zeros(self._bounds.size - 1)
        return sum((self._parts[s].sum(axis=0) for s in self.inside), none)

    @cached_property
    def _summed(self) -> Floats:
        return self._scattered(self._total)

    @cached_property
    def _strengths(self) -> Floats:
        """Rows for the uncertain subshells, lines, rise, resonances and plural scattering.

        Each is one standard deviation, summed up to each bound.
        """
        rows = [0 * self._total]
        rows += [_MINOR_SIGMA * self._parts[s].sum(axis=0) for s in self.inside if not s.major]
        lines = [self._parts[s][1] for s in self.inside if s.major and self._parts[s][1].any()]
        if lines and self.major:
            together = np.hypot(_LINE_SIGMA, _HOLES / max(table.holes(self.major), 1))
            rows += [*(_LINE_SIGMA * line for line in lines), together * sum(lines)]
        if self.major:
            rows.append(
                _DELAY_SIGMA * np.sum([self._stretched(s) for s in self.inside if s.major], 0)
            )
        if self.major and _near_fade(self.major) == _CAGED_FADE:
            past = self._bounds[1:] - 0.5 - self.major.onset - np.array(_RESONANCES)[:, None]
            rows += list(_NEAR * self._total * np.exp(-0.5 * (past / _RESONANCE_WIDTH) ** 2))
        more = _THICKNESS_SIGMA if self.conditions.low_loss is None else _LOW_LOSS_SIGMA
        plural = self._scattered(np.diff(self._summed), _plasmon()) - self._summed
        return np.vstack([self._scattered(np.array(rows)), more * plural])

    def _stretched(self, subshell: Subshell) -> Floats:
        """Return how the continuum changes if its rise takes longer."""
        past = (self._bounds[1:] - 0.5 - subshell.onset).clip(0)
        slope = gaussian_filter1d(self._parts[subshell][0], 2.0, order=1, mode="nearest")
        return -slope * past * np.exp(-past / (2 * _RISE))

    @cached_property
    def _heights(self) -> tuple[Floats, Floats]:
        """The sizes of the fine structure and of the bends, summed up to each bound."""
        energy = self._bounds[1:] - 0.5
        structure, smooth = np.zeros((2, energy.size))
        lines = np.zeros(energy.size)
        for subshell, (continuum, line) in self._parts.items():
            past = energy - subshell.onset
            started = np.interp(past, [-4, 0], [0, 1])
            top = continuum[past < 100].max(initial=0)
            height = started * np.where(
                past < 100,
                np.maximum(continuum, _EARLY.get(subshell.shell, _EARLY_OTHERS) * top),
                continuum,
            )
            before = (past < 0) * np.exp(past.clip(max=0) / _TAIL_FADE)
            structure += _TAIL * before * (continuum + line)[past < 20].max(initial=0)
            past = past.clip(0)
            structure += height * _NEAR * np.exp(-past / _near_fade(subshell))
            structure += height * _EXTENDED * np.exp(-past / _EXTENDED_FADE)
            lines += line
            smooth += height * (_SHAPE_FAR + (_SHAPE_NEAR - _SHAPE_FAR) * np.exp(-past / 100))
        # Multiplets and satellites lie beside a line, and a plasmon repeats it.
        structure += _PROFILE_SIGMA * gaussian_filter1d(lines, 2.5)
        structure = np.maximum(structure, np.diff(self._scattered(structure)))
        return np.r_[0, np.cumsum(structure)], np.r_[0, np.cumsum(smooth)]

    def _structure(self, shift: float) -> tuple[Floats, Ints]:
        """Return rows of narrow and broad features, and groups by width and distance from onset."""
        observed = self.observed
        widths, density = observed.upper - observed.lower, np.zeros(observed.energy.size)
        for subshell in self.subshells:
            past = observed.energy - shift - subshell.onset
            spacing = np.hypot(_SPACING, _SPACING_GROWTH * np.sqrt(np.abs(past)))
            spacing *= 1 if is_deep(subshell) else _FASTER
            reached = (past > -3 * _TAIL_FADE - widths) & (past < _STRUCTURE_REACH[subshell.major])
            density = np.maximum(density, reached / spacing)
        height = self._binned(self._heights[0], shift) * (density > 0)
        zones = np.searchsorted(_ZONES, observed.energy - shift - self.onset)
        rows, groups = [], []
        for layer, (broader, share) in enumerate(_LAYERS):
            features = density * widths / broader
            # A wide bin averages over its features.
            bumps = _bumps(np.cumsum(features.clip(max=1)), bool(layer)) * (
                share * height / np.sqrt(features.clip(1))
            )
            rows.append(bumps[bumps.any(axis=1)])
            groups.append(zones[rows[-1].argmax(axis=1)] * len(_LAYERS) + layer)
        return np.vstack(rows), np.concatenate(groups)

    def _bends(self, shift: float) -> Floats:
        """Return rows for the smooth errors of the atom's shape, wider ones further out."""
        past = self.observed.energy - shift - self.subshells[0].onset
        place = 1.5 * np.log2(1 + past.clip(0) / _FIRST_BEND)
        return _bumps(place, True) * self._binned(self._heights[1], shift)


def is_deep(subshell: Subshell) -> bool:
    """Say whether a subshell is like K, L2,3 or M4,5.

    Such a one is the strongest of its shell, with the longest life and the best known shape.
    """
    return subshell.n == subshell.l + 1


def _bumps(place: Floats, smooth: bool) -> Floats:
    """Return Gaussians one unit of `place` apart, whose squares add up to about one."""
    distance = place - np.arange(np.floor(place[0]), place[-1] + 1)[:, None]
    sharpness = 1.0 if smooth else 1.5
    return (2 * sharpness / np.pi) ** 0.25 * (
        np.exp(-sharpness * np.minimum(distance**2, 9)) - np.exp(-9 * sharpness)
    )


_NODES = np.r_[-_BEFORE:120.0, np.geomspace(120, table.BOUNDS[-1], 120)]


@lru_cache(maxsize=2048)
def _single(subshell: Subshell, microscope: Microscope) -> tuple[Floats, Floats]:
    """Return the continuum and the white line, summed up to each of the `_NODES` past the onset."""
    sigma, area = _split_off_line(subshell, microscope)
    area = _shared_line(subshell, microscope) if area else 0.0
    middles, centres = ((a[1:] + a[:-1]) / 2 for a in (table.BOUNDS, _NODES))
    continuum = np.exp(np.interp(np.log(centres.clip(1)), np.log(middles), np.log(sigma)))
    blur = np.hypot(_BLUR, _LIFETIME * subshell.onset) * (1 if is_deep(subshell) else _FASTER)
    continuum = gaussian_filter1d(continuum * (centres > 0), blur, mode="nearest")
    line = np.exp(-0.5 * ((centres - _LINE_DELAY) / (1.3 * blur)) ** 2)
    summed = np.cumsum([continuum * np.diff(_NODES), area * line / line.sum()], axis=1)
    return np.r_[0, summed[0]], np.r_[0, summed[1]]


def _split_off_line(subshell: Subshell, microscope: Microscope) -> tuple[Floats, float]:
    """Return the table's cross section without its white line, and that line's area in barn."""
    sigma, most = table.shape(subshell, microscope)
    head = table.BOUNDS[1:] <= _LINE_REACH
    continuum, held = sigma[~head][0], sigma[head].mean() * _LINE_REACH
    early = table.BOUNDS[1:] <= _RISE
    if subshell.label.rstrip("12345") in _COLLAPSING and is_deep(subshell):
        peak = table.BOUNDS[1:] <= 2 * _LINE_REACH
        after = sigma[~peak][0]
        return np.where(peak, _UNDER_LINE * after, sigma), _COLLAPSED * after
    area = min(most, held - _UNDER_LINE * continuum * _LINE_REACH)
    if area < _BLUR * continuum:
        # The empty states of a solid form a band, where the atom has a line.
        band = np.exp(-((table.BOUNDS[:-1] / _LINE_REACH) ** 2))
        excess = max(held - continuum * _LINE_REACH, 0) / (band @ np.diff(table.BOUNDS))
        sigma = np.where(head, continuum, sigma) + excess * band if excess else sigma
        foot = np.where(head & (subshell.shell == "K"), _ANTIBONDING, early * _foot(subshell))
        return np.maximum(sigma, foot * sigma[early & ~head].max()), 0.0
    return np.where(head, (held - area) / _LINE_REACH, sigma), area


def _near_fade(subshell: Subshell) -> float:
    """Return the eV over which the fine structure near the onset fades."""
    caged = subshell.shell == "L" and atomic_number(subshell.element) <= _ARGON
    return _CAGED_FADE if caged else _NEAR_FADE


def _foot(subshell: Subshell) -> float:
    """Return the share of its top with which an L2,3 edge starts in a solid, and 0 for others."""
    if not is_deep(subshell) or subshell.shell != "L":
        return 0.0
    return _FOOT[atomic_number(subshell.element) > _ARGON]


def _shared_line(subshell: Subshell, microscope: Microscope) -> float:
    """Return the area of a subshell's white line in barn, as shared with its spin-orbit partner.

    The two lines of a 3d metal or a lanthanide are about equal while the shell that they reach is
    empty. As it fills, the first takes ever more.
    """
    own = _split_off_line(subshell, microscope)[1]
    number, reached = atomic_number(subshell.element), (subshell.n + 1, subshell.l + 1)
    if not (subshell.n == subshell.l + 1 and number in (*range(19, 30), *range(55, 71))):
        return own
    filled = in_a_solid(number).get(reached, 0) / capacity(reached[1])
    first = min(0.45 + 0.5 * filled, 0.78) if subshell.l == 1 else 0.48 + 0.6 * filled**2.5
    first = min(first, 0.95)
    whole = own * capacity(subshell.l) / (2 * abs(subshell.kappa))
    return whole * (first if subshell.kappa < 0 else 1 - first)


@cache
def _plasmon() -> Floats:
    """Return a usual plasmon, as a Drude peak of unit sum."""
    energy = (LOW_LOSS_BOUNDS[1:] - 1).clip(0)
    peak = energy / ((energy**2 - _PLASMON**2) ** 2 + (energy * _PLASMON_WIDTH) ** 2)
    return peak / peak.sum()


@lru_cache(maxsize=8)
def _usual_low_loss(dispersion: float) -> Floats:
    """Return the low loss of a usual specimen, blurred by channels of `dispersion` eV."""
    size = 4 * REACH
    single = fft.rfft(_plasmon()[_BEFORE:], size)
    sharp = np.r_[np.zeros(_BEFORE), fft.irfft(np.exp(_THICKNESS * (single - 1)), size)[:REACH]]
    return gaussian_filter1d(sharp, _CHANNEL_BLUR * dispersion, mode="constant")
