"""Where thin ice stands out: the image in which a contrail is looked for along a line, and the network's first pass.

Both know nothing of the traffic.
"""

import numpy as np
from PIL import Image
from scipy import ndimage

from contrail_core.base.frame import Band, block_means, enlarge
from contrail_core.detection.line_filter import local_mean

_BACKGROUND_SIGMA_PX = 3.0  # wider than a contrail, and narrower than most clouds
_REACH_PX = round(2 * _BACKGROUND_SIGMA_PX)
_TAPS = np.exp(-0.5 * (np.arange(-_REACH_PX, _REACH_PX + 1) / _BACKGROUND_SIGMA_PX) ** 2).astype(np.float32)
_SPREAD_BLOCK_PX = 8
_SPREAD_FLOOR_K = 0.08  # about the sensor's noise, so that a featureless sea does not magnify it
_SIGMA_PER_MEAN_DEPARTURE = (np.pi / 2) ** 0.5
_FIRST_PASS_BLOCK_PX = 32


def thin_ice_signal_k(kelvin: dict[Band, np.ndarray]) -> np.ndarray:
    """Small ice crystals absorb more near 12 micrometres than near 11 or 8.5.

    So the signal is the mean of those two channels less the first; without 8.5 it is the split-window difference.
    """
    return (kelvin.get(Band.PHASE, kelvin[Band.WINDOW]) + kelvin[Band.WINDOW]) / 2 - kelvin[Band.DIRTY_WINDOW]


def thin_ice_evidence(kelvin: dict[Band, np.ndarray]) -> np.ndarray:
    """How far each pixel's signal exceeds that around it, in standard deviations there. NaN where nothing was seen."""
    signal_k = thin_ice_signal_k(kelvin).astype(np.float32, copy=False)
    departure_k = signal_k - local_mean(signal_k, _TAPS, _TAPS)
    return departure_k / _local_spread_k(departure_k)


def _local_spread_k(departure_k: np.ndarray) -> np.ndarray:
    """From the mean absolute departure over some 25 pixels: a bright line would raise a variance more."""
    total, weight = (
        ndimage.gaussian_filter(block_means(image, _SPREAD_BLOCK_PX), 1.0)
        for image in (np.fmax(np.abs(departure_k), 0), ~np.isnan(departure_k))
    )
    blocks = Image.fromarray(np.hypot(_SIGMA_PER_MEAN_DEPARTURE * total / np.maximum(weight, 1e-6), _SPREAD_FLOOR_K))
    height, width = departure_k.shape
    covered = (0, 0, width / _SPREAD_BLOCK_PX, height / _SPREAD_BLOCK_PX)
    return np.asarray(blocks.resize((width, height), Image.Resampling.BILINEAR, covered))


def may_show_contrail(kelvin: dict[Band, np.ndarray], least_contrast_k: float) -> np.ndarray:
    """For each pixel: whether thin ice stands out this much from both its flanks, in its block or in one beside it."""
    signal_k = np.pad(block_means(thin_ice_signal_k(kelvin), 2), 2, mode="reflect")  # halving lowers the noise
    flanks_k = np.fmin(signal_k[:-4, 2:-2] + signal_k[4:, 2:-2], signal_k[2:-2, :-4] + signal_k[2:-2, 4:]) / 2
    blocks = block_means(signal_k[2:-2, 2:-2] - flanks_k >= least_contrast_k, _FIRST_PASS_BLOCK_PX // 2) > 0
    return enlarge(ndimage.maximum_filter(blocks, 3), _FIRST_PASS_BLOCK_PX, kelvin[Band.WINDOW].shape)
