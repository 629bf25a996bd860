"""How far aircraft flew over each part of the map."""

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.geometry.geodesy import distance_km

_FLOWN_CELL_DEG = 0.25
_ROWS_AT_ONCE = 400_000


def flown_distance(waypoints: pd.DataFrame, window: Window, box: Box) -> xr.Dataset:
    """Kilometres flown in each cell of a global quarter-degree grid, over the part that holds the box."""
    edges = [
        np.arange(np.floor(low / _FLOWN_CELL_DEG), np.floor(high / _FLOWN_CELL_DEG) + 2) * _FLOWN_CELL_DEG
        for low, high in ((box.south, box.north), (box.west, box.west + box.width_deg))
    ]
    # Each part has the first waypoint of the next, to which its last step leads.
    parts = (waypoints[start : start + _ROWS_AT_ONCE + 1] for start in range(0, len(waypoints) or 1, _ROWS_AT_ONCE))
    flown_km = np.sum([_flown_km(part, window, box, edges) for part in parts], axis=0)
    return xr.Dataset(
        {"flown_km": (("lat", "lon"), flown_km.astype("f4"), {"long_name": "distance flown at cruise", "units": "km"})},
        {
            "lat": ("lat", edges[0][:-1] + _FLOWN_CELL_DEG / 2, {"units": "degrees_north"}),
            "lon": ("lon", edges[1][:-1] + _FLOWN_CELL_DEG / 2, {"units": "degrees_east"}),
        },
    )


def _flown_km(waypoints: pd.DataFrame, window: Window, box: Box, edges: list[np.ndarray]) -> np.ndarray:
    lon, lat, segment = (waypoints[name].to_numpy() for name in ("lon", "lat", "segment"))
    step_km = np.where(segment[1:] == segment[:-1], distance_km(lon[:-1], lat[:-1], lon[1:], lat[1:]), 0)
    lon, lat = lon[:-1], lat[:-1]
    counted = window.contains(waypoints.time).to_numpy()[:-1] & box.contains(lon, lat)
    east_of_west = box.west + (lon[counted] - box.west) % 360
    return np.histogram2d(lat[counted], east_of_west, edges, weights=step_km[counted])[0]
