"""Where each contrail would have lain, had its runner-up made it."""

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from contrail_core.base.geometry.geodesy import displace
from contrail_core.base.geometry.parallax import apparent_position
from contrail_core.base.settings import Settings
from contrail_core.flights import advect

_AIRSPEED_KM_S = 0.23
_KEYS = ["contrail_id", "flight_id"]


def with_runner_up_traces(tables: dict[str, pd.DataFrame], weather: xr.Dataset, settings: Settings) -> pd.DataFrame:
    """The `rivals`, with each runner-up's `trace` beside the first sighting of its contrail."""
    rivals, contrails = tables["rivals"], tables["contrails"]
    second = contrails[["contrail_id", "runner_up_flight_id", "first_seen"]].set_axis([*_KEYS, "seen"], axis=1)
    second = second[second["flight_id"] != ""].merge(
        rivals[[*_KEYS, "age_at_first_sight_s"]].reset_index(names="rival")
    )
    sightings = tables["detections"].rename(columns={"time": "seen"}).drop_duplicates(["contrail_id", "seen"])
    second = second.merge(sightings[["contrail_id", "seen", "frame_time", "length_km", "satellite_longitude"]])

    near = tables["waypoints"].merge(second.drop(columns="contrail_id"), on="flight_id")
    off_s = (near["seen"] - near["time"]).dt.total_seconds() - near["age_at_first_sight_s"]
    near = near[off_s.abs() <= near["length_km"] / 2 / _AIRSPEED_KM_S + settings.traffic.step_s]
    near = near.assign(segment=near.groupby(["rival", "segment"]).ngroup()).sort_values(["segment", "time"])
    # The rows of one frame are scanned minutes apart. All go to the last, and then back with their own wind.
    last_seen = near.groupby("frame_time")["seen"].transform("max").to_numpy()
    traces = np.full(len(rivals), None, object)
    for time, points in advect(near, weather, np.unique(last_seen), settings) if len(near) else ():
        points = points[last_seen[points["waypoint"]] == time]
        own = near.iloc[points["waypoint"]].set_axis(points.index)
        back_s = (own["seen"] - time).dt.total_seconds()
        place = displace(points["lon"], points["lat"], *(points[name] * back_s / 1000 for name in ("u_m_s", "v_m_s")))
        seen = np.column_stack(apparent_position(*place, points["altitude_m"], own["satellite_longitude"]))
        is_line = own["rival"].duplicated(keep=False).to_numpy()
        if is_line.any():
            shapely.linestrings(seen[is_line], indices=own["rival"].to_numpy()[is_line], out=traces)
    return rivals.assign(trace=traces)
