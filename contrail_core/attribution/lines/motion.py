"""How the wind would move each line at each height, and how a later line differs from that."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from contrail_core.attribution.parameters import LEVEL_STEP_M, LEVELS, LEVELS_M
from contrail_core.attribution.sightings import Lines, from_frame
from contrail_core.base.compiling import as_records, compiled, inlined
from contrail_core.base.geometry.atmosphere import standard_altitude_m, standard_pressure_hpa
from contrail_core.base.geometry.geodesy import KM_PER_DEGREE, wrap_longitude
from contrail_core.flights import sample_weather
from contrail_core.flights.interpolation import SCALE_HEIGHT_M, axes_of

CRUISE_LEVEL = 10
GROUND = LEVELS  # one more level, without wind
MOTION = np.dtype([(name, "f4") for name in ("along_km_s", "across_km_s", "turn_rad_s", "rise_m_s")], align=True)
RESIDUAL = np.dtype([(name, "f8") for name in ("along_km", "across_km", "angle_rad")], align=True)
_WINDS = ("u_m_s", "v_m_s", "omega_pa_s")


class Winds(NamedTuple):
    motion: np.recarray  # (line, level or GROUND) of MOTION
    lift_m: np.ndarray  # geometric height less pressure altitude
    outside: np.ndarray  # the line lies beyond the weather, whose nearest values are used


class Placement(NamedTuple):
    """One line in the frame of another: its middle, and the angle between the two."""

    along_km: float
    across_km: float
    cos: float
    sin: float
    sense: float  # -1 if it had to be turned round to point the same way, else 1


def line_records(lines: Lines, **more: np.ndarray) -> np.recarray:
    """A record for each line, with its time, place and size, and any further fields."""
    names = ("time_s", "frame", "lon", "lat", "km_per_lon", "east", "north", "half_km", "width_km")
    return as_records(np.float64, **more, **{name: getattr(lines, name) for name in names if name not in more})


def winds_at(lines: Lines, weather: xr.Dataset) -> Winds:
    """The motion of Eq. 1, from the wind at the true place of two points of each line."""
    axes, line = axes_of(weather), np.arange(len(lines.lon))[:, None]
    # A cut from larger weather would else be copied for each level.
    weather = weather.assign({name: (weather[name].dims, np.ascontiguousarray(weather[name].data)) for name in _WINDS})
    time_s = lines.time_s.clip(axes.time_s[0] + 1, axes.time_s[-1] - 1)
    time = (time_s * 1e9).astype("datetime64[ns]")[:, None]
    arm_km = lines.half_km / np.sqrt(3)  # Gauss's two points give a line's mean and slope
    seen_lon, seen_lat = from_frame(lines, line, arm_km[line] * [-1, 1], 0.0)
    middle_lon = (axes.lon[0] + axes.lon[-1]) / 2
    parallax_east, parallax_north = lines.parallax.mean(1).T[..., None]
    lon_scale = np.cos(np.radians(lines.lat[line])) / np.cos(np.radians(seen_lat))
    motion = np.zeros((len(line), LEVELS + 1), MOTION).view(np.recarray)
    for level, altitude_m in enumerate(LEVELS_M):
        lon = middle_lon + wrap_longitude(seen_lon - altitude_m * parallax_east / lines.km_per_lon[line] - middle_lon)
        lat = seen_lat - altitude_m * parallax_north / KM_PER_DEGREE
        pressure_hpa = np.clip(standard_pressure_hpa(altitude_m), axes.pressure_hpa[0], axes.pressure_hpa[-1])
        inside_lon, inside_lat = lon.clip(axes.lon[0], axes.lon[-1] - 1e-9), lat.clip(axes.lat[0], axes.lat[-1])
        wind = sample_weather(weather, _WINDS, time, pressure_hpa, inside_lon, inside_lat)
        u, v, omega_pa_s = np.nan_to_num([wind["u_m_s"] / 1000, wind["v_m_s"] / 1000, wind["omega_pa_s"]])
        across_behind, across_ahead = (v * lines.east[line] - u * lon_scale * lines.north[line]).T
        motion.along_km_s[:, level] = (u * lines.east[line] + v * lines.north[line]).mean(1)
        motion.across_km_s[:, level] = (across_behind + across_ahead) / 2
        motion.turn_rad_s[:, level] = (across_ahead - across_behind) / (2 * arm_km)
        motion.rise_m_s[:, level] = -omega_pa_s.mean(1) / (100 * pressure_hpa) * SCALE_HEIGHT_M
        if level == CRUISE_LEVEL:
            height_m = sample_weather(weather, ["height_m"], time, pressure_hpa, inside_lon, inside_lat)["height_m"]
            lift_m = np.nan_to_num(height_m.mean(1) - standard_altitude_m(pressure_hpa))
            beyond_deg = np.abs(inside_lon - lon) + np.abs(inside_lat - lat)
    return Winds(motion, lift_m, (beyond_deg > 1).any(1) | (np.abs(time_s - lines.time_s) > 3600))


@inlined
def place(a: np.record, b: np.record) -> Placement:
    """Line b in the frame of line a."""
    lon_step = b.lon - a.lon
    east_km = (lon_step - 360 * np.rint(lon_step * (1 / 360))) * a.km_per_lon
    north_km = (b.lat - a.lat) * KM_PER_DEGREE
    b_east = b.east * a.km_per_lon / b.km_per_lon
    cos, sin = b_east * a.east + b.north * a.north, b.north * a.east - b_east * a.north
    sense = 1.0 if cos >= 0 else -1.0
    along_km, across_km = east_km * a.east + north_km * a.north, north_km * a.east - east_km * a.north
    return Placement(along_km, across_km, sense * cos, sense * sin, sense)


@inlined
def residual(b: Placement, wind_a: np.record, wind_b: np.record, elapsed_s: float) -> tuple[float, float, float]:
    """Eq. 1: the km along, km across and radians that are left between two lines once the wind has moved the first."""
    b_along, b_across = b.sense * wind_b.along_km_s, b.sense * wind_b.across_km_s
    along_km = b.along_km - elapsed_s / 2 * (wind_a.along_km_s + b_along * b.cos - b_across * b.sin)
    a_across = wind_a.across_km_s + wind_a.turn_rad_s * min(max(along_km, -100.0), 100.0)
    across_km = b.across_km - elapsed_s / 2 * (a_across + b_along * b.sin + b_across * b.cos)
    angle_rad = b.sin * (1 + b.sin * b.sin / 6)  # the arcsine of a small angle
    return along_km, across_km, angle_rad - elapsed_s / 2 * (wind_a.turn_rad_s + wind_b.turn_rad_s)


@inlined
def fill_residuals(by_level: np.ndarray, lines: np.ndarray, motion: np.ndarray, a: int, b: int) -> None:
    """Eq. 1 between lines a and b, at every level."""
    placement, elapsed_s = place(lines[a], lines[b]), lines[b].time_s - lines[a].time_s
    for level in range(len(by_level)):
        left = by_level[level]
        left.along_km, left.across_km, left.angle_rad = residual(
            placement, motion[a, level], motion[b, level], elapsed_s
        )


@compiled
def residuals(lines: np.ndarray, motion: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Eq. 1 for pairs of lines, as (pair, level) of RESIDUAL."""
    found = np.empty((len(first), LEVELS), RESIDUAL)
    for pair in range(len(first)):
        fill_residuals(found[pair], lines, motion, first[pair], second[pair])
    return found


def upwind(lines: Lines, winds: Winds, along_km: np.ndarray, ago_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where points of each line were seen some time before, had they moved at cruise level. Rows are lines."""
    line, wind = np.arange(len(lines.lon))[:, None], winds.motion[:, CRUISE_LEVEL, None]
    return from_frame(lines, line, along_km - wind["along_km_s"] * ago_s, -wind["across_km_s"] * ago_s)


def level_of(pressure_altitude_m: np.ndarray) -> np.ndarray:
    """The position among LEVELS_M, with a fraction."""
    return ((pressure_altitude_m - LEVELS_M[0]) / LEVEL_STEP_M).clip(0, LEVELS - 1)


def sum_by_level(row: np.ndarray, level: np.ndarray, weight: np.ndarray, rows: int) -> np.ndarray:
    """Sums as (row, level). A weight between two levels is shared between them."""
    below = np.minimum(level.astype(np.int64), LEVELS - 2)
    at, share, size = row.astype(np.int64) * LEVELS + below, level - below, rows * LEVELS
    sums = np.bincount(at, weight * (1 - share), size) + np.bincount(at + 1, weight * share, size)
    return sums.reshape(rows, LEVELS)
