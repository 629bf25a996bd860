"""The quick way through a U-Net that `contrail train` wrote: compiled loops before and after its integer layers.

The file's own graph gives the same answer, but spends a third of its time and most of its memory on the features.
"""

from typing import Any

import numpy as np
from numba import njit
from scipy.special import expit

from contrail_core.detection.onnx_inputs import SPREAD_FLOOR, IntegerLayers

_BLOCK_PX = 4
_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)


def run_integer_layers(ash: np.ndarray, layers: IntegerLayers, session: Any) -> np.ndarray:
    """The probability (y, x) of the ash colours (3, y, x), whose sides are whole blocks. Zero where they are NaN."""
    ash = np.ascontiguousarray(ash, np.float32)
    features = _feature_cells(ash, _surroundings(ash), np.float32(layers.feature_step), layers.feature_zero)
    (steps,) = session.run(None, {"features": features.view(np.uint8).reshape(1, *features.shape[:2], -1)})
    probability_of_step = expit(layers.lowest_logit + layers.logit_step * np.arange(256)).astype(np.float32)
    return _probability(steps.reshape(ash.shape[1] // 2, ash.shape[2] // 2, 4), probability_of_step, ash)


def _surroundings(ash: np.ndarray) -> np.ndarray:
    """(6, block row, block column): each colour's mean over three by three blocks, then one over its spread."""
    sums = _block_sums(ash)
    sums = sums[:, :-2] + sums[:, 1:-1] + sums[:, 2:]
    sums = sums[..., :-2] + sums[..., 1:-1] + sums[..., 2:]
    moments = sums[:6] / (sums[6] + 1e-6 * (3 * _BLOCK_PX) ** 2)
    mean, square = moments[:3], moments[3:]
    floor = np.array(SPREAD_FLOOR, np.float32)[:, None, None]
    square[:] = 1 / np.sqrt(np.maximum(square - mean * mean, 0) + floor * floor)
    return moments


@njit(cache=True, error_model="numpy")
def _block_sums(ash: np.ndarray) -> np.ndarray:
    """Of the three colours about 0.5, of their squares, and of the pixels seen; with a border of empty blocks."""
    _, height, width = ash.shape
    sums = np.zeros((7, height // _BLOCK_PX + 2, width // _BLOCK_PX + 2), np.float32)
    down, seen = np.empty((7, width), np.float32), np.empty(width, np.float32)
    for i in range(height // _BLOCK_PX):
        down[:] = 0
        for y in range(i * _BLOCK_PX, (i + 1) * _BLOCK_PX):
            _mark_seen(ash, y, seen)
            for channel in range(3):
                for x in range(width):
                    colour = ash[channel, y, x] - _HALF if seen[x] else _ZERO
                    down[channel, x] += colour
                    down[3 + channel, x] += colour * colour
            for x in range(width):
                down[6, x] += seen[x]
        for kind in range(7):
            columns, total = down[kind], sums[kind, i + 1, 1:]
            for j in range(width // _BLOCK_PX):
                total[j] = columns[4 * j] + columns[4 * j + 1] + columns[4 * j + 2] + columns[4 * j + 3]
    return sums


@njit(cache=True, error_model="numpy")
def _feature_cells(ash: np.ndarray, surroundings: np.ndarray, step: float, zero: int) -> np.ndarray:
    """`local_features` of training/unet.py, as the eight bytes of one number for each pixel.

    They come in cells of two by two pixels, (cell row, cell column, 2, 2), which start one pixel outside the image.
    """
    _, height, width = ash.shape
    blank = np.uint64(zero) * np.uint64(0x0101010101010101)
    cells = np.full((height // 2 + 1, width // 2 + 1, 2, 2), blank)
    line = np.full(width + 2, blank)
    pixels, seen = line[1:], np.empty(width, np.float32)
    above, below = np.empty((6, width), np.float32), np.empty((6, width), np.float32)
    steps = np.empty((8, width), np.uint8)
    _stretch(surroundings, 0, below)
    per_step, offset = _ONE / step, np.float32(zero)
    for y in range(height):
        # The surroundings are bilinear between the middles of the blocks.
        block, within = divmod(y + _BLOCK_PX // 2, _BLOCK_PX)
        if y == 0 or within == 0:
            above, below = below, above
            _stretch(surroundings, min(block, surroundings.shape[1] - 1), below)
        down = np.float32((within + 0.5) / _BLOCK_PX)
        _mark_seen(ash, y, seen)
        for channel in range(3):
            for x in range(width):
                mean = above[channel, x] + down * (below[channel, x] - above[channel, x])
                gain = above[3 + channel, x] + down * (below[3 + channel, x] - above[3 + channel, x])
                colour = ash[channel, y, x] - _HALF if seen[x] else _ZERO
                departure = (colour - mean) * seen[x]
                steps[channel, x] = _byte(colour * np.float32(2), per_step, offset)
                steps[3 + channel, x] = _byte(departure * gain, per_step, offset)
                if channel == 0:
                    steps[6, x] = _byte(departure * np.float32(10), per_step, offset)
                    steps[7, x] = _byte(seen[x], per_step, offset)
        for x in range(width):
            packed = np.uint64(0)
            for feature in range(8):
                packed |= np.uint64(steps[feature, x]) << np.uint64(8 * feature)
            pixels[x] = packed
        i, half = divmod(y + 1, 2)
        for j in range(cells.shape[1]):
            cells[i, j, half, 0], cells[i, j, half, 1] = line[2 * j], line[2 * j + 1]
    return cells


@njit(cache=True)
def _mark_seen(ash: np.ndarray, y: int, seen: np.ndarray) -> None:
    for x in range(len(seen)):
        seen[x] = _ZERO if np.isnan(ash[0, y, x] + ash[1, y, x] + ash[2, y, x]) else _ONE


@njit(cache=True)
def _stretch(surroundings: np.ndarray, block_row: int, pixels: np.ndarray) -> None:
    """One row of blocks at each pixel along it: linear between their middles, and level beyond the outermost."""
    for kind in range(len(pixels)):
        blocks, between = surroundings[kind, block_row], pixels[kind, _BLOCK_PX // 2 :]
        for j in range(len(blocks) - 1):
            for x in range(_BLOCK_PX):
                between[_BLOCK_PX * j + x] = blocks[j] + np.float32((x + 0.5) / _BLOCK_PX) * (blocks[j + 1] - blocks[j])
        for x in range(_BLOCK_PX // 2):
            pixels[kind, x], pixels[kind, -1 - x] = blocks[0], blocks[-1]


@njit(inline="always")
def _byte(value: float, per_step: float, zero: float) -> np.int32:
    return np.int32(min(max(np.rint(value * per_step) + zero, _ZERO), np.float32(255)))


@njit(cache=True)
def _probability(steps: np.ndarray, probability_of_step: np.ndarray, ash: np.ndarray) -> np.ndarray:
    """`steps` is (y / 2, x / 2, 4): the logits of each two by two pixels."""
    _, height, width = ash.shape
    probability, seen = np.empty((height, width), np.float32), np.empty(width, np.float32)
    for y in range(height):
        _mark_seen(ash, y, seen)
        cells, row = steps[y // 2, :, 2 * (y % 2) :], probability[y]
        for j in range(width // 2):
            for x in range(2):
                row[2 * j + x] = probability_of_step[cells[j, x]] * seen[2 * j + x]
    return probability
