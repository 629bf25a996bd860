"""Cut time and space along fixed lines, so that neighbouring days ask for the same pieces and share them."""

import hashlib
import math
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from contrail_core.base.geometry.extent import Box, Window

HOUR = pd.Timedelta(hours=1)
DAY = pd.Timedelta(days=1)
_SLACK_DEG = 0.25  # one ERA5 cell, so that a point on the box's edge lies between nodes
_GFS_LEVELS_HPA = (1, 2, 3, 5, 7, 10, 15, 20, 30, 40, 50, 70, *range(100, 901, 50), 925, 950, 975, 1000)


def steps_touching(window: Window, step: pd.Timedelta) -> list[pd.Timestamp]:
    """The start of each step of the clock that overlaps the window."""
    return [start for start in pd.date_range(window.start.floor(step), window.end, freq=step) if start < window.end]


def whole_degrees(box: Box) -> Box:
    west, east = math.floor(box.west - _SLACK_DEG), math.ceil(box.west + box.width_deg + _SLACK_DEG)
    south, north = max(math.floor(box.south - _SLACK_DEG), -90), min(math.ceil(box.north + _SLACK_DEG), 90)
    return Box.from_width(west, east - west, south, north)


def nodes_within(area: Box, lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A grid's rows in the area, its columns there from west to east, and their longitudes, which pass any seam."""
    east_deg = (lon - area.west) % 360
    columns = np.argsort(east_deg)[: np.count_nonzero(east_deg <= area.width_deg)]
    return np.flatnonzero((lat >= area.south) & (lat <= area.north)), columns, area.west + east_deg[columns]


def gfs_levels_hpa(wanted_hpa: Sequence[int]) -> list[int]:
    """The levels of GFS that span the wanted ones."""
    top = max(level for level in _GFS_LEVELS_HPA if level <= min(wanted_hpa))
    bottom = min((level for level in _GFS_LEVELS_HPA if level >= max(wanted_hpa)), default=_GFS_LEVELS_HPA[-1])
    return [level for level in _GFS_LEVELS_HPA if top <= level <= bottom]


def split_at_antimeridian(box: Box) -> list[Box]:
    if box.west <= box.east:
        return [box]
    return [Box(box.west, box.south, 180.0, box.north), Box(-180.0, box.south, box.east, box.north)]


def folder_name(source: str, area: Box, *choices: object) -> str:
    """Tells apart all that shapes a piece's content, other than its time."""
    digest = hashlib.sha256(repr(choices).encode()).hexdigest()[:8]
    return "_".join([source, *(f"{edge:.0f}" for edge in area.bounds), digest])


def uncovered(window: Window, covered: Iterable[Window]) -> list[Window]:
    gaps, reached = [], window.start
    for span in sorted(filter(window.overlaps, covered), key=lambda span: span.start):
        if span.start > reached:
            gaps.append(Window(reached, span.start))
        reached = max(reached, span.end)
    return [*gaps, Window(reached, window.end)] if reached < window.end else gaps
