"""The share of a scene's inputs that one block needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from contrail_core.attribution.blocks import Block, Span
from contrail_core.attribution.parameters import Estimates
from contrail_core.base.frame import FrameResult
from contrail_core.base.settings import Settings
from contrail_core.flights.interpolation import seconds

_LONGEST_SCAN_S = 1_800.0  # a line is seen at most this long after its frame's time


@dataclass
class SceneInputs:
    """As for a `Scene`, with the lines still as detections. A block replaces what it has done with, to free it."""

    detections: pd.DataFrame
    waypoints: pd.DataFrame
    weather: xr.Dataset
    frames: pd.DataFrame
    images: Sequence[FrameResult]
    """In time order: one for each frame, or for some, or none."""
    estimates: Estimates | None = None


def share_of(block: Block, inputs: SceneInputs, settings: Settings) -> SceneInputs:
    seen, waypoints = block.seen, inputs.waypoints
    if np.isinf(seen).all():
        return replace(inputs)
    formed = seen.widened(settings.advection.max_age_s, _LONGEST_SCAN_S, settings.advection.reach_km)
    places = block.places_of_lines(inputs.detections)
    frames = slice(*seconds(inputs.frames["frame_time"]).searchsorted([seen.low[0], seen.high[0]]))
    flown_s = seconds(waypoints["time"])
    is_near = (flown_s >= formed.low[0]) & (flown_s < formed.high[0])  # which spares a long scene most of the next
    flown = block.places(*(waypoints[name].to_numpy()[is_near] for name in ("time", "lon", "lat")))
    is_near[is_near] = formed.holds(flown)
    return SceneInputs(
        inputs.detections[seen.holds(places)].reset_index(drop=True),
        take_waypoints(waypoints, is_near),
        _weather_within(inputs.weather, block, formed),
        _frames_within(inputs.frames.iloc[frames].reset_index(drop=True), block, places),
        images_of(frames, inputs.frames, inputs.images),
        inputs.estimates,
    )


def images_of(rows: slice, frames: pd.DataFrame, images: Sequence[FrameResult]) -> Sequence[FrameResult]:
    """For those rows of `frames`. Where only some frames have an image, all images, since a row does not tell which."""
    return images[rows] if len(images) == len(frames) else images


def take_waypoints(waypoints: pd.DataFrame, kept: np.ndarray) -> pd.DataFrame:
    """Those flagged, with a new segment wherever some are left out."""
    rows = np.flatnonzero(kept)
    waypoints = waypoints.iloc[rows].reset_index(drop=True)
    breaks = np.diff(rows, prepend=-2) != 1
    for name in ("segment", "flight"):
        breaks[1:] |= np.diff(waypoints[name]) != 0
    return waypoints.assign(segment=breaks.cumsum())


def weather_between(weather: xr.Dataset, axis: str, low: Any, high: Any) -> xr.Dataset:
    """With the nodes just beyond both ends, which interpolation needs."""
    nodes = weather.indexes[axis]
    first = int(np.clip(nodes.searchsorted(low) - 1, 0, max(len(nodes) - 2, 0)))
    return weather.isel({axis: slice(first, max(nodes.searchsorted(high, "right") + 1, first + 2))})


def _weather_within(weather: xr.Dataset, block: Block, span: Span) -> xr.Dataset:
    """Longitudes are kept whole where the block may lie across the ends of their axis."""
    (from_s, west, south), (until_s, east, north) = span
    ends = pd.to_datetime(np.clip([from_s, until_s], *seconds(weather["time"].values[[0, -1]])), unit="s")
    weather = weather_between(weather_between(weather, "time", *ends), "lat", south, north)
    turn_deg = weather["lon"].values - block.places(0, weather["lon"].values, 0)[:, 1]
    is_unbroken = np.ptp(turn_deg) < 180
    return weather_between(weather, "lon", west + turn_deg[0], east + turn_deg[0]) if is_unbroken else weather


def _frames_within(frames: pd.DataFrame, block: Block, line_places: np.ndarray) -> pd.DataFrame:
    """With footprints that end where the block's lines do, since nothing beyond can have been seen by it."""
    sides_deg = np.array(block.seen)[:, 1:]
    if np.isinf(sides_deg).all():
        return frames
    (west, south), (east, north) = sides_deg.clip(-720, 720)
    around_lines = shapely.box(*line_places[:, 1:].min(axis=0), *line_places[:, 1:].max(axis=0))
    footprints = np.where(frames["footprint"].isna(), around_lines, frames["footprint"].to_numpy())
    # A footprint's longitudes may be counted a whole turn away from the block's.
    turn_deg = 360 * np.round(np.nan_to_num(shapely.bounds(footprints)[:, ::2].mean(axis=1) - block.middle_lon) / 360)
    cut = shapely.intersection(footprints, shapely.box(west + turn_deg, south, east + turn_deg, north))
    return frames.assign(footprint=cut)
