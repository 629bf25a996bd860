"""Scores on labelled tiles, and the shift of the logits that makes 0.5 the best cut."""

import numpy as np
import torch
from scipy.special import expit

from contrail_core.detection.regional_evidence import weigh_by_region
from contrail_core.training.tiles import Tiles, is_contrail
from contrail_core.training.unet import with_footprint

# By logistic regression on the OpenContrails training tiles.
REGIONAL_WEIGHT = 1.3
TILE_SIZE_KM = 2.5  # a usual footprint of ABI
# Coarser ones have their logits raised by this much a kilometre, so that as much is marked on held-out tiles.
COARSE_SHIFT_PER_KM = 0.2
SHIFTS = np.arange(-2, 3.01, 0.1)
# Dice is flat near its peak, so the middle of the plateau is steadier than the peak.
PLATEAU = 0.005


def predict_logits(network: torch.nn.Module, tiles: Tiles) -> np.ndarray:
    device = next(network.parameters()).device
    with torch.no_grad():
        images = (torch.tensor(ash, device=device).permute(2, 0, 1)[None] / 255 for ash in tiles.ash)
        return np.stack([network(with_footprint(image, TILE_SIZE_KM))[0, 0].cpu().numpy() for image in images])


def dice(logits: np.ndarray, tiles: Tiles, shift: float) -> float:
    """Over all pixels together, at the cut 0.5, with the probability moved onto labels that lie half a pixel off."""
    both = either = 0
    for tile_logits, label, label_shift_px in zip(logits, tiles.label, tiles.label_shift_px, strict=True):
        probability = weigh_by_region(expit(tile_logits + np.float32(shift)), REGIONAL_WEIGHT)
        found = (at_corners(probability) if label_shift_px else probability) >= 0.5
        both += int((found & is_contrail(label)).sum())
        either += int(found.sum() + is_contrail(label).sum())
    return 2 * both / max(either, 1)


def at_corners(probability: np.ndarray) -> np.ndarray:
    padded = np.pad(probability, ((1, 0), (1, 0)), mode="edge")
    return (padded[1:, 1:] + padded[:-1, 1:] + padded[1:, :-1] + padded[:-1, :-1]) / 4


def best_shift(logits: np.ndarray, tiles: Tiles) -> float:
    scores = np.array([dice(logits, tiles, shift) for shift in SHIFTS])
    return round(float(SHIFTS[scores >= scores.max() - PLATEAU].mean()), 2)
