"""Arithmetic on several numbers in one instruction.

numba vectorises only across the turns of a long loop, where each number that is looked up costs a load of its own.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from contrail_core.advection.compiling import inlined

LANES = 8
_ROW = ir.VectorType(ir.FloatType(), LANES)
MATRIX_SIDE = 32
_ROOT_HALF_BITS = int(np.sqrt(0.5).view(np.int64))


@inlined
def whole_fours(count: int) -> int:
    """The processor takes four doubles at once, and any that are left over one by one."""
    return (count + 3) // 4 * 4


@inlined
def logarithm(positive: float) -> float:
    """Good to 1e-10, by the series of artanh. The library's takes one number at a time."""
    bits = np.float64(positive).view(np.int64)
    twos = (bits - _ROOT_HALF_BITS) >> 52
    near_one = np.int64(bits - (twos << 52)).view(np.float64)
    z = (near_one - 1) / (near_one + 1)
    z2 = z * z
    return np.int32(twos) * np.log(2) + z * (
        2 + z2 * (2 / 3 + z2 * (2 / 5 + z2 * (2 / 7 + z2 * (2 / 9 + z2 * (2 / 11)))))
    )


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


@intrinsic
def add_products(_context: Any, sums: Any, values: Any, _start: Any, matrix: Any) -> Any:
    """For compiled code: `sums[start:] += values[start:] @ matrix`, for two rows of MATRIX_SIDE that follow each other.

    The arrays are contiguous: int32, int16 and a `paired_matrix`. Nothing is checked.
    """
    whole, short = ir.IntType(32), ir.IntType(16)
    eight_sums, eight_pairs, parts = ir.VectorType(whole, LANES), ir.VectorType(short, 2 * LANES), MATRIX_SIDE // LANES

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        def items(kind: Any, array: Any, start: Any, item: Any, count: int) -> list[Any]:
            first = builder.gep(context.make_array(kind)(context, builder, array).data, [start])
            return [builder.gep(builder.bitcast(first, item.as_pointer()), [whole(n)]) for n in range(count)]

        targets = items(sums, arguments[0], arguments[2], eight_sums, 2 * parts)
        pairs = items(values, arguments[1], arguments[2], whole, MATRIX_SIDE)
        weights = items(matrix, arguments[3], whole(0), eight_pairs, MATRIX_SIDE // 2 * parts)
        totals = [builder.load(target, align=4) for target in targets]
        for pair in range(MATRIX_SIDE // 2):
            of_rows = [builder.load(address, align=2) for address in pairs[pair :: MATRIX_SIDE // 2]]
            repeated = [builder.bitcast(_as_vector(builder, [each] * LANES), eight_pairs) for each in of_rows]
            for part in range(parts):
                factors = builder.load(weights[pair * parts + part], align=2)
                for row, each in enumerate(repeated):
                    products = _products_of_pairs(context, builder, each, factors)
                    totals[row * parts + part] = builder.add(totals[row * parts + part], products)
        for total, target in zip(totals, targets, strict=True):
            builder.store(total, target, align=4)

    return types.void(sums, values, types.intp, matrix), generate


def paired_matrix(matrix: np.ndarray) -> np.ndarray:
    """A square of MATRIX_SIDE whole numbers, with each two rows interleaved."""
    return np.ascontiguousarray(matrix.reshape(-1, 2, MATRIX_SIDE).swapaxes(1, 2), np.int16)


def _products_of_pairs(context: Any, builder: Any, first: Any, second: Any) -> Any:
    """Of sixteen int16 with sixteen others, with each two neighbours added up. AVX2 has an instruction for that."""
    eight = ir.VectorType(ir.IntType(32), LANES)
    if "+avx2" in context.codegen().magic_tuple()[2]:
        kind = ir.FunctionType(eight, [first.type, second.type])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx2.pmadd.wd"), [first, second]
        )
    products = builder.mul(*(builder.sext(each, ir.VectorType(ir.IntType(32), 2 * LANES)) for each in (first, second)))
    return builder.add(*(builder.shuffle_vector(products, products, eight([*range(n, 2 * LANES, 2)])) for n in (0, 1)))


def empty_table(rows: int) -> np.ndarray:
    """With LANES columns of float32. No row lies across two lines of the cache."""
    room = np.empty((rows + 1) * LANES, np.float32)
    start = -room.ctypes.data // room.itemsize % LANES
    return room[start : start + rows * LANES].reshape(rows, LANES)


def _row_address(context: Any, builder: Any, table_type: Any, table: Any, row: Any) -> Any:
    first = context.make_array(table_type)(context, builder, table).data
    return builder.gep(builder.bitcast(first, _ROW.as_pointer()), [row])


def _as_vector(builder: Any, numbers: Any) -> Any:
    vector = ir.VectorType(numbers[0].type, len(numbers))(None)
    for lane, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


def _as_tuple(builder: Any, vector: Any) -> Any:
    lanes = map(ir.IntType(32), range(vector.type.count))
    return cgutils.pack_array(builder, [builder.extract_element(vector, lane) for lane in lanes])
