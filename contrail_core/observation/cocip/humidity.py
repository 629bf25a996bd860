"""Correct the weather's humidity by what was seen, with successive corrections that drift with the wind."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

from contrail_core.base.geometry.geodesy import KM_PER_DEGREE
from contrail_core.flights.interpolation import sample_weather

PLACE = ["time", "pressure_hpa", "lon", "lat"]  # in the order of `sample_weather`
_AXES = ("time", "pressure_hpa", "lat", "lon")
_STEP_DEG, _STEP_HPA, _STEP_S = 0.4, 20.0, 3600
# How far and for how long the humidity at one place tells of that at another.
_REACH_DEG, _REACH_HPA, _MEMORY_S = 0.4, 12.0, 4 * 3600
_WEATHERS_WEIGHT = 0.1  # in stretches a cell
_PASSES = 6


def correct_humidity(evidence: pd.DataFrame, weather: xr.Dataset, until: pd.Timestamp) -> xr.Dataset:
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
    fields = xr.Dataset({"change": grid, "doubt": grid.copy(data=np.sqrt(_WEATHERS_WEIGHT / total))})
    for _ in range(_PASSES):
        now = rhi + np.nan_to_num(sample_weather(fields, ["change"], *(evidence[name] for name in PLACE))["change"])
        lacking = now.clip(evidence["least"].to_numpy(), evidence["most"].to_numpy()) - now
        fields["change"] = fields["change"] + spread_out(weight * lacking) / total
    return fields


def _grid(weather: xr.Dataset, until: pd.Timestamp) -> xr.DataArray:
    """Zeros over all the weather, at one resolution whatever the weather's own."""
    first = weather["time"].to_index()[0]
    axes = {"time": pd.date_range(first, until + pd.Timedelta(seconds=_STEP_S), freq=f"{_STEP_S}s", unit="ns")}
    for name, step in zip(_AXES[1:], (_STEP_HPA, _STEP_DEG, _STEP_DEG), strict=True):
        axes[name] = np.arange(weather[name][0].item(), weather[name][-1].item() + step, step)
    return xr.DataArray(np.zeros([len(axis) for axis in axes.values()], "f4"), axes)


def _wind_in_cells(grid: xr.DataArray, weather: xr.Dataset) -> np.ndarray:
    """Rows and columns a step, as (time, level, 2, row, column)."""
    wind = weather[["v_m_s", "u_m_s"]].sel({name: grid[name] for name in _AXES}, method="nearest").fillna(0)
    cells = wind * np.float32(_STEP_S / (1000 * KM_PER_DEGREE * _STEP_DEG))
    narrowing = np.cos(np.radians(grid["lat"].to_numpy()[:, None])).astype("f4").clip(0.1)
    return np.stack([cells["v_m_s"].to_numpy(), cells["u_m_s"].to_numpy() / narrowing], axis=2)


def _nearest_cells(evidence: pd.DataFrame, grid: xr.DataArray, wind: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two cells, one above the other, in which each point's air is at the nearest step, and its share in each."""
    time, level, row, column = (evidence[name].to_numpy() - grid[name].to_numpy()[0] for name in _AXES)
    place = np.array(
        [time / np.timedelta64(_STEP_S, "s"), level / _STEP_HPA, row / _STEP_DEG, column % 360 / _STEP_DEG]
    )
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
