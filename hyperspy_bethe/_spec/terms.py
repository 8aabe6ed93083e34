"""The terms of the linear model. Each knows its amounts, its shape and its own constraints."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field
from enum import Enum, IntEnum
from typing import NamedTuple

import numpy as np

from hyperspy_bethe._arrays import Floats

from .design import Hats
from .edge import Edge, Window
from .grid import Grid
from .power_laws import EXPONENTS, convexity_rows, power_laws

INTENSITY, HATS, AMOUNT, OFFSET, CONSTANT = (
    "intensity",
    "fine_structure_coeff",
    "amount",
    "offset",
    "constant part",
)
POWER_LAWS = ("c1", "c2", "c3", "c4")
DARK_OFFSET = "dark offset"
#: A smooth curve needs this many eV.
ROOM = 15.0

Span = tuple[float, float]


class Role(IntEnum):
    """What a term stands for. A spec holds its terms in this order."""

    EDGE = 0
    REFERENCE = 1
    BACKGROUND = 2
    OTHER = 3


class Amount(NamedTuple):
    """The name of a linear parameter of a term, which is one number or a vector."""

    term: str
    name: str


class Bounds(NamedTuple):
    """The limits of an amount. None leaves that side open."""

    lower: float | None = None
    upper: float | None = None


class Sampling(NamedTuple):
    """Where a term is evaluated.

    Channels of `dispersion` eV centred on `energy`, and the model's `windows` with hats.
    """

    energy: Floats
    dispersion: float
    windows: Sequence[Window]


@dataclass(frozen=True, eq=False, kw_only=True)
class Term(ABC):
    """A part of the model that is linear in its amounts."""

    name: str
    role: Role
    #: Whether plural scattering applies to it.
    convolved: bool = False
    element: str | None = None

    @abstractmethod
    def sizes(self, grid: Grid) -> dict[str, int]:
        """Return how many numbers each of its amounts has, by name."""

    @abstractmethod
    def evaluate(self, amount: str, values: Floats, at: Sampling) -> Floats:
        """Return counts per eV for the `values` of one amount, which lie along the last axis."""

    @abstractmethod
    def identity(self) -> object:
        """Return plain data that differ between terms of one class and name if their shapes do."""

    def default_bounds(self, amount: str) -> Bounds:
        """Return the bounds that an amount has unless the spec sets others."""
        return Bounds()

    def conditions(self, first: float, last: float) -> dict[str, Floats]:
        """Return the term's own inequalities, for a fit from `first` to `last` eV.

        Each amount has its columns of a matrix, whose product with the amounts must not be
        negative.
        """
        return {}

    def hats(self, grid: Grid) -> dict[str, Hats]:
        """Return the amounts that are rows of top-hats, which the solver eliminates while free."""
        return {}

    def follows(self) -> dict[str, Mapping[Amount, Floats]]:
        """Return the amounts that are tied to others by the term's nature, with their slopes."""
        return {}

    def label(self, amount: str) -> str:
        """Return what a message calls an amount."""
        return self.name


class FineStructure(Enum):
    """What becomes of the channels in an edge's window."""

    HATS = "hats"
    ATOMIC = "atomic"
    LEFT_OUT = "left out"


class Integrated(NamedTuple):
    """The conventional method's two windows, in eV."""

    background: Span
    signal: Span


@dataclass(frozen=True, eq=False, kw_only=True)
class Shell(Term):
    """An atomic cross section in barn/eV, plus the top-hats of its fine structure."""

    edge: Edge
    fine_structure: FineStructure
    integrated: Integrated | None = None
    role: Role = Role.EDGE
    convolved: bool = True
    _sampled: dict[object, Floats] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, edge: Edge, fine_structure: FineStructure, convolved: bool = True) -> "Shell":
        return cls(
            name=edge.name,
            element=edge.element,
            edge=edge,
            fine_structure=fine_structure,
            convolved=convolved,
        )

    def hat_window(self, grid: Grid) -> Window | None:
        """Return the edge's window if it is fitted with hats, and else None."""
        return self.edge.window(grid) if self.fine_structure is FineStructure.HATS else None

    def span(self, grid: Grid) -> Span | None:
        """Return the energies that are fitted with hats, left out, or integrated."""
        if self.integrated:
            return self.integrated.signal
        window = None if self.fine_structure is FineStructure.ATOMIC else self.edge.window(grid)
        whole = window and self.edge.uncovered().window(grid)
        return (whole.start, window.stop) if window and whole else None

    def is_filled(self, grid: Grid) -> bool:
        """Return whether standards leave too little of its window for anything smooth to lie in."""
        window = self.hat_window(grid)
        return bool(window and self.edge.covered and window.stop - window.start < ROOM)

    def sizes(self, grid: Grid) -> dict[str, int]:
        window = self.hat_window(grid)
        return {INTENSITY: 1} | ({HATS: window.count} if window else {})

    def evaluate(self, amount: str, values: Floats, at: Sampling) -> Floats:
        if amount == INTENSITY:
            key = at.energy.tobytes(), at.dispersion, *at.windows
            if key not in self._sampled:  # A spec and its variants share their terms.
                self._sampled[key] = self.edge.atomic(*at)
            return values * self._sampled[key]
        (own,) = (window for window in at.windows if window.owner == self.name)
        return own.spread(values, at.energy)

    def default_bounds(self, amount: str) -> Bounds:
        return Bounds(0.0) if amount == INTENSITY else Bounds()

    def hats(self, grid: Grid) -> dict[str, Hats]:
        hats = self.edge.hats(grid) if self.hat_window(grid) else None
        return {HATS: hats} if hats else {}

    def identity(self) -> object:
        edge = self.edge
        # Another processor computes other last digits of a cross section, so areas stand for it.
        areas = {
            name: c.integral(c.onset * np.array([1.02, 1.2, 2.0])).tolist()
            for name, c in edge.curves.items()
        }
        window = edge.onset, edge.lead, edge.width, edge.step, edge.sum_rule
        window += () if edge.covered is None else (edge.covered,)  # type: ignore[assignment]
        source = areas, edge.bound_states, astuple(edge.microscope)
        return source, window, self.fine_structure.value, self.integrated


@dataclass(frozen=True, eq=False, kw_only=True)
class Background(Term):
    """Four power laws, each 1 at `reference_energy`, whose sum is kept convex and falling.

    What is left of a background that was removed is `signed`, and can have any shape.
    """

    reference_energy: float
    signed: bool = False
    name: str = "background"
    role: Role = Role.BACKGROUND

    def sizes(self, grid: Grid) -> dict[str, int]:
        return dict.fromkeys(POWER_LAWS, 1)

    def evaluate(self, amount: str, values: Floats, at: Sampling) -> Floats:
        return values * power_laws(at.energy, self.reference_energy)[POWER_LAWS.index(amount)]

    def conditions(self, first: float, last: float) -> dict[str, Floats]:
        if self.signed:
            return {}
        rows = convexity_rows(first, last, self.reference_energy)
        return {name: rows[:, [k]] for k, name in enumerate(POWER_LAWS)}

    def label(self, amount: str) -> str:
        return f"The background's power law {EXPONENTS[POWER_LAWS.index(amount)]:.3g}"

    def identity(self) -> object:
        return (self.reference_energy, "signed") if self.signed else self.reference_energy


@dataclass(frozen=True, eq=False, kw_only=True)
class Reference(Term):
    """A measured `pattern`, in counts per channel of its own `grid`."""

    pattern: Floats
    grid: Grid
    role: Role = Role.REFERENCE

    def sizes(self, grid: Grid) -> dict[str, int]:
        return {AMOUNT: 1}

    def evaluate(self, amount: str, values: Floats, at: Sampling) -> Floats:
        return values * np.interp(at.energy, self.grid.energy, self.pattern) / self.grid.dispersion

    def default_bounds(self, amount: str) -> Bounds:
        return Bounds(0.0)

    def identity(self) -> object:
        return astuple(self.grid), checksum(self.pattern)


@dataclass(frozen=True, eq=False, kw_only=True)
class Offset(Term):
    """A constant of either sign, such as what is left of the detector's dark level."""

    name: str = DARK_OFFSET
    role: Role = Role.OTHER

    def sizes(self, grid: Grid) -> dict[str, int]:
        return {OFFSET: 1}

    def evaluate(self, amount: str, values: Floats, at: Sampling) -> Floats:
        return values * np.ones(at.energy.size)

    def identity(self) -> object:
        return None


@dataclass(frozen=True, eq=False, kw_only=True)
class Sampled(Term):
    """Any other linear component, known by its `rows` on the frame's axis, one per number.

    `kind` says what was sampled. The rows are no part of its identity: they follow from values
    that may differ from pixel to pixel.
    """

    rows: Mapping[str, Floats] = field(default_factory=dict)
    kind: str = ""
    role: Role = Role.OTHER

    def sizes(self, grid: Grid) -> dict[str, int]:
        return {name: len(rows) for name, rows in self.rows.items()}

    def evaluate(self, amount: str, values: Floats, at: Sampling) -> Floats:
        return values @ self.rows[amount]

    def label(self, amount: str) -> str:
        return f"{self.name}.{amount}"

    def identity(self) -> object:
        return self.kind


def checksum(values: Floats) -> int:
    """Return a CRC of the values in single precision, which ignores their last digits."""
    return zlib.crc32(np.ascontiguousarray(values, np.float32).data)
