"""The runs that a question is asked of, and the days that they lack."""

from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Window, utc
from contrail_core.base.margins import days_of, name_days
from contrail_core.base.settings import Settings
from contrail_core.status import judge_days
from contrail_core.store.legs import REACH
from contrail_core.store.reading import Store, as_store
from contrail_core.store.stretches import repeated_rows

NOT_RUN = "not run"
NOT_OBSERVED = "stored without minutes of flight; run the day again, with traffic"
_DAY = pd.Timedelta(days=1)
_ALWAYS = Window(pd.Timestamp.min + 2 * _DAY, pd.Timestamp.max - 2 * _DAY)


@dataclass(frozen=True)
class Source:
    """A run is a store's partition, or a result in memory."""

    name: str
    runs: list[Any]  # in time order, with the neighbours that may tell of the same flights
    wanted: Window  # whole days; an edge that was not asked for is far away
    poor: dict[date, str] = field(default_factory=dict)  # the poor days that count, each with its fault
    left_out: dict[date, str] = field(default_factory=dict)  # those that do not

    @property
    def days(self) -> list[date]:
        """From the first day asked for, or else held, to the last."""
        start = self.wanted.start if self.wanted.start > _ALWAYS.start else self.runs[0].window.start
        end = self.wanted.end if self.wanted.end < _ALWAYS.end else self.runs[-1].window.end
        return days_of(Window(start, end))

    @property
    def simulated(self) -> bool:
        return any(run.record.simulated for run in self.runs)

    def lacking_days(self) -> dict[date, str]:
        """Each day that has no minutes of flight, or lacks some, with the reason."""
        held = {day for run in self.runs for day in days_of(run.window)}
        bare = {day for run in self.runs if not run.has("stretches") for day in days_of(run.window)}
        lacking = {day: NOT_OBSERVED if day in bare else NOT_RUN for day in self.days if day in bare or day not in held}
        return lacking | {day: f"left out as poor. {fault.removesuffix('.')}" for day, fault in self.left_out.items()}

    def observed_runs(self) -> list[tuple[Any, np.ndarray]]:
        """The runs that have stretches, each with the rows that another run tells of too."""
        runs = [run for run in self.runs if run.window.end > self.wanted.start and run.has("stretches")]
        if not any(run.window.overlaps(self.wanted) for run in runs):
            cause = f"has no minutes of flight for {name_days(self.days)}."
            raise InputError(self.name, cause, "Run each day again with traffic: contrail run, backfill or attribute.")
        return list(zip(runs, repeated_rows(runs) if len(runs) > 1 else [np.zeros(0, int)], strict=True))


def open_source(source: Any, first_day: date | str | None = None, last_day: date | str | None = None) -> Source:
    """`source` is a store, one of its partitions, or a result. Both days are included."""
    store = as_store(source)
    name, runs = store.url, store.partitions
    if not runs:
        raise InputError(name, "holds no day.", "Write one with contrail run.")
    wanted = Window(
        _ALWAYS.start if first_day is None else _midnight(first_day),
        _ALWAYS.end if last_day is None else _midnight(last_day) + _DAY,
    )
    if wanted.end <= wanted.start:
        raise InputError(f"days {first_day} to {last_day}", "end before they begin.", "Give the earlier day first.")
    if not any(run.window.overlaps(wanted) for run in runs):
        held = name_days([day for run in runs for day in days_of(run.window)])
        raise InputError(name, f"has nothing on the days asked for; it holds {held}.", "Choose days that were run.")
    nearby = Window(wanted.start - REACH, wanted.end + REACH)
    return Source(name, [run for run in runs if run.window.overlaps(nearby)], wanted)


def without_poor_days(source: Source, poor: dict[date, str], include_poor: bool) -> Source:
    """`poor` is from `find_poor_days`. Poor days count only if they are asked for, or if there are no others."""
    usable = set(source.days) - set(source.lacking_days())
    poor = {day: fault for day, fault in poor.items() if day in usable}
    return replace(source, poor=poor) if include_poor or usable <= set(poor) else replace(source, left_out=poor)


def find_poor_days(observed: Any, settings: Settings) -> dict[date, str]:
    """The days that `contrail status` calls poor, each with its fault."""
    days = judge_days(observed.url, settings) if isinstance(observed, Store) else []
    return {day.date: day.reason for day in days if day.state == "poor"}


def describe_poor(poor: dict[date, str]) -> list[str]:
    """To stand before any figure that counts these days."""
    return [
        f"This rests on poor data. {name_days([day for day in poor if poor[day] == fault])}: {fault}"
        for fault in dict.fromkeys(poor.values())
    ]


def describe_lacking(lacking: dict[date, str]) -> list[str]:
    return [
        f"Lacks {name_days([day for day in lacking if lacking[day] == reason])}: {reason}."
        for reason in dict.fromkeys(lacking.values())
    ]


def _midnight(day: date | str) -> pd.Timestamp:
    try:
        return utc(day).normalize()
    except (ValueError, TypeError, AttributeError):
        raise InputError(f"date {day!r}", "is not a day.", "Write it year first, as in 2024-03-05.") from None
