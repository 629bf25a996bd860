"""Choose between ERA5 and GFS by what each has at present. A run's hours all come from one, as their levels differ."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from types import ModuleType

import pandas as pd

from contrail_core.base.errors import InputError, ProviderError
from contrail_core.base.geometry.extent import Window, iso
from contrail_core.base.settings import Settings
from contrail_core.fetch import arco, cds, gfs
from contrail_core.fetch.choice import choose_weather, era5_due_until
from contrail_core.fetch.order import DAY, HOUR, Fetched, Order, now, steps_touching, uncovered
from contrail_core.fetch.weather_hours import LEVELS, RADIATION, Era5Hours, WeatherHours, WeatherSource, hours_around

CURE = "Check the date, try another providers.weather_source, or give files with --weather."
_ERA5_FIRST_HOUR = pd.Timestamp("1940-01-01")
_LONGEST_USUAL_LEAD_H = 12  # a run every six hours, out five hours later


def fetch_weather(order: Order) -> Fetched:
    choice = order.settings.providers.weather_source
    if choice == "gfs":
        return _from_gfs(order)
    if _falls_to_gfs(order):
        order.ledger.note("ERA5 does not reach this window yet, so GFS stands in for it.")
        return _from_gfs(order)
    provider, name = era5_provider(order.settings), choose_weather(order.settings).source
    if (levels := Era5Hours(name, LEVELS, order)).not_final():
        provider.download(levels)
    holes = [hour for hour in _own_hours(order) if not levels.held(hour)]
    if choice == "auto" and holes and _gfs_lacks_fewer(len(holes), order):
        order.ledger.warn(f"{provider.NAME} lacks {len(holes)} hours from {iso(holes[0])}, so GFS stands in for ERA5.")
        return _from_gfs(order)
    credit = "contains modified Copernicus Climate Change Service information"
    order.ledger.note(f"Weather: ERA5 from {provider.NAME}; {credit}.")
    lag = "; it lags five days or more" if now() - order.window.end < 30 * DAY else ""
    _report_gaps(levels, f"the provider has no ERA5 for that time{lag}")
    radiation = Era5Hours(name, RADIATION, replace(order, own=order.window))
    source: WeatherSource = "era5t" if "era5t" in map(levels.held, levels.hours) else "era5"
    is_open = bool(levels.found().keys() & radiation.not_final())
    return _with_radiation(levels, source, radiation, lambda: is_open and provider.download(radiation))


def _from_gfs(order: Order) -> Fetched:
    (levels := gfs.GfsLevels(order)).download()
    if leads_h := [int(grade) for grade in map(levels.held, levels.hours) if grade]:
        order.ledger.note("The weather is a GFS forecast by NOAA, with levels 50 hPa apart.")
    if max(leads_h, default=0) > _LONGEST_USUAL_LEAD_H:
        order.ledger.warn(f"GFS's lead time is up to {max(leads_h)} hours, since its newer runs are missing.")
    _report_gaps(levels, "no run of GFS covers that time")
    radiation = gfs.GfsRadiation(replace(order, own=order.window))
    return _with_radiation(levels, "gfs", radiation, radiation.download)


def _with_radiation(
    levels: WeatherHours, source: WeatherSource, radiation: WeatherHours, download: Callable[[], object]
) -> Fetched:
    """Only the warming needs radiation, and that has an estimate to fall back on."""
    if not (hours := levels.found()):
        return Fetched([])
    cause = "The provider has none."
    try:
        download()
    except (InputError, ProviderError) as error:
        cause = f"{error.source}: {error.cause}"
    if lacking := hours.keys() - radiation.found().keys():
        share = f"{len(lacking)} of {len(hours)} hours"
        levels.order.ledger.note(f"The top-of-atmosphere radiation is missing for {share}. {cause}")
    held = [store for store in (levels, radiation) if store.found()]
    return Fetched([str(path) for store in held for path in store.found().values()], [it.open(source) for it in held])


def _report_gaps(levels: WeatherHours, reason: str) -> None:
    found, order = levels.found(), levels.order
    for gap in uncovered(order.window, (Window(hour, hour + HOUR) for hour in found if hour + HOUR in found)):
        order.ledger.gap("weather", gap.start, gap.end, reason)


def check_beforehand(order: Order) -> None:
    own, choice = order.own, order.settings.providers.weather_source
    if choice in ("auto", "gfs") and gfs.GfsLevels(order).covers(own):
        return
    if choice != "gfs":
        _check_era5(order)
    elif not _gfs_has(order):
        early = own.end <= gfs.FIRST_HOUR
        cause = f"GFS can be fetched from {gfs.FIRST_HOUR.date()}" if early else "no run of GFS covers it"
        raise InputError(f"weather for {own}", f"there is none: {cause}.", CURE)


def best_weather_source(window: Window, settings: Settings) -> WeatherSource | None:
    """The best there is now for all of a window. None if it is not over, or the settings insist on a later ERA5."""
    choice, last_hour = settings.providers.weather_source, hours_around(window)[-1]
    if choice != "gfs":
        reach = era5_provider(settings).read_reach(settings)
        if last_hour <= reach.last:
            return "era5" if last_hour <= reach.last_final else "era5t"
    return "gfs" if choice in ("auto", "gfs") and window.start >= gfs.FIRST_HOUR and window.end <= now() else None


def newest_complete_day(settings: Settings) -> date:
    """The last day that has weather beyond its midnight."""
    margin = pd.Timedelta(seconds=settings.attribution.longest_lifetime_s)
    return (newest_hour(settings) - margin - DAY).date()


def newest_hour(settings: Settings) -> pd.Timestamp:
    """The last hour of the chosen source, where `auto` counts as ERA5."""
    if settings.providers.weather_source == "gfs":
        return now().floor("h")
    return era5_provider(settings).read_reach(settings).last


def era5_provider(settings: Settings) -> ModuleType:
    return cds if choose_weather(settings).source == "cds" else arco


def _check_era5(order: Order) -> None:
    own, settings, source = order.own, order.settings, choose_weather(order.settings).source
    store = Era5Hours(source, LEVELS, order)
    if store.covers(own) or _falls_to_gfs(order):
        return
    if own.end <= _ERA5_FIRST_HOUR:
        raise InputError(f"weather for {own}", f"there is none: ERA5 starts on {_ERA5_FIRST_HOUR.date()}.", CURE)
    if own.start > (last := newest_hour(settings)):
        cause = f"there is none yet: ERA5 lags by five days or more, and ends at {iso(last)}."
        if settings.providers.weather_source == "auto":
            raise InputError(f"weather for {own}", f"{cause} No run of GFS covers it either.", CURE)
        cure = "Wait, or set providers.weather_source to auto, which takes GFS until ERA5 is out."
        raise InputError(f"weather for {own}", cause, cure)
    if source == "cds":
        cds.queue_first_job(store)


def _falls_to_gfs(order: Order) -> bool:
    """Whether the choice is `auto`, ERA5 ends before the last hour of the run's own window, and GFS can stand in."""
    settings, last_hour = order.settings, steps_touching(order.own, HOUR)[-1]
    if settings.providers.weather_source != "auto" or last_hour < gfs.FIRST_HOUR:
        return False
    if Era5Hours(choose_weather(settings).source, LEVELS, order).held(last_hour):
        return False
    return (last_hour > era5_due_until(settings) or last_hour > newest_hour(settings)) and _gfs_has(order)


def _own_hours(order: Order) -> list[pd.Timestamp]:
    """Those of the run's own window that are needed, which with given imagery may be few."""
    needed = set(hours_around(order.window))
    return [hour for hour in steps_touching(order.own, HOUR) if hour in needed and hour <= now()]


def _gfs_has(order: Order) -> bool:
    """Whether GFS has the beginning or the end of the run's own window."""
    store, hours = gfs.GfsLevels(order), _own_hours(order)
    return any(store.held(hour) or gfs.is_published(hour, order.settings) for hour in hours[:1] + hours[-1:])


def _gfs_lacks_fewer(holes: int, order: Order) -> bool:
    """Of the hours of the run's own window. ARCO has had whole days of blanks, which were filled later."""
    store = gfs.GfsLevels(order)
    try:
        hours = _own_hours(order)
        return sum(not (store.held(hour) or gfs.is_published(hour, order.settings)) for hour in hours) < holes
    except (InputError, ProviderError):
        return False
