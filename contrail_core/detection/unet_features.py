"""`local_features` of training/unet.py, in whole steps and compiled."""

import numpy as np
from numba import njit

from contrail_core.base.compiling import compiled
from contrail_core.detection.integer_weights import FEATURES, SPREAD_FLOOR

_BLOCK_PX = 4
_ZERO, _HALF = np.float32(0), np.float32(0.5)


def write_features(ash: np.ndarray, step: float, lowest: int, features: np.ndarray, seen: np.ndarray) -> None:
    """From the ash colours (3, y, x) into `features`, inside its border. `seen` gets where they are not NaN."""
    ash = np.ascontiguousarray(ash, np.float32)
    surroundings = _surroundings(_block_sums(ash, seen))
    _write_features(ash, surroundings, np.float32(1 / step), np.float32(lowest), seen, features)


def _surroundings(sums: np.ndarray) -> np.ndarray:
    """(6, block row, block column): each colour's mean over three by three blocks, then one over its spread."""
    sums = sums[:, :-2] + sums[:, 1:-1] + sums[:, 2:]
    sums = sums[..., :-2] + sums[..., 1:-1] + sums[..., 2:]
    moments = sums[:6] / (sums[6] + 1e-6 * (3 * _BLOCK_PX) ** 2)
    mean, square = moments[:3], moments[3:]
    floor = np.array(SPREAD_FLOOR, np.float32)[:, None, None]
    square[:] = 1 / np.sqrt(np.maximum(square - mean * mean, 0) + floor * floor)
    return moments


@compiled
def _block_sums(ash: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Of the three colours about 0.5, of their squares, and of the pixels seen; with a border of empty blocks."""
    _, height, width = ash.shape
    sums = np.zeros((7, height // _BLOCK_PX + 2, width // _BLOCK_PX + 2), np.float32)
    down = np.empty((7, width), np.float32)
    for i in range(height // _BLOCK_PX):
        down[:] = 0
        for y in range(i * _BLOCK_PX, (i + 1) * _BLOCK_PX):
            for x in range(width):
                seen[y, x] = not np.isnan(ash[0, y, x] + ash[1, y, x] + ash[2, y, x])
            for channel in range(3):
                for x in range(width):
                    colour = ash[channel, y, x] - _HALF if seen[y, x] else _ZERO
                    down[channel, x] += colour
                    down[3 + channel, x] += colour * colour
            for x in range(width):
                down[6, x] += np.float32(seen[y, x])
        for kind in range(7):
            columns, total = down[kind], sums[kind, i + 1, 1:]
            for j in range(width // _BLOCK_PX):
                total[j] = columns[4 * j] + columns[4 * j + 1] + columns[4 * j + 2] + columns[4 * j + 3]
    return sums


@compiled
def _write_features(
    ash: np.ndarray, surroundings: np.ndarray, per_step: float, lowest: float, seen: np.ndarray, features: np.ndarray
) -> None:
    _, height, width = ash.shape
    above, below = np.empty((6, width), np.float32), np.empty((6, width), np.float32)
    steps = np.empty((FEATURES, width), np.int16)
    _stretch(surroundings, 0, below)
    for y in range(height):
        # The surroundings are bilinear between the middles of the blocks.
        block, within = divmod(y + _BLOCK_PX // 2, _BLOCK_PX)
        if y == 0 or within == 0:
            above, below = below, above
            _stretch(surroundings, min(block, surroundings.shape[1] - 1), below)
        down = np.float32((within + 0.5) / _BLOCK_PX)
        for channel in range(3):
            for x in range(width):
                mean = above[channel, x] + down * (below[channel, x] - above[channel, x])
                gain = above[3 + channel, x] + down * (below[3 + channel, x] - above[3 + channel, x])
                weight = np.float32(seen[y, x])
                colour = ash[channel, y, x] - _HALF if seen[y, x] else _ZERO
                departure = (colour - mean) * weight
                steps[channel, x] = _in_steps(colour * np.float32(2), per_step, lowest)
                steps[3 + channel, x] = _in_steps(departure * gain, per_step, lowest)
                if channel == 0:
                    steps[6, x] = _in_steps(departure * np.float32(10), per_step, lowest)
                    steps[7, x] = _in_steps(weight, per_step, lowest)
        row = features[y + 1, 1:].ravel()
        for x in range(width):
            for feature in range(FEATURES):
                row[FEATURES * x + feature] = steps[feature, x]


@njit(cache=True, nogil=True)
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
def _in_steps(value: float, per_step: float, lowest: float) -> np.int32:
    return np.int32(min(max(np.rint(value * per_step), lowest), lowest + np.float32(255)))
