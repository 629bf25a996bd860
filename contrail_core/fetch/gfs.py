"""NOAA's Global Forecast System, for the days before ERA5 is out. Only the needed GRIB messages are read."""

import logging
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.atmosphere import GRAVITY_M_S2
from contrail_core.base.geometry.extent import Box
from contrail_core.fetch.buckets import Buckets
from contrail_core.fetch.clock import now
from contrail_core.fetch.order import Order
from contrail_core.fetch.pieces import HOUR, folder_name, gfs_levels_hpa, nodes_within, whole_degrees
from contrail_core.fetch.retries import in_parallel
from contrail_core.fetch.weather_hours import (
    DIMENSIONS,
    LAYOUT_VERSION,
    hours_around,
    report_gaps,
    served_by,
    write_hour,
)

logger = logging.getLogger(__name__)

NAME = "GFS"
BUCKET = "noaa-gfs-bdp-pds"
FIRST_HOUR = pd.Timestamp("2021-03-23")  # the first whole day of version 16, whose keys and variables these are
_RUN_EVERY_H = 6
_LAST_HOURLY_STEP_H = 120
_SHORT_NAMES = {"UGRD": "u", "VGRD": "v", "VVEL": "w", "TMP": "t", "SPFH": "q", "HGT": "z"}
_CURE = "Run again later, try another providers.weather_source, or give files with --weather."


class Forecast(NamedTuple):
    """The file in which one run gives one hour."""

    hour: pd.Timestamp
    step_h: int

    @property
    def key(self) -> str:
        run = self.hour - self.step_h * HOUR
        return f"{BUCKET}/gfs.{run:%Y%m%d/%H}/atmos/gfs.t{run:%H}z.pgrb2.0p25.f{self.step_h:03d}"


class Message(NamedTuple):
    """One variable on one level, and its bytes in the file."""

    variable: str
    level_hpa: int
    start: int
    stop: int | None  # None for the file's last message


def forecasts_of(hour: pd.Timestamp) -> list[Forecast]:
    """From each run that has begun, the newest first."""
    steps_h = range(hour.hour % _RUN_EVERY_H, _LAST_HOURLY_STEP_H + 1, _RUN_EVERY_H)
    return [Forecast(hour, step_h) for step_h in steps_h if FIRST_HOUR <= hour - step_h * HOUR <= now()]


def is_published(hour: pd.Timestamp, buckets: Buckets) -> bool:
    return any(buckets.read(f"{forecast.key}.idx") for forecast in forecasts_of(hour))


def fetch_weather(order: Order) -> list[Path]:
    store = GfsHours(order)
    if open_hours := [hour for hour in store.hours if store.newer_than_held(hour)]:
        logger.info("Looking for %d hours of weather from %s", len(open_hours), NAME)
        buckets = Buckets(order.settings)
        for hour in open_hours:
            needed_for = [] if store.held(hour) else [served_by(hour)]
            with order.going_on_unless_needed(needed_for), order.cache.lock(f"gfs-{hour.hour}"):
                store.update(hour, buckets)
    if found := store.found():
        order.ledger.note(
            "The weather is a GFS forecast by NOAA, with levels 50 hPa apart and without top-of-atmosphere radiation."
        )
    report_gaps(found, "no run of GFS covers that time", order)
    return list(found.values())


class GfsHours:
    """The cached hours of one area. A file's name tells its forecast step, so an older run never hides a newer."""

    def __init__(self, order: Order) -> None:
        self.order, self.area = order, whole_degrees(order.box)
        self.levels_hpa = gfs_levels_hpa(order.settings.providers.pressure_levels_hpa)
        self.name = folder_name("gfs", self.area, self.levels_hpa, LAYOUT_VERSION)
        self.hours = [hour for hour in hours_around(order.window) if hour <= now() + HOUR]
        order.cache.claim([self.path(forecast) for hour in self.hours for forecast in forecasts_of(hour)])

    def path(self, forecast: Forecast) -> Path:
        return self.order.cache.path("weather", self.name, f"gfs-{forecast.hour:%Y%m%dT%H}-f{forecast.step_h:03d}.nc")

    def held(self, hour: pd.Timestamp) -> Forecast | None:
        return next((forecast for forecast in forecasts_of(hour) if self.path(forecast).exists()), None)

    def found(self) -> dict[pd.Timestamp, Path]:
        return {hour: self.path(forecast) for hour in self.hours if (forecast := self.held(hour))}

    def newer_than_held(self, hour: pd.Timestamp) -> list[Forecast]:
        held = self.held(hour)
        return [forecast for forecast in forecasts_of(hour) if held is None or forecast.step_h < held.step_h]

    def update(self, hour: pd.Timestamp, buckets: Buckets) -> None:
        """Fetch the hour from the newest run that has it whole. A damaged run gives way to the one before."""
        faults = []
        for forecast in self.newer_than_held(hour):
            try:
                fields = self._read(forecast, buckets)
            except _Unusable as fault:
                faults.append(fault)
                self.order.ledger.warn(f"{NAME}'s {forecast.key} {fault}, and is passed over.")
                continue
            if fields is not None:
                write_hour(self.path(forecast), hour, fields, "gfs", self.order.cache)
                return
        if faults and not self.held(hour):
            raise InputError(f"{NAME} for {hour:%Y-%m-%d %H:%M}", f"its newest file {faults[0]}.", _CURE)

    def _read(self, forecast: Forecast, buckets: Buckets) -> xr.Dataset | None:
        if (index := buckets.read(f"{forecast.key}.idx")) is None:
            return None
        messages = _find_messages(index.decode("ascii", "replace"), self.levels_hpa)
        contents = in_parallel(
            lambda message: buckets.read(forecast.key, message.start, message.stop),
            messages,
            self.order.settings.providers.parallel_downloads,
        )
        if None in contents:
            return None
        by_variable: dict[str, list[xr.DataArray]] = {name: [] for name in _SHORT_NAMES.values()}
        for message, content in zip(messages, contents, strict=True):
            by_variable[_SHORT_NAMES[message.variable]].append(_decode(content or b"", message, self.area))
        fields = xr.Dataset({name: xr.concat(levels, DIMENSIONS[0]) for name, levels in by_variable.items()})
        return fields.assign(z=fields["z"] * GRAVITY_M_S2)  # from geopotential metres


class _Unusable(Exception):
    pass


def _find_messages(index: str, levels_hpa: list[int]) -> list[Message]:
    """An index has a line for each message, as in `276:205631193:d=2023013112:UGRD:250 mb:1 hour fcst:`."""
    try:
        lines = [line.split(":")[1:5] for line in index.splitlines() if line]
        starts = {(variable, level): int(start) for start, _, variable, level in lines}
        offsets = sorted({int(start) for start, *_ in lines})
    except ValueError:
        raise _Unusable("has a damaged index") from None
    stops = dict(pairwise(offsets))
    messages = []
    for variable in _SHORT_NAMES:
        for level_hpa in levels_hpa:
            if (start := starts.get((variable, f"{level_hpa} mb"))) is None:
                raise _Unusable(f"lacks {variable} at {level_hpa} hPa")
            messages.append(Message(variable, level_hpa, start, stops.get(start)))
    return messages


def _decode(content: bytes, message: Message, area: Box) -> xr.DataArray:
    """The part of a message that lies in the area."""
    import eccodes  # slow to load, and needed only once something has come

    damaged = _Unusable(f"is damaged where its index has {message.variable} at {message.level_hpa} hPa")
    if not (content.startswith(b"GRIB") and content.endswith(b"7777")):
        raise damaged
    try:
        handle = eccodes.codes_new_from_message(content)
        try:
            if eccodes.codes_get(handle, "level") != message.level_hpa:
                raise damaged
            lat, lon = (
                np.linspace(
                    eccodes.codes_get(handle, f"{axis}OfFirstGridPointInDegrees"),
                    eccodes.codes_get(handle, f"{axis}OfLastGridPointInDegrees"),
                    eccodes.codes_get(handle, count),
                )
                for axis, count in (("latitude", "Nj"), ("longitude", "Ni"))
            )
            values = eccodes.codes_get_values(handle).reshape(len(lat), len(lon))
        finally:
            eccodes.codes_release(handle)
    except (eccodes.CodesInternalError, ValueError):
        raise damaged from None
    rows, columns, area_lon = nodes_within(area, lat, lon)
    if not (rows.size and columns.size):
        raise _Unusable(f"does not cover the region ({area})")
    coordinates = ([message.level_hpa], lat[rows], area_lon)
    return xr.DataArray(values[np.ix_(rows, columns)][None], list(zip(DIMENSIONS, coordinates, strict=True)))
