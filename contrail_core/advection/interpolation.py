"""Linear interpolation of the weather in time, pressure, latitude and longitude."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from contrail_core.advection.compiling import compiled, inlined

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


def field_of(weather: xr.Dataset, name: str, time: int | slice = slice(None)) -> np.ndarray:
    """A variable as it is interpolated; `height_from` turns heights back."""
    values = weather.variables[name].transpose(*DIMENSIONS).values[time]
    if name == "height_m":
        values = values + (SCALE_HEIGHT_M * np.log(weather["pressure_hpa"].values)).astype("f4")[:, None, None]
    return np.ascontiguousarray(values, np.float32)


def height_from(interpolated_m: np.ndarray, pressure_hpa: np.ndarray) -> np.ndarray:
    return interpolated_m - SCALE_HEIGHT_M * np.log(pressure_hpa)


def sample_weather(
    weather: xr.Dataset, names: Sequence[str], time: Any, pressure_hpa: Any, lon: Any, lat: Any
) -> dict[str, np.ndarray]:
    """The named variables at points, whose coordinates broadcast. NaN outside the weather."""
    coordinates = np.broadcast_arrays(seconds(time), pressure_hpa, lat, lon)
    points = [np.array(values, float).ravel() for values in coordinates]
    axes, sampled = axes_of(weather), {}
    for name in names:
        values = _sample(field_of(weather, name), axes, *points)
        sampled[name] = (height_from(values, points[1]) if name == "height_m" else values).reshape(coordinates[0].shape)
    return sampled


@inlined
def _locate(axis: np.ndarray, value: float) -> tuple[int, float]:
    """The cell that holds a value, and the share of it that lies before. The search starts as if nodes were even."""
    guess = (value - axis[0]) / (axis[-1] - axis[0]) * (len(axis) - 1)
    cell = int(min(guess, len(axis) - 2)) if guess > 0 else 0
    while cell > 0 and value < axis[cell]:
        cell -= 1
    while cell < len(axis) - 2 and value > axis[cell + 1]:
        cell += 1
    return cell, (value - axis[cell]) / (axis[cell + 1] - axis[cell])


@inlined
def onto_axis(lon: float, west: float) -> float:
    return lon - 360 * np.floor((lon - west) * (1 / 360))


@inlined
def _following(cell: int, nodes: int) -> int:
    return cell + 1 if cell + 1 < nodes else 0


@compiled
def _sample(
    field: np.ndarray, axes: Axes, time_s: np.ndarray, pressure_hpa: np.ndarray, lat: np.ndarray, lon: np.ndarray
) -> np.ndarray:
    values = np.full(len(time_s), np.nan)
    for n in range(len(values)):
        east = onto_axis(lon[n], axes.lon[0])
        t, ft = _locate(axes.time_s, time_s[n])
        p, fp = _locate(axes.pressure_hpa, pressure_hpa[n])
        y, fy = _locate(axes.lat, lat[n])
        x, fx = _locate(axes.lon, east)
        if not (
            max(abs(ft - 0.5), abs(fp - 0.5), abs(fy - 0.5), abs(fx - 0.5)) <= 0.5 + 1e-9
            and np.isfinite(ft + fp + fy + fx)
        ):
            continue
        y1, x1, total = _following(y, field.shape[2]), _following(x, field.shape[3]), 0.0
        for i, time_weight in ((t, 1 - ft), (_following(t, field.shape[0]), ft)):
            for k, level_weight in ((p, 1 - fp), (_following(p, field.shape[1]), fp)):
                south = field[i, k, y, x] * (1 - fx) + field[i, k, y, x1] * fx
                north = field[i, k, y1, x] * (1 - fx) + field[i, k, y1, x1] * fx
                total += time_weight * level_weight * (south * (1 - fy) + north * fy)
        values[n] = total
    return values
