"""NOAA's Global Forecast System, for the days that ERA5 lacks. Only the needed GRIB messages are read."""

import logging
import re
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.atmosphere import GRAVITY_M_S2
from contrail_core.base.geometry.extent import Box
from contrail_core.base.settings import Settings
from contrail_core.fetch.buckets import Buckets
from contrail_core.fetch.choice import gfs_levels_hpa
from contrail_core.fetch.order import HOUR, Order, now
from contrail_core.fetch.retries import in_parallel
from contrail_core.fetch.weather_hours import DIMENSIONS, WeatherHours, nodes_within, write_hour

logger = logging.getLogger(__name__)

NAME = "GFS"
BUCKET = "noaa-gfs-bdp-pds"
FIRST_HOUR = pd.Timestamp("2021-03-23")  # the first whole day of version 16, whose variables these are
_LAYOUTS = (
    "atmos/gfs.t{run:%H}z.pgrb2.0p25.f{step_h:03d}",  # version 16
    "products/atmos/grib2/0p25/gfs.t{run:%H}z.pres_a.0p25.f{step_h:03d}.grib2",  # version 17
)
_RUN_EVERY_H = 6
_LAST_HOURLY_STEP_H = 120
_SHORT_NAMES = {"UGRD": "u", "VGRD": "v", "VVEL": "w", "TMP": "t", "SPFH": "q", "HGT": "z"}
_FLUXES = ("USWRF", "ULWRF")
_MEAN_SINCE = re.compile(r"(\d+)-\d+ hour ave")
_CURE = "Run again later, try another providers.weather_source, or give files with --weather."


class _Unusable(Exception):
    pass


class _Message(NamedTuple):
    """One field of a file, as in this line of its index: `276:205631193:d=2023013112:UGRD:250 mb:1 hour fcst:`."""

    key: str
    start: int
    stop: int | None  # None for the file's last message
    variable: str
    level: str
    period: str


class _GfsHours(WeatherHours):
    """An hour's grade is its forecast step, so an older run never hides a newer."""

    file_prefix, first_step_h = "", 0

    def __init__(self, order: Order) -> None:
        super().__init__("gfs", gfs_levels_hpa(order.settings.providers.pressure_levels_hpa), order)

    def file_names(self, hour: pd.Timestamp) -> dict[str, str]:
        steps_h = [step_h for step_h in _steps_h(hour) if step_h >= self.first_step_h]
        return {str(step_h): f"{self.file_prefix}gfs-{hour:%Y%m%dT%H}-f{step_h:03d}.nc" for step_h in steps_h}

    @cached_property
    def buckets(self) -> Buckets:
        return Buckets(self.order.settings.providers)

    def download(self) -> None:
        for hour in self.hours:
            with self.downloading([hour]), self.cache.lock(f"gfs-{hour.hour}"):
                self._update(hour)

    @abstractmethod
    def read(self, run: pd.Timestamp, step_h: int) -> xr.Dataset | None:
        """None if the run does not have that step."""

    def _update(self, hour: pd.Timestamp) -> None:
        """Fetch the hour from the newest run that has it whole. A damaged run gives way to the one before."""
        faults = []
        for grade, path in self.paths(hour).items():
            run = hour - int(grade) * HOUR
            try:
                if not path.exists() and (fields := self.read(run, int(grade))) is not None:
                    write_hour(path, hour, fields, "gfs", self.order)
            except _Unusable as fault:
                faults.append(f"run of {run:%Y-%m-%d %H:%M} {fault} at step {grade}")
            if path.exists():
                break
        if faults and not self.held(hour):
            raise InputError(f"{NAME} for {hour:%Y-%m-%d %H:%M}", f"its {faults[0]}.", _CURE)
        for passed_over in faults:
            self.order.ledger.warn(f"{NAME}'s {passed_over}, and is passed over.")

    def _fields(self, messages: Sequence[_Message]) -> list[xr.DataArray]:
        threads = self.order.settings.providers.parallel_downloads
        contents = in_parallel(lambda it: self.buckets.read(it.key, it.start, it.stop), messages, threads)
        return [_decode(content or b"", it, self.area) for it, content in zip(messages, contents, strict=True)]


class GfsLevels(_GfsHours):
    def read(self, run: pd.Timestamp, step_h: int) -> xr.Dataset | None:
        if not (index := {(it.variable, it.level): it for it in _read_index(run, step_h, self.buckets)}):
            return None
        logger.info("Downloading the weather of %s from %s", f"{run + step_h * HOUR:%Y-%m-%d %H:%M}", NAME)
        levels, fields = pd.Index(self.levels_hpa, name=DIMENSIONS[0]), {}
        for variable, name in _SHORT_NAMES.items():
            if lacking := [level for level in levels if (variable, f"{level} mb") not in index]:
                raise _Unusable(f"lacks {variable} at {lacking[0]} hPa")
            fields[name] = xr.concat(self._fields([index[variable, f"{level} mb"] for level in levels]), levels)
        return xr.Dataset(fields | {"z": fields["z"] * GRAVITY_M_S2})  # from geopotential metres


class GfsRadiation(_GfsHours):
    """The fluxes that leave the top of the atmosphere, as means over the past hour.

    GFS gives means since its last sixth hour: 0-1, 0-2 ... 0-6, 6-7. The last hour is what a step adds to their sum.
    """

    file_prefix, first_step_h = "radiation-", 1

    def read(self, run: pd.Timestamp, step_h: int) -> xr.Dataset | None:
        if (sums := self._sums(run, step_h)) is None:
            return None
        since_h, total = sums
        if step_h - since_h == 1:
            return total
        earlier = self._sums(run, step_h - 1)
        return (total - earlier[1]).clip(min=0) if earlier and earlier[0] == since_h else None

    def _sums(self, run: pd.Timestamp, step_h: int) -> tuple[int, xr.Dataset] | None:
        """The step at which the means begin, and the fluxes times the hours since."""
        at_top = [it for it in _read_index(run, step_h, self.buckets) if it.level == "top of atmosphere"]
        means = {it.variable: (it, int(since[1])) for it in at_top if (since := _MEAN_SINCE.match(it.period))}
        if not means.keys() >= set(_FLUXES):
            return None
        since_h, fields = means[_FLUXES[0]][1], self._fields([means[name][0] for name in _FLUXES])
        return since_h, xr.Dataset(dict(zip(map(str.lower, _FLUXES), fields, strict=True))) * (step_h - since_h)


def is_published(hour: pd.Timestamp, settings: Settings) -> bool:
    buckets = Buckets(settings.providers)
    keys = (key for step_h in _steps_h(hour) for key in _keys(hour - step_h * HOUR, step_h))
    return any(buckets.read(f"{key}.idx") for key in keys)


def _steps_h(hour: pd.Timestamp) -> list[int]:
    """At which each run that has begun gives this hour, the newest run first."""
    steps_h = range(hour.hour % _RUN_EVERY_H, _LAST_HOURLY_STEP_H + 1, _RUN_EVERY_H)
    return [step_h for step_h in steps_h if FIRST_HOUR <= hour - step_h * HOUR <= now() and hour <= now() + HOUR]


def _keys(run: pd.Timestamp, step_h: int) -> list[str]:
    return [f"{BUCKET}/gfs.{run:%Y%m%d/%H}/{layout.format(run=run, step_h=step_h)}" for layout in _LAYOUTS]


def _read_index(run: pd.Timestamp, step_h: int, buckets: Buckets) -> list[_Message]:
    """Empty if neither layout has the file."""
    for key in _keys(run, step_h):
        if index := buckets.read(f"{key}.idx"):
            try:
                lines = [line.split(":")[1:6] for line in index.decode("ascii").splitlines() if line]
                stops = dict(pairwise(sorted({int(start) for start, *_ in lines})))
                return [_Message(key, int(start), stops.get(int(start)), *about) for start, _, *about in lines]
            except (ValueError, TypeError):
                raise _Unusable("has a damaged index") from None
    return []


def _decode(content: bytes, message: _Message, area: Box) -> xr.DataArray:
    """The part of a message that lies in the area."""
    import eccodes  # slow to load, and needed only once something has come

    damaged = _Unusable(f"is damaged where its index has {message.variable} at {message.level}")
    if not (content.startswith(b"GRIB") and content.endswith(b"7777")):
        raise damaged
    try:
        handle = eccodes.codes_new_from_message(content)
        try:
            if message.level.endswith(" mb") and message.level != f"{eccodes.codes_get(handle, 'level')} mb":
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
    return xr.DataArray(values[np.ix_(rows, columns)], list(zip(DIMENSIONS[1:], (lat[rows], area_lon), strict=True)))
