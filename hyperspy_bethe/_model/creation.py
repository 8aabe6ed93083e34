"""Make a model from the same plan that `quantify` follows, or from a stored one."""

import json
import warnings
from dataclasses import replace
from typing import Any

from hyperspy.components1d import Offset

from .._inputs import masks
from .._inputs.options import Options, checked_run
from .._mapping.fit import Run
from .._mapping.threads import one_blas_thread
from .._results.description import choices_of, given_choices
from .._results.file import check_format
from .._results.writing import origins
from .._setup.plan import OFFSET, make_plan
from .edge import BetheEdge
from .model import BetheModel
from .smooth import BetheBackground, BetheReference
from .views import view_of


def new_model(
    signal: Any, low_loss: Any, options: Options, run: Run, background: bool, edges: bool
) -> BetheModel:
    model = BetheModel(signal, given_choices(options), run)
    model.method = options.method
    model.low_loss = low_loss
    given = (options.references, options.energy_range, options.signal_mask, options.navigation_mask)
    if not (background or edges or any(option is not None for option in given)):
        return model  # As HyperSpy asks for when it slices a model, which needs no data read.

    with one_blas_thread():
        plan = make_plan(
            signal, low_loss, options if edges else replace(options, elements=()), need_edges=False
        )
    spectra = plan.problem.spectra
    grid = spectra.grid
    model._inputs += origins(options.references)
    model._channel_switches[:] = plan.in_range
    if options.navigation_mask is not None:
        model._skip = masks.navigation_mask(options.navigation_mask, spectra.shape, grid.size)
    if plan.own_low_loss:
        counts = model.signal.data[..., : plan.own_low_loss]
        model.low_loss = view_of(
            model.signal, counts, replace(grid, size=plan.own_low_loss), "EELS"
        )
    model._choices = choices_of(plan)
    if background:
        model.append(BetheBackground(plan.reference_energy))
    if plan.offset is not None:
        offset = Offset()
        offset.name, offset.convolved = OFFSET, False
        model.append(offset)
    for edge in plan.edges:
        model.append(BetheEdge._from(edge, model._choices))
    for name, pattern in plan.references.items():
        reference = BetheReference(pattern, grid.offset, grid.dispersion)
        reference.name = name
        model.append(reference)
    model.method = options.method
    for warning in plan.remarks.warnings:
        warnings.warn(warning, stacklevel=3)
    return model


def is_ours(dictionary: dict[str, Any]) -> bool:
    return "_bethe" in dictionary


def restored_model(signal: Any, dictionary: dict[str, Any]) -> BetheModel:
    stored = json.loads(dictionary["_bethe"])
    check_format(stored["format"], "The stored model")
    model = BetheModel(signal, stored["choices"], checked_run(None, None))
    model._load_dictionary(dictionary)
    # Setting the low loss resets these, and a file does not keep the order.
    model._bethe = dictionary["_bethe"]
    model._convolved = bool(dictionary["_convolved"])
    model._classify_components()
    return model
