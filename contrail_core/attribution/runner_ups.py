"""Where each contrail would have lain, had its runner-up made it."""

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from contrail_core.base.columns import ENDS
from contrail_core.base.geometry.geodesy import displace, distance_km, wrap_longitude
from contrail_core.base.geometry.parallax import apparent_position
from contrail_core.base.settings import Settings
from contrail_core.flights import advect

_AROUND_PASSING_S = 3_600  # a long contrail takes an hour to lay
_OVERHANG_KM = 20.0  # more than lies between two waypoints
_KEYS = ["contrail_id", "flight_id"]
_OF_SIGHTING = ["contrail_id", "seen", "frame_time", "satellite_longitude", *ENDS]


def with_runner_up_traces(tables: dict[str, pd.DataFrame], weather: xr.Dataset, settings: Settings) -> pd.DataFrame:
    """The `rivals`, with each runner-up's `trace` beside the first sighting of its contrail."""
    rivals = tables["rivals"]
    second = tables["contrails"][["contrail_id", "runner_up_flight_id", "first_seen"]].set_axis(
        [*_KEYS, "seen"], axis=1
    )
    sightings = tables["detections"].rename(columns={"time": "seen"}).drop_duplicates(["contrail_id", "seen"])
    second = second[second["flight_id"] != ""].merge(sightings[_OF_SIGHTING])
    second = second.merge(rivals[[*_KEYS, "age_at_first_sight_s"]].reset_index(names="rival"))
    flown = tables["waypoints"].merge(second.drop(columns="contrail_id"), on="flight_id")
    age_s = (flown["seen"] - flown["time"]).dt.total_seconds()
    flown = flown[(age_s >= 0) & ((age_s - flown["age_at_first_sight_s"]).abs() <= _AROUND_PASSING_S)]
    flown = flown.assign(segment=flown.groupby(["rival", "segment"]).ngroup()).sort_values(["segment", "time"])
    traces = np.full(len(rivals), None, object)
    if len(flown) and len(points := _beside_sightings(_as_seen(flown, weather, settings))):
        shapely.linestrings(points[["lon", "lat"]].to_numpy(), indices=points["rival"].to_numpy(), out=traces)
    return rivals.assign(trace=traces)


def _as_seen(flown: pd.DataFrame, weather: xr.Dataset, settings: Settings) -> pd.DataFrame:
    """Each waypoint where its air appears at its time `seen`."""
    # The rows of one frame are scanned minutes apart. All go on to the last, and then back with their own wind.
    until = flown.groupby("frame_time")["seen"].transform("max").to_numpy()
    moved = (it[until[it["waypoint"]] == time] for time, it in advect(flown, weather, np.unique(until), settings))
    points = pd.concat(moved).sort_values("waypoint", ignore_index=True)
    own = flown.iloc[points["waypoint"]].reset_index(drop=True)
    back_s = (own["seen"] - until[points["waypoint"]]).dt.total_seconds()
    place = displace(points["lon"], points["lat"], *(points[name] * back_s / 1000 for name in ("u_m_s", "v_m_s")))
    lon, lat = apparent_position(*place, points["altitude_m"], own["satellite_longitude"])
    return own.assign(lon=own["lon1"] + wrap_longitude(lon - own["lon1"]), lat=lat)


def _beside_sightings(points: pd.DataFrame) -> pd.DataFrame:
    """The part of each trace that lies abreast of its sighting, or else nearest to it."""
    middle_lon = points["lon1"] + wrap_longitude(points["lon2"] - points["lon1"]) / 2
    away_km = pd.Series(distance_km(points["lon"], points["lat"], middle_lon, (points["lat1"] + points["lat2"]) / 2))
    nearest_km = away_km.groupby(points["rival"]).transform("min")
    points = points[away_km <= np.hypot(nearest_km, distance_km(*(points[name] for name in ENDS)) / 2) + _OVERHANG_KM]
    return points[points["rival"].duplicated(keep=False)]
