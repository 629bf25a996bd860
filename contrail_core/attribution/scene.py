"""What a method is given, what it hands back, and the tables that are made of that."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.attribution.candidates import Candidates
from contrail_core.attribution.parameters import Estimates
from contrail_core.attribution.sightings import Lines
from contrail_core.base.columns import RIVALS, empty
from contrail_core.flights.interpolation import seconds

FLIGHT, UNLISTED, CLOUD, GROUND = "flight", "unlisted flight", "cloud", "ground"  # the explanations of a line


@dataclass(frozen=True)
class Scene:
    lines: Lines
    waypoints: pd.DataFrame
    """Those cold enough, by flight and time, with `temperature_k`, `rhi`, `altitude_m` and a `flight` number."""
    weather: xr.Dataset
    frames: pd.DataFrame
    """In time order, with every frame that holds a line. `lines.frame` counts its rows."""
    estimates: Estimates | None = None
    """Given where the scene is a block of a larger one. The joint method then fits none of its own."""


@dataclass(frozen=True)
class Matches:
    """Arrays have one value for each line."""

    track: np.ndarray
    named: Candidates
    """One row for each line that is given a flight."""
    confidence: np.ndarray
    runner_up: np.ndarray
    """A waypoint of the likeliest flight that is not named, or -1."""
    runner_up_confidence: np.ndarray
    counts: dict[str, int]
    """How many things each of the method's steps left, in order."""
    statistics: dict[str, Any] = field(default_factory=dict)
    wind_error: xr.Dataset | None = None
    estimates: Estimates | None = None
    rivals: pd.DataFrame | None = None
    """A row for each explanation of a contrail: one `line` of that contrail, the `explanation`, a `waypoint` of the
    flight or -1, the `probability`, any other numbers of columns.RIVALS, and `evidence` beyond those in words."""


@dataclass(frozen=True)
class Attribution:
    detections: pd.DataFrame
    contrails: pd.DataFrame
    wind_error: xr.Dataset | None
    statistics: dict[str, Any]
    rivals: pd.DataFrame = field(default_factory=lambda: empty(RIVALS))


def best_rows(group: np.ndarray, score: np.ndarray) -> np.ndarray:
    """The row with the highest score in each group that occurs, in the groups' order. The first row wins a tie."""
    order = group.argsort(kind="stable")
    starts, score = np.flatnonzero(np.diff(group[order], prepend=-1)), np.fmax(score[order], -np.inf)
    best = np.flatnonzero(score == np.maximum.reduceat(score, starts).repeat(np.diff(starts, append=len(score))))
    return order[best[best.searchsorted(starts)]]


def spread(size: int, rows: np.ndarray, values: Any, missing: float = np.nan) -> np.ndarray:
    """An array that holds `values` at `rows` and is missing elsewhere."""
    full = np.full(size, missing)
    full[rows] = values
    return full


def waypoint_before(waypoints: pd.DataFrame, near: np.ndarray, time_s: np.ndarray, of: str = "segment") -> np.ndarray:
    """In the segment or flight of each waypoint `near`, the start of the leg nearest to a time. -1 stays -1."""
    group, known, found = waypoints[of].to_numpy(), near >= 0, near.copy()
    own = group[near[known]]
    # Complex numbers sort by their real part first.
    after = (group + 1j * seconds(waypoints["time"])).searchsorted(own + 1j * time_s[known], "right")
    found[known] = (after - 1).clip(group.searchsorted(own), group.searchsorted(own, "right") - 2)
    return found
