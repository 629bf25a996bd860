"""Linear interpolation of the weather in time, pressure, latitude and longitude."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from contrail_core.base.compiling import compiled, helper, inlined

DIMENSIONS = ("time", "pressure_hpa", "lat", "lon")
# Height is close to linear in the logarithm of pressure, with this slope at 230 K. Only the rest is interpolated.
SCALE_HEIGHT_M = 6_730.0
LONE_TIME_HOLDS_S = 1_800.0
BLOCK = 1024  # points at a time, so that they stay in the cache
_EVEN_WITHIN = 1e-3  # of a cell: the rounding of single-precision coordinates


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
    return (interpolated_m - SCALE_HEIGHT_M * np.log(pressure_hpa, dtype=np.float32)).astype(float)  # good to 5 mm


def sample_weather(
    weather: xr.Dataset, names: Sequence[str], time: Any, pressure_hpa: Any, lon: Any, lat: Any
) -> dict[str, np.ndarray]:
    """The named variables at points, whose coordinates broadcast. NaN outside the weather."""
    shape = np.broadcast_shapes(*map(np.shape, (time, pressure_hpa, lat, lon)))
    time_s, pressure_hpa, lat, lon = (
        np.array(np.broadcast_to(values, shape), float).ravel() for values in (seconds(time), pressure_hpa, lat, lon)
    )
    axes, sampled = axes_of(weather), {}
    for name in names:
        values = _sample(field_of(weather, name), axes, time_s, pressure_hpa, lat, lon)
        sampled[name] = (height_from(values, pressure_hpa) if name == "height_m" else values).reshape(shape)
    return sampled


class Cells(NamedTuple):
    """Where points lie in a flattened (pressure, lat, lon) field. Unsigned indices are not checked for their sign."""

    west: np.ndarray  # the node above, south and west of the point
    east: np.ndarray
    northwards: np.uint64  # from a node to the next
    downwards: np.uint64
    east_share: np.ndarray  # how far the point lies across its cell; NaN outside the weather
    north_share: np.ndarray
    down_share: np.ndarray


@helper
def find_cells(axes: Axes, shape: tuple[int, ...], pressure_hpa: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> Cells:
    """Each loop here and in `interpolate` is short and plain, so that the processor takes several points at once."""
    levels, rows, columns = shape
    on_axis, west, east = np.empty(len(lon)), np.empty(len(lon), np.uint64), np.empty(len(lon), np.uint64)
    first_lon = axes.lon[0]
    for n in range(len(lon)):
        on_axis[n] = onto_axis(lon[n], first_lon)
    level, down_share = _locate(axes.pressure_hpa, pressure_hpa)
    row, north_share = _locate(axes.lat, lat)
    column, east_share = _locate(axes.lon, on_axis)
    for n in range(len(lon)):
        node = np.uint64((level[n] * rows + row[n]) * columns + column[n])
        west[n], east[n] = node, node + np.uint64(1 if column[n] + 1 < columns else 1 - columns)
    northwards, downwards = np.uint64(columns * (rows > 1)), np.uint64(rows * columns * (levels > 1))
    return Cells(west, east, northwards, downwards, east_share, north_share, down_share)


@inlined
def interpolate(field: np.ndarray, cells: Cells, into: np.ndarray) -> None:
    """A flattened field at the points, from the eight nodes around each."""
    for n in range(len(into)):
        west, east, east_share, north_share = cells.west[n], cells.east[n], cells.east_share[n], cells.north_share[n]
        above = _in_level(field, west, east, cells.northwards, east_share, north_share)
        west, east = west + cells.downwards, east + cells.downwards
        below = _in_level(field, west, east, cells.northwards, east_share, north_share)
        into[n] = above + cells.down_share[n] * (below - above)


@inlined
def _in_level(field: np.ndarray, west: int, east: int, northwards: int, east_share: float, north_share: float) -> float:
    south = field[west] + east_share * (field[east] - field[west])
    north = field[west + northwards] + east_share * (field[east + northwards] - field[west + northwards])
    return south + north_share * (north - south)


@helper
def _locate(axis: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cell of the axis that holds each value, and the share of it that lies before: NaN outside."""
    low, high, cells = axis[0], axis[-1], len(axis) - 1
    step, is_even = (high - low) / cells, True
    for node in range(cells):
        is_even &= abs(axis[node] - low - node * step) < _EVEN_WITHIN * step
    position = np.zeros(len(values))
    # A value's position is the sum of how much of each cell it has passed. An even axis is one long cell.
    for node in range(1 if is_even else cells):
        start, per_unit, most = (
            axis[node],
            1 / (step if is_even else axis[node + 1] - axis[node]),
            float(cells) if is_even else 1.0,
        )
        for n in range(len(values)):
            position[n] += min(max((values[n] - start) * per_unit, 0.0), most)
    cell, share, slack = np.empty(len(values), np.int32), np.empty(len(values), np.float32), 1e-9 * step
    for n in range(len(values)):
        whole = min(np.floor(position[n]), cells - 1.0)
        # Without AVX-512, only numbers of 32 bits are converted several at once.
        cell[n] = np.int32(whole if whole > 0 else 0.0)
        share[n] = position[n] - whole if (values[n] >= low - slack) & (values[n] <= high + slack) else np.nan
    return cell, share


@inlined
def onto_axis(lon: float, west: float) -> float:
    return lon - 360 * np.floor((lon - west) * (1 / 360))


@compiled
def _sample(
    field: np.ndarray, axes: Axes, time_s: np.ndarray, pressure_hpa: np.ndarray, lat: np.ndarray, lon: np.ndarray
) -> np.ndarray:
    values, earlier, later = np.empty(len(lon)), np.empty(BLOCK, np.float32), np.empty(BLOCK, np.float32)
    flat, nodes = field.reshape(-1), field[0].size
    for start in range(0, len(lon), BLOCK):
        block = slice(start, start + BLOCK)
        cells = find_cells(axes, field.shape[1:], pressure_hpa[block], lat[block], lon[block])
        step, later_share = _locate(axes.time_s, time_s[block])
        for n in range(len(step)):
            cells.west[n] += np.uint64(step[n] * nodes)
            cells.east[n] += np.uint64(step[n] * nodes)
        interpolate(flat, cells, earlier[: len(step)])
        interpolate(flat[nodes if len(field) > 1 else 0 :], cells, later[: len(step)])
        for n in range(len(step)):
            values[start + n] = earlier[n] + later_share[n] * (later[n] - earlier[n])
    return values
