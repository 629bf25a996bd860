"""The climatology's cells, and which pixels of a store fall into each."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from contrail_core.base.frame import BLOCK_PX
from contrail_core.base.geometry.extent import Box
from contrail_core.base.geometry.grid import Grid

_ROUNDING_DEG = 1e-6


@dataclass(frozen=True)
class MapCells:
    """Part of a global grid of longitudes and latitudes. Longitudes rise from `west`, and may pass 180."""

    west: float
    south: float
    step_deg: float
    shape: tuple[int, int]

    @classmethod
    def covering(cls, boxes: Sequence[Box], step_deg: float) -> Self:
        around = round(360 / step_deg)
        used = np.zeros(around, bool)
        for box in set(boxes):
            first, last = np.floor(box.west / step_deg), np.ceil((box.west + box.width_deg) / step_deg)
            used[(np.arange(first, last).astype(int) + around // 2) % around] = True
        columns = np.flatnonzero(used)
        gaps = np.diff(columns, prepend=columns[-1] - around)
        south = np.floor(min(box.south for box in boxes) / step_deg)
        north = np.ceil(max(box.north for box in boxes) / step_deg)
        shape = (int(north - south), int(around - gaps.max() + 1))
        return cls(float(columns[gaps.argmax()] * step_deg - 180), float(south * step_deg), step_deg, shape)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def lat(self) -> np.ndarray:
        return self.south + (np.arange(self.shape[0]) + 0.5) * self.step_deg

    @property
    def lon(self) -> np.ndarray:
        return self.west + (np.arange(self.shape[1]) + 0.5) * self.step_deg

    def index(self, lon: Any, lat: Any) -> np.ndarray:
        """The flat number of each place's cell, or -1."""
        row, column = (lat - self.south) // self.step_deg, (lon - self.west) % 360 // self.step_deg
        inside = (row >= 0) & (row < self.shape[0]) & (column < self.shape[1])
        return np.where(inside, row * self.shape[1] + column, -1).astype(np.int64)


class CellPatches(NamedTuple):
    """A grid cut into patches that each lie in one cell and one block. Pixels that are not counted have cell -1."""

    of_pixel: np.ndarray
    cell: np.ndarray
    block: np.ndarray
    pixels: np.ndarray
    pixel_km2: float


@lru_cache(maxsize=2)
def cut_into_patches(grid: Grid, box: Box, cells: MapCells) -> CellPatches:
    """Only pixels in the box count: a grid reaches beyond it, where the next region's store may have looked too."""
    blocks_across = -(-grid.width // BLOCK_PX)
    of_pixel, keys, count = np.empty(grid.shape, np.int32), [], 0
    box = box.widened(_ROUNDING_DEG)
    for top in range(0, grid.height, BLOCK_PX):
        rows, columns = np.mgrid[top : min(top + BLOCK_PX, grid.height), : grid.width]
        lon, lat = np.nan_to_num(grid.lonlat(rows, columns), posinf=999, neginf=999)
        cell = np.where(box.contains(lon, lat), cells.index(lon, lat), -1)
        block = rows // BLOCK_PX * blocks_across + columns // BLOCK_PX
        found, patch = np.unique(block * (cells.size + 1) + cell + 1, return_inverse=True)
        of_pixel[top : top + BLOCK_PX] = count + patch
        keys.append(found)
        count += len(found)
    block, cell = np.divmod(np.concatenate(keys), cells.size + 1)
    return CellPatches(of_pixel, cell - 1, block, np.bincount(of_pixel.ravel()), grid.step_km**2 * grid.aspect)
