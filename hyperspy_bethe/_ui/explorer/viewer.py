"""The plots, the bar that says what they show, and the numbers of the chosen pixels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import ipywidgets as w
import numpy as np

from hyperspy_bethe._checks import check_positive
from hyperspy_bethe._description.curves import Curves
from hyperspy_bethe._results.layout import html_settings
from hyperspy_bethe._results.result import Result
from hyperspy_bethe._spec.records import Status
from hyperspy_bethe._ui.editor.editor import Editor, paragraph
from hyperspy_bethe._ui.editor.inputs import Control
from hyperspy_bethe._ui.plotting.layers import Axis, axes_of
from hyperspy_bethe._ui.plotting.style import colours

from . import figures, quantities
from .plots import Plots
from .spots import Spot, data_of, fits_of, numbers_html
from .subject import Subject
from .worker import Task

#: Maps that are there, but have nothing to show yet.
_NO_MAPS: figures.Figure = {"maps": []}


class Viewer:
    """What the user looks at: a `spot` of the map, a `quantity`, and the figures of both."""

    def __init__(self, editor: Editor, subject: Subject, spot: Spot, denoising: Any) -> None:
        self._editor, self._subject, self.spot = editor, subject, spot
        self.quantity, self.errors, self._view, self._width = quantities.USUAL, False, "Counts", 1.0
        #: What each part was last made of, so that it is made again only when that changes.
        self._made_of: dict[str, tuple[Any, ...]] = {}
        self._curves: tuple[str, Sequence[Curves]] = ("", ())
        self._spectra, self._index, self._mean = subject.spectra, subject.index, ""
        self._how = ""
        self.plots = editor.add("plots", Plots)
        self.plots.on_msg(lambda _, message, __: self._hear(message))
        self.numbers = editor.add("composition", w.HTML)
        self._indices = editor.bar()
        self.bar = editor.bar(*self._controls(denoising))

    @property
    def _shape(self) -> tuple[int, ...]:
        return self._spectra[0].shape if self._spectra else ()

    @property
    def _axes(self) -> list[Axis]:
        """The axes of the maps."""
        return axes_of([self._spectra[0].axes[k] for k in quantities.long_axes(self._shape)])

    @property
    def plane(self) -> tuple[slice, ...]:
        return quantities.plane_at(self._shape, self._subject.index)

    def _controls(self, denoising: Any) -> list[Any]:
        editor = self._editor

        def choice(key: str, name: str, kind: Any = w.Dropdown, **traits: Any) -> Any:
            widget = editor.add(key, kind, **traits)
            return editor.bind(widget, partial(getattr, self, name), partial(setattr, self, name))

        self._quantities = choice(
            "quantity", "quantity", description="Show", options=[self.quantity]
        )
        tool = editor.add("tool", w.Dropdown, description="Drag a", options=["box", "line"])
        editor.bind(tool, lambda: self.plots.tool, partial(setattr, self.plots, "tool"))
        control = Control("Width (pixels)", lambda: self._width, self._set_width)
        editor.wdict["width"] = width = editor.widget_for(control, "width", "Width")
        whole = editor.button("whole", "Whole map", partial(setattr, self, "spot", Spot()))
        errors = choice("errors", "errors", w.Checkbox, description="Its noise", indent=False)
        for widget in (self._quantities, errors, whole):
            editor.keep(widget, disabled=lambda: math.prod(self._shape) < 2)
        editor.keep(tool, disabled=lambda: not self._has_lines)
        width.layout = w.Layout()
        editor.keep(width.layout, display=lambda: None if self.plots.tool == "line" else "none")
        view = choice("view", "_view", description="Spectrum", options=figures.VIEWS)
        return [self._quantities, errors, denoising, tool, width, self._indices, whole, view]

    @property
    def _has_lines(self) -> bool:
        """Whether the map has two even axes in one unit, as a profile needs."""
        if len(self._shape) != 2 or min(self._shape) < 2:
            return False
        y, x = self._spectra[0].axes
        return "axis" not in {*y, *x} and y.get("units") == x.get("units")

    def _set_width(self, value: float) -> None:
        check_positive("Width (pixels)", value)
        self._width = max(value, 1.0)
        self.spot = replace(self.spot, width=self._width) if self.spot.kind == "line" else self.spot

    def _index_box(self, axis: int) -> Any:
        """Return the box that chooses the pixel along an axis of the array."""
        name = "xyz"[k : k + 1] if (k := len(self._shape) - 1 - axis) < 3 else f"axis {k}"
        label, last = f"Pixel {name}", self._shape[axis] - 1

        def write(value: float) -> None:
            if value != int(value) or not 0 <= value <= last:
                raise ValueError(f"{label} must be a whole number from 0 to {last}, not {value:g}.")
            index = self._subject.index
            self._go_to((*index[:axis], int(value), *index[axis + 1 :]))

        control = Control(label, lambda: self._subject.index[axis], write)
        return self._editor.widget_for(control, "index", name if k else label)

    def _go_to(self, index: tuple[int, ...]) -> None:
        self._subject.go_to(index)
        self.spot = Spot("pixel", index)

    def _hear(self, message: dict[str, Any]) -> None:
        if "spot" in message:
            self._editor.run(partial(self._choose, *map(self._index_at, message["spot"])))
        else:
            self._editor.run(partial(self._move, *message["handle"]))
        self.plots.heard = message["number"]

    def _index_at(self, place: Sequence[float]) -> tuple[int, ...]:
        """Return the pixel at a place on the maps, or at a position along a line scan."""
        if len(place) == 1:
            place = [int(np.abs(self._axes[0].positions - place[0]).argmin())]
        shown = dict(zip(quantities.long_axes(self._shape), map(int, place), strict=True))
        return tuple(shown.get(k, own) for k, own in enumerate(self._subject.index))

    def _choose(self, start: tuple[int, ...], stop: tuple[int, ...]) -> None:
        if start == stop:
            self._go_to(start)
        elif self.plots.tool == "line":
            self.spot = Spot("line", start, stop, self._width)
        else:
            self.spot = Spot("box", tuple(map(min, start, stop)), tuple(map(max, start, stop)))

    def _move(self, edge: str, key: str, energy: float) -> None:
        """Take the energy that a handle was dragged to."""
        if not edge:
            self._subject.range_control(key == "range_stop").take(energy)
            return
        if key == "fine_structure_width":
            energy = round(max(energy - self._subject.marks()[edge][0], 0), 1)
        self._subject.rows()[edge][key].take(energy)

    def _is_new(self, part: str, objects: tuple[Any, ...], *values: Any) -> bool:
        """Return whether a part is now to be made of other objects or values than last time."""
        now, before = (*objects, values), self._made_of.get(part)
        self._made_of[part] = now
        same = before and all(a is b for a, b in zip(objects, before, strict=False))
        return not (same and before and before[-1] == values)

    def refresh(self, result: Result | None) -> None:
        """Bring the figures and the numbers up to date. Those that take time are cleared first."""
        subject = self._subject
        if self._is_new("spectra", (subject.spectra,)):
            self._start_with_spectra()
        if subject.index != self._index:
            self._index, self.spot = subject.index, Spot("pixel", subject.index)
        if result and self._is_new("quantities", (result,)):
            self._quantities.options = known = quantities.quantities_of(result)
            self.quantity = self.quantity if self.quantity in known else known[0]
        other_fit = self._is_new("result", (result, subject.spectra))
        shown, made_of = (
            (self.quantity, self.errors),
            (result, self._spectra, subject.preview or None),
        )
        if self._is_new("maps", made_of, *shown, self.plane):
            self._show_maps(result, other_fit)
        if self._is_new("fit", (result, subject.spectra), self.spot):
            self._show_fit(result, other_fit)
        if self._is_new("profile", (result,), *shown, self.spot):
            self._show_profile(result, other_fit)
        if self._is_new("numbers", (result,), self.spot, "" if result else subject.why_not):
            self._show_numbers(result, other_fit)
        if self._is_new("chart", (self._curves,), self._view):
            names = result._settings.quantities if result else []
            chart = self._curves[1] and figures.chart_of_fit(*self._curves, self._view, names)
            self.plots.fit = chart or {}
        self.plots.spot = self._mark()
        self.plots.handles = [] if subject.is_locked else self._handles()

    def _start_with_spectra(self) -> None:
        if self._spectra is not self._subject.spectra:
            self._spectra, self._index = self._subject.spectra, self._subject.index
            self.spot, self._curves = Spot(), ("", ())
        self.plots.tool = self.plots.tool if self._has_lines else "box"
        self._editor.discard(self._indices.children)
        count = len(self._spectra[0].axes) if self._spectra else 0
        self._indices.children = [self._index_box(axis) for axis in range(count)][::-1]
        self._editor.wdict["indices"] = list(self._indices.children)

    def _draw(self, name: str, make: Callable[[], figures.Figure], label: str) -> None:
        """Have the worker make one of the figures. If that fails, it is left empty."""

        def failed(error: Exception) -> None:
            setattr(self.plots, name, _NO_MAPS if name == "maps" else {})
            raise error

        task = Task(lambda _: make(), partial(setattr, self.plots, name), label, failed)
        self._subject.worker.submit(name, task)

    def _show_maps(self, result: Result | None, other_fit: bool) -> None:
        self._subject.worker.stop("maps")
        if math.prod(self._shape) < 2:
            self.plots.maps = {}
            return
        rough = quantities.rough_layers(self._subject.preview, self.plane)
        if not result or (other_fit and not self.plots.maps.get("rough")):
            layers = rough or [quantities.blank_layer(self._axes)]
            self.plots.maps = figures.maps_figure(layers, self._axes, rough=True)
        if result:
            found = partial(quantities.layers_for, result, self.quantity, self.errors, self.plane)
            self._draw("maps", lambda: figures.maps_figure(*found()[:2]), "Making the maps")

    def _show_profile(self, result: Result | None, other_fit: bool) -> None:
        self._subject.worker.stop("profile")
        if other_fit or self.spot.kind != "line":
            self.plots.profile = {}
        if result and self.spot.kind == "line":
            along, quantity = partial(result.profile, *self.spot.line(result._axes)), self.quantity

            def make() -> figures.Figure:
                layers, axes, _ = quantities.layers_for(along(), quantity, False)
                return figures.chart_of_profiles(layers, axes[0]) | {"title": "Profile"}

            self._draw("profile", make, "")

    def _show_fit(self, result: Result | None, other_fit: bool) -> None:
        spectra, spot, show = self._spectra, self.spot, partial(setattr, self, "_curves")
        if other_fit:  # Until the new curves come, the old data stand in for them.
            bare = [Curves.unfitted(own.energy, own.data) for own in self._curves[1]]
            self._curves = "Not fitted", bare

        def work(task: Task) -> None:
            curves = None
            for curves in fits_of(result, spot) if result else ():
                task.post(partial(show, curves))
            if curves is None and spectra:
                task.post(partial(show, data_of(spectra, spot)))

        def failed(error: Exception) -> None:
            self._curves = "", ()
            raise error

        self._subject.worker.submit("look", Task(work, lambda _: None, failed=failed))

    def _show_numbers(self, result: Result | None, other_fit: bool) -> None:
        if result is None:
            self.numbers.value = paragraph(self._subject.why_not)
            return
        if other_fit:
            several = int(np.sum(result._records["status"] == Status.FITTED)) > 1
            self._mean = numbers_html(result, Spot(), brief=True) * several
            self._how = html_settings(result._summary())
        mean = self._mean * (self.spot.kind != "all")
        how = f"<details><summary>How it was fitted</summary>{self._how}</details>"
        self.numbers.value = numbers_html(result, self.spot) + mean + how

    def _mark(self) -> dict[str, Any]:
        """Return the spot as `Plots` marks it."""
        spot, shown = self.spot, quantities.long_axes(self._shape)
        ends: list[Any] = [
            [own[k] for k in shown] for own in (spot.start, spot.stop or spot.start) if own
        ]
        if len(shown) == 1:
            ends = [[float(self._axes[0].positions[own[0]])] for own in ends]
        return {"kind": spot.kind, "width": self._width} | dict(
            zip(("start", "stop"), ends, strict=False)
        )

    def _handles(self) -> list[dict[str, Any]]:
        if not self._spectra:
            return []
        marks, (first, last) = self._subject.marks(), self._subject.span
        palette = colours(list(marks))
        handles = [
            ("", "range_start", first, "#404040", "from", "The start of the fitted range"),
            ("", "range_stop", last, "#404040", "to", "The end of the fitted range"),
        ]
        for edge, (onset, width) in marks.items():
            name, colour = edge.replace("_", " "), palette[edge]
            end = min(onset + width, last)
            if self._subject.option("method") != "conventional":  # It has windows of its own.
                hint = f"The window of {name}"
                handles.append((edge, "fine_structure_width", end, colour, "↔", hint))
            handles.append((edge, "onset_energy", onset, colour, name, f"The onset of {name}"))
        keys = ("edge", "key", "at", "colour", "text", "hint")
        return [dict(zip(keys, own, strict=True)) for own in handles]
