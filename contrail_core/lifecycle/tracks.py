"""Tracks while they are being followed, and what a method of following must offer."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
import shapely

from contrail_core.base.frame import Frame
from contrail_core.base.geometry.grid import Grid
from contrail_core.lifecycle.line import Line
from contrail_core.lifecycle.shape import Shape

BACKWARD, FORWARD = -1, 1
_USUAL_WIDTH_PX, _WIDTHS_PX = 3.0, (2.0, 12.0)
_MIN_SHARE_SEEN = 0.5


class Ending(StrEnum):
    """Why a track stops, as the contrails table says it."""

    NO_LINE = "no line found"
    FADED = "faded"
    LEFT = "left the imagery"
    MERGED = "met another contrail"
    GAP = "gap in the imagery"
    NO_FRAMES = "no more frames"
    NOT_FORMED = "not yet formed"


CUT_OFF = (Ending.LEFT, Ending.GAP, Ending.NO_FRAMES)  # the contrail may have lived on


@dataclass(eq=False)
class Sighting:
    frame_time: pd.Timestamp
    line: Line
    width_px: float
    row: dict[str, Any] = field(default_factory=dict)  # of the detections table
    pixels: tuple[np.ndarray, np.ndarray] | None = None  # rows and columns, if it was found by following

    @classmethod
    def of_row(cls, row: dict[str, Any], grid: Grid) -> "Sighting":
        lonlat = shapely.get_coordinates(row["centre_line"])
        rows, columns = grid.pixel(*lonlat.T)
        width_px = np.clip(np.nan_to_num(row["width_km"] / grid.step_km, nan=_USUAL_WIDTH_PX), *_WIDTHS_PX)
        return cls(row["frame_time"], Line.through(np.column_stack([columns, rows])), float(width_px), row)


@dataclass(eq=False)
class Track:
    sightings: list[Sighting]  # in time order
    altitude_m: float
    contrail_id: str = ""  # where it has one already
    followed: bool = True
    free: bool = False  # whether a track that arrives at one of its sightings may take that over
    formed_at: pd.Timestamp = pd.NaT
    endings: dict[int, Ending] = field(default_factory=dict)

    @classmethod
    def of_sightings(cls, sightings: list[Sighting], usual_altitude_m: float) -> "Track":
        sightings = sorted(sightings, key=lambda sighting: sighting.frame_time)
        first = sightings[0].row
        altitude_m = np.nan_to_num(first["altitude_m"], nan=usual_altitude_m)
        formed_at = first["time"] - pd.to_timedelta(first["age_s"], "s")
        return cls(sightings, float(altitude_m), first["contrail_id"], formed_at=formed_at)

    def has_flight_of(self, sighting: Sighting) -> bool:
        flight_id = sighting.row.get("flight_id")
        return bool(flight_id) and any(own.row.get("flight_id") == flight_id for own in self.sightings)

    def edge(self, direction: int) -> Sighting:
        return self.sightings[-1 if direction == FORWARD else 0]


class Arrival(NamedTuple):
    """A contrail, found again in the next frame."""

    shape: Shape
    velocity: np.ndarray  # pixels a second
    merit: float  # of two tracks that arrive at one contrail, the one with more keeps it
    front: Any  # to take the next step from


class Follower(Protocol):
    """A view is a frame as a method prepares it. A front is what it remembers of a contrail for the next step."""

    def see(self, frame: Frame) -> Any:
        """The frame's view."""

    def start(self, sighting: Sighting, view: Any, velocity: np.ndarray | None) -> Any:
        """The front at a given sighting, or None if the view shows no contrail there."""

    def step(
        self, fronts: Sequence[Any], winds: np.ndarray, before: Any, after: Any, step_s: float
    ) -> list[Arrival | Ending]:
        """Each front, one frame on. `winds` are the weather's at each, in pixels a second, or NaN."""


def has_left(expected: Line, difference_k: np.ndarray) -> bool:
    """Whether most of a line lies where the frame shows nothing."""
    return bool(np.isfinite(expected.sample(difference_k, 0)).mean() < _MIN_SHARE_SEEN)
