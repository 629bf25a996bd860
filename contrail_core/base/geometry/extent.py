"""A span of time and a box on the map."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.geodesy import KM_PER_DEGREE, wrap_longitude

TimeLike: TypeAlias = str | date | datetime | np.datetime64


def utc(time: TimeLike) -> pd.Timestamp:
    """A time without a zone, in UTC. One that carries no offset is taken as UTC."""
    stamp = pd.Timestamp(time)
    return (stamp.tz_convert("UTC").tz_localize(None) if stamp.tzinfo else stamp).as_unit("ns")


def as_time(time: TimeLike) -> pd.Timestamp:
    """`utc`, for what a user gave."""
    try:
        return utc(time)
    except (ValueError, TypeError):
        raise InputError(f"time {time!r}", "is not a time.", "Write it as in 2024-03-05T15:00, in UTC.") from None


def iso(time: datetime | np.datetime64) -> str:
    return f"{utc(time):%Y-%m-%dT%H:%M:%S}Z"


@dataclass(frozen=True)
class Window:
    """From `start`, included, to `end`, excluded."""

    start: pd.Timestamp
    end: pd.Timestamp

    @classmethod
    def of_day(cls, day: date) -> Self:
        return cls(utc(day), utc(day) + pd.Timedelta(days=1))

    @classmethod
    def around(cls, times: Any) -> Self:
        """The shortest window of whole seconds that holds all the times."""
        stamps = pd.DatetimeIndex(times)
        return cls(utc(stamps.min().floor("s")), utc(stamps.max().floor("s")) + pd.Timedelta(seconds=1))

    def widened(self, before_s: float = 0, after_s: float = 0) -> Self:
        return type(self)(self.start - pd.Timedelta(seconds=before_s), self.end + pd.Timedelta(seconds=after_s))

    def contains(self, times: Any) -> Any:
        return (times >= self.start) & (times < self.end)

    def overlaps(self, other: Self) -> bool:
        return bool(self.start < other.end and other.start < self.end)

    def __str__(self) -> str:
        return f"{iso(self.start)} to {iso(self.end)}"


@dataclass(frozen=True)
class Box:
    """Degrees. A box that crosses the antimeridian has `west` greater than `east`."""

    west: float
    south: float
    east: float
    north: float

    @classmethod
    def parse(cls, text: str) -> Self:
        cure = "Give west,south,east,north in degrees, as in --bbox=-125,30,-115,43."
        try:
            west, south, east, north = map(float, text.split(","))
        except ValueError:
            raise InputError(f"box {text!r}", "is not four numbers.", cure) from None
        if not (-90 <= south < north <= 90 and -360 <= west <= 360 and -360 <= east <= 360 and west != east):
            raise InputError(f"box {text!r}", "encloses no area on the Earth.", cure)
        return cls.from_width(west, east - west if east > west else (east - west) % 360, south, north)

    @classmethod
    def from_width(cls, west: float, width_deg: float, south: float, north: float) -> Self:
        if width_deg >= 360:
            return cls(-180.0, float(south), 180.0, float(north))
        west, east = float(wrap_longitude(west)), -float(wrap_longitude(-west - width_deg))
        return cls(round(west, 9), float(south), round(east, 9), float(north))

    @classmethod
    def around(cls, lon: Any, lat: Any) -> Self:
        """The narrowest box that holds all finite points."""
        lon, lat = np.ravel(lon).astype(float), np.ravel(lat).astype(float)
        finite = np.isfinite(lon) & np.isfinite(lat)
        ordered = np.sort(wrap_longitude(lon[finite]))
        widest_gap = np.diff(ordered, append=ordered[0] + 360).argmax()
        west, east = ordered[(widest_gap + 1) % len(ordered)], ordered[widest_gap]
        return cls(float(west), float(lat[finite].min()), float(east), float(lat[finite].max()))

    @property
    def width_deg(self) -> float:
        return self.east - self.west + (360 if self.east < self.west else 0)

    @property
    def centre(self) -> tuple[float, float]:
        return float(wrap_longitude(self.west + self.width_deg / 2)), (self.south + self.north) / 2

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        return self.west, self.south, self.east, self.north

    @property
    def area_km2(self) -> float:
        height_deg = np.degrees(np.sin(np.radians(self.north)) - np.sin(np.radians(self.south)))
        return float(self.width_deg * height_deg * KM_PER_DEGREE**2)

    def share_of(self, other: Self) -> float:
        """How much of the other's area this box covers."""
        if not other.area_km2:
            return float(self.overlaps(other))
        wests = (self.west - other.west) % 360 - np.array([0, 360])
        width_deg = np.ptp(np.clip([wests, wests + self.width_deg], 0, other.width_deg), axis=0).sum()
        south, north = np.clip([self.south, self.north], other.south, other.north)
        return type(self)(0, south, width_deg, north).area_km2 / other.area_km2

    def widened(self, margin_km: float) -> Self:
        margin_deg = margin_km / KM_PER_DEGREE
        south, north = max(self.south - margin_deg, -90), min(self.north + margin_deg, 90)
        lon_margin_deg = margin_deg / max(np.cos(np.radians(max(-self.south, self.north))), 1e-6)
        return self.from_width(self.west - lon_margin_deg, self.width_deg + 2 * lon_margin_deg, south, north)

    def lattice(self) -> tuple[np.ndarray, np.ndarray]:
        """Longitudes and latitudes of points spread over the box, edges included."""
        lon, lat = np.meshgrid(self.west + np.linspace(0, self.width_deg, 41), np.linspace(self.south, self.north, 41))
        return lon.ravel(), lat.ravel()

    def contains(self, lon: Any, lat: Any) -> Any:
        return ((lon - self.west) % 360 <= self.width_deg) & (lat >= self.south) & (lat <= self.north)

    def overlaps(self, other: Self) -> bool:
        in_lon = (other.west - self.west) % 360 <= self.width_deg or (self.west - other.west) % 360 <= other.width_deg
        return in_lon and self.south <= other.north and other.south <= self.north

    def __str__(self) -> str:
        return f"longitudes {self.west:.2f} to {self.east:.2f}, latitudes {self.south:.2f} to {self.north:.2f}"


def describe_lack(times: Any, window: Window) -> str:
    """As in "covers A to B". Where the window lies in a hole, the hole is named, since A to B would hold it."""
    times = pd.DatetimeIndex(times)
    before, after = times[times <= window.start], times[times >= window.end]
    if len(before) and len(after):
        return f"has nothing between {iso(before.max())} and {iso(after.min())}"
    return f"covers {Window.around(times)}"
