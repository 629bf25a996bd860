"""Weather in the cache: one NetCDF file an hour and area, in ERA5's layout whichever source it came from."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.fetch.order import HOUR, Order, folder_name, now, whole_degrees

WeatherSource = Literal["gfs", "era5t", "era5"]  # from the worst to the best

DIMENSIONS = ("pressure_level", "latitude", "longitude")
_LAYOUT_VERSION = 2  # part of a folder's name, so that files of another layout are never taken for these
_HIGHEST_LEVELS_HPA = (1, 2, 3, 5, 7, 10, 20, 30, 50, 70)
_ERA5_LEVELS_HPA = (*_HIGHEST_LEVELS_HPA, *range(100, 250, 25), *range(250, 750, 50), *range(750, 1001, 25))
_OUR_AXES = {"valid_time": "time", "pressure_level": "pressure_hpa", "latitude": "lat", "longitude": "lon"}
# Each variable as it is handed on: name, unit and factor. ERA5's radiation is an hour's sum, and counts downwards.
_HANDED_ON = {
    "u": ("u_m_s", "m s-1", 1),
    "v": ("v_m_s", "m s-1", 1),
    "w": ("omega_pa_s", "Pa s-1", 1),
    "t": ("temperature_k", "K", 1),
    "q": ("specific_humidity_kg_kg", "kg kg-1", 1),
    "z": ("geopotential", "m2 s-2", 1),
    "tsr": ("toa_net_downward_shortwave_flux", "W m-2", 1 / 3600),
    "ttr": ("outgoing_longwave_w_m2", "W m-2", -1 / 3600),
    "uswrf": ("toa_outgoing_shortwave_flux", "W m-2", 1),
    "ulwrf": ("outgoing_longwave_w_m2", "W m-2", 1),
}


@dataclass(frozen=True)
class Product:
    """Variables that are fetched and kept together."""

    name: str
    file_prefix: str
    dataset: str  # as the Climate Data Store calls it
    variables: dict[str, str]  # the long name by the short one
    has_levels: bool


LEVELS = Product(
    name="weather",
    file_prefix="",
    dataset="reanalysis-era5-pressure-levels",
    variables={
        "u": "u_component_of_wind",
        "v": "v_component_of_wind",
        "w": "vertical_velocity",
        "t": "temperature",
        "q": "specific_humidity",
        "z": "geopotential",
    },
    has_levels=True,
)
RADIATION = Product(
    name="radiation",
    file_prefix="radiation-",
    dataset="reanalysis-era5-single-levels",
    variables={"tsr": "top_net_solar_radiation", "ttr": "top_net_thermal_radiation"},
    has_levels=False,
)


class Era5Reach(NamedTuple):
    """The last hour that a provider has as final ERA5, and the last that it has at all."""

    last_final: pd.Timestamp
    last: pd.Timestamp


class WeatherHours(ABC):
    """The cached hours of one product and area. An hour may be there in several grades, each in a file of its own."""

    def __init__(self, provider: str, levels_hpa: list[int], order: Order) -> None:
        self.order, self.cache, self.area, self.levels_hpa = order, order.cache, whole_degrees(order.box), levels_hpa
        self.name = folder_name(provider, self.area, levels_hpa, _LAYOUT_VERSION)
        self.hours = hours_around(order.window)
        self.cache.claim([path for hour in self.hours for path in self.paths(hour).values()])

    @abstractmethod
    def file_names(self, hour: pd.Timestamp) -> dict[str, str]:
        """By grade, the best first."""

    def paths(self, hour: pd.Timestamp) -> dict[str, Path]:
        return {grade: self.cache.path("weather", self.name, name) for grade, name in self.file_names(hour).items()}

    def held(self, hour: pd.Timestamp) -> str | None:
        """The best grade that the cache has of this hour."""
        return next((grade for grade, path in self.paths(hour).items() if path.exists()), None)

    def found(self) -> dict[pd.Timestamp, Path]:
        """The best file of each hour that has one."""
        return {hour: self.paths(hour)[grade] for hour in self.hours if (grade := self.held(hour))}

    def covers(self, window: Window) -> bool:
        return all(map(self.held, hours_around(window)))

    def downloading(self, hours: list[pd.Timestamp]) -> AbstractContextManager[None]:
        """Wrap the download of these hours, whose failure ends the run only if it cannot do without them."""
        served = [Window(hour - HOUR, hour + HOUR) for hour in hours if not self.held(hour)]
        return self.order.going_on_unless_needed(served)

    def open(self, source: WeatherSource) -> xr.Dataset:
        """All that was found, lazily, under our names and in our units. Radiation is stamped with its hour's middle."""
        paths = list(self.found().values())
        # h5netcdf, unlike netCDF4, may be used while other threads read files.
        held = xr.open_mfdataset(paths, engine="h5netcdf", combine="nested", concat_dim="valid_time", join="outer")
        held = held.rename({theirs: ours for theirs, ours in _OUR_AXES.items() if theirs in held.dims})
        fields = {}
        for name, field in held.items():
            ours, unit, factor = _HANDED_ON[str(name)]
            fields[ours] = (field if factor == 1 else field * factor).assign_attrs(units=unit)
        weather = xr.Dataset(fields, attrs={"weather_source": source})
        return weather if "pressure_hpa" in weather.dims else weather.assign_coords(time=weather["time"] - HOUR / 2)


class Era5Hours(WeatherHours):
    """The grades are final and preliminary."""

    def __init__(self, provider: str, product: Product, order: Order) -> None:
        self.product, levels_hpa = product, sorted(set(order.settings.providers.pressure_levels_hpa))
        if unknown := [level for level in levels_hpa if level not in _ERA5_LEVELS_HPA]:
            cure = f"Choose from {', '.join(map(str, _ERA5_LEVELS_HPA))}."
            raise InputError("providers.pressure_levels_hpa", f"ERA5 has no level at {unknown[0]} hPa.", cure)
        super().__init__(provider, levels_hpa, order)

    def file_names(self, hour: pd.Timestamp) -> dict[str, str]:
        return {grade: f"{self.product.file_prefix}{grade}-{hour:%Y%m%dT%H}.nc" for grade in ("era5", "era5t")}

    def not_final(self) -> list[pd.Timestamp]:
        """The past hours for which a provider may have something better than the cache."""
        return [hour for hour in self.hours if hour < now() and self.held(hour) != "era5"]

    def write(self, hour: pd.Timestamp, fields: xr.Dataset, source: WeatherSource) -> None:
        if not (path := self.paths(hour)[source]).exists():
            write_hour(path, hour, fields[list(self.product.variables)], source, self.order)


def hours_around(window: Window) -> list[pd.Timestamp]:
    """The hours between which all of the window can be interpolated."""
    return list(pd.date_range(window.start.floor("h"), window.end.ceil("h"), freq="h"))


def nodes_within(area: Box, lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A grid's rows in the area, its columns there from west to east, and their longitudes, which pass any seam."""
    east_deg = (lon - area.west) % 360
    columns = np.argsort(east_deg)[: np.count_nonzero(east_deg <= area.width_deg)]
    return np.flatnonzero((lat >= area.south) & (lat <= area.north)), columns, area.west + east_deg[columns]


def write_hour(path: Path, hour: pd.Timestamp, fields: xr.Dataset, source: WeatherSource, order: Order) -> None:
    """Keep an hour's fields, unless they have blanks: that is a hole, and a later run asks again."""
    if any(field.isnull().any() for field in fields.values()):
        return
    axes = [name for name in DIMENSIONS if name in fields.dims]
    hour_of_weather = xr.Dataset(
        {name: (("valid_time", *axes), fields[name].transpose(*axes).values[None].astype("f4")) for name in fields},
        {"valid_time": [hour]} | {name: np.asarray(fields[name], float) for name in axes},
        {"weather_source": source},
    )
    encoding = {"valid_time": {"units": "seconds since 1970-01-01", "dtype": "int64"}}
    with order.cache.writing(path, hour) as scratch:
        hour_of_weather.to_netcdf(scratch, engine="h5netcdf", encoding=encoding)
