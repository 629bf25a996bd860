"""Fill those gaps in a flight's positions in which it can only have flown straight on."""

import numpy as np
import pandas as pd

from contrail_core.base.geometry.geodesy import offset_km
from contrail_core.base.settings.traffic import LONGEST_BRIDGE_S
from contrail_core.flights.interpolation import seconds
from contrail_core.flights.resampling import positions_at

_LARGEST_DETOUR_KM = 3.0  # less than the wind's error has moved a contrail when it is first seen
_LARGEST_CLIMB_M = 700.0  # one step climb
_SPEED_TOLERANCE = 0.1


def bridge_straight_gaps(waypoints: pd.DataFrame, longest_s: float) -> tuple[pd.DataFrame, int]:
    """For waypoints in order of `flight` and time. Returns them with the gaps filled, and the number of gaps.

    A gap is filled if the aircraft enters and leaves it at the speed and heading that also take it across.
    """
    lon, lat, altitude_m = (waypoints[name].to_numpy() for name in ("lon", "lat", "pressure_altitude_m"))
    dt = np.diff(seconds(waypoints["time"]))
    same_flight = (np.diff(waypoints["flight"]) == 0) & (dt > 0)
    joined = same_flight & (np.diff(waypoints["segment"]) == 0)
    gap = 1 + np.flatnonzero(
        (same_flight & ~joined & (dt <= min(longest_s, LONGEST_BRIDGE_S)))[1:-1] & joined[:-2] & joined[2:]
    )

    def velocity(leg: np.ndarray) -> np.ndarray:
        east_km, north_km = offset_km(lon[leg + 1], lat[leg + 1], lon[leg], lat[leg])
        return (east_km + 1j * north_km) / dt[leg]

    across = velocity(gap)
    straight = (np.abs(altitude_m[gap + 1] - altitude_m[gap]) <= _LARGEST_CLIMB_M) & (across != 0)
    gap, across = gap[straight], across[straight]
    relative = np.stack([velocity(gap - 1), velocity(gap + 1)]) / across
    detour_km = np.abs(relative.imag).sum(0) * np.abs(across) * dt[gap] / 4
    gap = gap[(detour_km <= _LARGEST_DETOUR_KM) & (np.abs(relative.real - 1) <= _SPEED_TOLERANCE).all(0)]
    if not len(gap):
        return waypoints, 0

    copies = np.ones(len(lon), int)
    copies[gap], joined[gap] = np.ceil(dt[gap] / dt[gap - 1]), True
    row = np.repeat(np.arange(len(lon)), copies)
    share, following = (np.arange(len(row)) - row.searchsorted(row)) / copies[row], np.minimum(row + 1, len(lon) - 1)
    time = waypoints["time"].to_numpy()
    between = positions_at(waypoints, row, time[row] + share * (time[following] - time[row]))
    places = {name: between[name].to_numpy() for name in ("time", "lon", "lat", "pressure_altitude_m")}
    return waypoints.iloc[row].assign(segment=np.append(0, np.cumsum(~joined))[row], **places), len(gap)
