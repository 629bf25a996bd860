"""Weigh a network's answer by how sure it is over the surrounding few hundred kilometres.

Contrails form where the air is moist, so they come together: a faint line near clear ones is likely a contrail, and one
among nothing but faint lines is likely cirrus. The network itself cannot see that far.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

BLOCK_PX = 8
REACH_PX = 48  # a Gaussian's standard deviation
# Sureness is the mean of p^4 over that of p^2. It tends to the first value where nothing is seen.
EMPTY_SURENESS = 0.3
EMPTY_MEAN_SQUARE = 1e-4
NEUTRAL_SURENESS = 0.45


def weigh_by_region(probability: np.ndarray, weight: float) -> np.ndarray:
    """Multiply the odds of each pixel of (y, x) by the region's relative sureness to the power `weight`."""
    if weight == 0:
        return probability
    height, width = probability.shape
    square = np.pad(probability, ((0, -height % BLOCK_PX), (0, -width % BLOCK_PX))) ** 2
    sureness = (_regional_mean(square**2) + EMPTY_SURENESS * EMPTY_MEAN_SQUARE) / (
        _regional_mean(square) + EMPTY_MEAN_SQUARE
    )
    factor = ((sureness / NEUTRAL_SURENESS) ** weight).repeat(BLOCK_PX, 1).repeat(BLOCK_PX, 0)
    weighed = probability * factor[:height, :width]
    return weighed / (1 - probability + weighed)


def _regional_mean(field: np.ndarray) -> np.ndarray:
    rows = field.reshape(-1, BLOCK_PX, field.shape[1]).mean(axis=1)
    blocks = rows.reshape(len(rows), -1, BLOCK_PX).mean(axis=2)
    return gaussian_filter(blocks, REACH_PX / BLOCK_PX, mode="constant")
