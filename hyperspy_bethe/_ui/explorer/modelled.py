"""The subject that `model.gui` shows: a model, which is changed at once and fitted on request."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hyperspy_bethe._api.standards import checked_calibration, standard_sets
from hyperspy_bethe._chunks.progress import Stopped
from hyperspy_bethe._data.elements import parse_elements, parse_name
from hyperspy_bethe._data.named_edges import no_edge_error, shells_of
from hyperspy_bethe._data.options import METHODS
from hyperspy_bethe._data.spectra import Spectra
from hyperspy_bethe._diagnostics.record import Diagnostic, warn
from hyperspy_bethe._hyperspy import table
from hyperspy_bethe._hyperspy.base import current_index
from hyperspy_bethe._hyperspy.edge import BetheEdge
from hyperspy_bethe._hyperspy.history import History, SetUp
from hyperspy_bethe._hyperspy.model import BetheModel
from hyperspy_bethe._hyperspy.revising import elements_of, revise
from hyperspy_bethe._hyperspy.upstream import Component
from hyperspy_bethe._results.result import Result
from hyperspy_bethe._spec.records import Status
from hyperspy_bethe._spec.terms import Span
from hyperspy_bethe._survey.edges.shells import edges_in_range
from hyperspy_bethe._ui.editor.component import controls_of, is_left_out
from hyperspy_bethe._ui.editor.inputs import Control

from .script import MODEL_FILE, STORED_AS, model_script
from .subject import FIT, RANGE_LABELS, Rows, Subject, nothing_to_fit
from .worker import Task

_SURVEYING = "Setting up the model"
_CHANGED = "The model has changed since it was fitted. Fit it again."


class Modelled(Subject):
    methods = tuple(method for method in METHODS if method != "conventional")

    def __init__(self, model: BetheModel) -> None:
        super().__init__()
        self.model, self._spectra = model, [model._spectra()]
        self._history = History(model)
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

    def _before(self) -> SetUp:
        """Return the set-up that a change is about to leave."""
        self._check_free()
        if not self._history:  # Asking drops the steps that code has since overtaken.
            self._history.note(None)
        return SetUp(self.model)

    def _in_thread(self, label: str, action: Callable[[], Any], step: bool = False) -> None:
        """Have the worker fit or change the model, while nothing that shows it is redrawn.

        A `step` can be undone by itself.
        """
        before, done = self._before(), []

        def work(task: Task) -> Result | str:
            failure: BaseException | None = None
            with self.model.suspend_update(update_on_resume=False):  # An error would leave it so.
                try:
                    done.append(action())
                except (Exception, Stopped) as error:
                    failure = error
            if failure:
                raise failure
            return self._asked()

        def ended() -> None:
            self._history.note(before if step and done else None)
            self.forget()
            self.model.fetch_stored_values()  # A fit that was stopped has still written pixels.
            self.model.update_plot(render_figure=True)

        self.worker.submit(FIT, Task(work, partial(setattr, self, "_outcome"), label, ended=ended))

    def fit_pixel(self) -> None:
        self._in_thread("Fitting this pixel", self.model.fit)

    def fit_map(self) -> None:
        fit = partial(self.model.multifit, show_progressbar=False)
        self._in_thread("Fitting the map", fit)

    def _edit(self, write: Callable[[Any], None], value: Any) -> None:
        """Make a change that can be undone. One that is refused leaves the model as it was."""
        before = self._before()
        write(value)
        self.model.resolve_fine_structure()
        self._history.note(before)
        # A change there and back again would leave the fit without its fine structure.
        self.model._fitted_as = self.model._fitted_as and table.OUTDATED
        self.model.update_plot(render_figure=True)

    @property
    def can_undo(self) -> bool:
        return bool(self._history)

    def undo(self) -> None:
        self._check_free()
        self._history.undo()

    def reset(self) -> None:
        automatic = dict.fromkeys(("onsets", "fine_structure_width", "fine_structure_step"), "auto")

        def action() -> None:
            revise(self.model, **automatic, energy_range=None)
            for edge in self.model._bethe_edges:
                edge.active, edge.intensity.free = True, edge.intensity.twin is None
            self.model.method = self.model.method

        self._in_thread(_SURVEYING, action, step=True)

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
            self._in_thread(_SURVEYING, partial(self._revise, changes), step=True)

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
        return Control(
            RANGE_LABELS[end], lambda: round(self.span[end], 3), partial(self._move_end, end)
        )

    def _move_end(self, end: int, value: float) -> None:
        """Change the range. If it now takes in an edge that the model lacks, survey it again."""
        before = self.span
        self._edit(self._set_range, ((value, before[1]), (before[0], value))[end])
        (first, last), surveyed = self.span, self.model._findings.onsets
        present = {*surveyed, *(edge._edge.name for edge in self.model._bethe_edges)}
        for element in {name.element for name in parse_elements(self.elements)}:
            for shell, members in shells_of(element).items():
                new = [s for s in members if first < s.onset < last and s.major]
                if new and f"{element}_{shell}" not in present and (first, last) != before:
                    self._in_thread(_SURVEYING, partial(revise, self.model))
                    return

    def _set_range(self, span: Span) -> None:
        """Fit within these energies. Masked channels stay so, and edges go and come with it."""
        (start, stop), grid, fitted = span, self.model._grid, self.model._channel_switches
        energy, (first, last), half = grid.energy, self.span, grid.dispersion / 2
        inside = (first <= energy) & (energy <= last) & fitted.any()
        self._masked[inside] = ~fitted[inside]
        wanted = (start - half < energy) & (energy < stop + half) & ~self._masked
        if wanted.sum() < 2:
            raise nothing_to_fit(start, stop, (grid.offset, grid.last))
        edges = {edge._edge.name: edge for edge in self.model._bethe_edges}
        terms, said = [edge._edge for edge in edges.values()], list[Diagnostic]()
        before = {own.name for own in terms}
        if fitted.any():
            before = {own.name for own in edges_in_range(terms, grid, fitted, [])[0]}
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
        self._check_free()
        model, findings = self.model, self.model._current_findings()
        names = ("beam_energy", "convergence_angle", "collection_angle", "deconvolved")
        return {name: getattr(findings.options, name) for name in names} | {
            "signal": model.signal,
            "low_loss": None if findings.own_low_loss else model.low_loss,
            "navigation_mask": model._skip,
            "signal_mask": ~model._channel_switches,
        }

    def script(self) -> str:
        skipped = self.fitted()._records["status"] == Status.SKIPPED
        masked = np.zeros_like(skipped) if self.model._skip is None else self.model._skip
        return model_script(bool(self.model.signal._lazy), np.array_equal(skipped, masked))

    def inputs_writer(self) -> Callable[[Path], None]:
        signal = self.model._owner._deepcopy_with_new_data(
            self.model._owner.data, copy_variance=True
        )
        signal.models._save(STORED_AS, self.model.as_dictionary())
        return lambda folder: signal.save(folder / MODEL_FILE, show_progressbar=False)
