"""For each flight, how far it flew in view and how much of that left an observed contrail."""

import numpy as np
import pandas as pd

from contrail_core.advection.interpolation import seconds
from contrail_core.attribution.view import in_footprint, nearest_frame
from contrail_core.columns import FLIGHTS, conform, empty
from contrail_core.geometry.extent import Window
from contrail_core.geometry.geodesy import distance_km
from contrail_core.geometry.parallax import apparent_position

_WATCHED_WITHIN_S = 3_600.0  # a contrail that shows at all does so within an hour


def summarise_flights(
    waypoints: pd.DataFrame,
    detections: pd.DataFrame,
    frames: pd.DataFrame,
    window: Window,
    formed_since: pd.Timestamp | None = None,
) -> pd.DataFrame:
    """The flights that were in view in the window or are named by a detection. Only what they flew in the window
    counts, so that days add up. A stretch whose contrail drifted into view counts as flown in view.

    Between `formed_since` and the window's start, only stretches that left an observed contrail count.
    """
    if waypoints.empty:
        return empty(FLIGHTS)
    flight, flight_ids = pd.factorize(waypoints["flight_id"], sort=True)
    time_s, (start_s, end_s) = (
        seconds(waypoints["time"]),
        seconds([min(formed_since or window.start, window.start), window.end]),
    )
    order = np.lexsort((time_s, flight))
    waypoints, flight, time_s = waypoints.iloc[order], flight[order], time_s[order]
    lon, lat, segment = (waypoints[name].to_numpy() for name in ("lon", "lat", "segment"))
    clipped_s = time_s.clip(start_s, end_s) - start_s
    leg = np.flatnonzero((np.diff(flight) == 0) & (np.diff(clipped_s) > 0))
    speed_km_s = distance_km(lon[leg], lat[leg], lon[leg + 1], lat[leg + 1]) / (time_s[leg + 1] - time_s[leg])

    # One clock runs through the window once for each flight.
    span_s = end_s - start_s + 1
    clock_s = flight * span_s + clipped_s
    named = detections[detections["flight_id"].isin(flight_ids) & detections["formed_from"].notna()]
    named_flight = flight_ids.get_indexer(named["flight_id"])
    formed_from_s, formed_until_s = (
        named_flight * span_s + seconds(named[name]).clip(start_s, end_s) - start_s
        for name in ("formed_from", "formed_until")
    )
    contrail_s = np.diff(_covered_until(clock_s, formed_from_s, formed_until_s))[leg]
    in_window_s = (np.diff(time_s.clip(seconds(window.start), end_s)) * (np.diff(segment) == 0))[leg]
    in_view_s = np.maximum(in_window_s * _in_view(waypoints.iloc[leg], frames), contrail_s)

    first, last = np.flatnonzero(np.diff(flight, prepend=-1)), np.flatnonzero(np.diff(flight, append=-1))
    flights = waypoints.iloc[first].assign(
        first_position_time=waypoints["time"].to_numpy()[first],
        last_position_time=waypoints["time"].to_numpy()[last],
        flown_in_view_km=np.bincount(flight[leg], speed_km_s * in_view_s, len(first)),
        contrail_km=np.bincount(flight[leg], speed_km_s * contrail_s, len(first)),
    )
    return conform(
        flights[(flights["flown_in_view_km"] > 0) | flights["flight_id"].isin(detections["flight_id"])], FLIGHTS
    )


def _covered_until(clock: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """How much of the union of the intervals lies before each reading of the clock."""
    if not len(starts):
        return np.zeros(len(clock))
    edges = np.append(starts, ends)
    order = edges.argsort(kind="stable")
    is_open = np.repeat([1, -1], len(starts))[order].cumsum()[:-1] > 0
    return np.interp(clock, edges[order], np.append(0, np.cumsum(np.diff(edges[order]) * is_open)))


def _in_view(waypoints: pd.DataFrame, frames: pd.DataFrame) -> np.ndarray:
    if frames.empty:
        return np.zeros(len(waypoints), bool)
    frames = frames.sort_values("frame_time")
    frame_s, time_s = seconds(frames["frame_time"]), seconds(waypoints["time"])
    frame = nearest_frame(frame_s, time_s)
    satellite = frames["satellite_longitude"].to_numpy(float)[frame]
    lon, lat = apparent_position(waypoints["lon"], waypoints["lat"], waypoints["pressure_altitude_m"], satellite)
    return in_footprint(frames, frame, lon, lat) & (np.abs(time_s - frame_s[frame]) <= _WATCHED_WITHIN_S)
