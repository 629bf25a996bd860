"""Weather in the cache: one NetCDF file an hour and area, in ERA5's layout whichever source it came from."""

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.geometry.extent import Window
from contrail_core.fetch.cache import Cache
from contrail_core.fetch.choice import WeatherSource
from contrail_core.fetch.order import Order
from contrail_core.fetch.pieces import HOUR, uncovered

DIMENSIONS = ("pressure_level", "latitude", "longitude")
LAYOUT_VERSION = 2  # part of a folder's name, so that files of another layout are never taken for these
_UNITS = {
    "pressure_level": "hPa",
    "latitude": "degrees_north",
    "longitude": "degrees_east",
    "u": "m s**-1",
    "v": "m s**-1",
    "w": "Pa s**-1",
    "t": "K",
    "q": "kg kg**-1",
    "z": "m**2 s**-2",
    "tsr": "J m**-2",
    "ttr": "J m**-2",
}
_COPERNICUS = "Contains modified Copernicus Climate Change Service information"
_CREDITS = {"era5": _COPERNICUS, "era5t": _COPERNICUS, "gfs": "NOAA's Global Forecast System"}


def hours_around(window: Window) -> list[pd.Timestamp]:
    """The hours between which all of the window can be interpolated."""
    return list(pd.date_range(window.start.floor("h"), window.end.ceil("h"), freq="h"))


def served_by(hour: pd.Timestamp) -> Window:
    """The time that an hour helps to interpolate."""
    return Window(hour - HOUR, hour + HOUR)


def write_hour(path: Path, hour: pd.Timestamp, fields: xr.Dataset, source: WeatherSource, cache: Cache) -> None:
    """Keep an hour's fields, unless one is blank: that is a gap, and a later run asks again."""
    if any(field.isnull().all() for field in fields.values()):
        return
    axes = [name for name in DIMENSIONS if name in fields.dims]
    piece = xr.Dataset(
        {name: (("valid_time", *axes), fields[name].transpose(*axes).values[None].astype("f4")) for name in fields},
        {"valid_time": [hour]} | {name: np.asarray(fields[name], float) for name in axes},
        {"attribution": _CREDITS[source], "weather_source": source},
    )
    for name in _UNITS.keys() & piece.variables.keys():
        piece[name].attrs["units"] = _UNITS[name]
    encoding = {"valid_time": {"units": "seconds since 1970-01-01", "dtype": "int64"}}
    with cache.writing(path, hour) as scratch:
        # h5netcdf, unlike netCDF4, may be used while other threads read files.
        piece.to_netcdf(scratch, engine="h5netcdf", encoding=encoding)


def covers(hours: Collection[pd.Timestamp], window: Window) -> bool:
    return all(hour in hours for hour in hours_around(window))


def report_gaps(found: Mapping[pd.Timestamp, Path], reason: str, order: Order) -> None:
    for gap in uncovered(order.window, (Window(hour, hour + HOUR) for hour in found if hour + HOUR in found)):
        order.ledger.gap("weather", gap.start, gap.end, reason)
