"""The frozen description of a model, from which its design and its curves are made."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from types import MappingProxyType
from typing import NamedTuple, TypeVar

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats

from .design import convolve
from .edge import Window, check_hat_count
from .frame import Frame
from .standards import Standards
from .terms import (
    AMOUNT,
    HATS,
    INTENSITY,
    Amount,
    Bounds,
    FineStructure,
    Reference,
    Sampled,
    Sampling,
    Shell,
    Term,
    checksum,
)

#: Numbers by amount. The last axis is the amount's own, and any others are pixels.
Values = Mapping[Amount, Floats]
Kind = TypeVar("Kind", bound=Term)


class Tie(NamedTuple):
    """A linear dependence of one amount on others, its leaders.

    An amount is `intercept` plus, for each leader, the leader's values @ its slopes.
    """

    slopes: Mapping[Amount, Floats]
    intercept: float = 0.0


@dataclass(frozen=True, eq=False)
class ModelSpec:
    """A model: its terms, the channels `in_range`, and what is known of the amounts.

    An amount is free unless it is `fixed` or has one of the `ties`. It has its term's default
    bounds unless `bounds` has others.
    """

    frame: Frame
    terms: tuple[Term, ...]
    in_range: Bools
    bounds: Mapping[Amount, Bounds] = field(default_factory=dict)
    ties: Mapping[Amount, Tie] = field(default_factory=dict)
    fixed: Values = field(default_factory=dict)

    def __post_init__(self) -> None:
        names = [term.name for term in self.terms]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"Two parts of the model are called {twice[0]!r}. Rename one.")
        channels = np.array(self.in_range, bool)
        channels.flags.writeable = False
        object.__setattr__(self, "in_range", channels)
        object.__setattr__(self, "terms", tuple(sorted(self.terms, key=lambda term: term.role)))
        for name in ("bounds", "ties", "fixed"):
            object.__setattr__(self, name, MappingProxyType(dict(getattr(self, name))))

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle the spec for workers in other processes, without its read-only mappings."""
        known = dict(self.bounds), dict(self.ties), dict(self.fixed)
        return ModelSpec, (self.frame, self.terms, self.in_range, *known)

    def term(self, name: str) -> Term:
        return next(term for term in self.terms if term.name == name)

    def of_kind(self, kind: type[Kind]) -> list[Kind]:
        return [term for term in self.terms if isinstance(term, kind)]

    @cached_property
    def sizes(self) -> dict[Amount, int]:
        """Every amount, with how many numbers it has."""
        return {
            Amount(term.name, name): size
            for term in self.terms
            for name, size in term.sizes(self.frame.grid).items()
        }

    def amounts_of(self, term: Term) -> list[Amount]:
        return [amount for amount in self.sizes if amount.term == term.name]

    @property
    def quantities(self) -> list[Amount]:
        """What a result reports: the abundances of the edges, then references, then standards."""
        edges = [Amount(shell.name, INTENSITY) for shell in self.of_kind(Shell)]
        references = [Amount(term.name, AMOUNT) for term in self.of_kind(Reference)]
        return edges + references + [a for term in self.of_kind(Standards) for a in term.amounts]

    def without_standards(self) -> "ModelSpec":
        """Return the spec with hats in place of its standards."""
        gone = {term.name for term in self.of_kind(Standards)}
        if not any(shell.edge.covered for shell in self.of_kind(Shell)):
            return self
        return replace(
            self,
            terms=tuple(
                replace(term, edge=term.edge.uncovered()) if isinstance(term, Shell) else term
                for term in self.terms
                if term.name not in gone
            ),
            bounds={a: bounds for a, bounds in self.bounds.items() if a.term not in gone},
            ties={a: tie for a, tie in self.ties.items() if a.term not in gone},
            fixed={a: value for a, value in self.fixed.items() if a.term not in gone},
        )

    def is_free(self, amount: Amount) -> bool:
        """Return whether an amount is neither fixed nor tied."""
        return amount not in self.fixed and amount not in self.all_ties

    @cached_property
    def all_ties(self) -> dict[Amount, Tie]:
        """The `ties`, whose leaders are free, and then the terms' own, which may follow any."""
        own = {
            Amount(term.name, name): Tie({a: s for a, s in slopes.items() if a in self.sizes})
            for term in self.terms
            for name, slopes in term.follows().items()
        }
        return {**self.ties, **{a: tie for a, tie in own.items() if a not in self.fixed}}

    def with_term(self, term: Term) -> "ModelSpec":
        return replace(self, terms=(*self.terms, term))

    def bounds_of(self, amount: Amount) -> Bounds:
        """Return the bounds that were set for an amount, or else its term's default."""
        return self.bounds.get(amount, self.term(amount.term).default_bounds(amount.name))

    @cached_property
    def windows(self) -> list[Window]:
        """The fine-structure windows that are fitted with hats."""
        return [w for shell in self.of_kind(Shell) if (w := shell.hat_window(self.frame.grid))]

    @cached_property
    def fitted(self) -> Bools:
        """The channels in range, less the windows that are left out."""
        grid, fitted = self.frame.grid, self.in_range.copy()
        for shell in self.of_kind(Shell):
            if shell.fine_structure is FineStructure.LEFT_OUT and (w := shell.edge.window(grid)):
                fitted &= w.index(grid.energy) == w.count
        return fitted

    def before_scattering(self, amount: Amount, values: Floats) -> Floats:
        """Return the counts per channel for an amount's values, before plural scattering.

        They lie on the axis that the amount's term needs; see `Frame.axis`.
        """
        term, dispersion = self.term(amount.term), self.frame.grid.dispersion
        at = Sampling(self.frame.axis(term.convolved), dispersion, self.windows)
        return dispersion * term.evaluate(amount.name, values, at)

    def counts(self, values: Values, low_loss: Floats) -> Floats:
        """Return the counts per channel that these amounts add up to, with plural scattering."""
        plain, scattered = np.zeros(self.frame.grid.size), []
        for amount, value in values.items():
            if self.term(amount.term).convolved:
                scattered.append(self.before_scattering(amount, value))
            else:
                plain = plain + self.before_scattering(amount, value)
        return plain + convolve(sum(scattered[1:], scattered[0]), low_loss) if scattered else plain

    def check_solvable(self) -> None:
        """Refuse a range that is empty or reaches 0 eV, too many hats, and overlapping windows."""
        grid = self.frame.grid
        if not self.fitted.any() or grid.energy[self.fitted][0] <= 0:
            raise ValueError(
                "The fitted range must hold channels, all above 0 eV. Set the energy range."
            )
        free = [w for w in self.windows if self.is_free(Amount(w.owner, HATS))]
        check_hat_count(free)
        for window, following in pairwise(sorted(free, key=lambda window: window.start)):
            if window.stop > following.start + grid.dispersion / 2:
                raise ValueError(
                    f"The fine structure of {window.owner} ends at {window.stop:g} eV, after that "
                    f"of {following.owner} starts. Shorten its fine_structure_width, or switch one "
                    "of them off."
                )

    @cached_property
    def digest(self) -> str:
        """A hash that is equal for specs that give the same fit, in any process."""
        values = {".".join(amount): checksum(value) for amount, value in self.fixed.items()}
        rows = [checksum(rows) for term in self.of_kind(Sampled) for rows in term.rows.values()]
        return digest_of([self.structure, values, rows])

    @cached_property
    def structure(self) -> str:
        """The digest of all that a map's pixels share, so not of fixed values or sampled rows."""
        terms = [(type(t).__name__, t.name, t.convolved, t.identity()) for t in self.terms]
        channels = astuple(self.frame), checksum(self.in_range.astype(float))
        return digest_of([terms, channels, list(self._states())])

    def _states(self) -> Iterator[object]:
        """Yield each amount's size, tie and bounds, and whether it is fixed, as plain data."""
        for amount, size in self.sizes.items():
            tie = self.ties.get(amount)
            slopes = tie and [(leader, checksum(slope)) for leader, slope in tie.slopes.items()]
            bounds = [None if bound is None else float(bound) for bound in self.bounds_of(amount)]
            yield amount, size, amount in self.fixed, slopes, tie and tie.intercept, bounds


def digest_of(data: object) -> str:
    """Return a hash of plain data.

    Floats count to seven digits, since processors differ in the last ones.
    """
    rounded = json.loads(json.dumps(data), parse_float=lambda x: f"{float(x):.7g}")
    return hashlib.sha256(json.dumps(rounded, sort_keys=True).encode()).hexdigest()
