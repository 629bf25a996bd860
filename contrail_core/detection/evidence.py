"""The image in which a contrail is looked for along a line. It knows nothing of the traffic."""

import numpy as np
from scipy import ndimage

from contrail_core.base.frame import Band, strips
from contrail_core.detection.blocks import block_means
from contrail_core.detection.line_filter import local_mean

_BACKGROUND_SIGMA_PX = 3.0  # wider than a contrail, and narrower than most clouds
_REACH_PX = round(2 * _BACKGROUND_SIGMA_PX)
_TAPS = np.exp(-0.5 * (np.arange(-_REACH_PX, _REACH_PX + 1) / _BACKGROUND_SIGMA_PX) ** 2).astype(np.float32)
_SPREAD_BLOCK_PX = 8
_SPREAD_FLOOR_K = 0.08  # about the sensor's noise, so that a featureless sea does not magnify it
_SIGMA_PER_MEAN_DEPARTURE = np.sqrt(np.pi / 2)


def thin_ice_signal_k(kelvin: dict[Band, np.ndarray]) -> np.ndarray:
    """Small ice crystals absorb more near 12 micrometres than near 11 or 8.5.

    So the signal is the mean of those two channels less the first; without 8.5 it is the split-window difference.
    """
    window_k = kelvin[Band.WINDOW]
    phase_k, signal_k = kelvin.get(Band.PHASE, window_k), np.empty(window_k.shape, np.float32)
    for rows in strips(signal_k):
        signal_k[rows] = (phase_k[rows] + window_k[rows]) / 2 - kelvin[Band.DIRTY_WINDOW][rows]
    return signal_k


def thin_ice_evidence(kelvin: dict[Band, np.ndarray]) -> np.ndarray:
    """How far each pixel's signal exceeds that around it, in standard deviations there. NaN where nothing was seen."""
    evidence = thin_ice_signal_k(kelvin)
    evidence -= local_mean(evidence, _TAPS, _TAPS)
    _divide_by_blocks(evidence, _local_spread_k(evidence))
    return evidence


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
