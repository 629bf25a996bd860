"""Linear interpolation of the weather in time, pressure, latitude and longitude."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from contrail_core.base.compiling import compiled, inlined

DIMENSIONS = ("time", "pressure_hpa", "lat", "lon")
# Height is close to linear in the logarithm of pressure, with this slope at 230 K. Only the rest is interpolated.
SCALE_HEIGHT_M = 6_730.0
LONE_TIME_HOLDS_S = 1_800.0


class Axes(NamedTuple):
    """Ascending, with two nodes or more. A longitude axis that circles the Earth ends with its first node again."""

    time_s: np.ndarray
    pressure_hpa: np.ndarray
    lat: np.ndarray
    lon: np.ndarray


def seconds(times: Any) -> np.ndarray:
    """Since 1970."""
    return (np.asarray(times, "datetime64[ns]") - np.datetime64(0, "ns")) / np.timedelta64(1, "s")


def axes_of(weather: xr.Dataset) -> Axes:
    """Weather with a single time holds for half an hour on either side."""
    time_s = seconds(weather["time"].values)
    pressure_hpa, lat, lon = (np.array(weather[name].values, float) for name in DIMENSIONS[1:])
    if len(time_s) == 1:
        time_s = time_s + np.array([-LONE_TIME_HOLDS_S, LONE_TIME_HOLDS_S])
    if len(lon) > 1 and 0 < lon[0] + 360 - lon[-1] < 1.01 * (lon[1] - lon[0]):
        lon = np.append(lon, lon[0] + 360)
    return Axes(time_s, *(axis if len(axis) > 1 else axis + np.array([0, 1e-6]) for axis in (pressure_hpa, lat, lon)))


def sample_weather(
    weather: xr.Dataset, names: Sequence[str], time: Any, pressure_hpa: Any, lon: Any, lat: Any
) -> dict[str, np.ndarray]:
    """The named variables at points, whose coordinates broadcast. NaN outside the weather."""
    shape = np.broadcast_shapes(*map(np.shape, (time, pressure_hpa, lat, lon)))
    points = [np.array(np.broadcast_to(it, shape), float).ravel() for it in (seconds(time), pressure_hpa, lat, lon)]
    axes = axes_of(weather)
    sampled = {name: _sample(field_of(weather, name), axes, *points) for name in names}
    if "height_m" in sampled:
        sampled["height_m"] += height_correction_m(axes, points[1])
    return {name: values.reshape(shape) for name, values in sampled.items()}


def field_of(weather: xr.Dataset, name: str) -> np.ndarray:
    """Always of one type, so that each loop is compiled once."""
    field = np.ascontiguousarray(weather.variables[name].transpose(*DIMENSIONS).values, np.float32).view()
    field.flags.writeable = False
    return field


def height_correction_m(axes: Axes, pressure_hpa: np.ndarray) -> np.ndarray:
    """What a height lacks that was interpolated linearly in pressure."""
    linear = np.interp(pressure_hpa, axes.pressure_hpa, np.log(axes.pressure_hpa))
    return SCALE_HEIGHT_M * (linear - np.log(pressure_hpa))


Place = tuple[np.uint64, np.uint64, float]
"""On one axis: the nodes on either side of a value, and the share of the way between them, NaN outside the axis."""


@inlined
def locate(axis: np.ndarray, size: int, value: float) -> Place:
    """`size` is that of the fields, which may lack the axis's last node."""
    cells = len(axis) - 1
    share = (value - axis[0]) / (axis[-1] - axis[0])
    if not -1e-9 <= share <= 1 + 1e-9:
        return np.uint64(0), np.uint64(0), np.nan
    cell = min(int(share * cells), cells - 1)  # right at once on an even axis
    while cell > 0 and value < axis[cell]:
        cell -= 1
    while cell < cells - 1 and value > axis[cell + 1]:
        cell += 1
    following = np.uint64(cell + 1 if cell + 1 < size else 0)  # unsigned indices are not checked for their sign
    return np.uint64(cell), following, (value - axis[cell]) / (axis[cell + 1] - axis[cell])


@inlined
def onto_axis(lon: float, west: float) -> float:
    return lon - 360 * np.floor((lon - west) / 360 + 1e-12)


@inlined
def interpolate(field: np.ndarray, time: Place, level: Place, row: Place, column: Place) -> float:
    """From the sixteen nodes around a point."""
    return _mix(_in_step(field, time[0], level, row, column), _in_step(field, time[1], level, row, column), time)


@inlined
def _in_step(field: np.ndarray, step: np.uint64, level: Place, row: Place, column: Place) -> float:
    return _mix(_in_level(field, step, level[0], row, column), _in_level(field, step, level[1], row, column), level)


@inlined
def _in_level(field: np.ndarray, step: np.uint64, level: np.uint64, row: Place, column: Place) -> float:
    south = _mix(field[step, level, row[0], column[0]], field[step, level, row[0], column[1]], column)
    north = _mix(field[step, level, row[1], column[0]], field[step, level, row[1], column[1]], column)
    return _mix(south, north, row)


@inlined
def _mix(first: float, second: float, place: Place) -> float:
    return first + np.float32(place[2]) * (second - first)  # type: ignore[return-value]


@compiled
def _sample(
    field: np.ndarray, axes: Axes, time_s: np.ndarray, pressure_hpa: np.ndarray, lat: np.ndarray, lon: np.ndarray
) -> np.ndarray:
    values, (steps, levels, rows, columns) = np.empty(len(lon)), field.shape
    for n in range(len(lon)):
        time, level = locate(axes.time_s, steps, time_s[n]), locate(axes.pressure_hpa, levels, pressure_hpa[n])
        row, column = locate(axes.lat, rows, lat[n]), locate(axes.lon, columns, onto_axis(lon[n], axes.lon[0]))
        values[n] = interpolate(field, time, level, row, column)
    return values
