"""The days that a question is asked of, and those among them that are lacking or poor."""

from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Window, utc
from contrail_core.base.margins import days_of, name_days
from contrail_core.base.settings import Settings
from contrail_core.status import judge_results
from contrail_core.store.legs import REACH
from contrail_core.store.reading import Store, as_store
from contrail_core.store.result import Result

NOT_RUN = "not run"
WITHOUT_STRETCHES = "stored without stretches; run the day again, with traffic"
_DAY = pd.Timedelta(days=1)
_COMPARED_WITHIN = 7 * _DAY  # a day is judged against its neighbours
_ALWAYS = Window(pd.Timestamp.min + 2 * _COMPARED_WITHIN, pd.Timestamp.max - 2 * _COMPARED_WITHIN)


@dataclass(frozen=True)
class Scope:
    store: Store
    wanted: Window  # whole days; an edge that was not asked for is far away
    poor: dict[date, str] = field(default_factory=dict)  # the poor days that count, each with its fault
    left_out: dict[date, str] = field(default_factory=dict)  # those that do not

    @property
    def name(self) -> str:
        return self.store.url

    @cached_property
    def runs(self) -> list[Result]:
        """In time order, with the neighbours that may tell of the same flights."""
        return self._runs_within(REACH)

    @property
    def days(self) -> list[date]:
        """From the first day asked for, or else held, to the last."""
        start = self.wanted.start if self.wanted.start > _ALWAYS.start else self.runs[0].window.start
        end = self.wanted.end if self.wanted.end < _ALWAYS.end else self.runs[-1].window.end
        return days_of(Window(start, end))

    @property
    def simulated(self) -> bool:
        return any(run.record.simulated for run in self.runs)

    @property
    def is_one_day(self) -> bool:
        """A few hours around midnight have one day's weather too."""
        return self.runs[-1].window.end - self.runs[0].window.start <= _DAY

    def counted_runs(self) -> list[Result]:
        """Those that reach into a day which is asked for and not left out."""
        days = set(self.days) - set(self.left_out)
        return [run for run in self.runs if days.intersection(days_of(run.window))]

    def lacking_days(self) -> dict[date, str]:
        """Each day that has no stretches, or lacks some, with the reason."""
        held = {day for run in self.runs for day in days_of(run.window)}
        bare = {day for run in self.runs if not run.has("stretches") for day in days_of(run.window)}
        whole = held - bare
        lacking = {day: WITHOUT_STRETCHES if day in bare else NOT_RUN for day in self.days if day not in whole}
        return lacking | {day: f"left out as poor. {fault.removesuffix('.')}" for day, fault in self.left_out.items()}

    def days_searched(self) -> list[date]:
        lacking = self.lacking_days()
        return [day for day in self.days if lacking.get(day) != NOT_RUN]

    def observed_runs(self) -> list[Result]:
        """The runs that have stretches."""
        runs = [run for run in self.runs if run.window.end > self.wanted.start and run.has("stretches")]
        if not any(run.window.overlaps(self.wanted) for run in runs):
            cause = f"has no stretches for {name_days(self.days)}."
            raise InputError(self.name, cause, "Run each day again with traffic: contrail run, backfill or attribute.")
        return runs

    def judged(self, settings: Settings, include_poor: bool) -> Self:
        """With the days that `contrail status` calls poor. They count only if asked for, or if there are no others."""
        held = {day for run in self.runs for day in days_of(run.window)} & set(self.days)
        usable = held - set(self.lacking_days()) or held
        days = judge_results(self._runs_within(_COMPARED_WITHIN), settings)
        poor = {day.date: day.reason for day in days if day.state == "poor" and day.date in usable}
        return replace(self, poor=poor) if include_poor or usable == set(poor) else replace(self, left_out=poor)

    def counts(self, times: pd.Series) -> np.ndarray:
        """Whether each time lies on a day that is asked for and not left out."""
        is_left_out = np.isin(times.to_numpy().astype("datetime64[D]"), np.array(list(self.left_out), "datetime64[D]"))
        return self.wanted.contains(times).to_numpy() & ~is_left_out

    def _runs_within(self, reach: pd.Timedelta) -> list[Result]:
        nearby = Window(self.wanted.start - reach, self.wanted.end + reach)
        return [run for run in self.store.partitions if run.window.overlaps(nearby)]


def open_scope(observed: Any, first_day: date | str | None = None, last_day: date | str | None = None) -> Scope:
    """`observed` is a store, its path, or a result. Both days are included."""
    store = as_store(observed)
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
    return Scope(store, wanted)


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
