"""Each detection as a line with its own flat frame, in arrays that compiled code can read.

A line's frame has its origin at the middle of the line as seen. `along` runs towards its second end, `across`
to the left of that. The frame is linear in longitude and latitude, as GeoJSON's lines are.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from contrail_core.base.geometry.extent import Box
from contrail_core.base.geometry.geodesy import KM_PER_DEGREE, wrap_longitude
from contrail_core.base.geometry.parallax import true_position
from contrail_core.flights.interpolation import seconds

SAMPLE_SHARES = np.linspace(-1, 1, 7)  # where a line is compared with a trace, in half lengths from its middle
CRUISE_HEIGHT_M = 10_500.0
_SHORTEST_KM = 1.0


class Lines(NamedTuple):
    time_s: np.ndarray
    frame: np.ndarray  # ascending
    lon: np.ndarray
    lat: np.ndarray
    km_per_lon: np.ndarray
    east: np.ndarray  # the unit vector along the line
    north: np.ndarray
    half_km: np.ndarray
    width_km: np.ndarray  # NaN where unknown
    bend_km: np.ndarray  # (line, sample): how far the centre line lies across
    parallax: np.ndarray  # (line, end, east or north): seen less true position, in km for each metre of height
    score: np.ndarray  # the detector's; NaN where unknown
    score_is_probability: np.ndarray

    @property
    def pixel_elongation(self) -> np.ndarray:
        """How much longer a pixel is across each line than under the satellite, from the viewing angle."""
        east, north = 1000 * self.parallax.mean(1).T  # the tangent of the satellite's zenith angle, as a vector
        return np.hypot(1, north * self.east - east * self.north)


def lines_of(detections: pd.DataFrame, frame_times: np.ndarray) -> Lines:
    lon1, lat1, lon2, lat2 = (detections[name].to_numpy(float) for name in ("lon1", "lat1", "lon2", "lat2"))
    lon2 = lon1 + wrap_longitude(lon2 - lon1)
    lon, lat = wrap_longitude((lon1 + lon2) / 2), (lat1 + lat2) / 2
    km_per_lon = KM_PER_DEGREE * np.cos(np.radians(lat))
    east_km, north_km = (lon2 - lon1) * km_per_lon, (lat2 - lat1) * KM_PER_DEGREE
    direction = np.arctan2(north_km, east_km)
    ends_lon, ends_lat = np.column_stack([lon1, lon2]), np.column_stack([lat1, lat2])
    satellite = detections["satellite_longitude"].to_numpy(float)[:, None]
    true_lon, true_lat = true_position(ends_lon, ends_lat, CRUISE_HEIGHT_M, satellite)
    shift_km = np.stack([(ends_lon - true_lon) * km_per_lon[:, None], (ends_lat - true_lat) * KM_PER_DEGREE], -1)
    width_km = detections["width_km"].to_numpy(float)
    lines = Lines(
        time_s=seconds(detections["time"]),
        frame=frame_times.searchsorted(detections["frame_time"].to_numpy()),
        lon=lon,
        lat=lat,
        km_per_lon=km_per_lon,
        east=np.cos(direction),
        north=np.sin(direction),
        half_km=np.maximum(np.hypot(east_km, north_km), _SHORTEST_KM) / 2,
        width_km=np.where(width_km > 0, width_km, np.nan),
        bend_km=np.zeros((len(lon), len(SAMPLE_SHARES))),
        parallax=np.nan_to_num(shift_km) / CRUISE_HEIGHT_M,
        score=np.array(detections["score"], float),
        score_is_probability=np.array(detections["origin"] == "network", bool),
    )
    return _fit_frames(lines, _bends_km(lines, detections["centre_line"].to_numpy()))


def fit_straight(across_km: np.ndarray, half_km: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Offset, slope and what is left of curves given at the SAMPLE_SHARES."""
    offset_km, rise_km = across_km.mean(1), across_km @ SAMPLE_SHARES / (SAMPLE_SHARES @ SAMPLE_SHARES)
    return offset_km, rise_km / half_km, across_km - offset_km[:, None] - rise_km[:, None] * SAMPLE_SHARES


def unwrapped(lines: Lines) -> Lines:
    """With longitudes that run on across the antimeridian, for indexes that take the map to be flat."""
    centre = Box.around(lines.lon, lines.lat).centre[0]
    return lines._replace(lon=centre + wrap_longitude(lines.lon - centre))


def _fit_frames(lines: Lines, bend_km: np.ndarray) -> Lines:
    """Move the frames of bent lines from the chord to the best straight line."""
    offset_km, slope, bend_km = fit_straight(bend_km, lines.half_km)
    lon, lat = from_frame(lines, np.arange(len(slope)), np.zeros(len(slope)), offset_km)
    direction = np.arctan2(lines.north, lines.east) + np.arctan(slope)
    return lines._replace(lon=lon, lat=lat, east=np.cos(direction), north=np.sin(direction), bend_km=bend_km)


def to_frame(lines: Lines, line: np.ndarray, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Kilometres along and across."""
    east_km = wrap_longitude(lon - lines.lon[line]) * lines.km_per_lon[line]
    north_km = (lat - lines.lat[line]) * KM_PER_DEGREE
    east, north = lines.east[line], lines.north[line]
    return east_km * east + north_km * north, north_km * east - east_km * north


def from_frame(
    lines: Lines, line: np.ndarray, along_km: np.ndarray, across_km: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """Longitude, not wrapped, and latitude."""
    east, north = lines.east[line], lines.north[line]
    return (
        lines.lon[line] + (along_km * east - across_km * north) / lines.km_per_lon[line],
        lines.lat[line] + (along_km * north + across_km * east) / KM_PER_DEGREE,
    )


def _bends_km(lines: Lines, centre_lines: np.ndarray) -> np.ndarray:
    bend_km = np.zeros_like(lines.bend_km)
    bent = np.flatnonzero(shapely.get_num_coordinates(centre_lines) > 2)
    points, owner = shapely.get_coordinates(centre_lines[bent], return_index=True)
    along_km, across_km = to_frame(lines, bent[owner], *points.T)
    if len(bent):
        start_km = np.arange(len(bent)) * (np.ptp(along_km) + 1)  # lays all lines along one axis
        order, edges = (start_km[owner] + along_km).argsort(), owner.searchsorted(np.arange(len(bent) + 1))
        axis_km = (start_km[owner] + along_km)[order]
        wanted_km = start_km[:, None] + SAMPLE_SHARES * lines.half_km[bent, None]
        wanted_km = wanted_km.clip(axis_km[edges[:-1], None], axis_km[edges[1:] - 1, None])
        bend_km[bent] = np.interp(wanted_km, axis_km, across_km[order])
    return bend_km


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
