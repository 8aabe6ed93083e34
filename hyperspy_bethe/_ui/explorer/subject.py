"""What the explorer's panels ask of the fit that they show and change."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from hyperspy_bethe._api.identify import identify
from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._checks import check_positive
from hyperspy_bethe._data.elements import parse_elements
from hyperspy_bethe._data.spectra import Spectra
from hyperspy_bethe._results.identification import Identification
from hyperspy_bethe._results.result import Result
from hyperspy_bethe._spec.terms import Span
from hyperspy_bethe._ui.editor.inputs import Control

from .source import MICROSCOPE
from .worker import Task, Worker

#: The lane of the work that gives or changes the fit.
FIT = "fit"
RANGE_LABELS = ("Fit from (eV)", "to (eV)")
Rows = dict[str, dict[str, Control]]


class Subject(ABC):
    """A fit with its choices. Every number that is shown comes from `result`.

    That is None whenever it would not be of the present choices.
    """

    #: The methods that it can fit by.
    methods: Sequence[str]

    def __init__(self) -> None:
        self.worker = Worker()
        #: What the last search for elements found, if the user asked for one.
        self.found: Identification | None = None
        #: Rough maps by element, while a fit is under way.
        self.preview: dict[str, Floats] = {}

    @property
    @abstractmethod
    def result(self) -> Result | None: ...

    @property
    @abstractmethod
    def why_not(self) -> str:
        """A sentence on why there is no result."""

    @property
    @abstractmethod
    def spectra(self) -> Sequence[Spectra]:
        """The core losses, ascending in energy. The same list for as long as they stay the same."""

    @property
    @abstractmethod
    def index(self) -> tuple[int, ...]:
        """The current pixel, in the array's order."""

    @abstractmethod
    def go_to(self, index: tuple[int, ...]) -> None: ...

    @property
    @abstractmethod
    def elements(self) -> list[str]: ...

    @abstractmethod
    def option(self, name: str) -> Any:
        """Return an argument of `quantify` as it was chosen, or None if it was not."""

    def automatic(self, name: str) -> float:
        """Return what stands in for a number that was not chosen, or NaN if that is not known."""
        return math.nan

    @abstractmethod
    def choose(self, **changes: Any) -> None:
        """Change arguments of `quantify`. None is an argument's default."""

    @property
    @abstractmethod
    def span(self) -> Span:
        """The first and last energy to fit, as far as they are known."""

    @abstractmethod
    def range_control(self, end: int) -> Control:
        """Return the control of the first (`end` is 0) or of the last (1) energy to fit."""

    @abstractmethod
    def rows(self) -> Rows:
        """Return the controls of each edge, and the switch of any other component, by name."""

    @property
    @abstractmethod
    def listed(self) -> Hashable:
        """What changes whenever the `rows` must be made again."""

    @abstractmethod
    def marks(self) -> dict[str, tuple[float, float]]:
        """Return by edge its onset and its window's width in eV, to be dragged."""

    @abstractmethod
    def fit_map(self) -> None: ...

    @property
    @abstractmethod
    def can_undo(self) -> bool: ...

    @abstractmethod
    def undo(self) -> None: ...

    @abstractmethod
    def reset(self) -> None:
        """Go back to the automatic onsets, windows, steps and range, with every edge on."""

    @abstractmethod
    def script(self) -> str:
        """Return Python source that makes the `result`."""

    def inputs_writer(self) -> Callable[[Path], None]:
        """Return a function that writes into a folder any file that the `script` needs."""
        return lambda folder: None

    @abstractmethod
    def _search_arguments(self) -> dict[str, Any]:
        """Return the arguments of `identify`."""

    @property
    def path(self) -> Path | None:
        """The file that the spectra are from, if that is known."""
        return None

    @property
    def is_locked(self) -> bool:
        """Whether another thread is at work on the choices, which must then not be looked at."""
        return False

    def fitted(self) -> Result:
        if (result := self.result) is None:
            raise ValueError(f"There is no result. {self.why_not}")
        return result

    def stop(self) -> None:
        """End the work whose progress shows."""
        self.worker.stop_shown()
        self.preview = {}

    def find_elements(self) -> None:
        search = partial(identify, **self._search_arguments(), show_progressbar=False)
        done = partial(setattr, self, "found")
        self.worker.submit("find", Task(lambda _: search(), done, "Finding the elements"))

    @property
    def lacking(self) -> list[str]:
        """The elements that were found, and that the fit does not have."""
        present = {name.element for name in parse_elements(self.elements)}
        return [own for own in (self.found.elements if self.found else ()) if own not in present]

    def add_found(self) -> None:
        self.choose(elements=[*self.elements, *self.lacking])

    def elements_control(self) -> Control:
        def write(text: str) -> None:
            names = [own.label for own in parse_elements(text)]
            self.choose(elements=names or "auto")

        return Control("Elements", lambda: ", ".join(self.elements), write)

    def microscope_controls(self) -> dict[str, Control]:
        labels = MICROSCOPE | {"exposure_ratio": "Exposure ratio, core loss to low loss"}
        return {name: self._number_control(name, label) for name, label in labels.items()}

    def _number_control(self, name: str, label: str) -> Control:
        def read() -> float:
            value = self.option(name)
            return float(value) if isinstance(value, int | float) else math.nan

        def write(value: float) -> None:
            if not math.isnan(value):
                check_positive(label, value, zero=name == "convergence_angle")
            self.choose(**{name: None if math.isnan(value) else value})

        return Control(label, read, write, partial(self.automatic, name))


def nothing_to_fit(start: float, stop: float, whole: Span) -> ValueError:
    return ValueError(
        f"There is nothing to fit from {start:g} to {stop:g} eV. The spectrum runs from "
        f"{whole[0]:g} to {whole[1]:g} eV."
    )
