"""What ERA5's two providers share: its products, its preliminary and final hours, and their place in the cache."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import xarray as xr

from contrail_core.base.errors import InputError, ProviderError
from contrail_core.fetch.choice import WeatherSource
from contrail_core.fetch.clock import now
from contrail_core.fetch.order import Order
from contrail_core.fetch.pieces import folder_name, whole_degrees
from contrail_core.fetch.weather_hours import (
    LAYOUT_VERSION,
    hours_around,
    report_gaps,
    served_by,
    write_hour,
)

FIRST_HOUR = pd.Timestamp("1940-01-01")
LEVELS_HPA = (1, 2, 3, 5, 7, 10, 20, 30, 50, 70, *range(100, 250, 25), *range(250, 750, 50), *range(750, 1001, 25))
_BEST_FIRST: tuple[WeatherSource, ...] = ("era5", "era5t")
_RECENT = pd.Timedelta(days=30)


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


class Reach(NamedTuple):
    """The last hour that a provider has as final ERA5, and the last that it has at all."""

    last_final: pd.Timestamp
    last: pd.Timestamp


class Era5Hours:
    """The cached hours of one product and area."""

    def __init__(self, provider: str, product: Product, order: Order) -> None:
        self.product, self.order, self.cache, self.area = product, order, order.cache, whole_degrees(order.box)
        self.levels_hpa = sorted(set(order.settings.providers.pressure_levels_hpa))
        if unknown := [level for level in self.levels_hpa if level not in LEVELS_HPA]:
            cure = f"Choose from {', '.join(map(str, LEVELS_HPA))}."
            raise InputError("providers.pressure_levels_hpa", f"ERA5 has no level at {unknown[0]} hPa.", cure)
        self.name = folder_name(provider, self.area, self.levels_hpa, LAYOUT_VERSION)
        self.hours = hours_around(order.window)
        self.cache.claim([self.path(hour, source) for hour in self.hours for source in _BEST_FIRST])

    def path(self, hour: pd.Timestamp, source: WeatherSource) -> Path:
        return self.cache.path("weather", self.name, f"{self.product.file_prefix}{source}-{hour:%Y%m%dT%H}.nc")

    def held(self, hour: pd.Timestamp) -> WeatherSource | None:
        """The best that the cache has of this hour."""
        return next((source for source in _BEST_FIRST if self.path(hour, source).exists()), None)

    def found(self) -> dict[pd.Timestamp, Path]:
        """The best file of each hour of the order that has one."""
        return {hour: self.path(hour, source) for hour in self.hours if (source := self.held(hour))}

    def not_final(self) -> list[pd.Timestamp]:
        """The past hours of the order for which a provider may have something better than the cache."""
        return [hour for hour in self.hours if hour < now() and self.held(hour) != "era5"]

    def write(self, hour: pd.Timestamp, fields: xr.Dataset, source: WeatherSource) -> None:
        if not (path := self.path(hour, source)).exists():
            write_hour(path, hour, fields[list(self.product.variables)], source, self.cache)

    def downloading(self, hours: list[pd.Timestamp]) -> AbstractContextManager[None]:
        """Wrap the download of these hours, whose failure ends the run only if it cannot do without them."""
        return self.order.going_on_unless_needed([served_by(hour) for hour in hours if not self.held(hour)])


def gather(provider: str, download: Callable[[Era5Hours], None], order: Order) -> list[Path]:
    """The order's files, after `download` has brought each product up to date."""
    levels = Era5Hours(provider, LEVELS, order)
    radiation = Era5Hours(provider, RADIATION, replace(order, own=order.window))
    if levels.not_final():
        download(levels)
    found = levels.found()
    lag = "; it lags five days or more" if now() - order.window.end < _RECENT else ""
    report_gaps(found, f"the provider has no ERA5 for that time{lag}", order)
    if not found:
        return []
    _complete_radiation(radiation, list(found), download)
    if any(levels.held(hour) == "era5t" for hour in found):
        order.ledger.note("The weather is preliminary ERA5T, which the final ERA5 replaces after some months.")
    return [*found.values(), *radiation.found().values()]


def _complete_radiation(store: Era5Hours, hours: list[pd.Timestamp], download: Callable[[Era5Hours], None]) -> None:
    """Only the warming needs it, and that has an estimate to fall back on."""
    cause = "The provider has none."
    try:
        if set(store.not_final()) & set(hours):
            download(store)
    except (InputError, ProviderError) as error:
        cause = f"{error.source}: {error.cause}"
    if lacking := [hour for hour in hours if not store.held(hour)]:
        share = f"{len(lacking)} of {len(hours)} hours"
        store.order.ledger.note(f"ERA5's top-of-atmosphere radiation is missing for {share}. {cause}")
