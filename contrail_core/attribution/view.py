"""What the satellite was looking at."""

import numpy as np
import pandas as pd
import shapely

from contrail_core.base.geometry.geodesy import wrap_longitude


def in_footprint(frames: pd.DataFrame, frame: np.ndarray, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Whether points, as seen, lie in the footprints of the given rows of `frames`. An unknown one holds everything."""
    inside = np.ones(len(lon), bool)
    for row, points in pd.Series(frame).groupby(frame).indices.items():
        footprint = frames["footprint"].iloc[row]
        if footprint is not None:
            west, _, east, _ = footprint.bounds
            middle = (west + east) / 2
            inside[points] = shapely.intersects_xy(
                footprint, middle + wrap_longitude(lon[points] - middle), lat[points]
            )
    return inside


def nearest_frame(frame_s: np.ndarray, time_s: np.ndarray) -> np.ndarray:
    return ((frame_s[1:] + frame_s[:-1]) / 2).searchsorted(time_s)
