"""The notebook's editor of a whole model."""

from collections.abc import Callable
from typing import Any

import ipywidgets as w
import numpy as np
from dask.callbacks import Callback

from hyperspy_bethe._data.options import METHODS
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._hyperspy.edge import BetheEdge
from hyperspy_bethe._hyperspy.model import BetheModel
from hyperspy_bethe._hyperspy.upstream import Component

from .component import EDGE_COLUMNS, edge_cells, edge_header, switch, table
from .composition import Composition
from .editor import Editor
from .proposal import Proposal

_UNCUT_LABEL_STYLE = {"description_width": "initial"}


class ModelEditor(Editor):
    """The ipywidgets editor of a model: its settings, components, buttons and composition."""

    model: BetheModel

    def __init__(self, model: BetheModel) -> None:
        super().__init__(model)
        self._row_layout = w.Layout(flex_flow="row wrap", align_items="center", grid_gap="0 12px")
        self._edges, self._others = table([], EDGE_COLUMNS), w.HBox(layout=self._row_layout)
        self._listed: list[tuple[Component, str]] = []
        self._masked = np.zeros(model.axis.size, bool)
        self._composition = Composition(model)
        self.wdict["composition"] = self.output(self._composition.as_html)
        self.wdict["composition"].add_class("bethe-composition")
        self._proposal = Proposal(model)
        self.wdict["proposal"] = self.output(self._proposal.as_html)
        settings = [
            self._method_input(),
            self._range_end_input(0),
            self._range_end_input(1),
            *self._index_inputs(),
        ]
        model.events.fitted.connect(self._on_fitted, [])
        self.open(
            w.HBox(settings, layout=self._row_layout),
            self._edges,
            self._others,
            w.HBox(self._action_widgets(), layout=self._row_layout),
            self.message,
            self.wdict["proposal"],
            self.wdict["composition"],
        )

    def close(self) -> None:
        super().close()
        if self._on_fitted in self.model.events.fitted.connected:
            self.model.events.fitted.disconnect(self._on_fitted)

    def arrange(self) -> None:
        """Rebuild the rows if the components changed, and offer to add edges that were found."""
        self.wdict["add_found"].layout.display = None if self._proposal.lacking else "none"
        listed = [(component, component.name) for component in self.model]
        if listed == self._listed:
            return
        self._listed, old = listed, (*self._edges.children, *self._others.children)
        ours = [c for c in self.model if isinstance(c, BetheEdge)]
        edges = {c.name: edge_cells(self, c) for c in ours}
        others = {
            c.name: {"active": switch(self, c)} for c in self.model if not isinstance(c, BetheEdge)
        }
        header = edge_header(self, ours[0]) if ours else []
        self._edges.children = header + [cell for row in edges.values() for cell in row.values()]
        self._others.children = [row["active"] for row in others.values()]
        self.wdict["components"] = edges | others
        self.discard(old)

    def lasting_diagnostics(self) -> tuple[Diagnostic, ...]:
        return self._composition.shown_diagnostics

    def _on_fitted(self) -> None:
        self._composition.forget()
        self.sync()

    def _method_input(self) -> Any:
        methods = [method for method in METHODS if method != "conventional"]
        self.wdict["method"] = self.bind(
            w.Dropdown(
                options=methods, description="Method", style=_UNCUT_LABEL_STYLE, layout=self.cell
            ),
            lambda: self.model.method,
            lambda value: setattr(self.model, "method", value),
        )
        return self.wdict["method"]

    def _range_end_input(self, end: int) -> Any:
        """Return the box for the first (`end` is 0) or the last (1) energy to fit."""
        key, label, width = (("start", "Fit from (eV)", "175px"), ("stop", "to (eV)", "140px"))[end]

        def write(value: float) -> None:
            ends = self._range()
            ends[end] = value
            self._set_range(*ends)

        self.wdict[f"range_{key}"] = widget = self.bind(
            w.FloatText(description=label, style=_UNCUT_LABEL_STYLE, layout={"width": width}),
            lambda: round(self._range()[end], 3),
            write,
        )
        return widget

    def _range(self) -> list[float]:
        """Return the first and last energy to fit, or those of the spectrum if all is masked."""
        energy, fitted = self.model.axis.axis, self.model._channel_switches
        return [float(end) for end in (energy[fitted] if fitted.any() else energy)[[0, -1]]]

    def _set_range(self, start: float, stop: float) -> None:
        """Fit from `start` to `stop` eV. Unlike `set_signal_range`, it keeps channels masked."""
        energy, fitted = self.model.axis.axis, self.model._channel_switches
        first, last = self._range()
        inside = (first <= energy) & (energy <= last) & fitted.any()
        self._masked[inside] = ~fitted[inside]
        half = self.model.axis.scale / 2
        wanted = (start - half < energy) & (energy < stop + half) & ~self._masked
        if wanted.sum() < 2:
            raise ValueError(
                f"There is nothing to fit from {start:g} to {stop:g} eV. The spectrum runs from "
                f"{energy[0]:g} to {energy[-1]:g} eV."
            )
        fitted[:] = wanted

    def _index_inputs(self) -> list[Any]:
        """Return the boxes that choose the current pixel, one for each navigation axis."""
        self.wdict["indices"] = [
            self._index_input(axis, ("Pixel " if k == 0 else "") + "xyz"[k : k + 1])
            for k, axis in enumerate(self.model.axes_manager.navigation_axes)
        ]
        return list(self.wdict["indices"])

    def _index_input(self, axis: Any, label: str) -> Any:
        layout = {"width": f"{68 + 7 * len(label)}px"}
        return self.bind(
            w.BoundedIntText(
                max=axis.size - 1, description=label, style=_UNCUT_LABEL_STYLE, layout=layout
            ),
            lambda: axis.index,
            lambda value: setattr(axis, "index", value),
        )

    def _action_widgets(self) -> list[Any]:
        is_map = self.model.axes_manager.navigation_size > 1
        self.wdict |= {
            "fit": self._button("Fit this pixel", self.model.fit, button_style="primary"),
            "multifit": self._button("Fit map", self._fit_map, disabled=not is_map),
            "identify": self._button("Find elements", self._proposal.make),
            "add_found": self._button("Add their edges", self._proposal.accept),
            "progress": w.FloatProgress(max=1, layout={"visibility": "hidden"}),
        }
        return [self.wdict[key] for key in ("fit", "multifit", "identify", "add_found", "progress")]

    def _button(self, text: str, action: Callable[[], Any], **options: Any) -> Any:
        button = w.Button(description=text, **options)
        button.on_click(lambda _: self.run(action))
        return button

    def _fit_map(self) -> None:
        """Fit every pixel, and show the progress in the editor's bar."""
        bar = self.wdict["progress"]
        bar.value, bar.layout.visibility = 0, "visible"

        def advance(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
            done = len(state["finished"])
            left = sum(len(state[kind]) for kind in ("ready", "waiting", "running"))
            bar.value = round(done / (done + left), 2)

        try:
            with Callback(posttask=advance):
                self.model.multifit(show_progressbar=False)
        finally:
            bar.layout.visibility = "hidden"
            self._composition.forget()  # An interrupted fit has still written some pixels.
