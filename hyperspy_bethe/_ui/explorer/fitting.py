"""A session's choices, and the work that fits them as `quantify` would."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

from hyperspy_bethe._api.identify import identify, no_element_error
from hyperspy_bethe._api.quantify import inputs_of, lazy_result, options_of
from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._checks import is_auto
from hyperspy_bethe._chunks.compute import Run
from hyperspy_bethe._chunks.threads import one_blas_thread
from hyperspy_bethe._data.elements import of_elements, parse_elements, parse_name
from hyperspy_bethe._data.options import BY_EDGE, Options
from hyperspy_bethe._data.ranges import check_can_be_quantified, checked_ranges
from hyperspy_bethe._detector.detect import detect
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._readout.preview import preview
from hyperspy_bethe._readout.readout import Readout
from hyperspy_bethe._results.identification import Identification
from hyperspy_bethe._results.result import Result
from hyperspy_bethe._survey.survey import survey

from .source import Source, in_full
from .worker import Task

_OF_FILES = ("standards", "calibration", "gos_file_path")


@dataclass(frozen=True, eq=False)
class Choices:
    """The whole state of a session: the arguments that the user chose, and no automatic value."""

    source: Source
    options: Mapping[str, Any]
    #: The elements that are switched off.
    off: frozenset[str] = frozenset()
    #: The search that gave the elements, until the user changes them.
    found: Identification | None = None
    #: It is a new object whenever files are named, since they may have changed under one name.
    files: object = None

    def changed(self, **changes: Any) -> "Choices":
        """Return the choices with other arguments of `quantify`, of which None is the default."""
        if unknown := sorted({*changes} - {own.name for own in fields(Options)}):
            raise TypeError(f"explore takes no argument {', '.join(unknown)}.")
        named = {name: in_full(changes[name]) for name in _OF_FILES if changes.get(name)}
        if changes.get("energy_range") is not None:
            changes["energy_range"] = Options(energy_range=changes["energy_range"]).energy_range
        options = {**self.options, **changes, **named}
        options = {name: own for name, own in options.items() if not _is_default(name, own)}
        new = replace(self, options=options, files=object() if named else self.files)
        if "elements" not in changes:
            return new
        if new.elements and "standards" in self.options and "standards" not in changes:
            options["standards"] = of_elements(options["standards"], new.elements)
        off = self.off & {name.element for name in parse_elements(new.elements)}
        return replace(new, off=off, found=None)

    @property
    def elements(self) -> list[str]:
        given = self.options.get("elements", ())
        return [] if is_auto(given) else [own.label for own in parse_elements(given)]

    @property
    def needs_search(self) -> bool:
        """Whether the elements are yet to be found. References can be fitted without any."""
        nothing = not (self.elements or "references" in self.options)
        return nothing or is_auto(self.options.get("elements"))

    @property
    def arguments(self) -> dict[str, Any]:
        """The arguments of `quantify`. Some may still be meant for edges that are out of range."""
        on = [name for name in self.elements if parse_name(name).element not in self.off]
        given: dict[str, Any] = {
            "elements": on,
            **{k: v for k, v in self.options.items() if k != "elements"},
        }
        if self.off and "standards" in given:
            given["standards"] = of_elements(given["standards"], on)
        return _without_empty(given)

    @property
    def search_arguments(self) -> dict[str, Any]:
        """The arguments of `identify`."""
        names = inspect.signature(identify).parameters
        given = {name: value for name, value in self.options.items() if name in names}
        return given | {"signal": self.source.signal, "low_loss": self.source.low_loss}

    def give_the_fit_of(self, other: "Choices") -> bool:
        same = all(
            getattr(self, own) is getattr(other, own) for own in ("source", "found", "files")
        )
        return same and _same(self.arguments, other.arguments)


def _is_default(name: str, value: Any) -> bool:
    usual = getattr(Options, name, None)
    return value is None or (type(value) is type(usual) and value == usual)


def _without_empty(arguments: dict[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in arguments.items() if not isinstance(v, Mapping) or v}


def _same(a: Any, b: Any) -> bool:
    """Return whether two arguments are equal. Arrays and signals must be the same object."""
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return list(a) == list(b) and all(_same(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    return a is b or (not any(hasattr(own, "__array__") for own in (a, b)) and a == b)


class Fit(NamedTuple):
    """The result of some choices, with the `arguments` by which `quantify` gives the same."""

    choices: Choices
    arguments: dict[str, Any]
    result: Result


def with_elements(choices: Choices, task: Task) -> Choices:
    """Return the choices with the elements that the spectra show."""
    task.now("Finding the elements")
    found = identify(**choices.search_arguments, show_progressbar=False)
    if not found.elements:
        raise no_element_error()
    return replace(choices.changed(elements=list(found.elements)), found=found)


def fitted(choices: Choices, task: Task, show: Callable[[dict[str, Floats]], None]) -> Fit:
    """Fit the choices, and meanwhile `show` a preview of a large map."""
    arguments = choices.arguments
    said = choices.found._diagnostics_of_a_fit() if choices.found else ()
    said = tuple(own for own in said if own.subject not in choices.off)
    task.now("Setting up the fit")
    readout = _surveyed(choices.source, arguments, said, show)
    # What was meant for an edge that is now out of range could still move the range's ends.
    while not _same(arguments, kept := _for_edges(arguments, readout)):
        arguments, readout = kept, _surveyed(choices.source, kept, said, None)
    task.now("Fitting the pixels")
    inputs = inputs_of(readout.ranges, arguments.get("standards"), arguments.get("calibration"))
    return Fit(choices, arguments, lazy_result(readout, inputs, Run()).compute())


def _surveyed(
    source: Source,
    arguments: dict[str, Any],
    said: tuple[Diagnostic, ...],
    show: Callable[[dict[str, Floats]], None] | None,
) -> Readout:
    ranges = checked_ranges(source.signal, source.low_loss, options_of(arguments).lenient())
    ranges = [replace(own, diagnostics=said) for own in ranges]
    check_can_be_quantified(ranges)
    with one_blas_thread():
        detection = detect(ranges)
        if show and (rough := preview(detection)):
            show(rough)
        return Readout.of(survey(detection), ranges, None, stored=False)


def _is_by_edge(name: str, value: Any) -> bool:
    return name in BY_EDGE and isinstance(value, Mapping)


def _for_edges(arguments: dict[str, Any], readout: Readout) -> dict[str, Any]:
    """Return the arguments without the values for edges that are not in the fit."""
    edges = readout.survey.description.settings.edges

    def kept(values: Mapping[str, Any]) -> dict[str, Any]:
        meant = {key: parse_name(key).edge for key in values}
        return {k: v for k, v in values.items() if any(e.startswith(meant[k]) for e in edges)}

    return _without_empty({k: kept(v) if _is_by_edge(k, v) else v for k, v in arguments.items()})
