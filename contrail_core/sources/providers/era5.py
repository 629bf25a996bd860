"""ERA5 in the cache: one NetCDF file an hour and area, whichever provider it came from."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.errors import InputError
from contrail_core.geometry.extent import Box, Window
from contrail_core.ledger import Ledger
from contrail_core.settings import Settings
from contrail_core.sources.providers.cache import Cache
from contrail_core.sources.providers.pieces import HOUR, folder_name, now, uncovered, whole_degrees

VARIABLES = {
    "u": ("u_component_of_wind", "m s**-1"),
    "v": ("v_component_of_wind", "m s**-1"),
    "w": ("vertical_velocity", "Pa s**-1"),
    "t": ("temperature", "K"),
    "q": ("specific_humidity", "kg kg**-1"),
    "z": ("geopotential", "m**2 s**-2"),
}
DIMENSIONS = ("pressure_level", "latitude", "longitude")
LEVELS_HPA = (1, 2, 3, 5, 7, 10, 20, 30, 50, 70, *range(100, 250, 25), *range(250, 750, 50), *range(750, 1001, 25))
FINAL_AFTER = pd.Timedelta(days=100)  # ECMWF replaces the preliminary ERA5T after about three months


def hours_around(window: Window) -> list[pd.Timestamp]:
    """The hours between which all of the window can be interpolated."""
    return list(pd.date_range(window.start.floor("h"), window.end.ceil("h"), freq="h"))


class Era5Hours:
    """The cached hours of one area."""

    def __init__(self, source: str, box: Box, cache: Cache, settings: Settings) -> None:
        self.area, self.cache = whole_degrees(box), cache
        self.levels_hpa = sorted(set(settings.providers.pressure_levels_hpa))
        if unknown := [level for level in self.levels_hpa if level not in LEVELS_HPA]:
            cure = f"Choose from {', '.join(map(str, LEVELS_HPA))}."
            raise InputError("providers.pressure_levels_hpa", f"ERA5 has no level at {unknown[0]} hPa.", cure)
        self.name = folder_name(source, self.area, self.levels_hpa)

    def path(self, hour: pd.Timestamp, preliminary: bool) -> Path:
        return self.cache.path("weather", self.name, f"{'era5t' if preliminary else 'era5'}-{hour:%Y%m%dT%H}.nc")

    def lacks(self, hour: pd.Timestamp) -> bool:
        """Whether the hour is absent, or preliminary although the final one should be out."""
        preliminary_serves = now() - hour < FINAL_AFTER and self.path(hour, True).exists()
        return not (preliminary_serves or self.path(hour, False).exists())

    def write(self, hour: pd.Timestamp, fields: xr.Dataset, preliminary: bool) -> None:
        """Keep an hour's fields, unless one is blank: that is a gap, and a later run asks again."""
        path = self.path(hour, preliminary)
        values = {name: fields[name].transpose(*DIMENSIONS).to_numpy().astype(np.float32) for name in VARIABLES}
        if path.exists() or any(np.isnan(field).all() for field in values.values()):
            return
        units = dict(zip(DIMENSIONS, ("hPa", "degrees_north", "degrees_east"), strict=True))
        piece = xr.Dataset(
            {
                name: (("valid_time", *DIMENSIONS), field[None], {"units": VARIABLES[name][1]})
                for name, field in values.items()
            },
            {"valid_time": [hour]}
            | {name: (name, fields[name].to_numpy().astype(float), {"units": units[name]}) for name in DIMENSIONS},
            {"attribution": "Contains modified Copernicus Climate Change Service information"},
        )
        encoding = {"valid_time": {"units": "seconds since 1970-01-01", "dtype": "int64"}}
        with self.cache.writing(path, hour) as scratch:
            # h5netcdf, unlike netCDF4, may be used while other threads read files.
            piece.to_netcdf(scratch, engine="h5netcdf", encoding=encoding)

    def gather(self, window: Window, download: Callable[[list[pd.Timestamp]], None], ledger: Ledger) -> list[Path]:
        """The window's files, after `download` has been given the hours that are lacking."""
        hours = hours_around(window)
        self.cache.claim([self.path(hour, preliminary) for hour in hours for preliminary in (False, True)])
        if lacking := [hour for hour in hours if self.lacks(hour) and hour < now()]:
            download(lacking)
        found = {hour: path for hour in hours for early in (True, False) if (path := self.path(hour, early)).exists()}
        if any(path == self.path(hour, True) for hour, path in found.items()):
            ledger.note("The weather is preliminary ERA5T, which ECMWF replaces after about three months.")
        for gap in uncovered(window, (Window(hour, hour + HOUR) for hour in found if hour + HOUR in found)):
            lag = "; it lags five days or more" if now() - gap.end < FINAL_AFTER else ""
            ledger.gap("weather", gap.start, gap.end, f"the provider has no ERA5 for that time{lag}")
        return list(found.values())
