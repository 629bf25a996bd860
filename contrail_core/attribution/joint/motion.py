"""How the wind would move each line at each height, and how a later line differs from that."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from contrail_core.advection import sample_weather
from contrail_core.advection.compiling import compiled, inlined
from contrail_core.advection.interpolation import SCALE_HEIGHT_M, axes_of
from contrail_core.attribution.lines import Lines, from_frame
from contrail_core.geometry.atmosphere import standard_altitude_m, standard_pressure_hpa
from contrail_core.geometry.geodesy import KM_PER_DEGREE, wrap_longitude

LEVEL_STEP_M = 400.0
LEVELS_M = np.arange(6_400.0, 13_201.0, LEVEL_STEP_M)  # pressure altitudes, from polar winter to the airliners' ceiling
LEVELS = len(LEVELS_M)
CRUISE_LEVEL = 10
STILL = LEVELS  # one more "level", without wind, for lines that belong to the ground
SLIDE, DRIFT, TURN, RISE = range(4)  # speeds along and across in km/s, turning in rad/s, and rising in m/s
TIME, LON, LAT, KM_PER_LON, EAST, NORTH, HALF, WIDTH = range(8)


class Winds(NamedTuple):
    motion: np.ndarray  # (line, level or STILL, SLIDE | DRIFT | TURN | RISE)
    lift_m: np.ndarray  # geometric height less pressure altitude
    outside: np.ndarray  # the line lies beyond the weather, whose nearest values are used


def shapes_of(lines: Lines) -> np.ndarray:
    """The columns from TIME to WIDTH in one array, which is cheaper to hand from one compiled function to the next."""
    return np.column_stack(
        [lines.time_s, lines.lon, lines.lat, lines.km_per_lon, lines.east, lines.north, lines.half_km, lines.width_km]
    )


def winds_at(lines: Lines, weather: xr.Dataset) -> Winds:
    axes, line = axes_of(weather), np.arange(len(lines.lon))[:, None]
    time_s = lines.time_s.clip(axes.time_s[0] + 1, axes.time_s[-1] - 1)
    time = (time_s * 1e9).astype("datetime64[ns]")[:, None]
    places = np.array([-1, 1]) / np.sqrt(3)  # Gauss's two points give a line's mean and slope
    seen_lon, seen_lat = from_frame(lines, line, lines.half_km[line] * places, 0.0)
    middle_lon = (axes.lon[0] + axes.lon[-1]) / 2
    parallax = lines.parallax.mean(1)
    stretch = np.cos(np.radians(lines.lat[line])) / np.cos(np.radians(seen_lat))
    motion = np.zeros((len(line), LEVELS + 1, 4), np.float32)
    for level, altitude_m in enumerate(LEVELS_M):
        lon = middle_lon + wrap_longitude(seen_lon - altitude_m * parallax[:, :1] / lines.km_per_lon[line] - middle_lon)
        lat = seen_lat - altitude_m * parallax[:, 1:] / KM_PER_DEGREE
        pressure_hpa = np.clip(standard_pressure_hpa(altitude_m), axes.pressure_hpa[0], axes.pressure_hpa[-1])
        at = time, pressure_hpa, lon.clip(axes.lon[0], axes.lon[-1] - 1e-9), lat.clip(axes.lat[0], axes.lat[-1])
        wind = sample_weather(weather, ("u_m_s", "v_m_s", "omega_pa_s"), *at)
        u, v, omega_pa_s = np.nan_to_num([wind["u_m_s"] / 1000, wind["v_m_s"] / 1000, wind["omega_pa_s"]])
        motion[:, level, RISE] = -omega_pa_s.mean(1) / (100 * pressure_hpa) * SCALE_HEIGHT_M
        across = v * lines.east[line] - u * stretch * lines.north[line]
        motion[:, level, SLIDE] = (u * lines.east[line] + v * lines.north[line]).mean(1)
        motion[:, level, DRIFT] = across.mean(1)
        motion[:, level, TURN] = (across[:, 1] - across[:, 0]) / (2 * places[1] * lines.half_km)
        if level == CRUISE_LEVEL:
            height_m = sample_weather(weather, ["height_m"], *at)["height_m"].mean(1)
            lift_m = np.nan_to_num(height_m - standard_altitude_m(pressure_hpa))
            outside = (np.abs(at[2] - lon) + np.abs(at[3] - lat) > 1).any(1) | (np.abs(time_s - lines.time_s) > 3600)
    return Winds(motion, lift_m, outside)


@inlined
def relate(shapes: np.ndarray, a: int, b: int) -> tuple[float, float, float, float, float]:
    """Line b in the frame of line a: its middle along and across, the cosine and sine of the angle between them,
    and -1 if it had to be turned round to point the same way, else 1."""
    lon_step = shapes[b, LON] - shapes[a, LON]
    east_km = (lon_step - 360 * np.rint(lon_step * (1 / 360))) * shapes[a, KM_PER_LON]
    north_km = (shapes[b, LAT] - shapes[a, LAT]) * KM_PER_DEGREE
    east, north = shapes[a, EAST], shapes[a, NORTH]
    b_east, b_north = shapes[b, EAST] * shapes[a, KM_PER_LON] / shapes[b, KM_PER_LON], shapes[b, NORTH]
    cos, sin = b_east * east + b_north * north, b_north * east - b_east * north
    sign = 1.0 if cos >= 0 else -1.0
    return east_km * east + north_km * north, north_km * east - east_km * north, sign * cos, sign * sin, sign


@inlined
def departure(
    motion: np.ndarray, a: int, b: int, level: int, dt: float, relation: tuple[float, float, float, float, float]
) -> tuple[float, float, float]:
    """What is left between line b and line a once the wind at a level has moved a: km along, km across, radians."""
    along_km, across_km, cos, sin, sign = relation
    b_slide, b_drift = sign * motion[b, level, SLIDE], sign * motion[b, level, DRIFT]
    slide_km = along_km - dt / 2 * (motion[a, level, SLIDE] + b_slide * cos - b_drift * sin)
    a_drift = motion[a, level, DRIFT] + motion[a, level, TURN] * min(max(slide_km, -100.0), 100.0)
    step_km = across_km - dt / 2 * (a_drift + b_slide * sin + b_drift * cos)
    return slide_km, step_km, sin * (1 + sin * sin / 6) - dt / 2 * (motion[a, level, TURN] + motion[b, level, TURN])


@compiled
def departures(shapes: np.ndarray, motion: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(pair, level or STILL, SLIDE | DRIFT | TURN): `departure` for pairs of lines."""
    found = np.empty((len(first), LEVELS + 1, 3), np.float32)
    for pair, (a, b) in enumerate(zip(first, second)):  # noqa: B905 (numba has no `strict`)
        relation = relate(shapes, a, b)
        for level in range(LEVELS + 1):
            slide_km, step_km, turn_rad = departure(motion, a, b, level, shapes[b, TIME] - shapes[a, TIME], relation)
            found[pair, level, SLIDE], found[pair, level, DRIFT], found[pair, level, TURN] = slide_km, step_km, turn_rad
    return found


def upwind(lines: Lines, winds: Winds, along_km: np.ndarray, ago_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where points of each line were seen some time before, had they moved at cruise level. Rows are lines."""
    line = np.arange(len(lines.lon))[:, None]
    slide, drift = winds.motion[line, CRUISE_LEVEL, SLIDE], winds.motion[line, CRUISE_LEVEL, DRIFT]
    return from_frame(lines, line, along_km - slide * ago_s, -drift * ago_s)
