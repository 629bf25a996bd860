"""Tables whose rows of eight numbers are read, and interpolated between, in one instruction.

numba vectorises only across the turns of a long loop, where each number that is looked up costs a load of its own.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8
_ROW = ir.VectorType(ir.FloatType(), LANES)


@intrinsic
def read_row(_context: Any, table: Any, row: Any) -> Any:
    """For compiled code: `tuple(table[row])` of an `empty_table`. The row is not checked."""
    signature = types.UniTuple(types.float32, LANES)(table, row)

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _as_tuple(builder, builder.load(_row_address(context, builder, table, *arguments), align=4))

    return signature, generate


@intrinsic
def between(_context: Any, first: Any, _second: Any, _share: Any) -> Any:
    """For compiled code: `first + share * (second - first)` for each item of two tuples of float32."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        start, end = (_as_vector(builder, cgutils.unpack_tuple(builder, values)) for values in arguments[:2])
        share = _as_vector(builder, [arguments[2]] * len(first))
        step = builder.fmul(share, builder.fsub(end, start), flags=["contract"])
        return _as_tuple(builder, builder.fadd(start, step, flags=["contract"]))

    return first(first, first, types.float32), generate


@intrinsic
def prefetch_row(_context: Any, table: Any, row: Any) -> Any:
    """For compiled code: start to bring a row of an `empty_table` into the cache, without waiting for it."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        address, flag = _row_address(context, builder, table, *arguments), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
        for_reading, keep_near, is_data = flag(0), flag(3), flag(1)
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(prefetch, [address, for_reading, keep_near, is_data])

    return types.void(table, row), generate


def empty_table(rows: int) -> np.ndarray:
    """With LANES columns of float32. No row lies across two lines of the cache."""
    room = np.empty((rows + 1) * LANES, np.float32)
    start = -room.ctypes.data // room.itemsize % LANES
    return room[start : start + rows * LANES].reshape(rows, LANES)


def _row_address(context: Any, builder: Any, table_type: Any, table: Any, row: Any) -> Any:
    first = context.make_array(table_type)(context, builder, table).data
    return builder.gep(builder.bitcast(first, _ROW.as_pointer()), [row])


def _as_vector(builder: Any, numbers: Any) -> Any:
    vector = ir.VectorType(ir.FloatType(), len(numbers))(None)
    for lane, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


def _as_tuple(builder: Any, vector: Any) -> Any:
    lanes = map(ir.IntType(32), range(vector.type.count))
    return cgutils.pack_array(builder, [builder.extract_element(vector, lane) for lane in lanes])
