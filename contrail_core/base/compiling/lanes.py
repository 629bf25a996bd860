"""For compiled code: sixteen channels of a pixel as one value, which `+`, `-` and `*` work on at once.

numba would vectorise only long loops, and would widen every whole number to 64 bits. Here whole numbers keep their
size and wrap around. Arrays are read at an index counted from their first item, which is not checked.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
HAS_WIDE_REGISTERS = "+avx512f" in get_host_cpu_features()  # 32 of them, each of which holds all lanes
_CACHE_LINE_BYTES = 64


def aligned_empty(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """It starts with a line of the cache, so that no load needs one more than it must."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.empty(size + _CACHE_LINE_BYTES, np.uint8)
    start = -room.ctypes.data % _CACHE_LINE_BYTES
    return room[start : start + size].view(dtype).reshape(shape)


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _InRegisters(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), LANES))


@intrinsic
def load(_context: Any, array: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = context.get_value_type(signature.return_type)
        return builder.load(_address(context, builder, array, arguments, kind), align=1)

    return Lanes(array.dtype)(array, types.intp), generate


@intrinsic
def store(_context: Any, array: Any, at: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, array, arguments[:2], arguments[2].type), align=1)

    return types.void(array, types.intp, Lanes(array.dtype)), generate


@intrinsic
def zeros(_context: Any) -> Any:
    """Of int32."""
    return Lanes(types.int32)(), lambda *_: _vector(32)(None)


@intrinsic
def pair_products(_context: Any, values: Any, at: Any, weights: Any, weights_at: Any) -> Any:
    """Two neighbouring values times a pair of weights for each lane, all int16, and added up as int32.

    LLVM knows this pattern as one instruction (pmaddwd).
    """

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        pair = builder.load(_address(context, builder, values, arguments[:2], ir.IntType(32)), align=1)
        pairs = builder.bitcast(_in_each_lane(builder, pair), _vector(16, 2 * LANES))
        factors = builder.load(_address(context, builder, weights, arguments[2:], pairs.type), align=1)
        products = builder.mul(*(builder.sext(each, _vector(32, 2 * LANES)) for each in (pairs, factors)))
        halves = (_vector(32)(list(range(first, 2 * LANES, 2))) for first in (0, 1))
        return builder.add(*(builder.shuffle_vector(products, products, half) for half in halves))

    return Lanes(types.int32)(values, types.intp, weights, types.intp), generate


@intrinsic
def as_floats(_context: Any, whole: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.sitofp(arguments[0], context.get_value_type(signature.return_type))

    return Lanes(types.float32)(whole), generate


@intrinsic
def rounded(_context: Any, floats: Any, low: Any, high: Any) -> Any:
    """To the nearest whole number from `low` to `high`, still as floats."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        values = arguments[0]
        for comparison, limit in zip("><", arguments[1:], strict=True):
            limits = _in_each_lane(builder, limit)
            values = builder.select(builder.fcmp_ordered(comparison, values, limits), values, limits)
        kind = ir.FunctionType(values.type, [values.type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.rint.v{LANES}f32"), [values])

    return floats(floats, types.float32, types.float32), generate


@intrinsic
def as_int16(_context: Any, floats: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fptosi(arguments[0], _vector(16))

    return Lanes(types.int16)(floats), generate


def _define(operation: Any, instruction: str) -> None:
    """On the right there may be a single number."""

    @intrinsic
    def apply(_context: Any, left: Any, right: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            other = arguments[1] if isinstance(right, Lanes) else _in_each_lane(builder, arguments[1])
            return getattr(builder, "f" * (left.dtype == types.float32) + instruction)(arguments[0], other)

        return left(left, left if isinstance(right, Lanes) else left.dtype), generate

    overload(operation, jit_options={"forceinline": True})(
        lambda left, right: (lambda left, right: apply(left, right)) if isinstance(left, Lanes) else None
    )


_define(operator.add, "add")
_define(operator.iadd, "add")
_define(operator.sub, "sub")
_define(operator.mul, "mul")


def _vector(bits: int, count: int = LANES) -> ir.VectorType:
    return ir.VectorType(ir.IntType(bits), count)


def _in_each_lane(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.VectorType(number.type, LANES)(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _vector(32)(None))


def _address(context: Any, builder: Any, array_type: Any, array_and_index: Any, kind: Any) -> Any:
    array, at = array_and_index
    first = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(first, [at]), kind.as_pointer())
