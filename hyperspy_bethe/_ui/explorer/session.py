"""The subject that `explore` shows: choices, each of which is fitted as soon as it is made."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from hyperspy_bethe._api.quantify import options_of
from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._data.elements import SomeEdges, by_edge, changed_by_edge, parse_name
from hyperspy_bethe._data.options import METHODS
from hyperspy_bethe._data.spectra import Spectra
from hyperspy_bethe._description.settings import EdgeSettings
from hyperspy_bethe._results.result import Result
from hyperspy_bethe._spec.terms import Span
from hyperspy_bethe._ui.editor.component import LEFT_OUT
from hyperspy_bethe._ui.editor.editor import error_sentence
from hyperspy_bethe._ui.editor.fields import ONSET_LABEL, WINDOW_LABELS, check_onset, check_window
from hyperspy_bethe._ui.editor.inputs import Control

from .fitting import Choices, Fit, fitted, with_elements
from .script import call_script
from .source import MICROSCOPE, Source, with_hint
from .subject import FIT, RANGE_LABELS, Rows, Subject, nothing_to_fit
from .worker import Task

#: This many fits are kept, so that undoing a change or switching back shows them at once.
_KEPT_FITS = 3
#: By the key of a control, the argument that it sets and the setting that it comes out as.
_OF_EDGES = {
    "onset_energy": ("onsets", "onset"),
    "fine_structure_width": ("fine_structure_width", "width"),
    "fine_structure_step": ("fine_structure_step", "step"),
}


class Session(Subject):
    methods = METHODS

    def __init__(self, source: Source, options: Mapping[str, Any]) -> None:
        super().__init__()
        self._choices = Choices(source, {}).changed(**options)
        options_of(self._choices.arguments)
        self._history: list[Choices] = []
        #: The latest is last.
        self._fits: list[Fit] = []
        self._fit: Fit | None = None
        self._reading: Task | None = None
        self._why_not = "Open a file, under Files."
        self._spectra: Sequence[Spectra] = ()
        self._index: tuple[int, ...] = ()
        if source.path or source.ranges:
            self._open(source, self._choices)

    @property
    def source(self) -> Source:
        return self._choices.source

    @property
    def path(self) -> Path | None:
        return self.source.path

    @property
    def result(self) -> Result | None:
        return self._fit.result if self._fit else None

    @property
    def why_not(self) -> str:
        return self._why_not

    @property
    def spectra(self) -> Sequence[Spectra]:
        return self._spectra

    @property
    def index(self) -> tuple[int, ...]:
        return self._index

    def go_to(self, index: tuple[int, ...]) -> None:
        self._index = index

    @property
    def elements(self) -> list[str]:
        return self._choices.elements

    @property
    def missing(self) -> list[str]:
        """The microscope's values that neither the file nor the user has given."""
        lacking = [name for name, value in self.source.microscope.items() if value is None]
        return [name for name in lacking if self.source.ranges and self.option(name) is None]

    def open(self, source: Source) -> None:
        """Start afresh with another file. What was given before the first one stays."""
        first = self.source.signal is None
        kept = self._choices if first else Choices(source, {})
        self._open(source, kept)

    def read_with(self, **arguments: Any) -> None:
        """Read the same file again with other arguments of `read`, and keep the choices."""
        if self.path is None:
            raise ValueError("These spectra are not from a file. Give explore other ones.")
        source = self.source.reading(**arguments)
        other_spectra = bool({*arguments} - {"low_loss", "low_loss_signal"})
        proposed = other_spectra and self._choices.found is not None
        choices = self._choices.changed(elements=None) if proposed else self._choices
        self._open(source, choices)

    def _open(self, source: Source, choices: Choices) -> None:
        def done(opened: Source) -> None:
            self._history, self._fits, self.found, self._reading = [], [], None, None
            self._spectra = _core_losses(opened)
            self._index = (0,) * len(self._spectra[0].shape) if self._spectra else ()
            self._choices = replace(choices, source=opened)
            if "elements" not in choices.options and opened.ranges:
                listed = opened.ranges[0].options.elements
                self._choices = self._choices.changed(elements=listed or None)
            self.fit_map()

        def failed(error: Exception) -> None:
            self._reading = None
            if self.source.signal is None:  # Other arguments may yet read it.
                self._choices = replace(self._choices, source=source)
            self.fit_map()
            raise ValueError(with_hint(error_sentence(error)))

        self._fit, self.preview, self._why_not = None, {}, "The file is being read."
        self._reading = Task(lambda _: source.opened(), done, "Reading", failed)
        self.worker.submit(FIT, self._reading)

    def option(self, name: str) -> Any:
        return self._choices.options.get(name)

    def automatic(self, name: str) -> float:
        if name in MICROSCOPE:
            value = self.source.microscope[name]
        else:
            value = self._fit and getattr(self._fit.result._settings, name)
        return float(value) if isinstance(value, int | float) else math.nan

    def choose(self, **changes: Any) -> None:
        self._change(self._choices.changed(**changes))

    def _change(self, choices: Choices) -> None:
        self._check_free()
        options_of(choices.arguments)
        if choices.off and not choices.arguments["elements"]:
            raise ValueError("That would switch off the last element.")
        self._history.append(self._choices)
        self._choices = choices
        self.fit_map()

    def _check_free(self) -> None:
        if self._reading and not self._reading.progress.stopped:
            raise ValueError("The file is being read. Wait for that, or press Stop.")

    def fit_map(self) -> None:
        """Fit the present choices, or say what they lack."""
        choices = self._choices
        self.worker.stop(FIT)
        self._fit, self.preview = None, {}
        if not choices.source.ranges:
            self._why_not = choices.source.problem or "Open a file, under Files."
        elif self.missing:
            labels = ", the ".join(MICROSCOPE[name].split(" (")[0].lower() for name in self.missing)
            self._why_not = f"Under Microscope, type what the file does not give: the {labels}."
        elif known := next((f for f in self._fits if choices.give_the_fit_of(f.choices)), None):
            self._take(known)
        elif not choices.needs_search:
            self._submit(lambda task: fitted(choices, task, partial(self._show, task)), self._take)
        else:
            self._submit(partial(with_elements, choices), self._take_elements)

    def _submit(self, work: Any, done: Any) -> None:
        self._why_not = "The numbers will come when the fit is done."
        self.worker.submit(FIT, Task(work, done, "Setting up the fit", self._failed))

    def _show(self, task: Task, rough: dict[str, Floats]) -> None:
        task.post(partial(setattr, self, "preview", rough))
        task.now(task.label)  # The bar has followed the preview's pixels.

    def _take_elements(self, choices: Choices) -> None:
        self._choices, self.found = choices, choices.found
        self.fit_map()

    def _take(self, fit: Fit) -> None:
        self._fit, self.preview = fit, {}
        self._fits = [*(own for own in self._fits if own is not fit), fit][-_KEPT_FITS:]

    def _failed(self, error: Exception) -> None:
        """Take back a change that cannot be fitted, if there is a fit to go back to."""
        self.preview, self._why_not = {}, with_hint(error_sentence(error))
        if self._fits and self._history:
            self.undo()
            raise ValueError(f"{error_sentence(error)} The change was undone.")

    def stop(self) -> None:
        if self.worker.is_busy(FIT):
            cure = "Press Fit to start it again." if self._spectra else "Open a file, under Files."
            self._why_not = f"The work was stopped. {cure}"
        super().stop()

    @property
    def can_undo(self) -> bool:
        return bool(self._history)

    def undo(self) -> None:
        self._check_free()
        self._choices = self._history.pop()
        self.fit_map()

    def reset(self) -> None:
        names = [*(option for option, _ in _OF_EDGES.values()), "energy_range"]
        self._change(replace(self._choices.changed(**dict.fromkeys(names)), off=frozenset()))

    @property
    def _whole(self) -> Span:
        if not self._spectra:
            raise ValueError("Open a file first.")
        return self._spectra[0].grid.offset, max(own.grid.last for own in self._spectra)

    @property
    def span(self) -> Span:
        first, last = self._fit.result._settings.energy_range if self._fit else self._chosen_span
        return max(first, self._whole[0]), min(last, self._whole[1])

    @property
    def _chosen_span(self) -> Span:
        first, last = self.option("energy_range") or (None, None)
        return -math.inf if first is None else first, math.inf if last is None else last

    def range_control(self, end: int) -> Control:
        def read() -> float:
            return value if math.isfinite(value := self._chosen_span[end]) else math.nan

        def write(value: float) -> None:
            ends = [own if math.isfinite(own) else None for own in self._chosen_span]
            ends[end] = None if math.isnan(value) else value
            start, stop = (w if e is None else e for e, w in zip(ends, self._whole, strict=True))
            if max(start, self._whole[0]) >= min(stop, self._whole[1]):
                raise nothing_to_fit(start, stop, self._whole)
            self.choose(energy_range=None if ends == [None, None] else tuple(ends))

        return Control(
            RANGE_LABELS[end],
            read,
            write,
            lambda: round(self.span[end], 2) if self._fit else math.nan,
        )

    @property
    def _last_edges(self) -> Mapping[str, EdgeSettings]:
        """The edges of the latest fit, which the rows keep while the next is under way."""
        return self._fits[-1].result._settings.edges if self._fits else {}

    @property
    def listed(self) -> tuple[str, ...]:
        """The edges of the elements. An element that has none, or none yet, stands for itself."""
        names: list[str] = []
        for element in dict.fromkeys(parse_name(name).element for name in self.elements):
            names += [e for e in self._last_edges if e.split("_")[0] == element] or [element]
        edges = list(self._last_edges)
        return tuple(sorted(names, key=lambda n: edges.index(n) if n in edges else len(edges)))

    def rows(self) -> Rows:
        return {name: self._row(name) for name in self.listed}

    def _row(self, name: str) -> dict[str, Control]:
        element = name.split("_")[0]

        def switch(on: bool) -> None:
            off = self._choices.off - {element} if on else self._choices.off | {element}
            self._change(replace(self._choices, off=off))

        row = {"active": Control("Edge", lambda: element not in self._choices.off, switch)}
        for key, label in ({"onset_energy": ONSET_LABEL} | WINDOW_LABELS).items():
            read, write = partial(self._chosen, name, key), partial(self._set, name, key)
            row[key] = Control(label, read, write, partial(self._in_force, name, key))
        return row | {"remark": Control("", partial(self._remark, name))}

    def _remark(self, name: str) -> str:
        element, settings = name.split("_")[0], self._fit and self._fit.result._settings
        if element in self._choices.off or (settings and name not in settings.edges):
            return LEFT_OUT
        return "not seen" if settings and element in settings.unseen else ""

    def _chosen(self, edge: str, key: str) -> float:
        given = self.option(_OF_EDGES[key][0])
        if isinstance(given, Mapping):
            given = by_edge(key, SomeEdges(given), [edge]).get(edge, (None, None))[1]
        return float(given) if isinstance(given, int | float) else math.nan

    def _in_force(self, edge: str, key: str) -> float:
        edges = self._last_edges if self._fit else {}
        value = getattr(edges[edge], _OF_EDGES[key][1]) if edge in edges else None
        return math.nan if value is None else round(value, 2)

    def _set(self, edge: str, key: str, value: float) -> None:
        option, setting = _OF_EDGES[key]
        if edge not in self._last_edges:
            raise ValueError(f"{edge} has no edge in the fit, so there is none to change.")
        if not math.isnan(value):
            if key in WINDOW_LABELS:
                check_window(key, value)
            else:
                settings = self._fits[-1].result._settings
                spans = [own.fitted for own in settings.ranges if own.fitted]
                check_onset(edge, value, spans or [self.span])
        present = {name: getattr(own, setting) for name, own in self._last_edges.items()}
        changes = {edge: None if math.isnan(value) else value}
        known = {name: own for name, own in present.items() if own is not None}
        self.choose(**{option: changed_by_edge(self.option(option) or "auto", changes, known)})

    def marks(self) -> dict[str, tuple[float, float]]:
        marks = {}
        for name in self.listed:
            if name in self._last_edges and name.split("_")[0] not in self._choices.off:
                edge = self._last_edges[name]
                chosen = (self._chosen(name, key) for key in list(_OF_EDGES)[:2])
                onset, width = (
                    last if self._fit or math.isnan(own) else own
                    for own, last in zip(chosen, (edge.onset, edge.width), strict=True)
                )
                marks[name] = onset, width
        return marks

    def _search_arguments(self) -> dict[str, Any]:
        if not self.source.ranges:
            raise ValueError("Open a file first.")
        return self._choices.search_arguments

    def script(self) -> str:
        self.fitted()
        assert self._fit
        return call_script(self.source, self._fit.arguments)


def _core_losses(source: Source) -> list[Spectra]:
    """Return the spectra of a source's ranges, but for a low loss that is listed among them."""
    spectra = [own.spectra for own in source.ranges]
    spectra = [own for own in spectra if own.grid.zero < 0] or spectra
    return sorted(spectra, key=lambda own: own.grid.offset)
