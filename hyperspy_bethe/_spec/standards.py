"""The term for an edge whose first tens of eV are a mixture of measured standards."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._physics.kinematics import sum_rule_weights

from .grid import Grid
from .terms import INTENSITY, Amount, Bounds, Role, Sampling, Shell, Span, Term, checksum

#: The amount of the atomic edge that the standards take the place of. It is the abundance.
REPLACED = "replaced"
Key = float | str


def amount_names(keys: tuple[Key, ...]) -> list[str]:
    """Return a distinct attribute name for each standard, such as amount_3 or amount_graphite."""
    names = ["amount_" + re.sub(r"[^A-Za-z0-9]", "_", str(key)) for key in keys]
    return names if len({*names}) == len(names) else [f"{n}_{k}" for k, n in enumerate(names)]


@dataclass(frozen=True, eq=False, kw_only=True)
class Standards(Term):
    """Fine structure of the `shell`, in place of its hats up to where its edge is `covered`.

    The `shapes` are whole edges in barn/eV, in the channels of `grid` from `first` on. What they
    hold more than the atomic edge is taken evenly from the rest of the window. So the sum rule
    holds for any amounts, and the abundance does not depend on how the standards were normalised.
    """

    shell: Shell
    keys: tuple[Key, ...]
    shapes: Floats
    first: int
    grid: Grid
    role: Role = Role.EDGE
    convolved: bool = True

    @property
    def amounts(self) -> list[Amount]:
        return [Amount(self.name, name) for name in amount_names(self.keys)]

    @property
    def quantity_names(self) -> list[str]:
        return [quantity_name(self.shell.edge.element, key) for key in self.keys]

    @property
    def channels(self) -> slice:
        return slice(self.first, self.first + self.shapes.shape[1])

    def sizes(self, grid: Grid) -> dict[str, int]:
        return dict.fromkeys([*amount_names(self.keys), REPLACED], 1)

    @cached_property
    def _rows(self) -> dict[str, Floats]:
        """By amount, the shape that it multiplies, in barn/eV on the grid."""
        grid, edge, window = self.grid, self.shell.edge, self.shell.hat_window(self.grid)
        rows = np.zeros((len(self.keys) + 1, grid.size))
        energy = grid.energy[self.channels]
        rows[:-1, self.channels] = self.shapes
        rows[-1, self.channels] = -edge.atomic(energy, grid.dispersion, ())
        hats = edge.hats(grid) if window else None
        if hats and hats.rule is not None:
            excess = rows[:, self.channels] @ sum_rule_weights(energy - edge.shift, edge.microscope)
            rows[:, max(hats.start, 0) : hats.stop] -= excess[:, None] / (
                hats.width * hats.rule.sum()
            )
        return dict(zip(self.sizes(grid), rows, strict=True))

    def evaluate(self, amount: str, values: Floats, at: Sampling) -> Floats:
        return values * np.interp(at.energy, self.grid.energy, self._rows[amount], 0, 0)

    def default_bounds(self, amount: str) -> Bounds:
        return Bounds() if amount == REPLACED else Bounds(0.0)

    def follows(self) -> dict[str, Any]:
        return {REPLACED: {Amount(self.shell.name, INTENSITY): np.ones((1, 1))}}

    def label(self, amount: str) -> str:
        names = dict(zip(amount_names(self.keys), self.quantity_names, strict=True))
        return f"The standard {names[amount]!r}"

    def identity(self) -> object:
        return self.keys, self.first, checksum(self.shapes)


@dataclass(frozen=True)
class StandardsFit:
    """How an element's standards were brought to the spectra. Energies are in eV.

    The standards were moved up by `shift`, and blurred by a Gaussian of the full width
    `broadening`, or sharpened if that is negative. `plural_scattering` is the t/lambda that was
    taken out of each, and `continuum` the share of the atomic one that was added. `misfit` is what
    they leave of the edge besides noise, as a share of it.

    `scale_errors` are the relative errors of their normalisation. `noise` and `model` are the
    covariances of the fractions that all pixels share: from the noise in the fit above, and from
    the misfit. `rivals` is that from other shifts that fit as well. A result's `noise` holds it.
    """

    edge: str
    keys: tuple[Key, ...]
    span: Span
    shift: float
    shift_source: str
    broadening: float
    plural_scattering: tuple[float, ...]
    continuum: tuple[float, ...]
    misfit: float
    scale_errors: tuple[float, ...]
    noise: tuple[tuple[float, ...], ...] = field(repr=False)
    model: tuple[tuple[float, ...], ...] = field(repr=False)
    rivals: tuple[tuple[float, ...], ...] = field(repr=False)

    @property
    def quantities(self) -> list[str]:
        """The names under which a result reports the amounts of the standards."""
        return [quantity_name(self.edge.split("_")[0], key) for key in self.keys]

    @property
    def has_valence(self) -> bool:
        """Whether every standard is keyed by a valence, and none by a label."""
        return not any(isinstance(key, str) for key in self.keys)

    @classmethod
    def from_json(cls, stored: Any) -> "StandardsFit":
        def frozen(value: Any) -> Any:
            return tuple(map(frozen, value)) if isinstance(value, list | tuple) else value

        return cls(**{name: frozen(value) for name, value in stored.items()})


def quantity_name(element: str, key: Key) -> str:
    """Return the name under which a result reports a standard's amount, such as "Mn 3"."""
    return f"{element} {key}"
