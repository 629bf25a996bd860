"""Open weather and traffic, and refuse them if they cannot explain any of what was seen."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.api.arguments import SettingsLike, Source, as_settings
from contrail_core.base.columns import WAYPOINTS, own_columns, with_plain_names
from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Box, Window, describe_lack
from contrail_core.base.ledger import Ledger
from contrail_core.base.margins import Extent
from contrail_core.base.settings import Settings
from contrail_core.flights.traffic import read_coded_traffic
from contrail_core.read.weather import read_weather
from contrail_core.store.record import Record

_WEATHER_CELL_KM = 110


class Seen(Protocol):
    """Imagery, or a result that was made from it."""

    @property
    def extent(self) -> Extent: ...

    @property
    def settings(self) -> Settings: ...


@dataclass(frozen=True, eq=False, repr=False)
class _Input:
    source: Source
    extent: Extent | None
    """What it was read for, or None if it was read whole."""
    settings: Settings
    record: Record


@dataclass(frozen=True, eq=False, repr=False)
class Weather(_Input):
    """Wind, temperature, humidity and height on pressure levels, as `open_weather` read them."""

    dataset: xr.Dataset
    """In SI units, on the axes `time`, `pressure_hpa`, `lat` and `lon`."""

    @property
    def window(self) -> Window:
        return Window.around(self.dataset.time.to_numpy())

    @property
    def box(self) -> Box:
        west, east, south, north = (float(value) for name in ("lon", "lat") for value in self.dataset[name][[0, -1]])
        return Box.from_width(west, east - west, south, north)

    def fingerprint(self) -> str:
        content = hashlib.sha256()
        for name in sorted(map(str, self.dataset.variables)):
            content.update(np.ascontiguousarray(self.dataset[name]).reshape(-1).view(np.uint8).data)
        return content.hexdigest()

    def __repr__(self) -> str:
        levels = self.dataset.pressure_hpa.to_numpy()
        heights = f"{len(levels)} levels from {levels[0]:.0f} to {levels[-1]:.0f} hPa"
        return f"Weather: {self.dataset.time.size} steps, {self.window}\n  {self.box}, {heights}"


@dataclass(frozen=True, eq=False, repr=False)
class Traffic(_Input):
    """Cleaned flights at cruise, as `open_traffic` read them."""

    waypoints: pd.DataFrame
    """One row for each flight and time step, with the columns that came with the flight."""

    def fingerprint(self) -> str:
        return hashlib.sha256(pd.util.hash_pandas_object(self.waypoints, index=False).to_numpy().tobytes()).hexdigest()

    def __repr__(self) -> str:
        points, own = self.waypoints, own_columns(self.waypoints, WAYPOINTS)
        return (
            f"Traffic: {points.flight_id.nunique():,} flights in {len(points):,} waypoints, "
            f"{Window.around(points.time)}\n  {Box.around(points.lon, points.lat)}"
            + (f"\n  own columns: {', '.join(own)}" if own else "")
        )


def open_weather(source: Any, *, around: Seen | None = None, settings: SettingsLike = None) -> Weather:
    """Read weather on pressure levels, whatever its layout and units.

    Args:
        source: NetCDF, GRIB or Zarr files, folders, globs or URLs; an xarray `Dataset`; or a pycontrails `MetDataset`.
        around: Imagery or detections. Only the weather that their contrails can have met is then read, which is the
            way to open a large archive.
        settings: A `Settings`, a dict of dotted names, or the path of a settings file. By default those of `around`.

    Returns:
        The weather, whose `dataset` is in SI units and whose `record.ledger` says what was assumed.

    Examples:
        >>> weather = cc.open_weather("demo/weather.nc")
        >>> weather.dataset.u_m_s.dims
        ('time', 'pressure_hpa', 'lat', 'lon')
    """
    settings, extent = as_settings(settings, around.settings if around else None), around.extent if around else None
    if isinstance(source, Weather) and (source.extent, source.settings) == (extent, settings):
        return source
    source, record = _begin("weather", source, extent)
    with record.timing("read weather"):
        dataset = read_weather(source.content, settings, record.ledger, *_reach(extent, settings))
    record.simulated = bool(dataset.attrs.get("simulated"))
    weather = Weather(source, extent, settings, record, dataset)
    if extent:
        has_wind = dataset.u_m_s.notnull().any(["pressure_hpa", "lat", "lon"])  # a long hole holds an empty step
        _check_has_the_day("weather", source, dataset.time[has_wind].to_index(), extent.window)
        _check_weather_covers(weather, extent, record.ledger)
    return weather


def open_traffic(source: Any, *, around: Seen | None = None, settings: SettingsLike = None) -> Traffic:
    """Read aircraft positions, clean them, and make flights of them on a regular time step.

    A flight keeps its own `flight_id`, its aircraft type and every further column that is constant for it.

    Args:
        source: Files, folders, globs or URLs; a pandas `DataFrame`; a pycontrails `Flight` or `Fleet`; or a `Traffic`
            of the traffic library.
        around: Imagery or detections. Only the flights that can have made their contrails are then kept, which is the
            way to open a large archive.
        settings: A `Settings`, a dict of dotted names, or the path of a settings file. By default those of `around`.

    Returns:
        The traffic, whose `waypoints` have degrees and metres of pressure altitude, and whose `record.ledger` counts
        the rows that each filter dropped.

    Examples:
        >>> traffic = cc.open_traffic("demo/traffic.parquet")
        >>> bool(traffic.waypoints.pressure_altitude_m.min() > 5000)
        True
    """
    traffic = open_coded_traffic(source, around=around, settings=settings)
    return traffic if traffic is source else replace(traffic, waypoints=with_plain_names(traffic.waypoints))


def open_coded_traffic(source: Any, *, around: Seen | None = None, settings: SettingsLike = None) -> Traffic:
    """For traffic that only `attribute` will see. What has to be read keeps its names coded, which spares memory."""
    settings, extent = as_settings(settings, around.settings if around else None), around.extent if around else None
    if isinstance(source, Traffic) and (source.extent, source.settings) == (extent, settings):
        return source
    source, record = _begin("traffic", source, extent)
    with record.timing("read traffic"):
        waypoints = read_coded_traffic(source.content, settings, record.ledger, *_reach(extent, settings))
    record.simulated = bool(waypoints.attrs.get("simulated"))
    if extent:
        _check_has_the_day("traffic", source, pd.DatetimeIndex(waypoints.time), extent.window)
    return Traffic(source, extent, settings, record, waypoints)


def _begin(kind: str, given: Any, extent: Extent | None) -> tuple[Source, Record]:
    """An input that is open already is read again for its new extent, without repeating its remarks."""
    source = given.source if isinstance(given, _Input) else Source.of(given)
    record = source.new_record()
    record.inputs[kind] = source.files
    if isinstance(given, _Input):
        record.ledger.keep_quiet_about(given.record.ledger)
    if extent:
        record.ledger.focus_on(extent.window)
    return source, record


def _reach(extent: Extent | None, settings: Settings) -> tuple[Window | None, Box | None]:
    return extent.of_formation(settings) if extent else (None, None)


def _check_weather_covers(weather: Weather, extent: Extent, ledger: Ledger) -> None:
    seen, box = extent.seen, extent.box
    if not (weather.window.overlaps(seen) and weather.box.overlaps(box)):
        cause = f"covers {weather.window} and {weather.box} nearby, but weather is needed for {seen} and {box}."
        raise InputError(weather.source.name, cause, "Give weather for the time and place of the imagery.")
    corners = np.array([box.west, box.east]), np.array([box.south, box.north])
    if not weather.box.widened(_WEATHER_CELL_KM).contains(*corners).all():
        ledger.warn(f"The weather covers only part of {box}; contrails outside it get no flight.")


def _check_has_the_day(kind: str, source: Source, times: pd.DatetimeIndex, window: Window) -> None:
    """A day reads beyond its edges, so its neighbours' files alone would pass for its own."""
    if window.end - window.start >= pd.Timedelta(days=1) and not ((times > window.start) & (times < window.end)).any():
        cause = f"{describe_lack(times, window)}, but {kind} is needed for {window}."
        raise InputError(source.name, cause, f"Give {kind} of that day, or wait until its provider has it.")
