"""Make one spectrum of ranges that continue one another, so that no edge is cut in two."""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import dask.array as da
import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools, Floats
from hyperspy_bethe._chunks.arrays import in_chunks, is_lazy, pixel_chunks
from hyperspy_bethe._data.ranges import range_names
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._io.signals import as_spectra
from hyperspy_bethe._spec.grid import Grid

from .pieces import Piece, longest, pieces_of
from .sampled import SampledRange
from .seam import find_seam, with_sound_ends

#: Values that are worked on at a time.
_CHUNK_VALUES = 2**21


@dataclass(frozen=True, eq=False)
class Joined:
    """Ranges that make one spectrum, with the piece that each gives to it.

    Its counts are scaled to the `leader`, which is the range with the longest exposure.
    """

    ranges: list[SampledRange]
    pieces: list[Piece]
    leader: SampledRange
    notes: list[Diagnostic]

    @property
    def grid(self) -> Grid:
        return self.pieces[0].grid

    @property
    def left_out(self) -> Bools:
        """The channels of the joined spectrum for which their range has no usable data."""
        return np.concatenate([np.isnan(piece.mean[piece.channels]) for piece in self.pieces])

    def signal(self) -> Any:
        """Return the joined spectra as a signal, with the leader's axes and instrument."""
        leader, grid = self.leader, self.grid
        sources = [own.spectra.counts for own in self.ranges]
        counts = self.assembled([piece.counts for piece in self.pieces], sources)
        signal = as_spectra(
            counts, leader.spectra.axes, grid.offset, grid.dispersion, leader.spectra.title, ""
        )
        if instrument := leader.signal.metadata.get_item("Acquisition_instrument"):
            signal.metadata.add_dictionary({"Acquisition_instrument": instrument.as_dictionary()})
        if leader.spectra.variance is not None:
            sources = [own.spectra.variance for own in self.ranges]
            set_variance(signal, self.assembled([p.own_variance for p in self.pieces], sources))
        return signal

    def assembled(
        self, makers: Sequence[Callable[[AnyArray], Floats]], sources: Sequence[AnyArray]
    ) -> AnyArray:
        """Return the pieces side by side, each made from its source, and lazy if any is."""
        guide = next(filter(is_lazy, sources), sources[0])
        chunks = pixel_chunks(guide, max(_CHUNK_VALUES // self.grid.size, 1))
        dtype = np.result_type(np.float32, *(source.dtype for source in sources))
        whole = da.map_blocks(
            partial(_side_by_side, makers, dtype),
            *(in_chunks(source, chunks) for source in sources),
            chunks=(*chunks, (self.grid.size,)),
            meta=np.empty((0,) * guide.ndim, dtype),
            name=f"joined-{uuid.uuid4().hex}",
        )
        return whole if is_lazy(guide) else whole.compute(scheduler="synchronous")


def _side_by_side(makers: Sequence[Any], dtype: Any, *blocks: AnyArray) -> AnyArray:
    pieces = [make(np.asarray(block)) for make, block in zip(makers, blocks, strict=True)]
    whole = np.concatenate(pieces, axis=-1).astype(dtype)
    # A range that was not recorded in a pixel must not pass for one without counts.
    for block in blocks:
        whole[~np.nan_to_num(block).any(axis=-1)] = np.nan
    return whole


def set_variance(signal: Any, variance: AnyArray) -> None:
    """Store an array in the signal's metadata as the variance of its noise."""
    wrapped = signal._deepcopy_with_new_data(variance.reshape(signal.data.shape))
    signal.metadata.set_item("Signal.Noise_properties.variance", wrapped)


def join(ranges: Sequence[SampledRange]) -> Joined:
    """Join ranges at their seams, and level any step there.

    The ranges must ascend in energy, and their exposures must be known.
    """
    ranges = list(ranges)
    for k in range(1, len(ranges)):
        ranges[k - 1 : k + 1] = with_sound_ends(*ranges[k - 1 : k + 1])
    leader, pieces = longest(ranges), pieces_of(ranges)
    grid, notes, starts = pieces[0].grid, [], [0]
    for k in range(1, len(pieces)):
        seam = find_seam(pieces[k - 1], pieces[k])
        starts.append(max(seam.channel, starts[-1] + 1))
        notes.append(
            Code.RANGES_JOINED(
                f"{range_names(r.number for r in ranges[k - 1 : k + 1]).capitalize()} are joined "
                f"at {grid.energy[starts[-1]]:.1f} eV"
                + (
                    f", where a step of {seam.step:+.3g} counts was levelled." if seam.step else "."
                ),
                ranges=[own.number for own in ranges[k - 1 : k + 1]],
                energy=grid.energy[starts[-1]],
                step=seam.step,
            )
        )
        # The side without the leader is brought to the other, whose dark level counts for less.
        if leader in ranges[k:]:
            pieces[:k] = [replace(p, shift=p.shift + seam.step) for p in pieces[:k]]
        else:
            pieces[k] = replace(pieces[k], shift=-seam.step)
    notes += [
        Code.RANGE_BINNED(
            f"Range {own.number} was binned to {grid.dispersion:g} eV per channel for that.",
            ranges=[own.number],
            dispersion=grid.dispersion,
        )
        for own, piece in zip(ranges, pieces, strict=True)
        if piece.resampled
    ]
    ends = pairwise([*starts, grid.size])
    pieces = [replace(p, channels=slice(*own)) for p, own in zip(pieces, ends, strict=True)]
    return Joined(ranges, pieces, leader, notes)
