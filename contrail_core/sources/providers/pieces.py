"""Cut time and space along fixed lines, so that neighbouring days ask for the same pieces and share them."""

import hashlib
import math
from collections.abc import Iterable

import pandas as pd

from contrail_core.geometry.extent import Box, Window, utc

HOUR = pd.Timedelta(hours=1)
DAY = pd.Timedelta(days=1)
_SLACK_DEG = 0.25  # one ERA5 cell, so that a point on the box's edge lies between nodes


def now() -> pd.Timestamp:
    return utc(pd.Timestamp.now("UTC"))


def steps_touching(window: Window, step: pd.Timedelta) -> list[pd.Timestamp]:
    """The start of each step of the clock that overlaps the window."""
    return [start for start in pd.date_range(window.start.floor(step), window.end, freq=step) if start < window.end]


def whole_degrees(box: Box) -> Box:
    west, east = math.floor(box.west - _SLACK_DEG), math.ceil(box.west + box.width_deg + _SLACK_DEG)
    south, north = max(math.floor(box.south - _SLACK_DEG), -90), min(math.ceil(box.north + _SLACK_DEG), 90)
    return Box.from_width(west, east - west, south, north)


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
