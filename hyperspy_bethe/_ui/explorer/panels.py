"""The explorer's whole screen: its bars, its plots, its pages of controls and its numbers."""

import html
from collections.abc import Hashable, Iterable
from functools import partial
from typing import Any

import ipywidgets as w

from hyperspy_bethe._data.elements import parse_elements
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._results.result import Result
from hyperspy_bethe._ui.editor.editor import Editor, paragraph
from hyperspy_bethe._ui.plotting.style import one_line
from hyperspy_bethe._ui.plotting.watching import Watcher

from .files import FilesPage
from .modelled import Modelled
from .save_page import SavePage
from .session import Session
from .spots import Spot
from .subject import FIT, Subject
from .viewer import Viewer

_DENOISING = {"No": False, "By spectra": "spectra", "Fully": True}
_PAGES = ("Edges", "Microscope", "Files", "Save")


class Panels(Editor):
    """The ipywidgets of the explorer, for either kind of subject."""

    def __init__(self, subject: Subject) -> None:
        super().__init__()
        self.subject, self.worker = subject, subject.worker
        self.worker.deliver = partial(self.run, anew=False)
        self.closers.append(self.worker.stop)
        self._result: Result | None = None
        self._listed: Hashable = None
        #: The page that the user was last sent to, and for which file.
        self._needed: Hashable = None
        is_model = isinstance(subject, Modelled)
        denoising = self._choice("denoise", "Denoise", list(_DENOISING.items()), False)
        spot = Spot("pixel", subject.index) if is_model else Spot()
        self.viewer = Viewer(self, subject, spot, denoising)
        self._edges = self.add("edges", w.GridBox, layout={})
        self._others = self.bar()
        pages = [
            self._edges_page(),
            self._microscope_page(),
            FilesPage(self, subject).widget,
            SavePage(self, subject, self.viewer).widget,
        ]
        self._tabs = self.add("tabs", w.Tab, children=pages, titles=_PAGES)
        proposal = self.keep(self.add("proposal", w.HTML), value=self._proposal)
        numbers = self.make(
            w.VBox, "numbers", children=[self.message, self.viewer.numbers, proposal]
        )
        below = self.make(w.HBox, "below", children=[self._tabs, numbers])
        if isinstance(subject, Modelled):
            self._follow(subject)
        self.widget.add_class("bethe-explorer")
        self.open(self._top_bar(), self.viewer.bar, self.viewer.plots, below)

    def _follow(self, subject: Modelled) -> None:
        """Keep up with what code and the navigator do to a model."""

        def fitted() -> None:
            if not subject.is_locked:
                subject.forget()
                self.sync()

        event = subject.model.events.fitted
        event.connect(fitted, [])
        self.closers += [Watcher(subject.model, self.sync).close, partial(event.disconnect, fitted)]

    def wait(self) -> None:
        self.worker.wait()

    def sync(self) -> None:
        super().sync()
        if not self._busy:
            self.worker.settle()

    def _update(self, widgets: Iterable[Any]) -> None:
        super()._update(self._of_progress if self.subject.is_locked else widgets)

    def lasting_diagnostics(self) -> tuple[Diagnostic, ...]:
        return self._result.diagnostics if self._result else ()

    def arrange(self) -> None:
        subject = self.subject
        self._result = subject.result
        if not subject.is_locked and subject.listed != self._listed:
            self._listed = subject.listed
            self._make_rows()
        self.viewer.refresh(self._result)
        if isinstance(subject, Session) and not self.worker.is_busy(FIT):
            needed = "Microscope" if subject.missing else "Edges" if subject.spectra else "Files"
            if (needed, subject.path) != self._needed:
                self._needed = needed, subject.path
                self._tabs.selected_index = _PAGES.index(needed)

    def _make_rows(self) -> None:
        rows = self.subject.rows()
        self.wdict["components"] = made = {
            name: self.cells(name, row) for name, row in rows.items()
        }
        edges = [name for name, row in rows.items() if len(row) > 1]
        cells = [cell for name in edges for cell in made[name].values()]
        self.fill(self._edges, rows[edges[0]] if edges else {}, cells)
        self.discard(self._others.children)
        self._others.children = [row["active"] for row in made.values() if len(row) == 1]

    def _top_bar(self) -> Any:
        subject, worker = self.subject, self.worker
        title = self.keep(self.add("title", w.HTML), value=self._title)
        self.wdict["elements"] = self.widget_for(subject.elements_control(), "elements", "Elements")
        add = self.button("add_found", "Add their edges", subject.add_found, layout={})
        self.keep(add.layout, display=lambda: None if subject.lacking else "none")
        undo = self.button("undo", "Undo", subject.undo)
        hint = "Go back to the automatic onsets, windows, steps and range"
        buttons = [
            self.button("identify", "Find elements", subject.find_elements),
            add,
            self.keep(undo, disabled=lambda: not subject.can_undo),
            self.button("automatic", "Automatic", subject.reset, tooltip=hint),
            *self._fit_buttons(),
        ]
        stop = self.button("stop", "Stop", subject.stop)
        bar = self.add("progress", w.FloatProgress, max=1, layout={})
        self._of_progress = [
            self.keep(stop, disabled=lambda: not worker.shown),
            self.keep(
                bar, value=lambda: worker.shown.share if worker.shown else float(bar.value > 0)
            ),
            self.keep(bar.layout, display=lambda: None if worker.shown else "none"),
            self.keep(
                self.add("doing", w.HTML), value=lambda: worker.shown.label if worker.shown else ""
            ),
        ]
        return self.bar(title, self.wdict["elements"], *buttons, stop, bar, self.wdict["doing"])

    def _title(self) -> str:
        subject = self.subject
        title = subject.path.name if subject.path else subject.spectra and subject.spectra[0].title
        return f"<b>{html.escape(one_line(title or '', 80))}</b>"

    def _fit_buttons(self) -> list[Any]:
        subject = self.subject
        if isinstance(subject, Modelled):
            lone = int(subject.model.axes_manager.navigation_size) < 2
            return [
                self.button("fit", "Fit this pixel", subject.fit_pixel, button_style="primary"),
                self.button("multifit", "Fit map", subject.fit_map, disabled=lone),
            ]

        def is_idle() -> bool:
            return bool(subject.spectra) and not (self._result or self.worker.is_busy(FIT))

        return [
            self.keep(self.button("fit", "Fit", subject.fit_map), disabled=lambda: not is_idle())
        ]

    def _proposal(self) -> str:
        """Return what was found, and which of the fit's elements were not."""
        if (found := self.subject.found) is None:
            return ""
        named = dict.fromkeys(name.element for name in parse_elements(self.subject.elements))
        unseen = ", ".join(element for element in named if element not in found.elements)
        said = paragraph(f"In the fit, but not seen: {unseen}.") if unseen else ""
        return found._repr_html_() + said

    def _choice(self, name: str, label: str, options: Any, usual: Any) -> Any:
        """Return a list that chooses an argument of `quantify`."""
        widget = self.add(name, w.Dropdown, description=label, options=options)
        return self.bind(
            widget,
            lambda: self.subject.option(name) or usual,
            lambda value: self.subject.choose(**{name: value}),
        )

    def _edges_page(self) -> Any:
        method = self._choice("method", "Method", self.subject.methods, "constrained")
        ends = []
        for end, key in enumerate(("range_start", "range_stop")):
            control = self.subject.range_control(end)
            self.wdict[key] = self.widget_for(control, key, control.label)
            ends.append(self.wdict[key])
        return self.make(
            w.VBox, "page", children=[self.bar(method, *ends), self._edges, self._others]
        )

    def _microscope_page(self) -> Any:
        boxes = []
        for key, control in self.subject.microscope_controls().items():
            self.wdict[key] = self.widget_for(control, key, control.label).add_class("bethe-value")
            boxes.append(self.wdict[key])
        note = self.make(
            w.HTML, value="Grey values are from the file. Type over them to change them."
        )
        return self.make(w.VBox, "page", children=[*boxes, note])
