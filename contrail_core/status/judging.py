"""From a day's measures and its last failure to its state, the reason, and the command that mends it."""

import datetime
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import pandas as pd

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Window
from contrail_core.base.margins import days_of, name_days
from contrail_core.base.settings import Settings
from contrail_core.base.workers import spread
from contrail_core.fetch.order import now
from contrail_core.status.faults import expected_frames, find_faults, traffic_share
from contrail_core.status.measures import DAY_S, Measures, measure_day
from contrail_core.status.mending import mend
from contrail_core.store.failures import Failure, read_failures
from contrail_core.store.partition import DAMAGE
from contrail_core.store.reading import open_store
from contrail_core.store.result import Result

State = Literal["good", "provisional", "poor", "missing", "failed"]

_NEIGHBOURS = [datetime.timedelta(days=days) for days in range(-7, 8) if days]
_READS_AT_ONCE = 8
_WHOLE_DAY_S = DAY_S - 3600  # a day's files begin and end with a scan, not at midnight
_ERA5T_DELAY_DAYS = 6
_PROVISIONAL = {
    "gfs": "The weather is GFS, which stands in until ERA5 is out.",
    "era5t": "The weather is preliminary ERA5T, which the final ERA5 replaces after about three months.",
}
_WAIT_FOR_ERA5 = "Run it again when better weather is out; contrail serve does so by itself."


@dataclass(frozen=True)
class Day:
    """The verdict on one UTC day. A measure that is not known is None."""

    date: datetime.date
    state: State
    reason: str
    advice: str = ""
    """What to do before running it again, if anything."""
    command: str = ""
    """Runs the day again. Empty if there is nothing to mend, or if its files are not known."""
    frames: int | None = None
    expected_frames: int | None = None
    flown_km: float | None = None
    traffic_share: float | None = None
    """The distance flown, over the median of the week before and the week after."""
    weather_source: str | None = None
    wind_error_m_s: float | None = None
    contrails: int | None = None
    named_share: float | None = None
    failure: str | None = None
    """Why the last run failed, also where an earlier result stands."""
    is_partial: bool = False
    """Whether only a part of the day was run. The state is then that part's."""

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {"date": str(self.date)}


def judge_days(
    store_url: str | os.PathLike[str], settings: Settings | None = None, only: datetime.date | None = None
) -> list[Day]:
    """Judge every day from a store's first to its last.

    Args:
        store_url: A store in a folder or on S3.
        settings: Their section `limits` says what is poor.
        only: Judge just this day, and read no more than it and its neighbours.
    """
    url, settings = os.fspath(store_url), settings or Settings()
    held, measured = _measure(open_store(url).partitions, only)
    if any(it is None for it in measured.values()):  # a run may have replaced a partition meanwhile
        held, measured = _measure(open_store(url).partitions, only)
    failures = {
        day: failure
        for day, failure in read_failures(url).items()
        if failure.partitions == [partition.name for partition in held.get(day, [])]
    }
    if not (known := sorted({*held, *failures})):
        return []
    options = {day: failure.options for day, failure in failures.items() if day not in held}
    options |= {day: _options_of(held[day]) for day in measured}
    judged = []
    for day in [only] if only else pd.date_range(known[0], known[-1]).date:
        verdict = _judge(day, measured, settings)
        if day in failures:
            verdict = _after_failure(verdict, failures[day])
        if verdict.state != "good" or verdict.failure:
            is_damaged = day in held and measured[day] is None
            command, advice = mend(url, day, [it.window for it in held.get(day, [])], options, is_damaged)
            verdict = replace(verdict, command=command, advice=f"{verdict.advice} {advice}".strip())
        judged.append(verdict)
    return judged


def judge_results(results: Sequence[Result], settings: Settings) -> list[Day]:
    """The days that these results reach into, be they stored or in memory."""
    _, measured = _measure(results, None)
    return [_judge(day, measured, settings) for day in measured]


def find_alarms(days: Sequence[Day], settings: Settings) -> list[str]:
    """Why somebody should look at a store. A schedule that has stopped shows only in the age of its newest day."""
    alarms = []
    if bad := [day.date for day in days if day.state in ("poor", "missing", "failed") or day.failure]:
        alarms.append(f"Needs attention: {name_days(bad)}.")
    if partial := [day.date for day in days if day.is_partial]:
        alarms.append(f"Only partly covered: {name_days(partial)}.")
    if not (finished := [day for day in days if day.frames is not None]):
        return [*alarms, "Overdue: there is no finished day."]
    newest = finished[-1]
    waits_for_era5 = newest.weather_source == "era5t" or not settings.compute.provisional_days
    allowed_days = settings.limits.max_days_behind + _ERA5T_DELAY_DAYS * waits_for_era5
    if (age_days := (now().date() - newest.date).days) > allowed_days:
        alarms.append(f"Overdue: the newest day, {newest.date}, is {age_days:,} days old. Is contrail serve running?")
    return alarms


def judge_measures(day: Measures, neighbours: Sequence[Measures], settings: Settings) -> Day:
    """A day that has a result. Poor weighs more than provisional."""
    frames, expected = len(day.frame_times_s), expected_frames(day, neighbours)
    faults, share = find_faults(day, neighbours, settings.limits), traffic_share(day, neighbours)
    reasons = [fault.reason for fault in faults] + [_PROVISIONAL.get(day.weather_source, "")]
    state: State = "poor" if faults else "provisional" if day.weather_source in _PROVISIONAL else "good"
    advice = [_WAIT_FOR_ERA5] if state == "provisional" else [fault.advice for fault in faults]
    if state == "good":
        traffic = "" if share is None else f", {share:.0%} of the neighbouring days' traffic"
        reasons = [f"{frames} of {expected} frames{traffic}, {day.contrails_named:,} of {day.contrails:,} named."]
    if is_partial := day.span_s < _WHOLE_DAY_S:
        reasons.append(f"It covers only {' and '.join(map(_name_hours, day.spans))} UTC.")
    return Day(
        date=day.day,
        state=state,
        reason=" ".join(filter(None, reasons)),
        advice=" ".join(dict.fromkeys(filter(None, advice))),
        frames=frames,
        expected_frames=expected,
        flown_km=None if day.flown_km is None else round(float(day.flown_km.sum()), 1),
        traffic_share=share,
        weather_source=day.weather_source or None,
        wind_error_m_s=day.wind_error_m_s,
        contrails=None if day.flown_km is None else day.contrails,
        named_share=day.named_share,
        is_partial=is_partial,
    )


def _name_hours(span: Window) -> str:
    end = "24:00" if span.end.date() > span.start.date() else f"{span.end:%H:%M}"
    return f"{span.start:%H:%M} to {end}"


def _measure(
    results: Sequence[Result], only: datetime.date | None
) -> tuple[dict[datetime.date, list[Result]], dict[datetime.date, Measures | None]]:
    """Each day's results, and the measures of the days that are needed. Those of a damaged day are None."""
    held = defaultdict(list)
    for result in results:
        for day in days_of(result.window):
            held[day].append(result)

    def measure(day: datetime.date) -> Measures | None:
        try:
            return measure_day(day, held[day])
        except (InputError, *DAMAGE):
            return None

    wanted = [day for day in held if not only or day == only or day - only in _NEIGHBOURS]
    return dict(held), dict(zip(wanted, spread(measure, wanted, threads=_READS_AT_ONCE), strict=True))


def _judge(day: datetime.date, measured: Mapping[datetime.date, Measures | None], settings: Settings) -> Day:
    if day not in measured:
        return Day(day, "missing", "It has not been run.")
    if (measures := measured[day]) is None:
        return Day(day, "failed", "Its partition cannot be read: it is damaged, or was copied only in part.")
    return judge_measures(measures, [it for step in _NEIGHBOURS if (it := measured.get(day + step))], settings)


def _after_failure(day: Day, failure: Failure) -> Day:
    when = f"{failure.time:%Y-%m-%d %H:%M} UTC"
    if day.state == "missing":
        return Day(day.date, "failed", f"{failure.cause} (run at {when})", failure.cure, failure=failure.cause)
    reason = f"{day.reason} A later run failed at {when}, and left this result as it was: {failure.cause}"
    return replace(day, reason=reason, advice=f"{day.advice} {failure.cure}".strip(), failure=failure.cause)


def _options_of(partitions: Sequence[Result]) -> list[str]:
    """One command can stand for several partitions only if they were all run alike."""
    try:
        first, *others = (partition.record.options for partition in partitions)
    except (InputError, *DAMAGE):
        return []
    return first if all(other == first for other in others) else []
