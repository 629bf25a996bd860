"""Random crops of tiles, turned, stretched, mixed and damaged, so that a few hundred tiles go a long way."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from contrail_core.training.tiles import TILE_PX, Tiles, is_contrail

CROP_PX = 96
ON_CONTRAIL_SHARE = 0.55
ON_LOOKALIKE_SHARE = 0.27
# Interpolation smooths the noise, so some crops are only flipped and turned by right angles.
UNRESAMPLED_SHARE = 0.25
MIXED_SHARE = 0.25
# Standard deviations in each ash colour's units: about 0.4 K, 0.6 K and 5 K; then 0.08 K, 0.08 K and 0.1 K.
OFFSET_SPREAD = np.array([0.07, 0.07, 0.08])[:, None, None]
NOISE_SPREAD = np.array([0.014, 0.009, 0.002])[:, None, None]


@dataclass(frozen=True)
class Crops:
    ash: Tensor  # (crop, colour, y, x), NaN where missing
    label: Tensor  # (crop, 1, y, x), at the centres of the pixels
    corner_label: Tensor  # the same at their upper left corners, where OpenContrails is scored


class CropSource:
    def __init__(self, tiles: Tiles) -> None:
        self.tiles = tiles
        # Scores count pixels, but a few crowded tiles must not be all that the network sees.
        weight = np.sqrt(tiles.contrail_pixels)
        self.chance = weight / weight.sum() if weight.any() else None
        self.lookalikes = np.empty((0, 3), int)  # tile, row and column of false alarms

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
        """A tile's image, its label and the label's shift, and the (x, y) about which to crop."""
        choice, jitter = rng.random(), rng.uniform(-0.35, 0.35, 2) * CROP_PX
        if self.chance is not None and choice < ON_CONTRAIL_SHARE:
            index = rng.choice(len(self.tiles), p=self.chance)
            row, column = divmod(rng.choice(np.flatnonzero(is_contrail(self.tiles.label[index]))), TILE_PX)
            centre = np.array([column, row]) + jitter
        elif len(self.lookalikes) and choice > 1 - ON_LOOKALIKE_SHARE:
            index, row, column = rng.choice(self.lookalikes)
            centre = np.array([column, row]) + jitter
        else:
            index, centre = int(rng.integers(len(self.tiles))), rng.uniform(0, TILE_PX, 2)
        inset = 0.42 * CROP_PX
        tiles = self.tiles
        return tiles.ash[index], tiles.label[index], tiles.label_shift_px[index], centre.clip(inset, TILE_PX - inset)


def draw_batch(sources: list[CropSource], rng: np.random.Generator) -> Crops:
    """One crop from each entry of `sources`."""
    ash, labels = _crop(sources, rng)
    ash, labels = _mix(ash, labels, rng)
    ash = np.stack([_damage(_recolour(crop, rng), rng) for crop in ash]).clip(0, 1)
    labels = labels.clip(0, 1)
    return Crops(*(torch.from_numpy(part) for part in (ash, labels[:, :1], labels[:, 1:])))


def _draw_transform(centre: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The 2 by 3 matrix from a crop's (x, y, 1), about its middle, to the tile's pixels."""
    if rng.random() < UNRESAMPLED_SHARE:
        angle, stretch, centre = int(rng.integers(4)) * np.pi / 2, np.ones(2), np.floor(centre) + 0.5
    else:
        angle, stretch = rng.uniform(0, 2 * np.pi), np.exp(rng.uniform(-0.2, 0.2) + rng.uniform(-0.12, 0.12, 2))
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    return np.column_stack([(stretch * [rng.choice([-1, 1]), 1])[:, None] * turn, centre])


def _crop(sources: list[CropSource], rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    images, labels, shifts_px, centres = zip(*(source.draw(rng) for source in sources), strict=True)
    transforms = torch.tensor(np.stack([_draw_transform(centre, rng) for centre in centres]), dtype=torch.float32)
    steps = torch.arange(CROP_PX) - (CROP_PX - 1) / 2
    along_x, along_y, origin = transforms[:, None, None].unbind(-1)
    places = origin + steps[:, None] * along_x + steps[:, None, None] * along_y

    def sample(fields: Tensor, at: Tensor, mode: str) -> Tensor:
        return functional.grid_sample(fields, at * (2 / (TILE_PX - 1)) - 1, mode, "border", align_corners=True) / 255

    ash = sample(torch.from_numpy(np.stack(images)).permute(0, 3, 1, 2).float(), places, "bicubic")
    outside = (places - (TILE_PX - 1) / 2).abs() > TILE_PX / 2
    ash.masked_fill_((outside[..., 0] | outside[..., 1])[:, None], torch.nan)
    label = torch.from_numpy(np.stack(labels))[:, None].float()
    shift_px = torch.tensor(shifts_px, dtype=torch.float32).view(-1, 1, 1, 1)
    corners = places - (along_x + along_y) / 2
    return ash.numpy(), torch.cat([sample(label, at + shift_px, "bilinear") for at in (places, corners)], 1).numpy()


def _mix(ash: np.ndarray, labels: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Lay one crop's clouds and contrails over another's: thin clouds add nearly linearly."""
    mixed, mixed_labels = ash.copy(), labels.copy()
    for index in np.flatnonzero(rng.random(len(ash)) < MIXED_SHARE):
        other = rng.integers(len(ash))
        if other == index:
            continue
        share = rng.uniform(0.6, 0.9) if labels[other].any() else rng.uniform(0.3, 0.9)
        mixed[index] += share * np.nan_to_num(ash[other] - _mean_colour(ash[other]))
        mixed_labels[index] = np.maximum(labels[index], labels[other] * ~np.isnan(ash[other, :1]))
    return mixed, mixed_labels


def _mean_colour(ash: np.ndarray) -> np.ndarray:
    return np.nanmean(ash[:, ::4, ::4], axis=(1, 2), keepdims=True)


def _recolour(ash: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    mean = _mean_colour(ash)
    gain = np.exp(rng.uniform(-0.22, 0.22) + rng.uniform(-0.15, 0.15, (3, 1, 1)))
    offset = mean * (1 - gain) + rng.normal(size=(3, 1, 1)) * OFFSET_SPREAD
    recoloured = ash * gain.astype(np.float32) + offset.astype(np.float32)
    if rng.random() < 0.4:
        recoloured += rng.standard_normal(ash.shape, np.float32) * (NOISE_SPREAD * rng.uniform(0, 1.6))
    return recoloured


def _damage(ash: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Stripes from unequal detectors, lost rows and the edge of the scan, at any angle, as after regridding."""
    striped, lost, cut = rng.random(3) < (0.12, 0.05, 0.04)
    if not (striped or lost or cut):
        return ash
    angle = rng.choice([0, rng.uniform(0, np.pi)])
    rows, columns = np.mgrid[:CROP_PX, :CROP_PX] - CROP_PX / 2
    scan_row = np.round(rows * np.cos(angle) + columns * np.sin(angle)).astype(int) + CROP_PX
    damaged = ash.copy()
    if striped:
        stripes = rng.standard_t(3, (3, 2 * CROP_PX, 1)) * NOISE_SPREAD * rng.uniform(0.5, 2.5)
        damaged += stripes[:, scan_row, 0]
    if lost:
        first = CROP_PX + rng.integers(-40, 40)
        damaged[:, (scan_row >= first) & (scan_row < first + rng.choice([1, 1, 2, 3, 8]))] = np.nan
    if cut:
        damaged[:, scan_row > CROP_PX + rng.integers(10, 45)] = np.nan
    return damaged
