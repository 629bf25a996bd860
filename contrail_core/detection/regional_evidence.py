"""Weigh a network's answer by how sure it is over the surrounding few hundred kilometres.

Contrails form where the air is moist, so they come together: a faint line near clear ones is likely a contrail, and one
among nothing but faint lines is likely cirrus. The network itself cannot see that far.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

from contrail_core.base.frame import strips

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
    pieces = list(strips(probability, BLOCK_PX))
    blocks = np.concatenate([_block_moments(probability[rows]) for rows in pieces], axis=1)
    square, fourth_power = gaussian_filter(blocks, REACH_PX / BLOCK_PX, mode="constant", axes=(1, 2))
    sureness = (fourth_power + EMPTY_SURENESS * EMPTY_MEAN_SQUARE) / (square + EMPTY_MEAN_SQUARE)
    factor = ((sureness / NEUTRAL_SURENESS) ** weight).repeat(BLOCK_PX, axis=1)[:, : probability.shape[1]]
    result, block_of_row = np.empty_like(probability), np.arange(len(probability)) // BLOCK_PX
    for rows in pieces:
        weighed = probability[rows] * factor[block_of_row[rows]]
        np.divide(weighed, 1 - probability[rows] + weighed, out=result[rows])
    return result


def _block_moments(probability: np.ndarray) -> np.ndarray:
    """(2, y, x): the means of p^2 and of p^4. Blocks at the far edges are filled up with zeros."""
    height, width = probability.shape
    powers = np.zeros((2, height + -height % BLOCK_PX, width + -width % BLOCK_PX), probability.dtype)
    np.square(probability, out=powers[0, :height, :width])
    np.square(powers[0], out=powers[1])
    rows = powers.reshape(2, -1, BLOCK_PX, powers.shape[2]).sum(axis=2)
    return np.einsum("kyxi->kyx", rows.reshape(*rows.shape[:2], -1, BLOCK_PX)) / BLOCK_PX**2
