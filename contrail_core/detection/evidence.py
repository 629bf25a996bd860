"""The image in which a contrail is looked for along a line. It knows nothing of the traffic."""

import numpy as np
from numba import njit
from scipy import ndimage

from contrail_core.base.frame import Band, strips
from contrail_core.detection.blocks import block_means

_BACKGROUND_SIGMA_PX = 3.0  # wider than a contrail, and narrower than most clouds
_REACH_PX = round(2 * _BACKGROUND_SIGMA_PX)
_WINDOW_PX = 2 * _REACH_PX + 1
_TAPS = np.exp(-0.5 * (np.arange(-_REACH_PX, _REACH_PX + 1) / _BACKGROUND_SIGMA_PX) ** 2).astype(np.float32)
_SPREAD_BLOCK_PX = 8
_SPREAD_FLOOR_K = 0.08  # about the sensor's noise, so that a featureless sea does not magnify it
_SIGMA_PER_MEAN_DEPARTURE = np.sqrt(np.pi / 2)
_ZERO = np.float32(0)


def thin_ice_evidence(kelvin: dict[Band, np.ndarray]) -> np.ndarray:
    """How much more each pixel looks like thin ice than its surroundings, in their standard deviations.

    Small ice crystals absorb more near 12 micrometres than near 11 or 8.5, so the signal is the mean of those two
    channels less the first; without 8.5 micrometres it is the split-window difference. NaN where nothing was seen.
    """
    window_k = kelvin[Band.WINDOW]
    phase_k, signal_k = kelvin.get(Band.PHASE, window_k), np.empty(window_k.shape, np.float32)
    for rows in strips(signal_k):
        signal_k[rows] = (phase_k[rows] + window_k[rows]) / 2 - kelvin[Band.DIRTY_WINDOW][rows]
    height, width = window_k.shape
    reflected = (np.pad(np.arange(size), _REACH_PX, "symmetric") for size in (height, width))
    evidence = _less_local_mean(signal_k, *reflected)
    _divide_by_blocks(evidence, _local_spread_k(evidence))
    return evidence


@njit(cache=True, error_model="numpy")
def _less_local_mean(image: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The mean is Gaussian and leaves NaN out. `rows` and `columns` list the image's own, with a margin each side."""
    width = image.shape[1]
    departure = np.empty_like(image)
    # Each holds the weighted sum of the known values, and the sum of their weights.
    line, around = np.empty((2, len(columns)), np.float32), np.empty((2, width), np.float32)
    recent = np.zeros((2, _WINDOW_PX, width), np.float32)  # the latest rows, smoothed along themselves, in a ring
    for latest in range(len(rows)):
        _smooth_along(image[rows[latest]], columns, line, recent, latest % _WINDOW_PX)
        row = latest - 2 * _REACH_PX
        if row < 0:
            continue
        taps = np.roll(_TAPS, row)
        for kind in range(2):
            for x in range(width):
                total = _ZERO
                for tap in range(_WINDOW_PX):
                    total += taps[tap] * recent[kind, tap, x]
                around[kind, x] = total
        for x in range(width):
            departure[row, x] = image[row, x] - around[0, x] / around[1, x]
    return departure


@njit(cache=True)
def _smooth_along(values: np.ndarray, columns: np.ndarray, line: np.ndarray, recent: np.ndarray, slot: int) -> None:
    for x in range(len(values)):
        is_known = not np.isnan(values[x])
        line[0, _REACH_PX + x], line[1, _REACH_PX + x] = values[x] if is_known else _ZERO, np.float32(is_known)
    for kind in range(2):
        for x in range(_REACH_PX):
            line[kind, x] = line[kind, _REACH_PX + columns[x]]
            line[kind, -1 - x] = line[kind, _REACH_PX + columns[-1 - x]]
        given, smoothed = line[kind], recent[kind, slot]
        for x in range(len(values)):
            total = _ZERO
            for tap in range(_WINDOW_PX):
                total += _TAPS[tap] * given[x + tap]
            smoothed[x] = total


def _local_spread_k(departure_k: np.ndarray) -> np.ndarray:
    """For each block, from the mean absolute departure over some 25 pixels: a bright line raises a variance more."""
    totals, weights = [], []
    for rows in strips(departure_k, _SPREAD_BLOCK_PX):
        size_k = np.abs(departure_k[rows])
        unseen = np.isnan(size_k)
        size_k[unseen] = 0
        totals.append(block_means(size_k, _SPREAD_BLOCK_PX))
        weights.append(block_means(~unseen, _SPREAD_BLOCK_PX))
    total, weight = (ndimage.gaussian_filter(np.concatenate(blocks), 1.0) for blocks in (totals, weights))
    spread_k = np.hypot(_SIGMA_PER_MEAN_DEPARTURE * total / np.maximum(weight, 1e-6), _SPREAD_FLOOR_K)
    return spread_k.astype(np.float32)


def _divide_by_blocks(image: np.ndarray, blocks: np.ndarray) -> None:
    """In place, by values that are bilinear between the blocks' centres."""
    left, right, across = _between_blocks(image.shape[1])
    wide = blocks.take(left, axis=1) * (1 - across) + blocks.take(right, axis=1) * across
    above, below, down = _between_blocks(image.shape[0])
    for rows in strips(image):
        image[rows] /= wide[above[rows]] * (1 - down[rows, None]) + wide[below[rows]] * down[rows, None]


def _between_blocks(size_px: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each pixel along an axis: the block before it, the block after it, and the weight of the latter."""
    last = (size_px - 1) // _SPREAD_BLOCK_PX
    place = ((np.arange(size_px) + 0.5) / _SPREAD_BLOCK_PX - 0.5).clip(0, last)
    before = place.astype(int)
    return before, np.minimum(before + 1, last), (place - before).astype(np.float32)
