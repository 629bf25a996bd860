"""Where an aircraft was between its waypoints."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from contrail_core.base.geometry.geodesy import ECCENTRICITY_SQUARED, to_earth_centred_m, wrap_longitude

_LONG_LEG_NS = 300 * 10**9


def resample(waypoints: pd.DataFrame, step_s: float, origin: Any = 0, interpolated: Sequence[str] = ()) -> pd.DataFrame:
    """Each segment at the times that lie a whole number of steps from `origin`, both of its ends included.

    `waypoints` are in order of `segment` and time. The result is that of `positions_at`.
    """
    step_ns, origin_ns = round(step_s * 1e9), pd.Timestamp(origin).value
    time_ns = _nanoseconds(waypoints["time"]) - origin_ns
    goes_on = np.append(np.diff(waypoints["segment"]) == 0, False)[: len(time_ns)]
    until_ns = np.where(goes_on, np.roll(time_ns, -1), time_ns + 1)
    before, tick = expand_ranges(-(-time_ns // step_ns), -(-until_ns // step_ns))
    return positions_at(waypoints, before, (origin_ns + tick * step_ns).view("datetime64[ns]"), interpolated)


def positions_at(
    waypoints: pd.DataFrame, before: np.ndarray, time: np.ndarray, interpolated: Sequence[str] = ()
) -> pd.DataFrame:
    """The aircraft at some times, each of which lies between the row `before` and the next row.

    The columns are `waypoint`, which is `before`, then `time`, `lon`, `lat`, `pressure_altitude_m` and the further
    ones that are to be `interpolated`. A long leg, or one near a pole, follows the great circle.
    """
    known_ns, time_ns = _nanoseconds(waypoints["time"]), _nanoseconds(time)
    after = np.minimum(before + (time_ns > known_ns[before]), len(known_ns) - 1)
    leg_ns = known_ns[after] - known_ns[before]
    share = ((time_ns - known_ns[before]) / np.maximum(leg_ns, 1)).clip(0, 1)

    def linear(name: str) -> np.ndarray:
        values = waypoints[name].to_numpy()
        return values[before] + share * (values[after] - values[before])

    known_lon, known_lat = waypoints["lon"].to_numpy(), waypoints["lat"].to_numpy()
    lon_step = wrap_longitude(known_lon[after] - known_lon[before])
    lon, lat = known_lon[before] + share * lon_step, linear("lat")
    curved = np.flatnonzero((leg_ns > _LONG_LEG_NS) | ((np.abs(lon_step) > 2) & (np.abs(lat) > 70)))
    start, end = (to_earth_centred_m(known_lon[rows[curved]], known_lat[rows[curved]]) for rows in (before, after))
    x, y, z = (start + share[curved, None] * (end - start)).T
    lon[curved] = np.degrees(np.arctan2(y, x))
    lat[curved] = np.degrees(np.arctan2(z, np.hypot(x, y) * (1 - ECCENTRICITY_SQUARED)))
    columns = {"waypoint": before, "time": time_ns.view("datetime64[ns]"), "lon": wrap_longitude(lon), "lat": lat}
    return pd.DataFrame(columns | {name: linear(name) for name in ("pressure_altitude_m", *interpolated)}, copy=False)


def expand_ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every whole number in the ranges, which exclude their stops, after the position of the range that it is in."""
    counts = stops - starts
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, stops[owner] + np.arange(len(owner)) - counts.cumsum()[owner]


def _nanoseconds(times: Any) -> np.ndarray:
    return np.asarray(times, "datetime64[ns]").view(np.int64)
