"""Coastlines and borders from GSHHG, good to about 2 km. data/README.md has the credit and the licence."""

from functools import cache
from importlib.resources import files

import numpy as np
import shapely

from contrail_core.base.geometry.extent import Box


def coastlines(box: Box) -> list[np.ndarray]:
    """Shores of seas and large lakes, each as (n, 2) longitudes and latitudes. Longitudes rise from `box.west` on."""
    return _clip(_load("coastlines"), box)


def borders(box: Box) -> list[np.ndarray]:
    """Borders of countries, and of states in the Americas and Australia, in the form of `coastlines`."""
    return _clip(_load("borders"), box)


@cache
def _load(name: str) -> np.ndarray:
    with (files(__package__) / "data" / "gshhg.npz").open("rb") as file, np.load(file) as packed:
        points = packed[f"{name}_steps"].cumsum(axis=1, dtype=np.int16).T / packed["steps_per_degree"]
        counts = packed[f"{name}_counts"]
    return shapely.linestrings(points, indices=np.repeat(np.arange(len(counts)), counts))


def _clip(lines: np.ndarray, box: Box) -> list[np.ndarray]:
    pieces = []
    for turn_deg in (0, 360):
        west = box.west - turn_deg
        clipped = shapely.clip_by_rect(lines, west, box.south, west + box.width_deg, box.north)
        parts = shapely.get_parts(clipped[~shapely.is_empty(clipped)])
        pieces += [shapely.get_coordinates(part) + np.array([turn_deg, 0]) for part in parts]
    return pieces
