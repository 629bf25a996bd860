"""What a run is asked to do, and how far beyond its edges it must look."""

import hashlib
import json
import re
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any

import pandas as pd

from contrail_core.errors import InputError
from contrail_core.geometry.extent import Box, Window, utc
from contrail_core.settings import Settings
from contrail_core.sources.paths import is_url

# Few winds are faster for hours on end, so what formed further upwind cannot drift into view.
_STRONG_WIND_KM_S = 0.07
# These say where and how a run is carried out or shown, and never change its result.
_OPERATIONAL = {"cache", "compute", "limits", "report", "camera", "validation", "climatology"}
WITHOUT_EFFECT: dict[str, Any] = {
    **dict.fromkeys(_OPERATIONAL, True),
    "detection": {"tile_px"},
    "weather": {"max_size_gb"},
}
_SECRET_IN_URL = re.compile(
    r"(?<=://)[^/@]*:[^/@]*@|(?:(?<=http://)|(?<=https://))[^/@?]+@|\?(.*&)?[\w-]*(signature|sig|token|key)=.*", re.I
)
_WHAT_IS_FETCHED = {
    *("satellite", "imagery_product", "scan_cadence_s", "min_conus_share", "weather_source", "pressure_levels_hpa"),
    *("traffic_source", "recording_directory", "traffic_step_s"),
}


@dataclass(frozen=True)
class Request:
    out: str
    settings: Settings
    window: Window | None = None
    box: Box | None = None
    paths: dict[str, list[str]] = field(default_factory=dict)  # by kind; the other kinds are fetched

    def check(self) -> None:
        for path in (self.out, *(path for paths in self.paths.values() for path in paths)):
            if _SECRET_IN_URL.search(path) and is_url(path):
                cure = "Take them out, since Prefect keeps a run's parameters; fsspec reads them from the environment."
                raise InputError(_SECRET_IN_URL.sub("", path), "has credentials in its URL.", cure)
        if "imagery" not in self.paths and not (self.window and self.box):
            cure = "Give --date (or --start and --end) and --region (or --bbox), or name files with --imagery."
            raise InputError("contrail run", "cannot tell which imagery to fetch.", cure)
        longest_days = self.settings.limits.max_window_days
        if self.window and self.window.end - self.window.start > pd.Timedelta(days=longest_days):
            cure = "Use contrail backfill, which works a day at a time, or raise limits.max_window_days."
            raise InputError(self.window, f"is longer than {longest_days} days.", cure)


def choose_window(day: date | None, start: datetime | None, end: datetime | None) -> Window | None:
    if day and (start or end):
        raise InputError("--date", "cannot be combined with --start or --end.", "Give a day, or a start and an end.")
    if day:
        return Window.of_day(day)
    if not (start or end):
        return None
    if not (start and end):
        raise InputError("--start and --end", "go together.", "Give both, or neither.")
    window = Window(utc(start).floor("s"), utc(end).floor("s"))
    if window.end <= window.start:
        raise InputError(window, "ends before it begins.", "Give an --end later than --start.")
    return window


def is_midnight(time: pd.Timestamp) -> bool:
    return bool(time == time.normalize())


def frames_window(window: Window, settings: Settings) -> Window:
    """An edge at midnight is moved out by a contrail's longest life, so that the days on both sides see it whole."""
    before_s, after_s = (
        settings.attribution.longest_lifetime_s if is_midnight(edge) else 0 for edge in (window.start, window.end)
    )
    return window.widened(before_s, after_s)


def formation_extent(seen: Window, box: Box, settings: Settings) -> tuple[Window, Box]:
    """When and where the contrails seen in a window and a box can have formed."""
    age_s = settings.advection.max_age_s
    return seen.widened(before_s=age_s), box.widened(age_s * _STRONG_WIND_KM_S)


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=repr).encode()).hexdigest()[:24]


def settings_digest(settings: Settings) -> str:
    sources = settings.providers.model_dump(mode="json", include=_WHAT_IS_FETCHED)
    return digest(settings.model_dump(mode="json", exclude=WITHOUT_EFFECT | {"providers": True}), sources)
