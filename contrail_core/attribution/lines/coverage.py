"""What could have been seen: for how long each line's air had been in view, and how much flying there was around it."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from contrail_core.attribution.lines.motion import Winds, level_of, sum_by_level, upwind
from contrail_core.attribution.lines.pairs import MOST_FRAMES_APART
from contrail_core.attribution.parameters import ONSET_S
from contrail_core.attribution.scene import Scene
from contrail_core.attribution.sightings import in_footprint
from contrail_core.base.geometry.atmosphere import standard_pressure_hpa
from contrail_core.base.geometry.geodesy import KM_PER_DEGREE, displace, distance_km, to_earth_centred_m
from contrail_core.base.geometry.parallax import apparent_position
from contrail_core.flights import sample_weather
from contrail_core.flights.interpolation import seconds

# Standard deviations of a neighbourhood. Aircraft cross supersaturated air for some 150 km at a time.
NEAR_KM, NEAR_S = 70.0, 2_400.0
_NEAR_CUT = 2.0
_FADING_S = 3_600.0
_SAMPLE_EVERY_S = 180.0  # 40 km of flight, well inside a neighbourhood
_EDGE_KM = 15.0  # a line has to be some pixels inside the view to be found
_LONE_FRAME_S = 600.0


class Coverage(NamedTuple):
    frame_s: np.ndarray
    interval_s: np.ndarray  # since the frame before, or the usual interval after a break
    area_km2: float  # of a frame, on average
    frames_in_view: np.ndarray  # for each line, in how many frames just before it its air was in view


class Exposure(NamedTuple):
    """A sample of the flying whose contrails would have come into sight, gathered in cells of space and time."""

    km: float  # in all, weighted by the suitability of the air
    near_km: np.ndarray  # (line, level): the same around each line
    line_cell: np.ndarray
    nearness: sparse.csr_array  # (line, cell), 1 at no distance


def coverage_of(scene: Scene, winds: Winds, longest_gap_s: float) -> Coverage:
    """What Eq. 12 needs to know of the frames."""
    lines, frame_s = scene.lines, seconds(scene.frames["frame_time"])
    since_s = np.diff(frame_s, prepend=-np.inf)
    usual_s = min(np.median(since_s[1:]), longest_gap_s) if len(frame_s) > 1 else _LONE_FRAME_S
    frames_in_view, in_view = np.zeros(len(lines.lon), np.int64), np.ones(len(lines.lon), bool)
    for back in range(1, MOST_FRAMES_APART + 1):
        frame = np.maximum(lines.frame - back, 0)
        ago_s = frame_s[lines.frame] - frame_s[frame]
        lon, lat = upwind(lines, winds, np.array([-_EDGE_KM, _EDGE_KM]), ago_s[:, None])
        in_view &= (lines.frame >= back) & (since_s[np.minimum(frame + 1, len(frame_s) - 1)] <= longest_gap_s)
        in_view &= in_footprint(scene.frames, frame.repeat(2), lon.ravel(), lat.ravel()).reshape(-1, 2).all(1)
        frames_in_view += in_view
    return Coverage(frame_s, np.where(since_s <= longest_gap_s, since_s, usual_s), _area_km2(scene), frames_in_view)


def _area_km2(scene: Scene) -> float:
    footprints = scene.frames["footprint"].dropna().to_numpy()
    if not len(footprints):
        footprints = shapely.envelope([shapely.multipoints(np.column_stack([scene.lines.lon, scene.lines.lat]))])
    _, south, _, north = shapely.bounds(footprints).T
    area_deg2 = np.nan_to_num(shapely.area(footprints) * np.cos(np.radians(south + north) / 2)).mean()
    return float(max(area_deg2 * KM_PER_DEGREE**2, 2 * np.pi * NEAR_KM**2))


def exposure_of(scene: Scene, coverage: Coverage, suitable: np.ndarray) -> Exposure:
    """Eq. 13: carry a sample of the flying to the frame in which its contrail would first be seen."""
    waypoint, km = _sample_flying(scene.waypoints)
    flown = scene.waypoints[["time", "lon", "lat", "pressure_altitude_m"]].iloc[waypoint]
    lon, lat, altitude_m = (flown[name].to_numpy() for name in ("lon", "lat", "pressure_altitude_m"))
    time_s = seconds(flown["time"])
    frame = np.minimum(coverage.frame_s.searchsorted(time_s + ONSET_S), len(coverage.frame_s) - 1)
    age_s = coverage.frame_s[frame] - time_s
    wind = sample_weather(scene.weather, ("u_m_s", "v_m_s"), flown["time"], standard_pressure_hpa(altitude_m), lon, lat)
    lon, lat = displace(lon, lat, wind["u_m_s"] * age_s / 1000, wind["v_m_s"] * age_s / 1000)
    lon, lat = apparent_position(lon, lat, altitude_m, scene.frames["satellite_longitude"].to_numpy()[frame])
    # Before the first frame and in breaks, only contrails that last are seen; before the last frame, only early ones.
    lasting_share = np.exp(-np.maximum(age_s - ONSET_S - coverage.interval_s[frame], 0) / _FADING_S)
    km = km * suitable[waypoint] * lasting_share * (age_s / ONSET_S).clip(0, 1) ** 3
    seen = np.flatnonzero((km > 0) & np.isfinite(lon + lat) & in_footprint(scene.frames, frame, lon, lat))

    lines = in_neighbourhoods(scene.lines.lon, scene.lines.lat, scene.lines.time_s)
    places = np.vstack([lines, in_neighbourhoods(lon[seen], lat[seen], coverage.frame_s[frame[seen]])])
    corners = pd.DataFrame(np.floor(places).astype(np.int64))
    cell = corners.groupby(list(corners)).ngroup().to_numpy()
    centres = np.column_stack([np.bincount(cell, axis) for axis in places.T]) / np.bincount(cell)[:, None]
    near = KDTree(lines).sparse_distance_matrix(KDTree(centres), _NEAR_CUT, output_type="ndarray")
    nearness = sparse.csr_array((np.exp(-(near["v"] ** 2) / 2), (near["i"], near["j"])), (len(lines), len(centres)))
    line_cell, flown_cell = np.split(cell, [len(lines)])
    near_km = nearness @ sum_by_level(flown_cell, level_of(altitude_m[seen]), km[seen], len(centres))
    return Exposure(km[seen].sum(), near_km, line_cell, nearness)


def in_neighbourhoods(lon: np.ndarray, lat: np.ndarray, time_s: np.ndarray) -> np.ndarray:
    """Places and times as rows of coordinates whose unit is one standard deviation of a neighbourhood."""
    return np.column_stack([to_earth_centred_m(lon, lat) / (1000 * NEAR_KM), time_s / NEAR_S])


def _sample_flying(waypoints: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """A waypoint every few minutes of each segment, and the distance that it stands for."""
    lon, lat, segment = (waypoints[name].to_numpy() for name in ("lon", "lat", "segment"))
    leg_km = np.zeros(len(lon))
    leg_km[:-1] = distance_km(lon[:-1], lat[:-1], lon[1:], lat[1:]) * (np.diff(segment) == 0)
    period = seconds(waypoints["time"]) // _SAMPLE_EVERY_S
    new = (np.diff(segment, prepend=-1) != 0) | (np.diff(period, prepend=-1) != 0)
    starts = np.flatnonzero(new)
    return (starts + np.append(starts[1:], len(lon))[: len(starts)] - 1) // 2, np.bincount(new.cumsum() - 1, leg_km)
