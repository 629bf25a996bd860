"""The integer layers of the U-Net, as compiled loops.

An image is int16 of shape (y, x, channel), with channels in whole groups of LANES. It is worked out in squares of four
by four pixels, and has zeros around it: one pixel before, and after it up to one pixel beyond the last square.

Residual layers, which are four fifths of the work, use Winograd's F(4 x 4, 3 x 3) (Lavin and Gray 2016). That needs 36
products for a square in place of 144, and in whole numbers it is exact.
"""

from typing import Any, NamedTuple

import numpy as np

from contrail_core.base.compiling import compiled, inlined
from contrail_core.base.compiling.lanes import (
    HAS_WIDE_REGISTERS,
    LANES,
    aligned_empty,
    as_floats,
    as_int16,
    load,
    pair_products,
    rounded,
    store,
    zeros,
)
from contrail_core.detection.integer_weights import Addition

SQUARE_PX = 4
_PATCH_PX = SQUARE_PX + 2  # what a square's pixels see
_TERMS = _PATCH_PX**2
_BATCH = 16  # squares that share one reading of the weights
# Lavin and Gray's G times 24, so that it is whole. The last row has only a quarter of that, to stay within int16.
_WEIGHTS_TO_TERMS = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 6]])
# So sums come out 24 * 24 = 9 * 64 times too large. Modulo 2^32, a product with this takes the 9 out.
_NINTH, _EXCESS = pow(9, -1, 2**32), 64


class Rounding(NamedTuple):
    """From a layer's sums to its pixels: (sum + bias) * scale for each channel, rounded and clipped."""

    bias: np.ndarray
    scale: np.ndarray
    low: float
    high: float


def in_lanes(weights: np.ndarray) -> np.ndarray:
    """From (output, input, y, x) to the order in which `convolve` reads them."""
    return _by_pairs(weights.transpose(0, 2, 3, 1).reshape(len(weights), -1))


def in_terms(weights: np.ndarray) -> np.ndarray:
    """From (output, input, 3, 3) to the terms that `add_residual` reads."""
    terms = _WEIGHTS_TO_TERMS @ weights @ _WEIGHTS_TO_TERMS.T
    return _by_pairs(terms.transpose(2, 3, 0, 1).reshape(-1, weights.shape[1]))


def _by_pairs(matrix: np.ndarray) -> np.ndarray:
    """From (output, input) to (group of outputs, pair of inputs, lane, 2)."""
    pairs = aligned_empty((len(matrix) // LANES, matrix.shape[1] // 2, LANES, 2), np.int16)
    pairs[:] = matrix.reshape(len(pairs), LANES, -1, 2).swapaxes(1, 2)
    return pairs


@compiled
def convolve(
    image: np.ndarray, weights: np.ndarray, size: int, stride: int, rounding: Rounding, squares: np.ndarray, out: Any
) -> None:
    """Fill the `squares` of `out`, given by their first rows and columns."""
    _, width, inputs = image.shape
    inset = 1 if size <= 2 else 0  # only larger kernels reach into the border
    for n in range(len(squares)):
        left = squares[n, 1]
        for y in range(squares[n, 0], squares[n, 0] + SQUARE_PX):
            for group in range(len(weights)):
                at, weights_at = _index(image, y * stride + inset, left * stride + inset), group * weights[0].size
                sums = zeros(), zeros(), zeros(), zeros()
                for _ in range(size):
                    sums = _add_products(sums, image, at, stride * inputs, size * inputs, weights, weights_at)
                    at, weights_at = at + width * inputs, weights_at + size * inputs * LANES
                for x in range(SQUARE_PX):
                    pixel = _pixel(sums[x], rounding, group * LANES, 1)
                    store(out, _index(out, y + 1, left + x + 1) + group * LANES, as_int16(pixel))


@compiled
def add_residual(
    image: np.ndarray, weights: np.ndarray, rounding: Rounding, addition: Addition, squares: np.ndarray, out: Any
) -> None:
    """The image plus its three by three convolution, into the `squares` of `out`."""
    channels = image.shape[2]
    each = _TERMS * channels
    terms, products = np.zeros(_BATCH * each, np.int16), np.empty(_BATCH * each, np.int32)
    for first in range(0, len(squares), _BATCH):
        count = min(_BATCH, len(squares) - first)
        for n in range(count):
            for channel in range(0, channels, LANES):
                at = _index(image, squares[first + n, 0], squares[first + n, 1]) + channel
                _transform_patch(image, at, terms, n * each + channel)
        for term in range(_TERMS):
            for channel in range(0, channels, LANES):
                for n in range(0, count, 4):
                    at, weights_at = n * each + term * channels, (term * channels + channel) * channels
                    sums = zeros(), zeros(), zeros(), zeros()
                    sums = _add_products(sums, terms, at, each, channels, weights, weights_at)
                    for other in range(4):
                        store(products, at + other * each + channel, sums[other])
        for n in range(count):
            for channel in range(0, channels, LANES):
                top, left = squares[first + n, 0], squares[first + n, 1]
                _finish_square(products, n * each + channel, image, top, left, channel, rounding, addition, out)


@compiled
def add_coarse(coarse: np.ndarray, addition: Addition, squares: np.ndarray, fine: np.ndarray) -> None:
    """Add each pixel of an image of half the resolution to its four in `fine`."""
    for n in range(len(squares)):
        for y in range(squares[n, 0], squares[n, 0] + SQUARE_PX):
            for x in range(squares[n, 1], squares[n, 1] + SQUARE_PX):
                for channel in range(0, fine.shape[2], LANES):
                    own = as_floats(load(coarse, _index(coarse, y // 2 + 1, x // 2 + 1) + channel))
                    at = _index(fine, y + 1, x + 1) + channel
                    store(fine, at, _added(own, load(fine, at), addition))


@inlined
def _index(image: np.ndarray, y: int, x: int) -> int:
    return (y * image.shape[1] + x) * image.shape[2]


@inlined
def _add_products(sums: Any, values: Any, at: int, apart: int, length: int, weights: Any, weights_at: int) -> Any:
    """Four runs of values times the same weights, whose sums fill the processor's registers.

    Where there are registers for it, a second set of sums keeps each product from waiting for the one before.
    """
    others = zeros(), zeros(), zeros(), zeros()
    for n in range(length // 8):
        # Written out, since LLVM would keep a loop of four turns.
        first, first_weight = at + 8 * n, weights_at + 8 * n * LANES
        sums = _add_pair(sums, values, first, apart, weights, first_weight)
        sums = _add_pair(sums, values, first + 2, apart, weights, first_weight + 2 * LANES)
        if HAS_WIDE_REGISTERS:
            others = _add_pair(others, values, first + 4, apart, weights, first_weight + 4 * LANES)
            others = _add_pair(others, values, first + 6, apart, weights, first_weight + 6 * LANES)
        else:
            sums = _add_pair(sums, values, first + 4, apart, weights, first_weight + 4 * LANES)
            sums = _add_pair(sums, values, first + 6, apart, weights, first_weight + 6 * LANES)
    return sums[0] + others[0], sums[1] + others[1], sums[2] + others[2], sums[3] + others[3]


@inlined
def _add_pair(sums: Any, values: Any, at: int, apart: int, weights: Any, weights_at: int) -> Any:
    return (
        sums[0] + pair_products(values, at, weights, weights_at),
        sums[1] + pair_products(values, at + apart, weights, weights_at),
        sums[2] + pair_products(values, at + 2 * apart, weights, weights_at),
        sums[3] + pair_products(values, at + 3 * apart, weights, weights_at),
    )


@inlined
def _transform_patch(image: np.ndarray, at: int, terms: np.ndarray, terms_at: int) -> None:
    """Down each column, and then along each row."""
    _, width, channels = image.shape
    row = _PATCH_PX * channels
    for x in range(_PATCH_PX):
        _to_terms(image, at + x * channels, width * channels, terms, terms_at + x * channels, row)
    for y in range(_PATCH_PX):
        _to_terms(terms, terms_at + y * row, channels, terms, terms_at + y * row, channels)


@inlined
def _to_terms(pixels: np.ndarray, at: int, step: int, terms: np.ndarray, terms_at: int, terms_step: int) -> None:
    """Their B^T times six pixels."""
    a, b, c, d, e, f = _six(pixels, at, step)
    even, odd = e - c * 4, d - b * 4
    outer, inner = e - c, (d - b) * 2
    found = (a - c) * 4 + outer, even + odd, even - odd, outer + inner, outer - inner, f - d - inner * 2
    for n in range(_PATCH_PX):
        store(terms, terms_at + n * terms_step, found[n])


@inlined
def _from_terms(terms: np.ndarray, at: int, step: int) -> Any:
    """Their A^T times six terms. The last gets the factor that its weight lacks."""
    a, b, c, d, e, f = _six(terms, at, step)
    near, near_odd, far, far_odd = b + c, b - c, d + e, d - e
    return a + near + far, near_odd + far_odd * 2, near + far * 4, near_odd + far_odd * 8 + f * 4


@inlined
def _six(values: np.ndarray, at: int, step: int) -> Any:
    a, b, c = load(values, at), load(values, at + step), load(values, at + 2 * step)
    return a, b, c, load(values, at + 3 * step), load(values, at + 4 * step), load(values, at + 5 * step)


@inlined
def _finish_square(
    products: Any, at: int, image: Any, top: int, left: int, channel: int, rounding: Any, addition: Any, out: Any
) -> None:
    channels = image.shape[2]
    row = _PATCH_PX * channels
    for x in range(_PATCH_PX):
        column = _from_terms(products, at + x * channels, row)
        for y in range(SQUARE_PX):
            store(products, at + y * row + x * channels, column[y])
    for y in range(SQUARE_PX):
        sums = _from_terms(products, at + y * row, channels)
        for x in range(SQUARE_PX):
            place = _index(image, top + y + 1, left + x + 1) + channel
            own = _pixel(sums[x] * _NINTH, rounding, channel, _EXCESS)
            store(out, place, _added(own, load(image, place), addition))


@inlined
def _pixel(sums: Any, rounding: Rounding, channel: int, excess: int) -> Any:
    scale = load(rounding.scale, channel) * (1 / excess)
    return rounded(as_floats(sums + load(rounding.bias, channel) * excess) * scale, rounding.low, rounding.high)


@inlined
def _added(own: Any, skip: Any, addition: Addition) -> Any:
    total = own * addition.own_scale + as_floats(skip) * addition.skip_scale
    return as_int16(rounded(total, addition.low, addition.high))
