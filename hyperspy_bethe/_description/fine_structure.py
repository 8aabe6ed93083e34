"""An edge as the fit has it, free of plural scattering, in even cells from its window's start."""

from dataclasses import dataclass, replace

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats
from hyperspy_bethe._spec.edge import WINDOW_WIDTH
from hyperspy_bethe._spec.standards import REPLACED

from .settings import Settings


@dataclass(frozen=True, eq=False)
class Cells:
    """The even energy cells in which one edge is rebuilt from a pixel's record.

    `size` cells of `step` eV from `start` hold the window; `atomic` goes on to the fit's end.

    A cell is a hat, or with standards a channel. The record's `hats` then each fill `repeat` cells
    from `first` on, and its values add their `shapes`. `place` is the abundance's.
    """

    start: float
    step: float
    size: int
    atomic: Floats
    place: int
    hats: slice
    first: int
    repeat: int
    shapes: dict[int, Floats]
    #: What the background holds of the edge, for an abundance of 1.
    arch: Floats | None = None

    @property
    def bounds(self) -> Floats:
        """The energies in eV at which the cells of `atomic` begin and end."""
        return self.start + self.step * np.arange(self.atomic.size + 1)

    def additive(self, values: AnyArray, hats: AnyArray) -> AnyArray:
        """Return what the solid adds to the atomic edge in each cell of the window.

        `values` and `hats` are those of the records, for all edges. Both may be lazy.
        """
        own = hats[..., self.hats]
        if not self.shapes:
            return own + 0.0 if own.shape[-1] else values[..., :1] * np.zeros(self.size)
        places = np.arange(self.size) - self.first
        spread = own[..., places.clip(0) // self.repeat] * (places >= 0)
        return spread + sum(values[..., [k]] * shape for k, shape in self.shapes.items())

    def whole(self, values: AnyArray, hats: AnyArray) -> AnyArray:
        """Return the atomic edge times its abundance plus the fine structure, to the fit's end."""
        additive = self.additive(values, hats)
        beyond = [(0, 0)] * (additive.ndim - 1) + [(0, self.atomic.size - self.size)]
        return values[..., self.place, None] * self.atomic + np.pad(additive, beyond)


def replaced_name(edge: str) -> str:
    """Return the key in `Description.atomic` of the atomic shape that standards replace.

    That shape goes with the abundance.
    """
    return f"{edge} {REPLACED}"


def arch_name(edge: str) -> str:
    """Return the key in `Description.atomic` of what the background holds of an edge."""
    return f"{edge} arch"


def cells_of(settings: Settings, atomic: dict[str, Floats], edge: str) -> Cells:
    """Return the cells of an edge, or raise if no fine structure was fitted for it.

    The edge of an element that does not show gets cells of one channel, with nothing added.
    """
    return replace(_cells(settings, atomic, edge), arch=atomic.get(arch_name(edge)))


def _cells(settings: Settings, atomic: dict[str, Floats], edge: str) -> Cells:
    own, counts, element = settings.edges[edge], settings.hat_counts, edge.split("_")[0]
    place = settings.quantities.index(edge)
    if edge not in counts and element in settings.unseen:
        size = min(atomic[edge].size, int(WINDOW_WIDTH / settings.dispersion))
        return Cells(own.onset, settings.dispersion, size, atomic[edge], place, slice(0), 0, 1, {})
    if edge not in counts or not (own.window and own.step):
        raise ValueError(
            f"No fine structure was fitted for {edge}. It takes the constrained or the "
            "unconstrained method, and a window of the edge's own."
        )
    before = sum(list(counts.values())[: list(counts).index(edge)])
    hats = slice(before, before + own.hats)
    fit = settings.standards.get(element)
    if fit is None or fit.edge != edge:
        start = own.window[0] if own.covered is None else own.covered
        step = own.step if own.covered is None else (own.window[1] - start) / own.hats
        return Cells(start, step, own.hats, atomic[edge], place, hats, 0, 1, {})
    shapes = {settings.quantities.index(name): atomic[name] for name in fit.quantities}
    shapes[place] = atomic[replaced_name(edge)]
    size = shapes[place].size
    step = (own.window[1] - fit.span[0]) / size
    first = round((fit.span[1] - fit.span[0]) / step)
    repeat = (size - first) // own.hats
    return Cells(fit.span[0], step, size, atomic[edge], place, hats, first, repeat, shapes)
