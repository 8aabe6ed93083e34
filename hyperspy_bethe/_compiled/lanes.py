"""Loops over channels, written once as a formula.

From Python the formula gets NumPy arrays. In compiled code it gets `Lanes`, which turn its
arithmetic into the processor's vector instructions. The compiler's own vectoriser gives up on loops
that work in place, and takes long over the others.

Arguments are numbers or one-dimensional arrays, and the first array says how long the loop is. The
arithmetic is in the widest precision among the arrays that the formula is given.
"""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .instructions import LANES, emitted_as, load, shared_function, splat, store, whole

Formula = Callable[..., Any]

#: This many vectors are in flight, which hides the latency of a sum. A formula of more arguments
#: than the second number has no registers to spare for that.
_UNROLLED, _FEW_ARGUMENTS = 4, 6


def _operator(emit: Callable[..., Any], swapped: bool = False) -> Callable[..., "Lanes"]:
    def method(self: "Lanes", other: Any) -> "Lanes":
        pair = self.value, self.like(other)
        return Lanes(self.builder, emit(self.builder, *(pair[::-1] if swapped else pair)))

    return method


def _arithmetic(name: str, swapped: bool = False) -> Callable[..., "Lanes"]:
    return _operator(
        lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"]), swapped
    )


def _comparison(sign: str) -> Callable[..., "Lanes"]:
    return _operator(lambda builder, a, b: builder.fcmp_ordered(sign, a, b))


class Lanes:
    """A vector in the code that is being compiled."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def like(self, other: Any) -> Any:
        if isinstance(other, Lanes):
            return other.value
        return ir.Constant(self.value.type, [float(other)] * self.value.type.count)

    __add__ = __radd__ = _arithmetic("fadd")
    __mul__ = __rmul__ = _arithmetic("fmul")
    __sub__, __rsub__ = _arithmetic("fsub"), _arithmetic("fsub", swapped=True)
    __truediv__ = _arithmetic("fdiv")
    __gt__, __lt__ = _comparison(">"), _comparison("<")
    __eq__ = _comparison("==")  # type: ignore[assignment]
    __and__, __or__ = _operator(ir.IRBuilder.and_), _operator(ir.IRBuilder.or_)

    def __abs__(self) -> "Lanes":
        return self.through("fabs")

    def through(self, intrinsic: str) -> "Lanes":
        kind = self.value.type
        name = f"llvm.{intrinsic}.v{kind.count}{kind.element.intrinsic_name}"
        function = cgutils.get_or_insert_function(
            self.builder.module, ir.FunctionType(kind, [kind]), name
        )
        return Lanes(self.builder, self.builder.call(function, [self.value]))


def where(condition: Any, a: Any, b: Any) -> Any:
    """At least one of `a` and `b` must come from the formula's arguments."""
    if not isinstance(condition, Lanes):
        return np.where(condition, a, b)
    model, builder = a if isinstance(a, Lanes) else b, condition.builder
    return Lanes(builder, builder.select(condition.value, model.like(a), model.like(b)))


def positive(a: Any) -> Any:
    return where(a < 0, 0.0, a)


def root(a: Any) -> Any:
    return a.through("sqrt") if isinstance(a, Lanes) else np.sqrt(a)


def elementwise(formula: Formula) -> Callable[..., None]:
    """The formula's value replaces its last argument, or its several values as many."""

    @wraps(formula)
    def in_numpy(*arguments: Any) -> None:
        cut = _cut(arguments)
        values = _several(formula(*cut))
        for k, value in enumerate(values, -len(values)):
            cut[k][:] = value

    def emit(loop: _Loop) -> None:
        loop.fill(formula)

    _compile_as(in_numpy, emit, types.none)
    return in_numpy


def summed(formula: Formula) -> Callable[..., float]:
    """The sum of the formula's values, or how often it is true."""

    @wraps(formula)
    def in_numpy(*arguments: Any) -> float:
        return np.add.reduce(formula(*_cut(arguments)), dtype=float)

    def emit(loop: _Loop) -> Any:
        return loop.total(formula, whole(0), loop.size)

    _compile_as(in_numpy, emit, types.float64)
    return in_numpy


def binned(formula: Formula) -> Callable[..., None]:
    """Called with `out` and `step` before the formula's arguments, it sums every `step` values."""

    @wraps(formula)
    def in_numpy(out: Any, step: int, *arguments: Any) -> None:
        values = formula(*_cut(arguments))
        sums = np.add.reduceat(values, np.arange(0, values.size, step), dtype=float)
        out[: sums.size] = sums

    def emit(loop: _Loop) -> None:
        builder, ((out, _, stride), (step,)) = loop.builder, loop.leading
        with cgutils.for_range_slice(builder, whole(0), loop.size, step) as (start, index):
            stop = builder.add(start, step)
            stop = builder.select(builder.icmp_signed("<", stop, loop.size), stop, loop.size)
            place = builder.gep(out, [builder.mul(index, stride)])
            builder.store(loop.total(formula, start, stop), place)

    _compile_as(in_numpy, emit, types.none, leading=2)
    return in_numpy


def _several(values: Any) -> tuple[Any, ...]:
    return values if isinstance(values, tuple) else (values,)


def _cut(arguments: Sequence[Any]) -> list[Any]:
    cut, size = list(arguments), -1
    for k, argument in enumerate(arguments):
        if isinstance(argument, np.ndarray):
            size = argument.size if size < 0 else size
            cut[k] = argument[:size]
    return cut


def _compile_as(function: Any, emit: Callable[..., Any], result: Any, leading: int = 0) -> None:
    def call(context: Any, builder: Any, kinds: Sequence[Any], parts: list[list[Any]]) -> Any:
        def body(inner: Any, own: list[list[Any]]) -> Any:
            return emit(_Loop(context, inner, kinds[leading:], own[leading:], own[:leading]))

        tags = (f"{getattr(kind, 'dtype', kind)}{getattr(kind, 'layout', '')}" for kind in kinds)
        name = ".".join([function.__module__, function.__name__, *tags])
        return shared_function(builder, name, body, parts, result == types.float64)

    emitted_as(function, result, call)


class _Loop:
    """Emits a loop. An array's `parts` are its address, size and stride."""

    def __init__(
        self, context: Any, builder: Any, kinds: Sequence[Any], parts: Any, leading: Any
    ) -> None:
        self.builder, self.leading = builder, leading
        arrays = [kind for kind in kinds if isinstance(kind, types.Array)]
        precision = max((kind.dtype for kind in arrays), key=lambda dtype: dtype.bitwidth)
        self._element = context.get_value_type(precision)
        self._parts = [
            own if kind in arrays else [context.cast(builder, own[0], kind, precision)]
            for kind, own in zip(kinds, parts, strict=True)
        ]
        self.size = next(own[1] for own in self._parts if len(own) > 1)
        lanes = LANES * 64 // precision.bitwidth
        self._widths = (_UNROLLED * lanes, lanes, 1)[len(kinds) > _FEW_ARGUMENTS :]
        #: Only then can it work on whole vectors.
        self._contiguous = cgutils.true_bit
        for kind, own in zip(kinds, self._parts, strict=True):
            if kind in arrays:
                own[2] = whole(1) if kind.layout == "C" else own[2]
                unit = builder.icmp_signed("==", own[2], whole(1))
                self._contiguous = builder.and_(self._contiguous, unit)

    def fill(self, formula: Formula) -> None:
        start = whole(0)
        for width in self._widths:
            stop = self._last_whole(start, self.size, width)
            with cgutils.for_range_slice(self.builder, start, stop, whole(width)) as (i, _):
                values = _several(formula(*self._arguments(i, width)))
                for value, out in zip(values, self._parts[-len(values) :], strict=True):
                    store(self.builder, value.value, self._address(out, i))
            start = stop

    def total(self, formula: Formula, start: Any, end: Any) -> Any:
        builder, width = self.builder, self._widths[0]
        sums = ir.Constant(ir.VectorType(self._element, width), [0.0] * width)
        for width in self._widths:
            while sums.type.count > width:
                sums = self._folded(sums)
            slot, stop = (
                cgutils.alloca_once_value(builder, sums),
                self._last_whole(start, end, width),
            )
            with cgutils.for_range_slice(builder, start, stop, whole(width)) as (i, _):
                so_far = Lanes(builder, builder.load(slot))
                value = formula(*self._arguments(i, width)).value
                if value.type != sums.type:
                    value = builder.select(value, so_far.like(1), so_far.like(0))
                builder.store((so_far + Lanes(builder, value)).value, slot)
            sums, start = builder.load(slot), stop
        return builder.fpext(builder.extract_element(sums, whole(0)), ir.DoubleType())

    def _last_whole(self, start: Any, end: Any, width: int) -> Any:
        builder = self.builder
        stop = builder.add(start, builder.and_(builder.sub(end, start), whole(-width)))
        return builder.select(self._contiguous, stop, start) if width > 1 else end

    def _folded(self, sums: Any) -> Any:
        half = sums.type.count // 2
        kind = ir.VectorType(ir.IntType(32), half)
        halves = (ir.Constant(kind, list(range(first, first + half))) for first in (0, half))
        return self.builder.fadd(*(self.builder.shuffle_vector(sums, sums, h) for h in halves))

    def _address(self, array: list[Any], i: Any) -> Any:
        return self.builder.gep(array[0], [self.builder.mul(i, array[2])])

    def _arguments(self, i: Any, width: int) -> list[Lanes]:
        builder, kind = self.builder, ir.VectorType(self._element, width)
        values = (
            builder.fpext(load(builder, self._address(own, i), width), kind)
            if len(own) > 1
            else splat(builder, own[0], width)
            for own in self._parts
        )
        return [Lanes(builder, value) for value in values]
