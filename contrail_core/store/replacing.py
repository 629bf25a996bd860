"""The one rule for every writer: a result is replaced only by one that holds at least as much."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Protocol

import numpy as np
import pandas as pd

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.ledger import Gap, in_gaps
from contrail_core.base.margins import days_of, name_days, spans_with_frames
from contrail_core.read.weather.names import SOURCES
from contrail_core.store.layout import Location, Pointer, window_name
from contrail_core.store.partition import DAMAGE, Partition
from contrail_core.store.record import Record

_SLACK = 0.1  # of the time, the area, the frames or the pixels may go, as when a provider withdraws a scan
_TRAFFIC_SLACK = 0.25  # two sources of one day's traffic differ by more
_PARTS = ("contrails", "flights", "stretches", "masks")
SATELLITE_IMAGES = "satellite images"
OF_DETECTION = frozenset({"masks", SATELLITE_IMAGES})
OF_ATTRIBUTION = frozenset({"contrails", "flights", "stretches"})


class WouldLoseError(InputError):
    """The store holds more than the result that would replace it."""


class Contents(Protocol):
    """Of a result, in memory or in a store."""

    @property
    def record(self) -> Record: ...

    def has(self, name: str) -> bool: ...

    def frame_times(self) -> pd.DatetimeIndex: ...

    def flown_km(self) -> np.ndarray | None: ...


@dataclass(frozen=True, eq=False)
class Holdings:
    """How much a result holds, or is going to. What is None is not known yet, and is not compared."""

    window: Window
    box: Box
    frame_times: pd.DatetimeIndex | None = None
    parts: frozenset[str] | None = None
    gaps: Sequence[Gap] = field(default_factory=list)
    flown_km: float | None = None
    seen_share: float | None = None
    weather_box: Box | None = None
    weather_source: str = ""  # for a new result, only where nobody chose it

    @classmethod
    def of(cls, window: Window, box: Box, contents: Contents) -> "Holdings":
        """Of a finished result."""
        record, parts, flown_km = contents.record, set(filter(contents.has, _PARTS)), contents.flown_km()
        if "masks" in parts and "imagery" in record.inputs:
            parts.add(SATELLITE_IMAGES)
        weather_bounds = record.statistics.get("weather_bbox")
        return cls(
            window,
            box,
            contents.frame_times(),
            frozenset(parts),
            record.ledger.gaps,
            None if flown_km is None else float(flown_km.sum()),
            record.statistics.get("seen_share"),
            Box(*weather_bounds) if weather_bounds else None,
        )

    @property
    def days(self) -> set[date]:
        """Those in which it has frames."""
        return set(days_of(self.window) if self.frame_times is None else self.frame_times.date)

    def by_span(self) -> list["Holdings"]:
        """As it will be stored: without the days for which it has no frames."""
        if (times := self.frame_times) is None:
            return [self]
        spans = spans_with_frames(self.window, times)
        return [replace(self, window=span, frame_times=times[span.contains(times)]) for span in spans]


def check_replacing(url: str | os.PathLike[str], new: Holdings, replace: bool = False) -> list[str]:
    """Refuse a result that holds less than those that it would replace, and return the names of those.

    With `replace` a loss is meant, but never that of a day for which the new result has no frames.
    """
    location, replaced = Location(url), []
    current = location.current() if location.is_store() else []
    for span in new.by_span():
        for pointer in (it for it in current if it.window.overlaps(span.window)):
            old = _holdings_of(location, pointer)
            if other_days := (old.days - span.days if old.frame_times is not None else set()):
                cause = f"holds {old.window}. {span.window} would replace it, but has no frames for"
                cure = (
                    "Give frames for all its days, or write to another store. "
                    f"To drop that result, remove the store's folder current/{window_name(old.window)}."
                )
                raise WouldLoseError(url, f"{cause} {name_days(other_days)}.", cure)
            if not replace and (losses := list(find_losses(old, span))):
                cause = f"holds more for {old.window} than this result. It would lose {'; '.join(losses)}."
                cure = "Check the inputs, or write to another store. If it is meant, add --replace (replace=True)."
                raise WouldLoseError(url, cause, cure)
            replaced.append(pointer.partition)
    return replaced


def find_losses(old: Holdings, new: Holdings) -> Iterator[str]:
    kept = min(old.window.end, new.window.end) - max(old.window.start, new.window.start)
    if (lost := 1 - kept / (old.window.end - old.window.start)) > _SLACK:
        yield f"{lost:.0%} of its time (all outside {new.window})"
    if (lost := 1 - new.box.share_of(old.box)) > _SLACK:
        yield f"{lost:.0%} of its region ({old.box})"
    if old.parts and new.parts is not None and old.parts - new.parts:
        yield "its " + ", ".join(sorted(old.parts - new.parts))
    if old.frame_times is not None and len(old.frame_times):
        yield from _losses_in_time(old, old.frame_times, new)
    if old.seen_share and new.seen_share is not None:
        lost = 1 - new.seen_share * new.box.area_km2 / (old.seen_share * old.box.area_km2)
        if lost > 2 * _SLACK:  # the region's slack, and the pixels' own
            yield f"{lost:.0%} of the pixels that were seen"
    if old.flown_km and new.flown_km is not None and (lost := 1 - new.flown_km / old.flown_km) > _TRAFFIC_SLACK:
        yield f"{lost:.0%} of its traffic"
    if old.weather_box and new.weather_box:
        lost = old.weather_box.share_of(old.box) - new.weather_box.share_of(old.box)
        if lost > _SLACK:
            yield f"the weather over {lost:.0%} of its region"
    if new.weather_source in SOURCES and old.weather_source in SOURCES[SOURCES.index(new.weather_source) + 1 :]:
        yield f"its weather, {old.weather_source.upper()}, for {new.weather_source.upper()}"


def _losses_in_time(old: Holdings, times: pd.DatetimeIndex, new: Holdings) -> Iterator[str]:
    if new.frame_times is not None:
        # Counted by the hour, since another product scans at other minutes.
        had, has = (it.floor("h").value_counts() for it in (times, new.frame_times))
        if (lost := int((had - has.reindex(had.index, fill_value=0)).clip(lower=0).sum())) > _SLACK * len(times):
            yield f"{lost:,} of its {len(times):,} frames"
    for kind in ("weather", "traffic"):
        lost = int((in_gaps(times, new.gaps, kind) & ~in_gaps(times, old.gaps, kind)).sum())
        if lost > _SLACK * len(times):
            yield f"the {kind} of {lost:,} of its {len(times):,} frames"


def _holdings_of(location: Location, pointer: Pointer) -> Holdings:
    partition = Partition(location, pointer)
    try:
        return replace(
            Holdings.of(pointer.window, pointer.box, partition), weather_source=partition.record.weather_source
        )
    except (InputError, *DAMAGE):
        if newer := next((it for it in location.current() if it.window == pointer.window and it != pointer), None):
            return _holdings_of(location, newer)
        return Holdings(pointer.window, pointer.box)  # running it again is the cure for a damaged partition
