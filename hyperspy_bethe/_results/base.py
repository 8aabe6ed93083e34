"""The records behind a result, and how they become HyperSpy signals."""

from collections.abc import Callable
from copy import copy
from types import SimpleNamespace
from typing import Any, NamedTuple, Self

import numpy as np

from hyperspy_bethe._arrays import AnyArray
from hyperspy_bethe._checks import check_choice
from hyperspy_bethe._chunks.arrays import is_lazy
from hyperspy_bethe._chunks.compute import Run, checked_run, computed
from hyperspy_bethe._data.elements import parse_name
from hyperspy_bethe._description.description import Description
from hyperspy_bethe._description.systematic import Systematic
from hyperspy_bethe._io.signals import as_map
from hyperspy_bethe._io.writing import Origin

from .refits import Refits


class Estimate(NamedTuple):
    """A map of values and a map of their standard errors, as HyperSpy signals."""

    value: Any
    std: Any


class Maps:
    """Records of pixels, with their description and their axes."""

    def __init__(
        self,
        records: AnyArray,
        description: Description,
        axes: list[dict[str, Any]],
        source: Refits | None = None,
        inputs: tuple[Origin, ...] = (),
        run: Run | None = None,
    ) -> None:
        self._records, self._description, self._axes = records, description, axes
        self._settings = description.settings
        self._source, self._inputs, self._run = source, inputs, run

    def compute(self, show_progressbar: bool | None = None, num_workers: int | None = None) -> Self:
        """Compute a lazy result in place, in one pass over the data, and return it."""
        if self._run:
            show_progressbar = (
                self._run.show_progressbar if show_progressbar is None else show_progressbar
            )
            num_workers = self._run.num_workers if num_workers is None else num_workers
        self._records = computed(self._records, checked_run(show_progressbar, num_workers))
        return self

    def _find(self, given: str, edge: bool = False) -> tuple[int, str]:
        """Return the index of a name among the records' values, and the label to show for it.

        With `edge`, the name of a reference is not accepted.
        """
        names = self._settings.quantities
        if not edge and isinstance(given, str) and given in self._settings.references:
            return names.index(given), given
        name = parse_name(given)
        found = name.edge if name.shell else self._settings.elements.get(name.element)
        if found is None or found not in self._settings.edges:
            raise ValueError(f"{given!r} was not quantified. This result has {', '.join(names)}.")
        return names.index(found), found if name.shell else name.element

    def _systematic(self, wanted: bool) -> Systematic | None:
        """Return the systematic errors if `wanted`, else None. Raise if wanted but not known."""
        check_choice("systematic", wanted, (True, False))
        if wanted and self._description.systematic is None:
            raise ValueError(
                "The model's error of this result is not known. Either version 0.1 saved it, or "
                "its fit lacked the edges, the background or the counts to measure that. Fit "
                "again with the default settings."
            )
        return self._description.systematic if wanted else None

    def _need_low_loss(self, what: str) -> None:
        if self._settings.low_loss == "none":
            raise ValueError(
                f"{what} needs the low loss, and this fit had none. Fit again with low_loss."
            )

    _as_map: Any = staticmethod(as_map)

    def _bare(self) -> Self:
        """Return a copy whose maps have only their `data`, since signals are slow to make."""
        bare = copy(self)
        bare._as_map = lambda data, *_: SimpleNamespace(data=np.atleast_1d(data))
        return bare

    def _map(self, function: Callable[[AnyArray], AnyArray], title: str, quantity: str = "") -> Any:
        """Return `function` of the records as a HyperSpy map, lazy if they are."""
        records = self._records
        if is_lazy(records):
            meta = function(np.empty((0,) * records.ndim, records.dtype))
            return self._as_map(
                records.map_blocks(function, meta=meta), self._axes, title, quantity or title
            )
        return self._as_map(function(records), self._axes, title, quantity or title)

    def _estimate(
        self, function: Callable[[AnyArray], Any], title: str, units: str, label: str = ""
    ) -> Estimate:
        """Return the two maps of a `function` that turns records into values and errors."""
        quantity = (label or title) + (f" ({units})" if units else "")
        return Estimate(
            self._map(lambda records: function(records)[0], title, quantity),
            self._map(lambda records: function(records)[1], f"{title}, standard error", quantity),
        )

    def _with(self, records: AnyArray) -> Self:
        """Return other records of the same pixels, without their source."""
        return type(self)(records, self._description, self._axes)
