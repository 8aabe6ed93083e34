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
from hyperspy_bethe._spec.terms import DARK_OFFSET, Background, Role, Shell
from hyperspy_bethe._survey.choosing import ChosenModel, choose_model, windows_for
from hyperspy_bethe._survey.findings import Findings
from hyperspy_bethe._survey.standards.placing import check_all_placed, with_standards

from .adapter import component_for
from .discrepancy import BetheDiscrepancy
from .edge import BetheEdge
from .held import remember_values
from .migration import from_format_1
from .model import BetheModel, check_has_model
from .smooth import BetheBackground
from .standards import BetheStandards
from .stored_findings import stored_findings
from .upstream import Component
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

    model._given_low_loss = low_loss
    set_up(model, options if edges else replace(options, elements=()), background)
    return model


def set_up(model: BetheModel, options: Options, background: bool) -> None:
    """Survey a model's signal, and give the model the components and the range that are chosen.

    Components that it has already stay, where they still serve. If it raises, nothing has changed.
    """
    (own,) = checked_ranges(model._owner, model._given_low_loss, options)
    (own,) = with_identified_elements([own], model._run)
    with one_blas_thread():
        chosen = with_standards(choose_model(own, measure(own)), own.options)
    check_all_placed(options, chosen.findings.standards, chosen.findings.unseen)
    model._inputs += origins(own.options.references)
    model._channel_switches[:], model._skip = chosen.spec.in_range, own.skip
    low_loss = model.signal if own.low_loss is None else own.low_loss
    model._use_low_loss(low_loss, chosen.measurement.spectra.low_loss)
    model._findings, model._asked = chosen.findings, (options, chosen.spec.in_range)
    terms = sorted(chosen.spec.terms, key=lambda term: _COMPONENT_ORDER.index(term.role))
    terms = [term for term in terms if background or not isinstance(term, Background)]
    _take_components(model, [component_for(term, chosen.findings) for term in terms])
    for component in model:
        if isinstance(component, BetheStandards):
            component.replaced.twin = component._edge.intensity
    if options.is_local and background and not any(isinstance(c, BetheDiscrepancy) for c in model):
        model.append(BetheDiscrepancy())
    _keep_spare_windows(model, chosen, options)
    warn(*chosen.findings.standing_diagnostics)


def _take_components(model: BetheModel, made: list[Component]) -> None:
    """Put these components in place of those that an earlier survey has made."""
    earlier = {_identity(c): c for c in model}
    wanted = {_identity(c): c for c in made}
    for key, component in earlier.items():
        surveyed = isinstance(component, BetheEdge | BetheBackground | BetheStandards)
        if key not in wanted and (surveyed or component.name == DARK_OFFSET):
            model.remove(component)
    for key, component in wanted.items():
        if key not in earlier:
            model.append(component)
        elif isinstance(kept := earlier[key], BetheEdge) and isinstance(component, BetheEdge):
            kept._adopt(component)
    model._classify_components()


def _identity(component: Component) -> object:
    """Return what two components share if the one can serve for the other."""
    if isinstance(component, BetheEdge):
        return component.element, component.subshell, component.GOS, component._bound_states
    if isinstance(component, BetheBackground):
        term = component._term()
        return term.name, term.reference_energy
    return component if isinstance(component, BetheStandards) else component.name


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
