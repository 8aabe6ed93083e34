"""Make a model by the same survey that `quantify` runs, or restore a stored one."""

import json
from dataclasses import replace
from typing import Any

from hyperspy_bethe._api.identify import with_identified_elements
from hyperspy_bethe._checks import check_positive
from hyperspy_bethe._chunks.compute import Run, checked_run
from hyperspy_bethe._chunks.threads import one_blas_thread
from hyperspy_bethe._data.options import Options
from hyperspy_bethe._data.ranges import checked_ranges
from hyperspy_bethe._detector.measure import measure
from hyperspy_bethe._diagnostics.record import warn
from hyperspy_bethe._io.writing import origins
from hyperspy_bethe._spec.terms import Background, Role, Shell
from hyperspy_bethe._survey.choosing import ChosenModel, choose_model, windows_for
from hyperspy_bethe._survey.findings import Findings
from hyperspy_bethe._survey.standards.placing import check_all_placed, with_standards

from .adapter import component_for
from .discrepancy import BetheDiscrepancy
from .held import remember_values
from .migration import from_format_1
from .model import BetheModel, check_has_model
from .standards import BetheStandards
from .stored_findings import stored_findings
from .views import low_loss_as_it_is

#: The order of the components, as in eXSpy's models.
_COMPONENT_ORDER = (Role.BACKGROUND, Role.OTHER, Role.EDGE, Role.REFERENCE)


def new_model(
    signal: Any, low_loss: Any, options: Options, run: Run, background: bool, edges: bool
) -> BetheModel:
    """Make the model that `create_model` returns, with the components that the survey chooses.

    `background` and `edges` say whether to add those components.
    """
    check_has_model(options.method)
    if options.exposure_ratio is not None:
        check_positive("exposure_ratio", options.exposure_ratio)  # A model has one range.
    model = BetheModel(signal, Findings(options.kept()), run)
    given = (options.references, options.energy_range, options.signal_mask, options.navigation_mask)
    if not (background or edges or any(option is not None for option in given)):
        model.low_loss = low_loss
        return model  # As HyperSpy asks for when it slices a model, which needs no data read.

    (own,) = checked_ranges(signal, low_loss, options if edges else replace(options, elements=()))
    (own,) = with_identified_elements([own], run)
    with one_blas_thread():
        chosen = with_standards(choose_model(own, measure(own)), own.options)
    check_all_placed(options, chosen.findings.standards, chosen.findings.unseen)
    model._inputs += origins(own.options.references)
    model._channel_switches[:], model._skip = chosen.spec.in_range, own.skip
    low_loss = model.signal if own.low_loss is None else own.low_loss
    model._use_low_loss(low_loss, chosen.measurement.spectra.low_loss)
    model._findings = chosen.findings
    for term in sorted(chosen.spec.terms, key=lambda term: _COMPONENT_ORDER.index(term.role)):
        if background or not isinstance(term, Background):
            model.append(component_for(term, chosen.findings))
    for component in model:
        if isinstance(component, BetheStandards):
            component.replaced.twin = component._edge.intensity
    if options.is_local and background:
        model.append(BetheDiscrepancy())
    _keep_spare_windows(model, chosen, options)
    warn(*chosen.findings.standing_diagnostics)
    return model


def _keep_spare_windows(model: BetheModel, chosen: ChosenModel, options: Options) -> None:
    """Give each edge the window that it is to have if the method changes to or from "excluded".

    Setting `method` later then gives the windows that passing it would have.
    """
    edges = [shell.edge.uncovered() for shell in chosen.spec.of_kind(Shell)]
    method = "constrained" if options.method == "excluded" else "excluded"
    unseen, fitted = tuple(chosen.findings.unseen), chosen.spec.in_range
    others = (
        windows_for(method, edges, unseen, options, chosen.measurement, fitted) if edges else []
    )
    for component, other in zip(model._bethe_edges, others, strict=True):
        component._keep_spare(other)


def is_bethe_model(dictionary: dict[str, Any]) -> bool:
    """Return whether a stored model's dictionary is that of a `BetheModel`."""
    return "_bethe" in dictionary


def restored_model(signal: Any, dictionary: dict[str, Any]) -> BetheModel:
    """Rebuild a model from its stored dictionary, which may be of an earlier format."""
    stored = json.loads(dictionary["_bethe"])
    model = BetheModel(signal, stored_findings(stored), checked_run(None, None))
    with low_loss_as_it_is():
        model._load_dictionary(dictionary)
    # Setting the low loss resets these, and a file does not keep the order.
    model._bethe = dictionary["_bethe"]
    model._convolved = bool(dictionary["_convolved"])
    model._classify_components()
    if stored["format"] == 1:
        from_format_1(model)
    model._fetched = remember_values(model)
    return model
