"""The weather's wind, on the imagery's grid."""

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.geometry.atmosphere import standard_pressure_hpa
from contrail_core.base.geometry.geodesy import displace
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.ledger import Ledger
from contrail_core.flights import sample_weather
from contrail_core.lifecycle.line import Line


class Wind:
    def __init__(self, weather: xr.Dataset | None, grid: Grid, ledger: Ledger) -> None:
        self._weather, self._grid, self._ledger = weather, grid, ledger

    def at(self, lines: list[Line], heights_m: np.ndarray, time: pd.Timestamp) -> np.ndarray:
        """Columns and rows a second at the lines' middles and geometric heights; NaN where it is not known."""
        if self._weather is None:
            return np.full((len(lines), 2), np.nan)
        columns, rows = np.array([line.points[len(line) // 2] for line in lines]).T
        lon, lat = self._grid.lonlat(rows, columns)
        weather, when = self._weather, time.to_datetime64()
        lowest_hpa, highest_hpa = weather["pressure_hpa"].values[[0, -1]]
        guess_hpa = standard_pressure_hpa(heights_m).clip(lowest_hpa, highest_hpa)
        too_high_m = sample_weather(weather, ["height_m"], when, guess_hpa, lon, lat)["height_m"] - heights_m
        pressure_hpa = standard_pressure_hpa(heights_m - np.nan_to_num(too_high_m)).clip(lowest_hpa, highest_hpa)
        wind = sample_weather(weather, ["u_m_s", "v_m_s"], when, pressure_hpa, lon, lat)
        if np.isnan(wind["u_m_s"]).any():
            self._ledger.warn("The weather does not reach every contrail; those are followed without the wind.")
        new_rows, new_columns = self._grid.pixel(*displace(lon, lat, wind["u_m_s"] / 1000, wind["v_m_s"] / 1000))
        velocity = np.column_stack([new_columns - columns, new_rows - rows])
        return np.where(np.isfinite(velocity), velocity, np.nan)
