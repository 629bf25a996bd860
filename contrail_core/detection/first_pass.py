"""A cheap first look at a frame, which spares the network the skies that are too even to show a contrail."""

import numpy as np
from scipy.ndimage import maximum_filter

from contrail_core.base.frame import Band
from contrail_core.detection.blocks import block_means
from contrail_core.detection.evidence import thin_ice_signal_k

_BLOCK_PX = 32


def highest_contrast_k(kelvin: dict[Band, np.ndarray]) -> np.ndarray:
    """For each block: by how much thin ice stands out from both its flanks anywhere in it or in a block beside it."""
    signal_k = np.pad(block_means(thin_ice_signal_k(kelvin), 2), 2, mode="reflect")  # halving lowers the noise
    flanks_k = np.fmin(signal_k[:-4, 2:-2] + signal_k[4:, 2:-2], signal_k[2:-2, :-4] + signal_k[2:-2, 4:]) / 2
    contrast_k = np.fmax(signal_k[2:-2, 2:-2] - flanks_k, 0)
    for axis in (1, 0):
        starts = np.arange(0, contrast_k.shape[axis], _BLOCK_PX // 2)
        contrast_k = np.maximum.reduceat(contrast_k, starts, axis)
    return maximum_filter(contrast_k, 3)


def may_show_contrail(kelvin: dict[Band, np.ndarray], least_contrast_k: float) -> np.ndarray:
    """For each pixel."""
    height, width = kelvin[Band.WINDOW].shape
    blocks = highest_contrast_k(kelvin) >= least_contrast_k
    return blocks.repeat(_BLOCK_PX, axis=1)[:, :width].repeat(_BLOCK_PX, axis=0)[:height]
