"""Correct the weather's humidity by what was seen: first move its pattern, then mend what remains, cell by cell."""

from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

from contrail_core.base.geometry.atmosphere import standard_altitude_m
from contrail_core.base.geometry.geodesy import KM_PER_DEGREE
from contrail_core.base.settings import Settings
from contrail_core.flights import formation_conditions
from contrail_core.flights.interpolation import sample_weather
from contrail_core.read.weather.layout import AXES

PLACE = ["time", "pressure_hpa", "lon", "lat"]  # in the order of `sample_weather`
_STEP_DEG, _STEP_HPA, _STEP_S = 0.4, 20.0, 3600
# How far and for how long the humidity at one place tells of that at another.
_REACH_DEG, _REACH_HPA, _MEMORY_S = 0.4, 12.0, 4 * 3600
_WEATHERS_WEIGHT = 0.1  # in stretches a cell
_PASSES = 6
# The moves that are tried, in cells: up to 20 hPa and 2.4 degrees. One move serves some 1,000 km and 12 hours.
_MOVES = np.array(list(product([0], np.linspace(-1, 1, 5), *[np.linspace(-6, 6, 9)] * 2)))
_BLOCK_CELLS, _MOVE_REACH_BLOCKS = np.array([3, 1000, 8, 8]), 2.5
_MOVE_COST = 0.1  # the share of the misfit that the largest move along one axis must gain
_MOST_POINTS = 50_000


def correct_humidity(
    evidence: pd.DataFrame, weather: xr.Dataset, until: pd.Timestamp, settings: Settings
) -> xr.Dataset:
    """`change`, to be added to the humidity over ice, and the share of the weather's `doubt` that remains.

    Each row of `evidence` has a PLACE, the weather's `rhi` there, the `least` and `most` that it can have been, and a
    `weight`.
    """
    grid = _grid(weather, until)
    wind = _wind_in_cells(grid, weather)
    cells, shares = _nearest_cells(evidence, grid, wind)

    def spread_out(values: np.ndarray) -> np.ndarray:
        sums = np.bincount(cells.ravel(), (shares * values).ravel(), grid.size).astype("f4").reshape(grid.shape)
        reach = 0, _REACH_HPA / _STEP_HPA, _REACH_DEG / _STEP_DEG, _REACH_DEG / _STEP_DEG
        sums = ndimage.gaussian_filter(sums, reach, mode="constant")
        return _carried(sums, wind) + _carried(sums[::-1], -wind[::-1])[::-1] - sums

    weight, rhi = evidence["weight"].to_numpy(), evidence["rhi"].to_numpy()
    total = spread_out(weight) + _WEATHERS_WEIGHT
    fields = xr.Dataset(
        {
            "change": grid + _change_by_moving(evidence, grid, _rhi_on(grid, weather, settings)),
            "doubt": grid.copy(data=np.sqrt(_WEATHERS_WEIGHT / total)),
        }
    )
    for _ in range(_PASSES):
        now = rhi + np.nan_to_num(sample_weather(fields, ["change"], *(evidence[name] for name in PLACE))["change"])
        fields["change"] = fields["change"] + spread_out(weight * _lacking(now, evidence)) / total
    return fields


def _lacking(rhi: np.ndarray, evidence: pd.DataFrame) -> np.ndarray:
    return rhi.clip(evidence["least"].to_numpy(), evidence["most"].to_numpy()) - rhi


def _change_by_moving(evidence: pd.DataFrame, grid: xr.DataArray, rhi: np.ndarray) -> np.ndarray:
    """Each block takes the move that best fits the evidence around it, which also mends the air that nobody saw."""
    evidence = evidence[:: len(evidence) // _MOST_POINTS + 1]
    place, shape = _in_cells(evidence, grid), -(-np.array(grid.shape) // _BLOCK_CELLS)
    blocks = np.ravel_multi_index((place.T // _BLOCK_CELLS).T.astype(int), shape, "clip")

    def misfit(move: np.ndarray) -> np.ndarray:
        moved = ndimage.map_coordinates(rhi, place + move[:, None], order=1, mode="nearest")
        sums = np.bincount(blocks, evidence["weight"] * _lacking(moved, evidence) ** 2, shape.prod()).reshape(shape)
        cost = _MOVE_COST * np.sum((move[1:] / _MOVES.max(axis=0)[1:]) ** 2)
        return (ndimage.gaussian_filter(sums, _MOVE_REACH_BLOCKS, mode="constant") + 1e-6) * (1 + cost)

    best = _MOVES[np.argmin([misfit(move) for move in _MOVES], axis=0)]
    change, here = np.zeros_like(rhi), np.indices(rhi.shape[1:])
    for step in range(len(rhi)):
        in_blocks = (np.array([np.full_like(here[0], step), *here]).T / _BLOCK_CELLS - 0.5).T[:, :1]
        move = [ndimage.map_coordinates(best[..., axis], in_blocks, order=1, mode="nearest") for axis in (1, 2, 3)]
        change[step] = ndimage.map_coordinates(rhi[step], here + move, order=1, mode="nearest") - rhi[step]
    return change


def _rhi_on(grid: xr.DataArray, weather: xr.Dataset, settings: Settings) -> np.ndarray:
    """The weather's, which is held beyond its ends."""
    time, *axes = (grid[name].to_numpy().clip(*weather[name].to_numpy()[[0, -1]]) for name in AXES)
    pressure_hpa, lat, lon = (it.ravel() for it in np.meshgrid(*axes, indexing="ij"))
    points = pd.DataFrame(
        {
            "pressure_altitude_m": standard_altitude_m(pressure_hpa.clip(axes[0][0] + 0.01, axes[0][-1] - 0.01)),
            "lat": lat,
            "lon": lon,
        }
    )
    steps = [
        formation_conditions(points.assign(time=it), weather, settings)["rhi"].fillna(0).astype("f4") for it in time
    ]
    return np.reshape(steps, grid.shape)


def _in_cells(evidence: pd.DataFrame, grid: xr.DataArray) -> np.ndarray:
    time, level, row, column = (evidence[name].to_numpy() - grid[name].to_numpy()[0] for name in AXES)
    return np.array([time / np.timedelta64(_STEP_S, "s"), level / _STEP_HPA, row / _STEP_DEG, column % 360 / _STEP_DEG])


def _grid(weather: xr.Dataset, until: pd.Timestamp) -> xr.DataArray:
    """Zeros over all the weather, at one resolution whatever the weather's own."""
    first = weather["time"].to_index()[0]
    axes = {"time": pd.date_range(first, until + pd.Timedelta(seconds=_STEP_S), freq=f"{_STEP_S}s", unit="ns")}
    for name, step in zip(AXES[1:], (_STEP_HPA, _STEP_DEG, _STEP_DEG), strict=True):
        axes[name] = np.arange(weather[name][0].item(), weather[name][-1].item() + step, step)
    return xr.DataArray(np.zeros([len(axis) for axis in axes.values()], "f4"), axes)


def _wind_in_cells(grid: xr.DataArray, weather: xr.Dataset) -> np.ndarray:
    """Rows and columns a step, as (time, level, 2, row, column)."""
    wind = weather[["v_m_s", "u_m_s"]].sel({name: grid[name] for name in AXES}, method="nearest").fillna(0)
    cells = wind * np.float32(_STEP_S / (1000 * KM_PER_DEGREE * _STEP_DEG))
    narrowing = np.cos(np.radians(grid["lat"].to_numpy()[:, None])).astype("f4").clip(0.1)
    return np.stack([cells["v_m_s"].to_numpy(), cells["u_m_s"].to_numpy() / narrowing], axis=2)


def _nearest_cells(evidence: pd.DataFrame, grid: xr.DataArray, wind: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two cells, one above the other, in which each point's air is at the nearest step, and its share in each."""
    place = _in_cells(evidence, grid)
    step, *cell = np.rint(place).astype(int).clip(0, np.subtract(grid.shape, 1)[:, None])
    row, column = np.rint(place[2:] + (step - place[0]) * wind[step, cell[0], :, cell[1], cell[2]].T).astype(int)
    level, share = np.divmod(place[1], 1)
    cells = [np.ravel_multi_index((step, level.astype(int) + down, row, column), grid.shape, "clip") for down in (0, 1)]
    return np.array(cells), np.array([1 - share, share])


def _carried(sums: np.ndarray, wind: np.ndarray) -> np.ndarray:
    """Each step with what the wind brings from the earlier ones, which fades."""
    carried, here = sums.copy(), np.indices(sums.shape[2:])
    for step, level in np.ndindex(len(sums) - 1, sums.shape[1]):
        upwind = here - (wind[step, level] + wind[step + 1, level]) / 2
        brought = ndimage.map_coordinates(carried[step, level], upwind, order=1)
        carried[step + 1, level] += np.exp(-_STEP_S / _MEMORY_S) * brought
    return carried
