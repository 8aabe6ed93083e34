"""Read the sample of a map: the patches of pixels that the automatic settings are made from.

Which pixels are read depends on the map's shape and mask alone, never on its chunks, so a lazy map
gets the same settings as one in memory.
"""

import math
from dataclasses import dataclass

import dask
import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools, Floats, Ints
from hyperspy_bethe._chunks.arrays import is_lazy
from hyperspy_bethe._data.pixels import Pixels, mean_spectrum
from hyperspy_bethe._spec.design import without_padding

#: A larger map is read in this many patches of this many pixels.
_PATCHES, _PATCH_PIXELS = 32, 128
#: Weights and noise are made from this many runs of this many neighbours.
_RUNS, _RUN_PIXELS = 32, 8
#: A specimen stands out from vacuum by this many standard deviations.
_SPECIMEN_SIGMAS = 5.0
#: Phases are told apart in about this many means of neighbours, which have less noise than pixels.
_MEANS = 256
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Sample:
    """The pixels that stand for a map in all automatic choices, and their means.

    `patches` hold the `count` spectra themselves, and `subset` a few hundred of them at most.
    `mean`, `low_loss` and `variance` are means over all of them. `runs` are their means in runs of
    neighbours, as many in each as `run_sizes` says.
    """

    mean: Floats
    low_loss: Floats | None
    variance: Floats | None
    count: int
    subset: Pixels
    runs: Pixels
    run_sizes: Ints
    patches: list[Pixels]

    def spread(self, count: int) -> Pixels:
        """Return about `count` pixels from all over the sample, or all if there are no more."""
        # An odd stride does not fall in step with the rows of a patch.
        stride = (self.count // count) | 1
        columns = zip(*(patch.at(slice(None, None, stride)) for patch in self.patches), strict=True)
        return Pixels(*(None if own[0] is None else np.concatenate(own) for own in columns))


def read_patches(pixels: Pixels) -> list[Pixels]:
    """Read the sample's pixels, patch by patch, with one spectrum per row.

    A small map is read whole. If the patches of a large one show only vacuum, the specimen is
    sought in the whole map.
    """
    shape = pixels.counts.shape[:-1]
    wanted = np.ones(shape, bool) if pixels.skip is None else ~np.asarray(pixels.skip[..., 0])
    if not wanted.any():
        raise ValueError(
            "The navigation mask leaves no pixel to fit. True marks a pixel to leave out."
        )
    patches = _read(pixels, wanted)
    if wanted.size > _PATCHES * _PATCH_PIXELS and not _shows_specimen(patches):
        specimen = _specimen(pixels.counts, wanted)
        patches = _read(pixels, specimen) if specimen.any() else patches
    return not_empty(patches)


def _usable(patches: list[Pixels]) -> list[Pixels]:
    """Drop the pixels whose low loss has no positive sum, once its dark level is off."""
    if patches[0].low_loss is None:
        return patches
    kept = (
        (patch, without_padding(patch.low_loss).sum(axis=-1, dtype=float) > 0) for patch in patches
    )
    return not_empty([p if usable.all() else p.at(usable) for p, usable in kept if usable.any()])


def not_empty(patches: list[Pixels]) -> list[Pixels]:
    """Return the patches, or raise an error if there are none."""
    if not patches:
        raise ValueError(
            "There is nothing to fit: in every pixel the spectrum or its low loss holds only zeros "
            "or NaN. Check that the right signals were loaded."
        )
    return patches


def subset_of(patches: list[Pixels]) -> Pixels:
    """Return runs of neighbouring spectra from all over the patches, or all if there are few."""
    spectra = [(patch, row) for patch in patches for row in range(len(patch.counts))]
    count = len(spectra)
    rows = np.arange(count)
    if count > _RUNS * _RUN_PIXELS:
        # In any leading patch of the sample, the runs are spread over the whole map.
        starts = np.arange(_RUNS) * 13 % _RUNS * (count - _RUN_PIXELS) // (_RUNS - 1)
        rows = np.ravel(starts[:, None] + np.arange(_RUN_PIXELS))
    sample = zip(*(patch.at(row) for patch, row in (spectra[k] for k in rows)), strict=True)
    return Pixels(*(None if arrays[0] is None else _stacked(arrays) for arrays in sample))


def sample_from(patches: list[Pixels]) -> Sample:
    """Return the sample that the usable pixels of these patches make."""
    patches = _usable(patches)
    count = sum(len(patch.counts) for patch in patches)
    runs, run_sizes = _run_means(patches, -(-count // _MEANS))
    return Sample(
        mean=_mean([patch.counts for patch in patches]),
        low_loss=None
        if patches[0].low_loss is None
        else _mean([without_padding(p.low_loss) for p in patches]),
        variance=None
        if patches[0].variance is None
        else _mean([patch.variance for patch in patches]),
        count=count,
        subset=subset_of(patches),
        runs=runs,
        run_sizes=run_sizes,
        patches=patches,
    )


def _run_means(patches: list[Pixels], length: int) -> tuple[Pixels, Ints]:
    """Return the means of runs of up to `length` neighbours, and the size of each run."""
    runs = [p.at(slice(k, k + length)) for p in patches for k in range(0, len(p.counts), length)]
    if patches[0].low_loss is not None:
        runs = [run._replace(low_loss=without_padding(run.low_loss)) for run in runs]
    means = (
        None if arrays[0] is None else _stacked([a.mean(axis=0, dtype=float) for a in arrays])
        for arrays in zip(*runs, strict=True)
    )
    return Pixels(*means), np.array([len(run.counts) for run in runs])


def _stacked(rows: AnyArray) -> AnyArray:
    """Stack the rows into one array, with NaN for infinities."""
    stack = np.array(rows)
    return np.where(np.isinf(stack), np.nan, stack) if np.isinf(stack).any() else stack


def _mean(patches: list[AnyArray]) -> Floats:
    """Return the mean spectrum of all the patches.

    Joining the patches costs more than summing them, so it is left for when some hold NaN.
    """
    total = np.sum([patch.sum(axis=0, dtype=float) for patch in patches], axis=0)
    if np.isfinite(total).all():
        return total / sum(map(len, patches))
    return mean_spectrum(np.concatenate(patches))


def _fall(counts: AnyArray) -> AnyArray:
    """Return how many more counts the first third of each spectrum has than the last.

    In vacuum that is only noise.
    """
    third = counts.shape[-1] // 3
    first, last = (
        np.where(np.isfinite(a), a, 0) for a in (counts[..., :third], counts[..., -third:])
    )
    return first.sum(axis=-1, dtype=float) - last.sum(axis=-1, dtype=float)


def _shows_specimen(patches: list[Pixels]) -> bool:
    """Return whether more spectra fall than rise, in one patch or in all together.

    Each has one vote, however wild it is. Votes that are too few to tell count as a yes.
    """
    each = [np.sign(_fall(patch.counts)) for patch in patches]
    polls = [*each, np.concatenate([[], *each])]
    return 0 < polls[-1].size <= _SPECIMEN_SIGMAS**2 or any(
        own.sum() > _SPECIMEN_SIGMAS * math.sqrt(np.count_nonzero(own)) for own in polls
    )


def _specimen(counts: AnyArray, wanted: Bools) -> Bools:
    """Return the pixels that stand out from vacuum, which takes a pass over the whole map."""
    falls = np.asarray(_fall(counts))
    centre = np.median(falls[wanted])
    return wanted & (
        falls > centre + _SPECIMEN_SIGMAS * 1.48 * np.median(np.abs(falls[wanted] - centre))
    )


def _holds_counts(array: AnyArray) -> AnyArray:
    return (np.isfinite(array) & (array != 0)).any(axis=-1)


def _read(pixels: Pixels, wanted: Bools) -> list[Pixels]:
    """Read patches among the `wanted` pixels, and return their usable spectra, one per row."""
    boxes = _patches(wanted)
    pieces: AnyArray = [[None if a is None else a[box] for a in pixels[:4]] for box in boxes]
    if any(map(is_lazy, pixels)):
        # A slice is a view that would keep its whole chunk in memory.
        pieces = [[a.map_blocks(np.copy) if is_lazy(a) else a for a in piece] for piece in pieces]
        (pieces,) = dask.compute(pieces)
    left = wanted.copy()
    kept = []
    for box, piece in zip(boxes, pieces, strict=True):
        patch = Pixels(*piece)
        usable = left[box] & _holds_counts(patch.counts)
        if patch.low_loss is not None:
            usable &= without_padding(patch.low_loss).any(axis=-1)
        if usable.any():
            kept.append(patch.flattened() if usable.all() else patch.at(usable))
        left[box] = False
    return kept


def _patches(wanted: Bools) -> list[tuple[slice, ...]]:
    """Return the slices of boxes around pixels that are spread evenly among the wanted ones."""
    if wanted.size <= _PATCHES * _PATCH_PIXELS:
        return [(slice(None),) * wanted.ndim]
    sizes, room = [], _PATCH_PIXELS
    for axis, length in enumerate(wanted.shape):
        fair = round(room ** (1 / (wanted.ndim - axis)))
        sizes.append(max(min(length, max(fair, room // math.prod(wanted.shape[axis + 1 :]))), 1))
        room //= sizes[-1]
    # Equal strides would line the patches up in one column.
    k = np.arange(_PATCHES)
    candidates = np.flatnonzero(wanted)
    anchors = candidates[((k + (k + 1) * _GOLDEN % 1) / _PATCHES * candidates.size).astype(int)]
    corners = dict.fromkeys(
        map(tuple, np.stack(np.unravel_index(anchors, wanted.shape), axis=1) // sizes * sizes)
    )
    return [
        tuple(slice(int(a), int(a + b)) for a, b in zip(c, sizes, strict=True)) for c in corners
    ]
