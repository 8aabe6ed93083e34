"""The matrix product, in which the solver does nearly all of its arithmetic.

BLAS would copy its operands first, which costs as much as the product at these sizes, and it cannot
take a matrix whose rows are shifts of one another.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._compiled.instructions import (
    LANES,
    Parts,
    emitted_as,
    load,
    shared_function,
    splat,
    store,
    whole,
)
from hyperspy_bethe._compiled.lanes import Lanes

#: A tile of the result has this many rows and columns. With its operands it fills 16 registers.
ROWS, STRIP = 4, 3 * LANES
#: Vectors to a row, and their width: for whole tiles, and then for the columns that are left.
_TILES = ((3, LANES), (2, LANES), (1, LANES), (1, 1))


def product(factor: float, a: Floats, b: Floats, out: Floats, adding: bool) -> None:
    """out = factor * a @ b, or with `adding` += that. The rows of `b` and `out` are contiguous.

    `a` sets the number of rows and of terms, and `out` that of columns. Compiled, each entry is
    summed in the same order wherever it lies, so no pixel's result depends on its company.
    """
    found = factor * np.dot(a, b[: a.shape[1], : out.shape[1]])
    out[: len(a)] = out[: len(a)] + found if adding else found


def _emit_product(builder: Any, parts: Parts) -> None:
    rows, columns, start = parts[1][1], parts[3][2], whole(0)
    for vectors, width in _TILES:
        step = whole(vectors * width)
        stop = builder.sub(columns, builder.urem(builder.sub(columns, start), step))
        with (
            cgutils.for_range_slice(builder, start, stop, step) as (column, _),
            cgutils.for_range_slice(builder, whole(0), rows, whole(ROWS)) as (row, _),
        ):
            _emit_tile(builder, parts, row, column, vectors, width)
        start = stop


def _emit_tile(builder: Any, parts: Parts, row: Any, column: Any, vectors: int, width: int) -> None:
    (factor,), (a, rows, terms, a_row, a_term), (b, *_, b_term, _), (out, *_, out_row, _) = parts[
        :4
    ]

    def at(address: Any, index: Any, stride: Any = None) -> Any:
        return builder.gep(address, [index if stride is None else builder.mul(index, stride)])

    def across(address: Any) -> list[Any]:
        return [at(at(address, column), whole(v * width)) for v in range(vectors)]

    def held(value: Any) -> Lanes:
        return Lanes(builder, value)

    # Rows past the end repeat the last one, which is then written several times over.
    last = builder.sub(rows, whole(1))
    own = [builder.add(row, whole(r)) for r in range(ROWS)]
    own = [builder.select(builder.icmp_signed("<", r, last), r, last) for r in own]
    scale = held(splat(builder, factor, width))
    sums = [
        [cgutils.alloca_once_value(builder, scale.like(0)) for _ in range(vectors)] for _ in own
    ]
    starts = [at(a, r, a_row) for r in own]
    with cgutils.for_range(builder, terms) as loop:
        right = [held(load(builder, p, width)) for p in across(at(b, loop.index, b_term))]
        for start, slots in zip(starts, sums, strict=True):
            left = held(splat(builder, builder.load(at(start, loop.index, a_term)), width))
            for vector, slot in zip(right, slots, strict=True):
                builder.store((held(builder.load(slot)) + left * vector).value, slot)

    places = [place for r in own for place in across(at(out, r, out_row))]
    found = [held(builder.load(slot)) for slots in sums for slot in slots]
    with builder.if_else(parts[4][0]) as (adding, setting):
        with adding:
            old = [held(load(builder, place, width)) for place in places]
            new = [before + scale * value for before, value in zip(old, found, strict=True)]
            for value, place in zip(new, places, strict=True):
                store(builder, value.value, place)
        with setting:
            for value, place in zip(found, places, strict=True):
                store(builder, (scale * value).value, place)


def _call(context: Any, builder: Any, kinds: Sequence[Any], parts: Parts) -> None:
    shared_function(builder, f"{__name__}.product", _emit_product, parts)


emitted_as(product, types.none, _call)
