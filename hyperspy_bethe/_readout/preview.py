"""Rough maps of a large spectrum image, to look at while the real fit is set up."""

import math
from dataclasses import replace

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats, Ints
from hyperspy_bethe._chunks.arrays import is_lazy
from hyperspy_bethe._chunks.compute import Run, computed
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._detector.detect import Detection, Segment, may_lack_edges
from hyperspy_bethe._spec.assembly import assemble
from hyperspy_bethe._spec.records import Flag
from hyperspy_bethe._spec.terms import INTENSITY, Amount, Shell
from hyperspy_bethe._survey.choosing import choose_model
from hyperspy_bethe._survey.edges.shells import quantifying_edges
from hyperspy_bethe._survey.jobs import mean_job

from .map_fit import fit_map

#: About this many pixels are fitted. A map of up to twice as many has no need of a preview.
_PIXELS = 2048
#: Of a lazy map, chunks of about this many bytes in all are read.
_BYTES = 2**28
#: The least width of a hat in eV. Finer ones would cost time, and change little.
_STEP = 3.0


def preview(detection: Detection) -> dict[str, Floats]:
    """Return by element a map of rough abundances, or none if the pixels are few.

    A lattice of pixels is fitted, with one background and one low loss. The others take the values
    of the nearest.
    """
    found: dict[str, Floats] = {}
    for segment in detection.segments:
        if math.prod(segment.measurement.spectra.shape) > 2 * _PIXELS:
            with may_lack_edges(segment.members):
                found |= _rough_maps(segment)
    return found


def _rough_maps(segment: Segment) -> dict[str, Floats]:
    measurement = segment.measurement
    own = segment.range.with_options(
        method="constrained",
        background="global",
        background_window="auto",
        integration_window="auto",
        fine_structure_step=max(measurement.resolution, _STEP),
        standards={},
        standard_shift="auto",
    )
    chosen = choose_model(own, measurement)
    assembly = assemble(chosen.spec)
    edges = quantifying_edges([shell.edge for shell in chosen.spec.of_kind(Shell)], own.names)
    job = replace(
        mean_job(assembly, measurement, chosen.findings.dark_offset),
        reported=assembly.places([Amount(edge, INTENSITY) for edge in edges.values()]),
    )
    pixels = measurement.pixels
    lattice = _lattice(pixels.counts)
    some = Pixels(_taken(pixels.counts, lattice), skip=_taken(pixels.skip, lattice))
    records = computed(fit_map(job, some), Run())
    values = np.where(records["flags"][..., None] & Flag.EMPTY, np.nan, records["values"])
    nearest = [
        np.abs(np.arange(size)[:, None] - places).argmin(axis=1)
        for size, places in zip(pixels.counts.shape, lattice, strict=False)
    ]
    return dict(zip(edges, np.moveaxis(values[np.ix_(*nearest)], -1, 0), strict=True))


def _lattice(counts: AnyArray) -> list[Ints]:
    """Return the indices to fit along each axis, which lie in few enough of a lazy map's chunks."""
    shape = counts.shape[:-1]
    long = sum(size > 1 for size in shape)
    stride = (math.prod(shape) / _PIXELS) ** (1 / long)
    lattice = [_spread(size, size / stride) for size in shape]
    if not is_lazy(counts) or counts.nbytes <= _BYTES:
        return lattice
    cut = [k for k, sizes in enumerate(counts.chunks[:-1]) if len(sizes) > 1]
    for k in cut:
        sizes = counts.chunks[k]
        chunk_of = np.repeat(np.arange(len(sizes)), sizes)[lattice[k]]
        met = np.unique(chunk_of)
        allowed = len(sizes) * (_BYTES / counts.nbytes) ** (1 / len(cut))
        lattice[k] = lattice[k][np.isin(chunk_of, met[_spread(met.size, max(allowed, 4))])]
    return lattice


def _spread(size: int, count: float) -> Ints:
    """Return the middles of about `count` equal parts of `size` places."""
    parts = min(max(round(count), 1), size)
    return ((np.arange(parts) + 0.5) * size / parts).astype(int)


def _taken(array: AnyArray, lattice: list[Ints]) -> AnyArray:
    if array is None or not is_lazy(array):
        return None if array is None else array[np.ix_(*lattice)]
    for axis, places in enumerate(lattice):
        array = np.take(array, places, axis)
    return array
