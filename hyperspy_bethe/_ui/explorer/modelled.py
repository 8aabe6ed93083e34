"""The subject that `model.gui` shows: a model, which is changed at once and fitted on request."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hyperspy_bethe._api.standards import checked_calibration, standard_sets
from hyperspy_bethe._chunks.progress import Stopped
from hyperspy_bethe._data.elements import parse_name
from hyperspy_bethe._data.named_edges import no_edge_error
from hyperspy_bethe._data.options import METHODS
from hyperspy_bethe._data.spectra import Spectra
from hyperspy_bethe._diagnostics.record import Diagnostic, warn
from hyperspy_bethe._hyperspy import table
from hyperspy_bethe._hyperspy.base import current_index
from hyperspy_bethe._hyperspy.edge import BetheEdge
from hyperspy_bethe._hyperspy.model import BetheModel
from hyperspy_bethe._hyperspy.revising import SetUp, elements_of, revise
from hyperspy_bethe._hyperspy.upstream import Component
from hyperspy_bethe._results.result import Result
from hyperspy_bethe._spec.terms import Span
from hyperspy_bethe._survey.edges.shells import edges_in_range
from hyperspy_bethe._ui.editor.component import controls_of, is_left_out
from hyperspy_bethe._ui.editor.inputs import Control

from .script import MODEL_FILE, STORED_AS, model_script
from .subject import FIT, RANGE_LABELS, Rows, Subject, nothing_to_fit
from .worker import Task

_CHANGED = "The model has changed since it was fitted. Fit it again."


class Modelled(Subject):
    methods = tuple(method for method in METHODS if method != "conventional")

    def __init__(self, model: BetheModel) -> None:
        super().__init__()
        self.model, self._spectra = model, [model._spectra()]
        self._history: list[SetUp] = []
        #: The channels inside the range that are masked, or were when the range last held them.
        self._masked = np.zeros(model.axis.size, bool)
        #: The result of the model's table, or why that gives none. None if it is yet to be asked.
        self._outcome: Result | str | None = None

    def forget(self) -> None:
        """Take note that the model's table has changed."""
        self._outcome = None

    @property
    def is_locked(self) -> bool:
        return self.worker.is_busy(FIT)

    @property
    def result(self) -> Result | None:
        outcome = self._result_or_why_not()
        return None if isinstance(outcome, str) else outcome

    @property
    def why_not(self) -> str:
        outcome = self._result_or_why_not()
        return outcome if isinstance(outcome, str) else ""

    def _result_or_why_not(self) -> Result | str:
        if self.is_locked:
            return "The numbers will come when the fit is done."
        if not self.model._fitted_as:
            return "Not fitted yet."
        if self.model._fitted_as != table.OTHER_OPTIMIZER and not table.is_current(self.model, ()):
            return _CHANGED
        if self._outcome is None:
            self._outcome = self._asked()
        return self._outcome

    def _asked(self) -> Result | str:
        try:
            return self.model.get_result()
        except ValueError as error:
            return str(error)

    @property
    def spectra(self) -> Sequence[Spectra]:
        return self._spectra

    @property
    def index(self) -> tuple[int, ...]:
        return current_index(self.model)

    def go_to(self, index: tuple[int, ...]) -> None:
        self._check_free()
        if self.model.axes_manager.navigation_dimension:
            self.model.axes_manager.indices = index[::-1]

    def _check_free(self) -> None:
        if self.is_locked:
            raise ValueError("The model is being fitted. Wait for that, or press Stop.")

    def _in_thread(self, label: str, action: Callable[[], Any], fits: bool) -> None:
        """Have the worker change the model, while nothing that shows it is redrawn."""
        self._check_free()
        before = SetUp(self.model)

        def work(task: Task) -> Result | str | None:
            failure: BaseException | None = None
            with self.model.suspend_update(update_on_resume=False):  # An error would leave it so.
                try:
                    action()
                except (Exception, Stopped) as error:
                    failure = error
            if failure:
                raise failure
            if not fits:
                self._history.append(before)
            return self._asked() if fits else None

        def ended() -> None:
            self.forget()
            self.model.fetch_stored_values()  # A fit that was stopped has still written pixels.
            self.model.update_plot(render_figure=True)

        self.worker.submit(FIT, Task(work, partial(setattr, self, "_outcome"), label, ended=ended))

    def fit_pixel(self) -> None:
        self._in_thread("Fitting this pixel", self.model.fit, fits=True)

    def fit_map(self) -> None:
        fit = partial(self.model.multifit, show_progressbar=False)
        self._in_thread("Fitting the map", fit, fits=True)

    def _edit(self, write: Callable[[Any], None], value: Any) -> None:
        """Make a change that can be undone. One that is refused leaves the model as it was."""
        self._check_free()
        before = SetUp(self.model)
        write(value)
        self._history.append(before)
        self.model.resolve_fine_structure()
        # A change there and back again would leave the fit without its fine structure.
        self.model._fitted_as = self.model._fitted_as and table.OUTDATED
        self.model.update_plot(render_figure=True)

    @property
    def can_undo(self) -> bool:
        return bool(self._history)

    def undo(self) -> None:
        self._check_free()
        self._history.pop().restore()

    def reset(self) -> None:
        asked = self.model._asked[0] if self.model._asked else None
        automatic = dict.fromkeys(("onsets", "fine_structure_width", "fine_structure_step"), "auto")

        def action() -> None:
            revise(
                self.model, **automatic, energy_range=None, signal_mask=asked and asked.signal_mask
            )
            for edge in self.model._bethe_edges:
                edge.active, edge.intensity.free = True, edge.intensity.twin is None
            self.model.method = self.model.method

        self._in_thread("Setting up the model", action, fits=False)

    @property
    def elements(self) -> list[str]:
        return elements_of(self.model)

    def option(self, name: str) -> Any:
        if name == "standards" and self.model._asked:
            return self.model._asked[0].standards
        if name == "standards":  # Only their keys are left.
            return {e: dict.fromkeys(fit.keys) for e, fit in self.model._findings.standards.items()}
        return getattr(self.model._current_findings().options, name)

    def choose(self, **changes: Any) -> None:
        if "method" in changes:
            self._edit(partial(setattr, self.model, "method"), changes["method"])
        elif "denoise" in changes:
            findings = self.model._findings.with_options(denoise=changes["denoise"] or False)
            self._edit(partial(setattr, self.model, "_findings"), findings)
        else:
            self._in_thread("Setting up the model", partial(self._revise, changes), fits=False)

    def _revise(self, changes: dict[str, Any]) -> None:
        """Survey the signal again with other arguments of `create_model`."""
        read = {"standards": standard_sets, "calibration": checked_calibration}
        revise(self.model, **{k: read[k](v) if k in read else v for k, v in changes.items()})

    @property
    def span(self) -> Span:
        energy, fitted = self.model._grid.energy, self.model._channel_switches
        first, last = (energy[fitted] if fitted.any() else energy)[[0, -1]]
        return float(first), float(last)

    def range_control(self, end: int) -> Control:
        def write(value: float) -> None:
            self._set_range(*((value, self.span[1]), (self.span[0], value))[end])

        return Control(
            RANGE_LABELS[end], lambda: round(self.span[end], 3), partial(self._edit, write)
        )

    def _set_range(self, start: float, stop: float) -> None:
        """Fit from `start` to `stop` eV. Masked channels stay so, and edges go and come with it."""
        grid, fitted = self.model._grid, self.model._channel_switches
        energy, (first, last), half = grid.energy, self.span, grid.dispersion / 2
        inside = (first <= energy) & (energy <= last) & fitted.any()
        self._masked[inside] = ~fitted[inside]
        wanted = (start - half < energy) & (energy < stop + half) & ~self._masked
        if wanted.sum() < 2:
            raise nothing_to_fit(start, stop, (grid.offset, grid.last))
        edges = {edge._edge.name: edge for edge in self.model._bethe_edges}
        terms, said = [edge._edge for edge in edges.values()], list[Diagnostic]()
        before = (
            {own.name for own in edges_in_range(terms, grid, fitted, [])[0]}
            if fitted.any()
            else {*()}
        )
        kept, wanted = edges_in_range(terms, grid, wanted, said)
        after = {own.name for own in kept}
        if edges and not after:
            raise no_edge_error([parse_name(name) for name in edges], (start, stop))
        fitted[:] = wanted
        for name in before ^ after:
            edges[name].active = name in after
        warn(*said)

    @property
    def listed(self) -> Hashable:
        return tuple((component, component.name) for component in self.model)

    def rows(self) -> Rows:
        return {component.name: self._row(component) for component in self.model}

    def _row(self, component: Component) -> dict[str, Control]:
        row = {
            key: own._replace(write=partial(self._edit, own.write)) if own.write else own
            for key, own in controls_of(component).items()
        }
        return row if isinstance(component, BetheEdge) else {"active": row["active"]}

    def marks(self) -> dict[str, tuple[float, float]]:
        shown = [edge for edge in self.model._bethe_edges if not is_left_out(edge)]
        return {own.name: (own.onset_energy.value, own.fine_structure_width) for own in shown}

    def _search_arguments(self) -> dict[str, Any]:
        model, findings = self.model, self.model._current_findings()
        names = ("beam_energy", "convergence_angle", "collection_angle", "deconvolved")
        return {name: getattr(findings.options, name) for name in names} | {
            "signal": model.signal,
            "low_loss": None if findings.own_low_loss else model.low_loss,
            "navigation_mask": model._skip,
            "signal_mask": ~model._channel_switches,
        }

    def script(self) -> str:
        return model_script(bool(self.model.signal._lazy))

    def inputs_writer(self) -> Callable[[Path], None]:
        signal = self.model._owner._deepcopy_with_new_data(
            self.model._owner.data, copy_variance=True
        )
        signal.models._save(STORED_AS, self.model.as_dictionary())
        return lambda folder: signal.save(folder / MODEL_FILE, show_progressbar=False)
