"""Attribute a run's detections, keep what belongs to its window, and put that into a partition."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.attribution import attribute, summarise_flights
from contrail_core.columns import WAYPOINTS
from contrail_core.geometry.extent import Box, Window
from contrail_core.geometry.geodesy import distance_km
from contrail_core.ledger import Ledger
from contrail_core.runs.request import is_midnight
from contrail_core.settings import Settings
from contrail_core.store.publishing import Draft

_FLOWN_CELL_DEG = 0.25


@dataclass(frozen=True)
class Results:
    detections: pd.DataFrame
    contrails: pd.DataFrame
    frames: pd.DataFrame
    wind_error: xr.Dataset | None = None
    statistics: dict[str, Any] = field(default_factory=dict)


def attribute_all(
    detections: pd.DataFrame,
    frames: pd.DataFrame,
    waypoints: pd.DataFrame,
    weather: xr.Dataset,
    settings: Settings,
    ledger: Ledger,
) -> Results:
    found = attribute(detections, waypoints, weather, frames, settings, ledger)
    return Results(found.detections, found.contrails, frames, found.wind_error, found.statistics)


def within(results: Results, window: Window) -> Results:
    """A sighting belongs to the window of its frame. A contrail is listed wherever it has a sighting."""
    detections = results.detections[window.contains(results.detections.frame_time)]
    return replace(
        results,
        detections=detections,
        contrails=results.contrails[results.contrails.contrail_id.isin(detections.contrail_id)],
        frames=results.frames[window.contains(results.frames.frame_time)],
    )


def write_results(draft: Draft, results: Results, waypoints: pd.DataFrame) -> None:
    """`results` may reach beyond the draft's window; only the window's own part is written."""
    own = within(results, draft.window)
    draft.write_table("detections", own.detections)
    draft.write_table("contrails", own.contrails)
    draft.write_table("frames", own.frames)
    # What was flown before midnight is counted by the day before; other windows have no such neighbour.
    formed_since = None if is_midnight(draft.window.start) else results.detections.formed_from.min()
    formed_since = None if pd.isna(formed_since) else formed_since
    flights = summarise_flights(waypoints, results.detections, results.frames, draft.window, formed_since)
    draft.write_table("flights", flights)
    named = pd.concat([own.contrails.flight_id, own.contrails.runner_up_flight_id, own.detections.flight_id])
    draft.write_table("waypoints", waypoints.loc[waypoints.flight_id.isin(named), list(WAYPOINTS)])
    draft.write_dataset("flown", flown_distance(waypoints, draft.window, draft.box))
    if results.wind_error is not None:
        draft.write_dataset("wind_error", results.wind_error)
    draft.record.statistics = draft.record.statistics | results.statistics


def flown_distance(waypoints: pd.DataFrame, window: Window, box: Box) -> xr.Dataset:
    """Kilometres flown in each cell of a global quarter-degree grid, over the part that holds the box."""
    lon, lat, segment = (waypoints[name].to_numpy() for name in ("lon", "lat", "segment"))
    step_km = np.where(segment[1:] == segment[:-1], distance_km(lon[:-1], lat[:-1], lon[1:], lat[1:]), 0)
    lon, lat = lon[:-1], lat[:-1]
    counted = window.contains(waypoints.time).to_numpy()[:-1] & box.contains(lon, lat)
    edges = [
        np.arange(np.floor(low / _FLOWN_CELL_DEG), np.floor(high / _FLOWN_CELL_DEG) + 2) * _FLOWN_CELL_DEG
        for low, high in ((box.south, box.north), (box.west, box.west + box.width_deg))
    ]
    east_of_west = box.west + (lon[counted] - box.west) % 360
    flown_km, _, _ = np.histogram2d(lat[counted], east_of_west, edges, weights=step_km[counted])
    return xr.Dataset(
        {"flown_km": (("lat", "lon"), flown_km.astype("f4"), {"long_name": "distance flown at cruise", "units": "km"})},
        {
            "lat": ("lat", edges[0][:-1] + _FLOWN_CELL_DEG / 2, {"units": "degrees_north"}),
            "lon": ("lon", edges[1][:-1] + _FLOWN_CELL_DEG / 2, {"units": "degrees_east"}),
        },
    )
