"""Where each contrail would have lain, had its runner-up made it."""

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from contrail_core.base.columns import ENDS
from contrail_core.base.geometry.geodesy import displace, distance_km, midpoint, wrap_longitude
from contrail_core.base.geometry.parallax import apparent_position
from contrail_core.base.settings import Settings
from contrail_core.flights import advect

_AROUND_PASSING_S = 3_600  # a long contrail takes an hour to lay
_OVERHANG_KM = 20.0  # more than lies between two waypoints
_FARTHEST_KM = 40.0  # a trace that stays farther from a sighting was a rival for a later one
_KEYS = ["contrail_id", "flight_id"]
_OF_SIGHTING = ["contrail_id", "seen", "frame_time", "satellite_longitude", "lon1"]


def with_runner_up_traces(tables: dict[str, pd.DataFrame], weather: xr.Dataset, settings: Settings) -> pd.DataFrame:
    """The `rivals`, with each runner-up's `trace` in the first frame of its contrail.

    A flight whose air lay nowhere near the contrail then, or that had yet to come, has no trace and no age.
    """
    rivals = tables["rivals"]
    second = tables["contrails"][["contrail_id", "runner_up_flight_id", "first_seen"]].set_axis(
        [*_KEYS, "seen"], axis=1
    )
    sightings = tables["detections"].rename(columns={"time": "seen"})
    first = sightings.drop_duplicates(["contrail_id", "seen"])[_OF_SIGHTING]
    second = second[second["flight_id"] != ""].merge(first)
    second = second.merge(rivals[[*_KEYS, "age_at_first_sight_s"]].reset_index(names="rival"))
    flown = _flown_around_passing(tables["waypoints"], second)
    flown = flown.assign(segment=flown.groupby(["rival", "segment"]).ngroup()).sort_values(["segment", "time"])
    traces, is_astray = np.full(len(rivals), None, object), np.zeros(len(rivals), bool)
    if len(flown):
        points = _as_seen(flown, weather, settings)
        if len(beside := _beside_sightings(points, sightings)):
            shapely.linestrings(beside[["lon", "lat"]].to_numpy(), indices=beside["rival"].to_numpy(), out=traces)
        is_astray = np.isin(np.arange(len(rivals)), points["rival"]) & shapely.is_missing(traces)
    return rivals.assign(trace=traces, age_at_first_sight_s=rivals["age_at_first_sight_s"].mask(is_astray))


def _flown_around_passing(waypoints: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """Each row of `second` with some of its flight's waypoints. Only those get all the columns, to spare memory."""
    flight, flight_ids = pd.factorize(waypoints["flight_id"])
    wanted = pd.DataFrame({"flight": flight_ids.astype("str").get_indexer(second["flight_id"]), "row": second.index})
    _, waypoint, row = pd.DataFrame({"flight": flight, "waypoint": range(len(flight))}).merge(wanted).to_numpy().T
    age_s = (second["seen"].to_numpy()[row] - waypoints["time"].to_numpy()[waypoint]) / np.timedelta64(1, "s")
    near = (age_s >= 0) & (np.abs(age_s - second["age_at_first_sight_s"].to_numpy()[row]) <= _AROUND_PASSING_S)
    flown = waypoints[["segment", "time", "lon", "lat", "pressure_altitude_m"]].iloc[waypoint[near]]
    return flown.reset_index(drop=True).join(second.iloc[row[near]].reset_index(drop=True))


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


def _beside_sightings(points: pd.DataFrame, sightings: pd.DataFrame) -> pd.DataFrame:
    """The part of each trace that lies abreast of its contrail, which that frame may show in several pieces."""
    keys = ["contrail_id", "frame_time"]
    pieces = sightings[[*keys, *ENDS]].reset_index(names="piece")
    pairs = points[[*keys, "rival", "lon", "lat"]].reset_index(names="point").merge(pieces, on=keys)
    ends = [pairs[name] for name in ENDS]
    away_km = pd.Series(distance_km(pairs["lon"], pairs["lat"], *midpoint(*ends)))
    nearest_km = away_km.groupby([pairs["rival"], pairs["piece"]]).transform("min")
    half_km = distance_km(*ends) / 2
    is_abreast = (nearest_km <= half_km + _FARTHEST_KM) & (away_km <= np.hypot(nearest_km, half_km) + _OVERHANG_KM)
    points = points.loc[np.unique(pairs["point"][is_abreast])]
    return points[points["rival"].duplicated(keep=False)]
