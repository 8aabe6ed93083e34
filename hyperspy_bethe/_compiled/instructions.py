"""What it takes to give a NumPy function vector instructions of its own in compiled code."""

from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

_CHOSEN = getattr(config, "CPU_FEATURES", None)
_FEATURES = get_host_cpu_features() if _CHOSEN is None else _CHOSEN
#: Doubles in a vector. Where registers hold fewer, the compiler uses several for one.
LANES = 8 if "+avx512f" in _FEATURES else 4

#: For each argument, a number alone or an array's address, shape and strides in elements.
Parts = list[list[Any]]


def emitted_as(function: Callable[..., Any], result: Any, emit: Callable[..., Any]) -> None:
    """In compiled code, a call of `function` becomes `emit(context, builder, types, parts)`."""

    class AnyArguments(AbstractTemplate):
        key = function

        def generic(self, args: Any, kws: Any) -> Any:
            return result(*map(types.unliteral, args))

    def lower(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
        kinds = signature.args
        parts = [_parts(context, builder, *pair) for pair in zip(kinds, values, strict=True)]
        found = emit(context, builder, kinds, parts)
        return context.get_dummy_value() if result == types.none else found

    infer_global(function, types.Function(AnyArguments))
    lower_builtin(function, types.VarArg(types.Any))(lower)


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    if not isinstance(kind, types.Array):
        return [value]
    array = context.make_array(kind)(context, builder, value)
    shift = whole((kind.dtype.bitwidth // 8).bit_length() - 1)
    strides = [builder.ashr(step, shift) for step in cgutils.unpack_tuple(builder, array.strides)]
    return [array.data, *cgutils.unpack_tuple(builder, array.shape), *strides]


def shared_function(
    builder: Any, name: str, body: Callable[[Any, Parts], Any], parts: Parts, returns: bool = False
) -> Any:
    """Call a function of which the program holds one copy. If it `returns`, that is a double.

    The `name` must tell the arguments' types, which LLVM's pointers may not.
    """
    values = [value for own in parts for value in own]
    kind = ir.FunctionType(ir.DoubleType() if returns else ir.VoidType(), [v.type for v in values])
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    if function.is_declaration:
        function.linkage = "linkonce_odr"
        function.attributes.add("noinline")
        inner, given = ir.IRBuilder(function.append_basic_block()), iter(function.args)
        found = body(inner, [list(islice(given, len(own))) for own in parts])
        inner.ret(found) if returns else inner.ret_void()
    return builder.call(function, values)


def whole(number: int) -> Any:
    return cgutils.intp_t(number)


def load(builder: Any, address: Any, width: int) -> Any:
    kind = ir.VectorType(address.type.pointee, width)
    return builder.load(builder.bitcast(address, kind.as_pointer()), align=4)


def store(builder: Any, vector: Any, address: Any) -> None:
    builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=4)


def splat(builder: Any, number: Any, width: int) -> Any:
    empty = ir.Constant(ir.VectorType(number.type, width), ir.Undefined)
    first = builder.insert_element(empty, number, whole(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), width), [0] * width)
    return builder.shuffle_vector(first, empty, zeros)
