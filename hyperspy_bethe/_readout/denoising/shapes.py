"""Learn the few shapes that each edge's fine structure takes in a map."""

from dataclasses import dataclass, replace

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools, Floats
from hyperspy_bethe._detector.noise.model import correlated
from hyperspy_bethe._solver.hats import Boxes
from hyperspy_bethe._solver.job import Job
from hyperspy_bethe._solver.products import product
from hyperspy_bethe._spec.design import Columns

from .components import components_of

#: An edge's variations are sought among this many of its likeliest shapes, and among that many,
#: where a weaker one shows.
_SOUGHT = 64, 16
#: An edge gets at most this many shapes besides its mean, and all edges together that many.
_MOST_EACH, _MOST = 3, 8
#: Fine structure is expected to be smooth over this many eV, and to halve that many past the onset.
_SMOOTH_OVER, _HALVED_AFTER = 3.0, 20.0
#: A direction with less than this share of the largest noise has none: a sum rule forbids it.
_FORBIDDEN = 1e-12


@dataclass(frozen=True, eq=False)
class Basis:
    """Coordinates of one edge's hats, which lie at `place` among all.

    `hats @ to_scores` have white noise in a usual pixel, and `scores @ to_hats` undoes that. They
    descend in `expected`, the variance that real fine structure has in each, up to a factor.
    """

    place: slice
    to_scores: Floats
    to_hats: Floats
    expected: Floats

    def scores(self, hats: Floats) -> Floats:
        """Return the coordinates in which variations are sought, for each row of all hats."""
        return product(hats[:, self.place], self.to_scores[:, : _SOUGHT[0]])

    @property
    def sought(self) -> int:
        return min(self.expected.size, _SOUGHT[0])


def bases_of(job: Job, variance: Floats) -> tuple[list[Basis], Floats]:
    """Return the basis of each row of hats, and the variance of every hat, for a usual pixel whose
    channels have this `variance`.
    """
    design, bases, first = job.design, [], 0
    factor = job.factor(job.low_loss, job.weights.stairs[0], kept=True)
    fit = factor.projections(np.diag(np.sqrt(variance)), factor.weights[None], many=False)[0]
    influences = factor.coefficients(fit.coordinates @ factor.to_unknowns, fit.hats)
    spread = correlated(influences.T, job.noise.correlation).T
    for hats in design.hats:
        place = slice(first, first := first + hats.count)
        noise = influences[:, place].T @ spread[:, place]
        bases.append(_basis(place, noise, hats.width * design.hat_height))
    return bases, np.sum(influences * spread, axis=0)


def _basis(place: slice, noise: Floats, step: float) -> Basis:
    values, vectors = np.linalg.eigh(noise)
    free = values > _FORBIDDEN * values.max(initial=0)
    roots, vectors = np.sqrt(values[free]), vectors[:, free]
    past = step * np.arange(len(noise))
    sizes = 1 / (1 + past / _HALVED_AFTER)
    prior = np.outer(sizes, sizes) * np.exp(-np.abs(past[:, None] - past) / _SMOOTH_OVER)
    whitening = vectors / roots
    expected, turn = (own[..., ::-1] for own in np.linalg.eigh(whitening.T @ prior @ whitening))
    return Basis(place, whitening @ turn, turn.T @ (vectors * roots).T, expected.clip(0))


def learnt_shapes(
    bases: list[Basis], mean: Floats, scores: list[AnyArray], used: Bools
) -> tuple[Floats, list[int | None]]:
    """Return shapes of all the hats, one per row, and for each basis the row of its mean, if any.

    `mean` are the mean hats of the `used` pixels, and `scores` their maps in each basis.
    """
    means: list[Floats] = []
    places: list[int | None] = []
    found: list[tuple[float, Floats]] = []
    for basis, own in zip(bases, scores, strict=True):
        if not basis.expected.size:
            places.append(None)
            continue
        levels = _levels(own, used)
        level = max(levels[used].mean(), 1e-300)
        usual = _without_noise(mean[basis.place] @ basis.to_scores, basis, level / used.sum())
        places.append(len(means) if usual.any() else None)
        means += [_padded(usual @ basis.to_hats, basis, mean.size)] * bool(usual.any())
        for strength, row in _variations(own / np.sqrt(level), used, levels / level, usual):
            found.append((strength, _padded(row @ basis.to_hats[: row.size], basis, mean.size)))
    found.sort(key=lambda pair: -pair[0])
    rows = [*means, *(row for _, row in found[:_MOST])]
    return np.reshape(rows, (len(rows), mean.size)), places


def _padded(row: Floats, basis: Basis, size: int) -> Floats:
    return np.pad(row, (basis.place.start, size - basis.place.stop))


def _levels(scores: AnyArray, used: Bools) -> Floats:
    """Return the variance of each pixel's noise, from the scores that hold the least structure."""
    late = scores[..., scores.shape[-1] // 2 :]
    return np.mean((late - late[used].mean(axis=0)) ** 2, axis=-1, dtype=float)


def _without_noise(scores: Floats, basis: Basis, noise: float) -> Floats:
    """Return the expected true scores, for the likeliest size of the fine structure.

    Amounts that were read through a noisy shape would lose contrast.
    """
    sizes = np.r_[0, np.geomspace(1, 1e12, 49)][:, None] * noise / basis.expected[0]
    totals = noise + sizes * basis.expected
    best = totals[np.argmin(np.sum(scores**2 / totals + np.log(totals), axis=1))]
    return scores * (1 - noise / best)


def _variations(
    scores: AnyArray, used: Bools, levels: Floats, usual: Floats
) -> list[tuple[float, Floats]]:
    """Return the directions besides the `usual` one in which the scores vary, with their power."""
    size = scores.shape[-1]
    known = [usual[:size]] if usual[:size].any() else []
    found: list[tuple[float, Floats]] = []
    for count in sorted({min(own, size) for own in _SOUGHT}, reverse=True):
        rest = np.linalg.svd(np.reshape(known, (-1, size))[:, :count])[2][len(known) :]
        if len(rest) and len(found) < _MOST_EACH:
            own = scores[..., :count] @ rest.T.astype(np.float32)
            for row in components_of(own, used, levels, _MOST_EACH - len(found)).loadings:
                known.append(np.pad(row @ rest, (0, size - count)))
                found.append((float(row @ row), known[-1]))
    return found


def with_shapes(job: Job, shapes: Floats) -> Job:
    """Return the job that fits these shapes in place of the hats, as its last unknowns.

    It has no constraints, so its solution is linear in the counts.
    """
    design, count = job.design, len(job.design.free) + len(shapes)
    scattered = Boxes(design).add(shapes, np.zeros((len(shapes), design.free.scattered.shape[1])))
    free = Columns(
        np.pad(design.free.plain, ((0, len(shapes)), (0, 0))),
        np.vstack([design.free.scattered, scattered]),
    )
    none = np.zeros(0, bool)
    design = replace(
        design,
        names=(*design.names, *["A shape of the fine structure"] * len(shapes)),
        free=free,
        hats=(),
        rows=np.zeros((0, count)),
        limits=np.zeros(0),
        fixed_rows=design.fixed_rows[:0],
        narrowing=none,
        lifting=none,
    )
    return replace(
        job,
        design=design,
        reported=tuple(range(count)),
        poisson=False,
        sharing=None,
        probes=None,
        anchors=None,
        keep_hats=False,
        keep_hat_lifts=False,
        keep_hat_errors=False,
    )
