"""Weigh a network's answer by how sure it is over the surrounding few hundred kilometres.

Contrails form where the air is moist, so they come together: a faint line near clear ones is likely a contrail, and one
among nothing but faint lines is likely cirrus. The network itself cannot see that far.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

from contrail_core.base.frame import block_means, enlarge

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
    square = np.pad(probability, [(0, -size % BLOCK_PX) for size in probability.shape]) ** 2
    mean_square, mean_fourth_power = (
        gaussian_filter(block_means(power, BLOCK_PX), REACH_PX / BLOCK_PX, mode="constant")
        for power in (square, square**2)
    )
    sureness = (mean_fourth_power + EMPTY_SURENESS * EMPTY_MEAN_SQUARE) / (mean_square + EMPTY_MEAN_SQUARE)
    weighed = probability * enlarge((sureness / NEUTRAL_SURENESS) ** weight, BLOCK_PX, probability.shape)
    return weighed / (1 - probability + weighed)
