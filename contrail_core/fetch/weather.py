"""Choose between ERA5 and GFS by what each has at present."""

from importlib import import_module
from pathlib import Path
from types import ModuleType

import pandas as pd

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Window, iso
from contrail_core.base.settings import Settings
from contrail_core.fetch import era5, gfs
from contrail_core.fetch.buckets import Buckets
from contrail_core.fetch.choice import WeatherSource, choose_weather, era5_due_until
from contrail_core.fetch.clock import now
from contrail_core.fetch.order import Order
from contrail_core.fetch.pieces import HOUR, steps_touching
from contrail_core.fetch.weather_hours import covers, hours_around

CURE = "Check the date, try another providers.weather_source, or give files with --weather."


def fetch_weather(order: Order) -> list[Path]:
    """All hours come from one of the two, because their levels differ."""
    if order.settings.providers.weather_source == "gfs":
        return gfs.fetch_weather(order)
    if _falls_to_gfs(order):
        order.ledger.note("ERA5 does not reach this window yet, so GFS stands in for it.")
        return gfs.fetch_weather(order)
    provider = era5_provider(order.settings)
    order.ledger.note(
        f"Weather: ERA5 from {provider.NAME}; contains modified Copernicus Climate Change Service information."
    )
    return era5.gather(choose_weather(order.settings).source, provider.download, order)


def check_beforehand(order: Order) -> None:
    own, choice = order.own, order.settings.providers.weather_source
    if choice in ("auto", "gfs") and covers(gfs.GfsHours(order).found(), own):
        return
    if choice != "gfs":
        _check_era5(order)
    elif not _gfs_has(order):
        early = own.end <= gfs.FIRST_HOUR
        cause = f"GFS can be fetched from {gfs.FIRST_HOUR.date()}" if early else "no run of GFS covers it"
        raise InputError(f"weather for {own}", f"there is none: {cause}.", CURE)


def best_source(window: Window, settings: Settings) -> WeatherSource | None:
    choice, last_hour = settings.providers.weather_source, hours_around(window)[-1]
    if choice != "gfs":
        reach = era5_provider(settings).read_reach(settings)
        if last_hour <= reach.last:
            return "era5" if last_hour <= reach.last_final else "era5t"
    return "gfs" if choice in ("auto", "gfs") and window.start >= gfs.FIRST_HOUR and window.end <= now() else None


def newest_hour(settings: Settings) -> pd.Timestamp:
    """The last hour of the chosen source, where `auto` counts as ERA5."""
    if settings.providers.weather_source == "gfs":
        return now().floor("h")
    return era5_provider(settings).read_reach(settings).last


def era5_provider(settings: Settings) -> ModuleType:
    """The module `cds` or `arco`. The first is slow to import."""
    return import_module(f"{__package__}.{choose_weather(settings).source}")


def _check_era5(order: Order) -> None:
    own, settings, source = order.own, order.settings, choose_weather(order.settings).source
    store = era5.Era5Hours(source, era5.LEVELS, order)
    if covers(store.found(), own) or _falls_to_gfs(order):
        return
    if own.end <= era5.FIRST_HOUR:
        raise InputError(f"weather for {own}", f"there is none: ERA5 starts on {era5.FIRST_HOUR.date()}.", CURE)
    if own.start > (last := newest_hour(settings)):
        cause = f"there is none yet: ERA5 lags by five days or more, and ends at {iso(last)}."
        if settings.providers.weather_source == "auto":
            raise InputError(f"weather for {own}", f"{cause} No run of GFS covers it either.", CURE)
        cure = "Wait, or set providers.weather_source to auto, which takes GFS until ERA5 is out."
        raise InputError(f"weather for {own}", cause, cure)
    if source == "cds":
        era5_provider(settings).queue_first_job(store)


def _falls_to_gfs(order: Order) -> bool:
    """Whether the choice is `auto`, ERA5 ends before the last hour of the run's own window, and GFS can stand in."""
    settings, last_hour = order.settings, steps_touching(order.own, HOUR)[-1]
    if settings.providers.weather_source != "auto" or last_hour < gfs.FIRST_HOUR:
        return False
    if era5.Era5Hours(choose_weather(settings).source, era5.LEVELS, order).held(last_hour):
        return False
    return (last_hour > era5_due_until(settings) or last_hour > newest_hour(settings)) and _gfs_has(order)


def _gfs_has(order: Order) -> bool:
    """Whether GFS has the beginning or the end of the run's own window."""
    store = gfs.GfsHours(order)
    hours = [hour for hour in hours_around(order.own) if hour in store.hours]
    ends = hours[:1] + hours[-1:]
    return any(map(store.held, ends)) or any(gfs.is_published(hour, Buckets(order.settings)) for hour in ends)
