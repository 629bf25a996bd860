"""From a day's measures and its last failure to its state, the reason, and the command that mends it."""

import datetime
import os
import shlex
from collections import defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import pandas as pd

from contrail_core.base.errors import InputError
from contrail_core.base.settings import Settings
from contrail_core.status.faults import expected_frames, find_faults, traffic_share
from contrail_core.status.measures import Measures, measure_day
from contrail_core.store.failures import Failure, read_failures
from contrail_core.store.partition import PartitionGoneError
from contrail_core.store.reading import open_store
from contrail_core.store.result import Result

State = Literal["good", "provisional", "poor", "missing", "failed"]

_NEIGHBOURS = [datetime.timedelta(days=days) for days in range(-7, 8) if days]
_READS_AT_ONCE = 8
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
    """Runs the day again. Empty if there is nothing to mend."""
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

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {"date": str(self.date)}


def judge_days(
    store_url: str | os.PathLike[str], settings: Settings | None = None, only: datetime.date | None = None
) -> list[Day]:
    """Judge every day from a store's first to its last.

    Args:
        store_url: A store of any format, in a folder or on S3.
        settings: Their section `limits` says what is poor.
        only: Judge just this day, and read no more than it and its neighbours.
    """
    try:
        return _judge_store(os.fspath(store_url), settings or Settings(), only)
    except PartitionGoneError:  # a run may have replaced a partition meanwhile
        return _judge_store(os.fspath(store_url), settings or Settings(), only, allow_damage=True)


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
    )


def _judge_store(url: str, settings: Settings, only: datetime.date | None, allow_damage: bool = False) -> list[Day]:
    held, failures = _by_day(open_store(url).partitions), read_failures(url)
    failures = {day: it for day, it in failures.items() if it.partitions == [part.name for part in held.get(day, [])]}
    if not (known := sorted({*held, *failures})):
        return []
    days = [only] if only else list(pd.date_range(known[0], known[-1]).date)

    def measure(day: datetime.date) -> Measures | None:
        try:
            return measure_day(day, held[day])
        except (InputError, FileNotFoundError, ValueError, RuntimeError):  # the last two are Zarr's, of spoilt files
            if allow_damage:
                return None
            raise PartitionGoneError.at(held[day][0].url) from None

    wanted = [day for day in held if not only or day == only or day - only in _NEIGHBOURS]
    with ThreadPoolExecutor(_READS_AT_ONCE) as pool:
        measured = {it.day: it for it in pool.map(measure, wanted) if it}
    options = {day: _options_of(held[day][-1]) for day in measured}
    options |= {day: failure.options for day, failure in failures.items() if day not in options}
    judged = []
    for day in days:
        if day in measured:
            neighbours = [measured[day + step] for step in _NEIGHBOURS if day + step in measured]
            verdict = judge_measures(measured[day], neighbours, settings)
        elif day in held:
            verdict = Day(day, "failed", "Its partition cannot be read: it is damaged, or was copied only in part.")
        else:
            verdict = Day(day, "missing", "It has not been run.")
        if day in failures:
            verdict = _after_failure(verdict, failures[day])
        if verdict.state != "good" or verdict.failure:
            is_damaged = day in held and day not in measured
            verdict = replace(verdict, command=_command(url, day, options) + " --force" * is_damaged)
        judged.append(verdict)
    return judged


def _by_day(partitions: Sequence[Result]) -> dict[datetime.date, list[Result]]:
    held = defaultdict(list)
    for partition in partitions:
        for day in pd.date_range(partition.window.start.normalize(), partition.window.end - pd.Timedelta(1)).date:
            held[day].append(partition)
    return dict(held)


def _after_failure(day: Day, failure: Failure) -> Day:
    when = f"{failure.time:%Y-%m-%d %H:%M} UTC"
    if day.state == "missing":
        return Day(day.date, "failed", f"{failure.cause} (run at {when})", failure.cure, failure=failure.cause)
    reason = f"{day.reason} A later run failed at {when}, and left this result as it was: {failure.cause}"
    return replace(day, reason=reason, advice=f"{day.advice} {failure.cure}".strip(), failure=failure.cause)


def _options_of(partition: Result) -> list[str]:
    box = "--bbox=" + ",".join(f"{edge:g}" for edge in partition.box.bounds)
    return partition.record.options or [box]


def _command(url: str, day: datetime.date, options: Mapping[datetime.date, list[str]]) -> str:
    """A day that was never run takes the options of the nearest that was."""
    nearest = options[min(options, key=lambda other: abs(other - day))] if options else []
    return shlex.join(["contrail", "backfill", "--from", str(day), "--to", str(day), "--out", url, *nearest])
