"""Turn a spec into the solver's arrays, and the solver's records back into named amounts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats

from .design import Columns, Design
from .discrepancy import LOADINGS, Discrepancy
from .model_spec import ModelSpec, Values
from .records import mapped, mark_bounds, square
from .shared_errors import Sharing, positive_part
from .standards import Standards
from .terms import Amount


@dataclass(frozen=True, eq=False)
class Assembly:
    """A spec's `design`, with the place of each amount among the `unknowns`, `hats` or `known`.

    An amount that is not a row of free hats is `unknowns @ slopes[amount]`, plus `known @
    known_slopes[amount]`.
    """

    spec: ModelSpec
    design: Design
    unknowns: dict[Amount, slice]
    hats: dict[Amount, slice]
    known: dict[Amount, slice]
    slopes: dict[Amount, Floats]
    known_slopes: dict[Amount, Floats]

    def known_values(self, fixed: Values | None = None) -> Floats:
        """Return the design's fixed values: the spec's, or those given, which may be maps."""
        fixed = self.spec.fixed if fixed is None else fixed
        shape = np.broadcast_shapes(*(fixed[a].shape[:-1] for a in self.known if a in fixed))
        known = np.empty((*shape, len(self.design.fixed)))
        for amount, place in self.known.items():
            tie = self.spec.ties.get(amount)
            known[..., place] = tie.intercept if tie else fixed[amount]
        return known

    def values(self, records: AnyArray, known: Floats) -> dict[Amount, Floats]:
        """Return the value of every amount, from records of all the unknowns.

        The hats are included if the records kept them.
        """
        found = np.ascontiguousarray(records["values"]).reshape(records.size, -1)
        values = {a: (found @ s).reshape((*records.shape, -1)) for a, s in self.slopes.items()}
        for amount, slopes in self.known_slopes.items():
            if slopes.any():
                values[amount] = values[amount] + known @ slopes
        if "hats" in records.dtype.names:
            values |= {amount: records["hats"][..., place] for amount, place in self.hats.items()}
        return values

    def errors(self, records: AnyArray) -> dict[Amount, Floats]:
        """Return the standard errors of the amounts that the fit has found."""
        # A variance is linear in the lower triangle, and one product with that is quick.
        units = square(np.eye(records.dtype["covariance"].shape[0]))
        covariance = np.ascontiguousarray(records["covariance"]).reshape(records.size, -1)
        errors = {
            amount: np.sqrt((covariance @ np.sum(units @ s * s, axis=1)).clip(0)).reshape(
                (*records.shape, -1)
            )
            for amount, s in self.slopes.items()
            if s.any()
        }
        if "hat_errors" in records.dtype.names:
            errors |= {a: records["hat_errors"][..., place] for a, place in self.hats.items()}
        return errors

    def reported(self, records: AnyArray, known: Floats, amounts: Sequence[Amount]) -> AnyArray:
        """Return records of some scalar amounts, from records of all the unknowns.

        An amount that the spec lacks is zero, with no error.
        """
        slopes = np.zeros((len(self.design.free), len(amounts)))
        for k, amount in enumerate(amounts):
            if amount in self.slopes:
                slopes[:, [k]] = self.slopes[amount]
        new = mapped(records, slopes)
        for k, amount in enumerate(amounts):
            if amount in self.known:
                for name in {"values", "plain"} & {*new.dtype.names}:
                    new[name][..., [k]] += known[..., self.known[amount]]
        mark_bounds(new, np.count_nonzero(slopes, axis=0) > 0)
        return new

    def sharing(self) -> Sharing | None:
        """Return what the discrepancy's errors do to the unknowns, if the spec has one."""
        for term in self.spec.of_kind(Discrepancy):
            own = np.zeros((len(term.quantities), len(self.design.free)))
            for k, amount in enumerate(term.quantities):
                if amount in self.unknowns:
                    own[k, self.unknowns[amount]] = 1
            errors = term.errors.mapped(own)
            if not own.any(axis=1).all():
                # The noise was measured as a difference, with every abundance free. That says
                # nothing on how much less the fit has now.
                errors = replace(errors, noise=positive_part(errors.noise))
            loadings = Amount(term.name, LOADINGS)
            return Sharing(errors, self.slopes[loadings], self.known_slopes[loadings])
        return None

    def places(self, amounts: Sequence[Amount]) -> tuple[int, ...]:
        """Return where free scalar amounts are among the unknowns."""
        return tuple(self.unknowns[amount].start for amount in amounts)


def assemble(spec: ModelSpec) -> Assembly:
    """Check that a spec can be solved, and build the solver's columns and constraints from it."""
    spec.check_solvable()
    grid = spec.frame.grid
    hats = {
        amount: own
        for term in spec.terms
        for name, own in term.hats(grid).items()
        if spec.is_free(amount := Amount(term.name, name))
    }
    sizes = {amount: size for amount, size in spec.sizes.items() if amount not in hats}
    places = _places(sizes)
    unknowns = _places({a: size for a, size in sizes.items() if spec.is_free(a)})
    known = _places({a: size for a, size in sizes.items() if _has_known_part(spec, a)})
    if not unknowns:
        raise ValueError(
            "The model has no free linear parameter besides fine structure. Free an intensity or "
            "the background."
        )
    from_unknowns, from_known = _selection(unknowns, places), _selection(known, places)
    for amount, tie in spec.all_ties.items():
        for leader, slopes in tie.slopes.items():
            for matrix in (from_unknowns, from_known):
                matrix[:, places[amount]] += matrix[:, places[leader]] @ slopes

    columns = _columns(spec, places)
    constraints = [c for c in _constraints(spec, places) if np.any(from_unknowns @ c.row)]
    rows = np.reshape([c.row for c in constraints], (-1, len(columns)))
    design = Design(
        energy=grid.energy,
        fitted=spec.fitted,
        names=tuple(spec.term(a.term).label(a.name) for a in unknowns for _ in range(sizes[a])),
        free=columns.mixed(from_unknowns),
        fixed=columns.mixed(from_known),
        hats=tuple(hats.values()),
        hat_height=grid.dispersion,
        zero=spec.frame.zero,
        rows=rows @ from_unknowns.T,
        limits=np.array([c.limit for c in constraints], float),
        fixed_rows=rows @ from_known.T,
        narrowing=np.array([c.narrowing for c in constraints], bool),
        covered=tuple(term.channels for term in spec.of_kind(Standards)),
        lifting=np.array([c.lifting for c in constraints], bool),
    )
    hat_places = _places({amount: own.count for amount, own in hats.items()})
    free, fixed = (
        {a: m[:, place] for a, place in places.items()} for m in (from_unknowns, from_known)
    )
    return Assembly(spec, design, unknowns, hat_places, known, free, fixed)


def _has_known_part(spec: ModelSpec, amount: Amount) -> bool:
    return amount in spec.fixed or (amount in spec.ties and spec.ties[amount].intercept != 0)


def _places(sizes: Mapping[Amount, int]) -> dict[Amount, slice]:
    """Return a slice for each amount, with the amounts laid end to end."""
    stops = np.cumsum(list(sizes.values()), dtype=int).tolist()
    return {a: slice(stop - sizes[a], stop) for a, stop in zip(sizes, stops, strict=True)}


def _count(places: Mapping[Amount, slice]) -> int:
    return max((place.stop for place in places.values()), default=0)


def _selection(some: Mapping[Amount, slice], places: Mapping[Amount, slice]) -> Floats:
    """Return the matrix that puts the numbers of some amounts in their places among all."""
    matrix = np.zeros((_count(some), _count(places)))
    for amount, place in some.items():
        matrix[place, places[amount]] = np.eye(place.stop - place.start)
    return matrix


def _columns(spec: ModelSpec, places: Mapping[Amount, slice]) -> Columns:
    """Return the counts per channel, before scattering, that a unit of each amount adds."""
    plain, scattered = (np.zeros((_count(places), spec.frame.axis(c).size)) for c in (False, True))
    for amount, place in places.items():
        rows = spec.before_scattering(amount, np.eye(spec.sizes[amount]))
        (scattered if spec.term(amount.term).convolved else plain)[place] = rows
    return Columns(plain, scattered)


class _Constraint(NamedTuple):
    """A row over all amounts and its lower limit; see `Design` for the rest."""

    row: Floats
    limit: float
    narrowing: bool = False
    lifting: bool = False


def _constraints(spec: ModelSpec, places: Mapping[Amount, slice]) -> Iterator[_Constraint]:
    """Yield the model's inequalities: the terms' own conditions, and then the amounts' bounds."""
    unit = np.eye(_count(places))
    first, last = spec.frame.grid.energy[spec.fitted][[0, -1]]
    for term in spec.terms:
        if blocks := term.conditions(first, last):
            rows = np.sum([b @ unit[places[Amount(term.name, a)]] for a, b in blocks.items()], 0)
            yield from (_Constraint(row, 0.0, narrowing=True, lifting=True) for row in rows)
    # A mean applies the usual bounds again, so it leaves a set of standards alone that has others.
    sets = ([a for a in term.amounts if a not in spec.fixed] for term in spec.of_kind(Standards))
    kept = [a for own in sets if any(spec.bounds_of(b) != (0, None) for b in own) for a in own]
    for amount, place in places.items():
        lower, upper = spec.bounds_of(amount)
        if lower is not None:
            lifting = lower == 0 and amount not in kept
            yield from (_Constraint(row, lower, lifting=lifting) for row in unit[place])
        if upper is not None:
            yield from (_Constraint(-row, -upper) for row in unit[place])
