"""Run the judge's network, which training/strip_judge.py defines and fits, in 16-bit integers.

The logits stay within about 0.005 of torch's. onnxruntime takes over twice as long in floats, and nearly that in bytes.
"""

import io
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from contrail_core.attribution.traces.strips import SLOTS
from contrail_core.base.compiling import compiled, inlined
from contrail_core.base.compiling.lanes import LANES, load, pair_products, store

WIDTH = 2 * LANES  # channels
GAP = 4  # empty stations between segments: no layer of the network reaches further
DILATIONS = ((1, 1), (2, 2), (GAP, 1), (GAP, 3), (1, 1))  # of each block: along the flight, and in age
_ROW = SLOTS * WIDTH
_MARGIN = max(in_age for _, in_age in DILATIONS) * WIDTH  # zeros on either side of a row
_VALUE_BITS, _WEIGHT_BITS = 9, 11  # after the point, so that values reach to 64 and weights to 16
_LARGEST = np.iinfo(np.int16).max

Network = Callable[[np.ndarray], np.ndarray]
"""From features (feature, row, slot) to the logits of `right`, and of `shows` given `right`: (2, row, slot).

The first feature is 1 in the rows of stations, and 0 in those between them.
"""


class _Layer(NamedTuple):
    matrices: np.ndarray  # one for each place of the kernel, or for each WIDTH of the features
    bias: np.ndarray  # for a whole row


def load_network(content: bytes) -> Network:
    """From the bytes of an .npz file with the parameters as torch names them."""
    saved = np.load(io.BytesIO(content))

    def layer(name: str) -> _Layer:
        weights, bias = saved[f"{name}.weight"] * 2**_WEIGHT_BITS, saved[f"{name}.bias"]
        if not np.abs(weights).max() <= _LARGEST:
            raise ValueError(f"The judge's layer {name} has weights too large for 16 bits. Fit it again.")
        weights = np.pad(weights, [(0, -size % WIDTH) for size in weights.shape[:2]] + [(0, 0), (0, 0)])
        matrices = np.rint(weights).transpose(2, 3, 1, 0).reshape(-1, WIDTH, WIDTH)
        bias = np.rint(np.pad(bias, (0, WIDTH - len(bias))) * 2 ** (_VALUE_BITS + _WEIGHT_BITS))
        in_pairs = matrices.reshape(len(matrices), -1, 2, WIDTH).swapaxes(2, 3)  # as `pair_products` reads them
        return _Layer(np.ascontiguousarray(in_pairs, np.int16), np.tile(bias, SLOTS).astype(np.int32))

    blocks = [[layer(f"blocks.{n}.{name}") for name in ("around", "all_ages", "mix")] for n in range(len(DILATIONS))]
    return partial(_run, layer("read.0"), blocks, layer("head"))


def _run(read: _Layer, blocks: list[list[_Layer]], head: _Layer, features: np.ndarray) -> np.ndarray:
    """A row of cells holds its slots' channels on one axis, so that every loop is long and plain."""
    inside = features[0, :, 0] != 0
    cells, after = np.zeros((2, len(inside), _ROW + 2 * _MARGIN), np.int16)
    _read(np.ascontiguousarray(features, np.float32), inside, read, cells)
    for (around, all_ages, mix), (along, in_age) in zip(blocks, DILATIONS, strict=True):
        _block(cells, inside, around, all_ages, mix, along, in_age, after)
        cells, after = after, cells
    return _head(cells, head)


@compiled
def _read(features: np.ndarray, inside: np.ndarray, layer: _Layer, cells: np.ndarray) -> None:
    values, sums = np.zeros((len(layer.matrices), _ROW), np.int16), np.empty(_ROW, np.int32)
    largest = np.float32(_LARGEST)
    for row in np.flatnonzero(inside):
        for feature in range(len(features)):
            for slot in range(SLOTS):
                steps = min(max(np.rint(features[feature, row, slot] * np.float32(2**_VALUE_BITS)), -largest), largest)
                values[feature // WIDTH, slot * WIDTH + feature % WIDTH] = np.int32(steps)
        _copy(layer.bias, sums)
        for part in range(len(values)):
            _multiply(sums, values[part], layer.matrices[part])
        _round(sums, 0, cells[row, _MARGIN:])


@compiled
def _block(
    cells: np.ndarray,
    inside: np.ndarray,
    around: _Layer,
    all_ages: _Layer,
    mix: _Layer,
    along: int,
    in_age: int,
    after: np.ndarray,
) -> None:
    """Each cell hears from the cells around it, and from its own station at all ages."""
    means, common = np.zeros((len(cells), 2 * WIDTH), np.int16), np.empty(2 * WIDTH, np.int32)  # for two slots
    sums, heard = np.empty(_ROW, np.int32), np.empty(_ROW, np.int16)
    for row in np.flatnonzero(inside):
        _mean_over_slots(cells[row, _MARGIN:], means[row])
    for row in np.flatnonzero(inside):
        _copy(around.bias, sums)
        _copy(all_ages.bias, common)
        for i in range(3):
            other = row + (i - 1) * along
            if 0 <= other < len(inside) and inside[other]:
                _multiply(common, means[other], all_ages.matrices[i])
                for j in range(3):
                    _multiply(sums, cells[other, _MARGIN + (j - 1) * in_age * WIDTH :], around.matrices[3 * i + j])
        for slot in range(0, SLOTS, 2):
            for n in range(len(common)):
                sums[slot * WIDTH + n] += common[n]
        _round(sums, 0, heard)
        for n in range(_ROW):
            sums[n] = mix.bias[n] + (cells[row, _MARGIN + n] << _WEIGHT_BITS)
        _multiply(sums, heard, mix.matrices[0])
        _round(sums, -_LARGEST, after[row, _MARGIN:])


@compiled
def _head(cells: np.ndarray, layer: _Layer) -> np.ndarray:
    logits, sums = np.empty((2, len(cells), SLOTS), np.float32), np.empty(_ROW, np.int32)
    for row in range(len(cells)):
        _copy(layer.bias, sums)
        _multiply(sums, cells[row, _MARGIN:], layer.matrices[0])
        for output in range(2):
            for slot in range(SLOTS):
                logits[output, row, slot] = sums[slot * WIDTH + output] / 2 ** (_VALUE_BITS + _WEIGHT_BITS)
    return logits


@inlined
def _multiply(sums: np.ndarray, values: np.ndarray, matrix: np.ndarray) -> None:
    """To each slot's sums, add the product of its values with the matrix. Two slots' sums fill the registers."""
    for first in range(0, len(sums), 2 * WIDTH):
        second = first + WIDTH
        a, b, c, d = load(sums, first), load(sums, first + LANES), load(sums, second), load(sums, second + LANES)
        for channel in range(0, WIDTH, 2):
            low, high = channel * WIDTH, (channel + 1) * WIDTH
            a += pair_products(values, first + channel, matrix, low)
            b += pair_products(values, first + channel, matrix, high)
            c += pair_products(values, second + channel, matrix, low)
            d += pair_products(values, second + channel, matrix, high)
        for part, total in enumerate((a, b, c, d)):
            store(sums, first + part * LANES, total)


@inlined
def _mean_over_slots(values: np.ndarray, means: np.ndarray) -> None:
    """Twice in a row."""
    for channel in range(len(means) // 2):
        total = 0
        for slot in range(SLOTS):
            total += values[slot * WIDTH + channel]
        means[channel] = means[WIDTH + channel] = np.int32(np.rint(np.float32(np.int32(total)) * np.float32(1 / SLOTS)))


@inlined
def _copy(bias: np.ndarray, sums: np.ndarray) -> None:
    for n in range(len(sums)):
        sums[n] = bias[n]


@inlined
def _round(sums: np.ndarray, least: int, values: np.ndarray) -> None:
    for n in range(len(sums)):
        rounded = np.int32(np.int32(sums[n] + (1 << _WEIGHT_BITS - 1)) >> _WEIGHT_BITS)
        values[n] = min(max(rounded, np.int32(least)), np.int32(_LARGEST))
