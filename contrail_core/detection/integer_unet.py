"""Run a U-Net that `contrail train` wrote in compiled loops, which give its graph's answer in half the time."""

import numpy as np
from numba import njit
from scipy.ndimage import maximum_filter
from scipy.special import expit

from contrail_core.base.compiling.lanes import LANES, aligned_empty
from contrail_core.detection.convolution import (
    SQUARE_PX,
    Rounding,
    add_coarse,
    add_residual,
    convolve,
    in_lanes,
    in_terms,
)
from contrail_core.detection.integer_weights import FEATURES, LEVELS, IntegerWeights, Layer
from contrail_core.detection.unet_features import write_features

_BLOCK_PX = 2 * SQUARE_PX  # a square of the first level
_REACH_BLOCKS = 6  # no layer's values further from a block have any effect on its answer
_RIM_SQUARES = 2  # a square of the next level covers one more, and its kernel reaches into a second


class IntegerUNet:
    def __init__(self, weights: IntegerWeights) -> None:
        self._weights = weights
        self._prepared = [_prepare(layer, is_first=layer is weights.layers[0]) for layer in weights.layers]

    def probability(self, ash: np.ndarray) -> np.ndarray:
        """(y, x) from the ash colours (3, y, x), whose sides are multiples of 8. Zero where they are NaN."""
        seen = np.empty(ash.shape[1:], bool)
        logits = self._run_layers(self._features(ash, seen), _levels(seen))
        lowest = int(self._weights.layers[-1].low)
        logit_of_step = self._weights.logit_shift + self._weights.logit_step * np.arange(lowest, lowest + 256)
        return _spread_out(logits, lowest, expit(logit_of_step).astype(np.float32), seen)

    def _features(self, ash: np.ndarray, seen: np.ndarray) -> np.ndarray:
        features, weights = _with_border(seen.shape, 1, FEATURES), self._weights
        write_features(ash, weights.feature_step, weights.lowest_feature, features, seen)
        _clear_border(features, seen.shape)
        return features

    def _run_layers(self, image: np.ndarray, levels: list["_Level"]) -> np.ndarray:
        depth = -1
        skips: list[np.ndarray] = []
        for layer, (kernel, rounding) in zip(self._weights.layers, self._prepared, strict=True):
            stride = 2 if layer.kind == "down" else 1
            if layer.kind == "down":
                if depth >= 0:
                    skips.append(image)
                depth += 1
            result = levels[depth].new_image(len(rounding.bias))
            if layer.kind == "residual":
                add_residual(image, kernel, rounding, layer.addition, levels[depth].squares, result)
            else:
                convolve(image, kernel, layer.shape[-1], stride, rounding, levels[depth].squares, result)
            if layer.kind == "up":
                image, depth = skips.pop(), depth - 1
                add_coarse(result, layer.addition, levels[depth].squares, image)
            else:
                image = result
            _clear_border(image, levels[depth].shape)
        return image


class _Level:
    """The pixels at one resolution, and the squares of them that are worked out: those near what was seen."""

    def __init__(self, full_shape: tuple[int, ...], factor: int, wanted: np.ndarray) -> None:
        self._full_shape, self._factor = full_shape, factor
        self._rim = maximum_filter(wanted, 2 * _RIM_SQUARES + 1) & ~wanted
        self.shape = tuple(size // factor for size in full_shape)
        self.squares = np.ascontiguousarray(np.argwhere(wanted) * SQUARE_PX)

    def new_image(self, channels: int) -> np.ndarray:
        """With zeros in the squares that are read but not worked out, where stray values could overflow."""
        image, (rows, columns) = _with_border(self._full_shape, self._factor, channels), self._rim.shape
        image[1:-1, 1:-1].reshape(rows, SQUARE_PX, columns, -1).swapaxes(1, 2)[self._rim] = 0
        return image


def _levels(seen: np.ndarray) -> list[_Level]:
    blocks = np.zeros([_whole_squares(size) // _BLOCK_PX for size in seen.shape], bool)
    any_seen = seen.view(np.uint64).reshape(len(seen) // _BLOCK_PX, _BLOCK_PX, -1).any(axis=1)  # eight at a time
    blocks[: any_seen.shape[0], : any_seen.shape[1]] = maximum_filter(any_seen, 2 * _REACH_BLOCKS + 1)
    levels = [_Level(seen.shape, 2, blocks)]
    for depth in range(1, LEVELS):
        blocks = blocks[::2, ::2] | blocks[::2, 1::2] | blocks[1::2, ::2] | blocks[1::2, 1::2]
        levels.append(_Level(seen.shape, 2 << depth, blocks))
    return levels


def _whole_squares(size_px: int) -> int:
    """Rounded up to squares of the last level."""
    return size_px + -size_px % (SQUARE_PX << LEVELS)


def _with_border(full_shape: tuple[int, ...], factor: int, channels: int) -> np.ndarray:
    return aligned_empty((*(_whole_squares(size) // factor + 2 for size in full_shape), channels), np.int16)


def _clear_border(image: np.ndarray, shape: tuple[int, ...]) -> None:
    image[0] = image[:, 0] = image[shape[0] + 1 :] = image[:, shape[1] + 1 :] = 0


def _prepare(layer: Layer, is_first: bool) -> tuple[np.ndarray, Rounding]:
    """With channels of zeros up to whole groups of lanes."""
    outputs, inputs = ((0, -count % LANES) for count in layer.shape[:2])
    weights = np.pad(layer.weights, (outputs, (0, 0) if is_first else inputs, (0, 0), (0, 0)))
    bias, scale = np.pad(np.array(layer.bias, np.int32), outputs), np.pad(np.array(layer.scale, np.float32), outputs)
    return (in_terms if layer.kind == "residual" else in_lanes)(weights), Rounding(bias, scale, layer.low, layer.high)


@njit(cache=True, nogil=True)
def _spread_out(logits: np.ndarray, lowest: int, probability_of_step: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The first four channels of the last layer are the logits of two by two pixels."""
    probability = np.empty(seen.shape, np.float32)
    for y in range(len(seen)):
        cells = logits[y // 2 + 1, 1:, 2 * (y % 2) :]
        for j in range(seen.shape[1] // 2):
            for x in range(2):
                step = np.uint8(cells[j, x] - lowest)
                probability[y, 2 * j + x] = probability_of_step[step] if seen[y, 2 * j + x] else 0
    return probability
