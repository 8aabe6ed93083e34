"""The spectra that a model's stored parameters describe."""

import uuid
from typing import Any

import dask.array as da
import numpy as np

from .._arrays import AnyArray, Floats
from .._fitting.design import convolve
from .._fitting.job import Pixels
from .._mapping.chunks import in_chunks, is_lazy, pixel_chunks
from .._setup.curves import Curves
from .base import stored_values
from .edge import BetheEdge
from .fitting import hats_of
from .linear import State, all_terms, groups
from .table import bounding_box

#: Values per chunk.
_CHUNK = 2**21


def model_data(model: Any, components: list[Any], lazy: bool) -> AnyArray:
    """Counts per channel in every pixel; NaN where a free parameter has not been fitted."""
    spectra = model._spectra()
    found = list(groups(model, components, spectra.shape))
    if len(found) == 1:
        whole = _lazy_data(
            model, found[0][0], spectra.pixels(), (slice(None),) * len(spectra.shape)
        )
        return whole if lazy else whole.compute()
    data = np.empty((*spectra.shape, spectra.grid.size))
    for state, members in found:
        box = bounding_box(members)
        if np.isfinite(np.hstack([0, *state.values.values()])).all():
            data[members] = _lazy_data(model, state, spectra.pixels(), box).compute()[members[box]]
        else:
            data[members] = np.nan
    return da.from_array(data) if lazy else data


def _lazy_data(model: Any, state: State, pixels: Pixels, box: tuple[slice, ...]) -> da.Array:
    frame, pixels = model._frame(), pixels.at(box)
    edges = [c for c in state.components if isinstance(c, BetheEdge) and c._window]
    terms, slots = all_terms(state, frame, model._windows(), edges)
    hats = dict(zip((e.fine_structure_coeff for e in edges), hats_of(model, edges), strict=True))
    shape, chunks = (
        pixels.counts.shape[:-1],
        pixel_chunks(pixels.counts, max(_CHUNK // frame.grid.size, 1)),
    )
    amounts = [in_chunks(np.zeros((*shape, 0)), chunks)]
    for slot in slots:
        if slot.parameter in hats:
            values = hats[slot.parameter][box]
        elif slot.parameter is None:
            values = np.ones((*shape, 1))
        else:
            values = stored_values(slot.parameter, np.nan if slot.parameter.free else None)[
                box
            ].reshape((*shape, -1))
        # The maps may be fitted again before a lazy signal is computed.
        amounts.append(
            in_chunks(
                values if is_lazy(values) or isinstance(values, np.memmap) else np.array(values),
                chunks,
            )
        )
    convolved = np.array([term.convolved for term in terms], bool)
    plain, scattered = (
        np.reshape([t.values for t in terms if t.convolved == kind], (-1, frame.axis(kind).size))
        * frame.grid.dispersion
        for kind in (False, True)
    )
    common = model._low_loss_at(None) if pixels.low_loss is None else None

    def evaluate(block: Floats, low_loss: AnyArray = common) -> Floats:
        low_loss = np.nan_to_num(np.asarray(low_loss, float), posinf=0, neginf=0)
        return block[..., ~convolved] @ plain + convolve(
            block[..., convolved] @ scattered, low_loss
        )

    arrays = [da.concatenate(amounts, axis=-1).rechunk({-1: -1})]
    arrays += [] if pixels.low_loss is None else [in_chunks(pixels.low_loss, chunks)]
    meta = np.empty((0,) * pixels.counts.ndim)
    return da.map_blocks(
        evaluate,
        *arrays,
        chunks=(*chunks, (frame.grid.size,)),
        meta=meta,
        name=f"model-{uuid.uuid4().hex}",
    )


def current_curves(model: Any) -> Curves:
    """The current pixel under the parameters' current values, fitted or not."""
    frame, low_loss = model._frame(), model._low_loss_at(model.axes_manager.indices)
    grid, fitted = frame.grid, model._channel_switches.copy()

    def counts(component: Any, function: Any) -> Floats:
        values = grid.dispersion * function(frame.axis(component.convolved))
        return convolve(values, low_loss) if component.convolved else values

    background = np.zeros(grid.size)
    edges, structure, others, windows = {}, {}, {}, {}
    for component in model.active_components:
        whole = counts(component, component.function)
        if isinstance(component, BetheEdge):
            edges[component.name] = component.intensity.value * counts(component, component._atomic)
            span = component._span
            if span and component._window:
                structure[component.name] = whole - edges[component.name]
            elif span and model.method == "excluded":
                fitted &= span.index(grid.energy) == span.count
            else:
                continue
            windows[component.name] = (span.start, span.stop)
        elif component.isbackground:
            background += whole
        else:
            others[component.name] = whole
    total = np.where(
        fitted, sum([*edges.values(), *structure.values(), *others.values()], background), np.nan
    )
    pixel = model._spectra().pixels().at(model.axes_manager.indices[::-1] or (0,))
    variance = (
        model._preparer.noise.variance(total)
        if pixel.variance is None
        else np.asarray(pixel.variance) + 0 * total
    )
    sigma = np.sqrt(np.where(variance > 0, variance, np.nan))
    return Curves(
        grid.energy,
        np.asarray(pixel.counts, float),
        total,
        sigma,
        background,
        edges,
        structure,
        others,
        windows,
    )
