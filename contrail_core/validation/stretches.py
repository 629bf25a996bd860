"""Which stretches of flight the satellite watched, and on which of them it saw a contrail.

A stretch runs from one waypoint to the next, and is known by the first.
"""

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.advection import advect
from contrail_core.attribution.view import in_footprint
from contrail_core.geometry.geodesy import distance_km
from contrail_core.geometry.parallax import apparent_position
from contrail_core.ledger import Ledger
from contrail_core.settings import Settings


def measure_stretches(waypoints: pd.DataFrame) -> pd.DataFrame:
    """The waypoints with `end_time` and `length_km`, which are missing at the last one of a segment."""
    following = waypoints.groupby("segment")[["time", "lon", "lat"]].shift(-1)
    length_km = distance_km(waypoints["lon"], waypoints["lat"], following["lon"], following["lat"])
    return waypoints.assign(end_time=following["time"], length_km=length_km)


def count_looks(
    stretches: pd.DataFrame, frames: pd.DataFrame, weather: xr.Dataset, settings: Settings, ledger: Ledger
) -> np.ndarray:
    """In how many frames each stretch's air was watched; 0 if it was not watched well enough to count.

    The rule is the same whether or not a contrail was seen. Keeping every stretch with a contrail would raise
    the share of contrails along the edges of the view.
    """
    options = settings.validation
    young = settings.advection.model_copy(update={"max_age_s": options.watch_until_s})
    flown = stretches["time"].to_numpy()
    times = np.unique(frames["frame_time"].to_numpy())

    def frames_between(first_s: float, last_s: float) -> np.ndarray:
        first, last = (flown + pd.Timedelta(seconds=age_s).to_timedelta64() for age_s in (first_s, last_s))
        return times.searchsorted(last, "right") - times.searchsorted(first, "left")

    seen = np.zeros(len(stretches), int)
    rows_at = frames.groupby("frame_time").indices
    for time, traces in advect(stretches, weather, times, settings.model_copy(update={"advection": young})):
        traces = traces[traces["age_s"] >= options.watch_from_s]
        in_view = np.any([_in_view(traces, frames, row) for row in rows_at[time]], axis=0)
        seen[traces["waypoint"].to_numpy()[in_view]] += 1
    followed = frames_between(max(options.late_look_s, options.watch_from_s), options.watch_until_s) > 0
    stayed = seen >= frames_between(options.watch_from_s, options.watch_until_s)
    ledger.drop("validation: too few frames after it", (~followed).sum())
    ledger.drop("validation: left the view or the weather", (followed & ~stayed).sum())
    return np.where(followed & stayed, seen, 0)


def observed_confidence(stretches: pd.DataFrame, detections: pd.DataFrame) -> np.ndarray:
    """The highest confidence of the sightings that formed over each stretch's middle; NaN where there is none.

    Sightings are tied by address and time, since a flight's id depends on the part of it that was read.
    """
    named = detections[detections["icao24"] != ""].fillna({"confidence": 1.0})
    spans = named.rename(columns={"icao24": "flight", "formed_from": "start", "formed_until": "end"})
    middles = stretches["time"] + (stretches["end_time"] - stretches["time"]) / 2
    return highest_covering(pd.DataFrame({"flight": stretches["icao24"], "time": middles}), spans, "confidence")


def highest_covering(points: pd.DataFrame, spans: pd.DataFrame, name: str) -> np.ndarray:
    """For each `flight` and `time`, the highest value of that flight's spans, `start` to `end`, that hold it."""
    highest, times, points_of = (
        np.full(len(points), np.nan),
        points["time"].to_numpy(),
        points.groupby("flight").indices,
    )
    start, end, value = (spans[column].to_numpy() for column in ("start", "end", name))
    for flight, rows in spans.groupby("flight").indices.items():
        if (own := points_of.get(flight)) is not None:
            inside = (start[rows] <= times[own, None]) & (times[own, None] < end[rows])
            highest[own] = np.fmax.reduce(np.where(inside, value[rows], np.nan), axis=1)
    return highest


def with_stored_flight_ids(stretches: pd.DataFrame, flights: pd.DataFrame) -> pd.DataFrame:
    """Name flights as the store does, so that the two can be joined."""
    ours = stretches.groupby("flight_id").agg(icao24=("icao24", "first"), first=("time", "min"), last=("time", "max"))
    pairs = ours.reset_index().merge(flights, on="icao24", suffixes=("", "_stored"))
    pairs = pairs[(pairs["first"] <= pairs["last_position_time"]) & (pairs["first_position_time"] <= pairs["last"])]
    stored = pairs.drop_duplicates("flight_id").set_index("flight_id")["flight_id_stored"]
    return stretches.assign(flight_id=stretches["flight_id"].map(stored).fillna(stretches["flight_id"]).astype("str"))


def _in_view(traces: pd.DataFrame, frames: pd.DataFrame, row: int) -> np.ndarray:
    satellite_longitude = frames["satellite_longitude"].iloc[row]
    lon, lat = apparent_position(traces["lon"], traces["lat"], traces["altitude_m"], satellite_longitude)
    return np.isfinite(lon) & in_footprint(frames, np.full(len(lon), row), lon, lat)
