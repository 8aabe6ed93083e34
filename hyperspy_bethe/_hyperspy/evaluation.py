"""The spectra that a model's stored parameters describe."""

import uuid
from functools import partial
from typing import TYPE_CHECKING

import dask.array as da
import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats
from hyperspy_bethe._chunks.arrays import in_chunks, is_lazy, pixel_chunks
from hyperspy_bethe._chunks.compute import Index
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._description.curves import Curves
from hyperspy_bethe._detector.drift.correction import DriftCorrector
from hyperspy_bethe._detector.low_loss.filter import LowLossNoise
from hyperspy_bethe._solver.classes import cleaned_low_losses
from hyperspy_bethe._solver.curves import split_into_curves
from hyperspy_bethe._spec.model_spec import ModelSpec
from hyperspy_bethe._spec.terms import Amount

from .adapter import read_values
from .base import Coefficients, bounding_box, current_index, stored_values
from .edge import BetheEdge
from .fitting import hats_of
from .sampling import as_it_stands
from .states import State, current_state, groups
from .upstream import Component

if TYPE_CHECKING:
    from .model import BetheModel

_VALUES_PER_CHUNK = 2**21


def model_data(model: "BetheModel", wanted: list[Component], lazy: bool) -> AnyArray:
    """Return the sum of the `wanted` components in every pixel, in counts per channel.

    It is NaN where a free parameter has not been fitted.
    """
    spectra = model._spectra()
    # An edge's shape depends on the windows of the others, wanted or not.
    needed = [c for c in model if c in wanted or isinstance(c, BetheEdge)]
    found = list(groups(needed, spectra.shape))
    if len(found) == 1:
        everywhere = (slice(None),) * len(spectra.shape)
        whole = _lazy_data(model, found[0][0], wanted, spectra.pixels(), everywhere)
        return whole if lazy else whole.compute()
    data = np.full((*spectra.shape, spectra.grid.size), np.nan)
    for state, members in found:
        if np.isfinite(np.hstack([0, *state.values.values()])).all():
            box = bounding_box(members)
            part = _lazy_data(model, state, wanted, spectra.pixels(), box)
            data[members] = part.compute()[members[box]]
    return da.from_array(data) if lazy else data


def _lazy_data(
    model: "BetheModel", state: State, wanted: list[Component], pixels: Pixels, box: Index
) -> da.Array:
    """Return `model_data` as a dask array, for a `box` of pixels, all taken as in `state`."""
    reading, pixels = read_values(model, state), pixels.at(box)
    spec, shape = reading.spec, pixels.counts.shape[:-1]
    amounts = [amount for amount in spec.sizes if reading.components[amount.term] in wanted]
    hats = hats_of(
        model,
        [c for c in state.components if c in wanted and isinstance(c, BetheEdge) and c._window],
    )
    chunks = pixel_chunks(pixels.counts, max(_VALUES_PER_CHUNK // spec.frame.grid.size, 1))
    maps = [in_chunks(np.zeros((*shape, 0)), chunks)]
    for amount in amounts:
        parameter = reading.parameters.get(amount)
        if parameter is None:
            values = np.broadcast_to(spec.fixed[amount], (*shape, 1))
        elif isinstance(parameter, Coefficients):
            values = hats[parameter][box]
        else:
            unset = np.nan if parameter.free else None
            values = stored_values(parameter, unset, box).reshape((*shape, -1))
        # The maps may be fitted again before a lazy signal is computed.
        on_disk = is_lazy(values) or isinstance(values, np.memmap)
        maps.append(in_chunks(values if on_disk else np.array(values), chunks))

    arrays = [da.concatenate(maps, axis=-1).rechunk({-1: -1})]
    evaluate, drift_corrector, low_losses = (
        partial(_counts, spec, amounts),
        model._drift_corrector,
        [],
    )
    if pixels.low_loss is None:
        evaluate = partial(evaluate, low_loss=model._low_loss_at(None))
    else:
        low_losses = [in_chunks(pixels.low_loss, chunks)]
        cleaned = partial(as_fitted, drift_corrector, model._findings.low_loss_noise)
        arrays += [a.map_blocks(cleaned, meta=np.empty((0,) * a.ndim)) for a in low_losses]
    counts = da.map_blocks(
        evaluate,
        *arrays,
        chunks=(*chunks, (spec.frame.grid.size,)),
        meta=np.empty((0,) * pixels.counts.ndim),
        name=f"model-{uuid.uuid4().hex}",
    )
    if not drift_corrector:
        return counts
    recorded = [in_chunks(pixels.counts, chunks), *low_losses]
    undo = partial(_as_recorded, drift_corrector)
    name = f"drifted-{uuid.uuid4().hex}"
    return da.map_blocks(
        undo, counts, *recorded, chunks=counts.chunks, meta=counts._meta, name=name
    )


def as_fitted(
    drift_corrector: DriftCorrector | None, noise: LowLossNoise | None, low_losses: AnyArray
) -> Floats:
    """Return pixels' own low losses as their fit takes them: aligned, and with less noise."""
    own = drift_corrector.centred(low_losses) if drift_corrector else low_losses
    rows = cleaned_low_losses(own.reshape(-1, own.shape[-1]), noise)
    return np.asarray(rows.reshape(own.shape), float)


def _as_recorded(drift_corrector: DriftCorrector, counts: Floats, *recorded: AnyArray) -> Floats:
    """Put the drift of the recorded spectra back into the model's counts."""
    return drift_corrector.as_recorded(counts, Pixels(*recorded))


def _counts(spec: ModelSpec, amounts: list[Amount], block: Floats, low_loss: AnyArray) -> Floats:
    """Return the counts for a block of pixels whose `amounts` lie side by side on its last axis."""
    parts = np.split(block, np.cumsum([spec.sizes[a] for a in amounts], dtype=int), axis=-1)
    low_loss = np.nan_to_num(np.asarray(low_loss, float), posinf=0, neginf=0)
    counts = spec.counts(dict(zip(amounts, parts, strict=False)), low_loss)
    return counts + np.zeros((*block.shape[:-1], 1))


def current_curves(model: "BetheModel") -> Curves:
    """Return the current pixel's curves for the parameters' current values, fitted or not."""
    spec = read_values(model, current_state(model), as_it_stands).spec
    pixel = model._spectra().pixels().at(current_index(model)).loaded()
    if model._drift_corrector:
        pixel = model._drift_corrector.aligned(pixel.flattened())[0].at(0)
    low_loss = model._low_loss_at(model.axes_manager.indices)
    return split_into_curves(spec, spec.fixed, pixel, low_loss, model._preparer.noise)
