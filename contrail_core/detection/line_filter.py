"""What the detectors of Mannstein et al. 1999 and Duda et al. share: normalising, line filters and object tests."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from contrail_core.base.compiling import compiled
from contrail_core.detection.pixels import label_regions, neighbour_pairs

DIRECTIONS = 16
_PIXELS_AT_ONCE = 512  # whose patches fit the cache
_KERNEL_RADIUS_PX = 9  # 19 x 19
_GRADIENT_RADIUS_PX = 7  # 15 x 15
_SPREAD_FLOOR_K = 0.1
_CLIP = 2.0
_LINE_SIGMA_PX = 0.55  # the papers give no profile; this did best of three widths on the training tiles


class ObjectRule(NamedTuple):
    """What a connected region of one direction must be to count as a contrail. In the pixels of its own pass."""

    min_pixels: float
    min_length_px: float
    min_straightness: float


def reach_px(sigma_px: float) -> int:
    """How far a pixel's effect carries through `normalise` and then a line filter."""
    return 2 * _gaussian_radius_px(sigma_px) + _KERNEL_RADIUS_PX


def normalise(kelvin: np.ndarray, sigma_px: float) -> tuple[np.ndarray, np.ndarray]:
    """(x - smooth x) / (local spread + 0.1 K), clipped to +-2, and that spread in K. NaN where x is."""
    offsets = np.arange(-_gaussian_radius_px(sigma_px), _gaussian_radius_px(sigma_px) + 1)
    taps = np.exp(-0.5 * (offsets / sigma_px) ** 2)
    departure = kelvin - local_mean(kelvin, taps, taps)
    spread = np.sqrt(local_mean(departure**2, taps, taps))
    return (departure / (spread + _SPREAD_FLOOR_K)).clip(-_CLIP, _CLIP), spread


def large_scale_gradient_k(kelvin: np.ndarray) -> np.ndarray:
    """In K a pixel, between opposite halves of the 15 x 15 pixels around, in the direction where it is largest."""
    side = 2 * _GRADIENT_RADIUS_PX + 1
    steps = []
    for axis in (0, 1):
        taps = (np.ones(_GRADIENT_RADIUS_PX), np.ones(side))
        half = local_mean(kelvin, taps[axis], taps[1 - axis])
        opposite = np.zeros(_GRADIENT_RADIUS_PX + 2)
        opposite[[0, -1]] = -1, 1
        steps.append(ndimage.correlate1d(half, opposite, axis, mode="nearest"))
    return np.hypot(*steps) / (_GRADIENT_RADIUS_PX + 1)


def line_responses(image: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Each direction's filter at the given pixels (pixel, direction): the mean on the line less the mean beside it.

    The masks rule out most pixels, so this is quicker than an FFT.
    """
    padded = np.pad(np.nan_to_num(image).astype(np.float32), _KERNEL_RADIUS_PX, mode="reflect")
    kernels = _kernels()
    patches, weights = sliding_window_view(padded, kernels.shape[:2]), kernels.reshape(-1, DIRECTIONS)
    responses = np.empty((len(rows), DIRECTIONS), np.float32)
    for start in range(0, len(rows), _PIXELS_AT_ONCE):
        some = slice(start, start + _PIXELS_AT_ONCE)
        responses[some] = patches[rows[some], columns[some]].reshape(-1, len(weights)) @ weights
    return responses


def direction_bits(image: np.ndarray, allowed: np.ndarray, threshold: float) -> np.ndarray:
    """For each allowed pixel, a bit for every direction whose filter exceeds the threshold."""
    rows, columns = np.nonzero(allowed)
    above = line_responses(image, rows, columns) > threshold
    bits = np.zeros(image.shape, np.uint16)
    bits[rows, columns] = np.packbits(above, axis=1, bitorder="little").view("<u2")[:, 0]
    return bits


def straight_objects(bits: np.ndarray, rule: ObjectRule) -> np.ndarray:
    """The pixels of the regions, connected within one direction, that are large, long and straight enough."""
    rows, columns = np.nonzero(bits)
    direction, pixel = np.nonzero(bits[rows, columns] >> np.arange(DIRECTIONS, dtype=np.uint16)[:, None] & 1)
    rows, columns = rows[pixel], columns[pixel]
    kept = in_straight_object(direction * (len(bits) + 1) + rows, columns, rule)
    mask = np.zeros(bits.shape, bool)
    mask[rows[kept], columns[kept]] = True
    return mask


def in_straight_object(rows: np.ndarray, columns: np.ndarray, rule: ObjectRule) -> np.ndarray:
    """For pixels in reading order. Straightness is the correlation coefficient that the region would have if it lay
    along a diagonal; the plain coefficient is zero for a line along an axis.
    """
    if not rows.size:
        return np.zeros(0, bool)
    labels = label_regions(neighbour_pairs(rows, columns), len(rows))
    count = np.bincount(labels)
    y, x = (axis - (np.bincount(labels, axis) / count)[labels] for axis in (rows, columns))
    xx, yy, xy = (np.bincount(labels, product) / count for product in (x * x, y * y, x * y))
    elongation = np.hypot(xx - yy, 2 * xy)
    length_px = np.sqrt(6 * (xx + yy + elongation) + 1)
    straight = elongation > rule.min_straightness * (xx + yy)
    return ((count > rule.min_pixels) & (length_px > rule.min_length_px) & straight)[labels]


def _gaussian_radius_px(sigma_px: float) -> int:
    return round(2 * sigma_px)


def local_mean(image: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """A weighted mean of the pixels that are not NaN, with the image reflected at its edges. In float32."""
    rows, columns = (
        np.pad(np.arange(size), (len(taps) // 2, (len(taps) - 1) // 2), "symmetric")
        for size, taps in zip(image.shape, (down, across), strict=True)
    )
    image, down, across = (np.ascontiguousarray(each, np.float32) for each in (image, down, across))
    mean = np.empty_like(image)
    _smooth(image, rows, columns, down, across, np.empty((4, len(columns)), np.float32), mean)
    return mean


@compiled
def _smooth(
    image: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    down: np.ndarray,
    across: np.ndarray,
    scratch: np.ndarray,
    mean: np.ndarray,
) -> None:
    """A row at a time, which stays in the cache: several times quicker than scipy's two passes."""
    (height, width), zero = image.shape, np.float32(0)
    total, weight, wide_total, wide_weight = scratch[0], scratch[1], scratch[2], scratch[3]
    for i in range(height):
        for j in range(width):
            total[j] = weight[j] = 0
        for k in range(len(down)):
            row, tap = image[rows[i + k]], down[k]
            for j in range(width):
                is_known = abs(row[j]) < np.inf
                total[j] += tap * row[j] if is_known else zero
                weight[j] += tap if is_known else zero
        for j in range(len(columns)):
            wide_total[j], wide_weight[j] = total[columns[j]], weight[columns[j]]
        for j in range(width):
            total[j] = weight[j] = 0
        for k in range(len(across)):
            totals, weights, tap = wide_total[k:], wide_weight[k:], across[k]
            for j in range(width):
                total[j] += tap * totals[j]
                weight[j] += tap * weights[j]
        for j in range(width):
            mean[i, j] = total[j] / weight[j]


@cache
def _kernels() -> np.ndarray:
    """(row, column, direction). Across the line, a Gaussian less one three times as wide; each sums to zero."""
    y, x = np.mgrid[-_KERNEL_RADIUS_PX : _KERNEL_RADIUS_PX + 1, -_KERNEL_RADIUS_PX : _KERNEL_RADIUS_PX + 1, 0:1][:2]
    angle = np.arange(DIRECTIONS) * np.pi / DIRECTIONS
    across = y * np.cos(angle) - x * np.sin(angle)
    disc = np.hypot(y, x) <= _KERNEL_RADIUS_PX + 0.5
    line, beside = (disc * np.exp(-0.5 * (across / sigma) ** 2) for sigma in (_LINE_SIGMA_PX, 3 * _LINE_SIGMA_PX))
    kernels = line / line.sum(axis=(0, 1)) - beside / beside.sum(axis=(0, 1))
    return (kernels / kernels.clip(min=0).sum(axis=(0, 1))).astype(np.float32)
