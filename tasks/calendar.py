"""Which days a backfill or a daily run works on."""

import logging
from collections.abc import Iterator
from datetime import date, datetime, timedelta

from contrail_core.base.errors import InputError, ProviderError
from contrail_core.base.geometry.extent import Window, utc
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.fetch.order import now
from contrail_core.fetch.providers import newest_traffic_day
from contrail_core.fetch.weather import newest_complete_day
from contrail_core.products.inspection import describe_all
from contrail_core.read.paths import name_files
from contrail_core.read.weather.names import SOURCES
from contrail_core.store.failures import read_failures
from contrail_core.store.layout import covers
from contrail_core.store.reading import stored_results
from contrail_core.store.record import Record
from contrail_core.store.result import Result
from tasks.repeats import has_better_weather, has_other_traffic
from tasks.request import Request

logger = logging.getLogger("contrail_core")
_DAY = timedelta(days=1)
_LONGEST_HOLE_DAYS = 5
_LONG_GAP = timedelta(hours=1)
_TRAFFIC_SETTLES = timedelta(days=7)  # for this long, the daily run asks whether a day's traffic has changed


def days_between(first: date, last: date, settings: Settings) -> list[date]:
    count = (last - first).days + 1
    if count < 1:
        raise InputError(f"{first} to {last}", "ends before it begins.", "Swap --from and --to.")
    if count > settings.limits.max_backfill_days:
        cause = f"is {count:,} days, over the limit of {settings.limits.max_backfill_days:,}."
        raise InputError(f"{first} to {last}", cause, "Check the dates, or raise limits.max_backfill_days.")
    return [first + number * _DAY for number in range(count)]


def days_due(request: Request, since: date | None, only_new: bool = False) -> list[date]:
    """Newest first: the newest day that can be run, those that the store lacks, and those that may be improved.

    The day before the newest is due again, since it may have run before the inputs beyond its midnight were out.
    With `only_new`, just the newest day is due, and only if it has never been tried.
    """
    newest, partitions, failed = _newest_day(request, only_new), stored_results(request.out), read_failures(request.out)

    def is_lacking(day: date) -> bool:
        return not any(covers(partition.window, Window.of_day(day)) for partition in partitions)

    first = since or min([newest, *failed, *(partition.window.start.date() for partition in partitions)])
    if first > newest:
        logger.info("Nothing is due: the inputs are complete only until %s.", newest)
        return []
    if only_new:
        return [newest] if is_lacking(newest) and newest not in failed else []
    if not since and first < (oldest := newest - request.settings.compute.catch_up_days * _DAY):
        first = oldest
        logger.info("Catching up from %s (compute.catch_up_days); earlier days need contrail backfill.", first)
    due = {day for day in days_between(first, newest, request.settings) if day >= newest - _DAY or is_lacking(day)}
    kept = {it.window.start.date(): it for it in partitions if _is_kept_by(request, it)}
    records = {day: it.record for day, it in kept.items()}
    again = set(_days_with_gaps(request, records, newest))
    if request.cocip:  # one day without it takes the whole life out of every sum that has that day
        again.update(day for day, it in kept.items() if day >= first and it.has("stretches") and not it.has("cocip"))
    if request.settings.compute.provisional_days:
        again.update(_improvable_days(request, records, newest))
    return sorted(due | {day for day in again if (since or day) <= day <= newest}, reverse=True)


def _improvable_days(request: Request, records: dict[date, Record], newest: date) -> Iterator[date]:
    for source in SOURCES[:-1]:
        days = [day for day, record in records.items() if record.weather_source == source]
        if "weather" in request.paths:  # the run finds out whether the files have changed
            yield from (day for day in days if (newest - day).days <= request.settings.compute.catch_up_days)
            continue
        # Weather is published in order, but for holes: a few days in a row without better weather end the search.
        in_vain = 0
        for day in days:
            if has_better_weather(request, Window.of_day(day), source):
                in_vain = 0
                yield day
            elif (in_vain := in_vain + 1) > _LONGEST_HOLE_DAYS:
                break
    for day, record in records.items():
        if newest - _TRAFFIC_SETTLES <= day < newest - _DAY and has_other_traffic(request, record):
            yield day


def _days_with_gaps(request: Request, records: dict[date, Record], newest: date) -> Iterator[date]:
    """Running such a day finds out whether its gaps have been filled, and skips it if nothing has changed.

    That may take its downloads again, so a lone scan that is missing is given up sooner than hours are. A hole in the
    weather is always filled in the end.
    """
    catch_up = request.settings.compute.catch_up_days * _DAY
    for day, record in records.items():
        for gap in record.ledger.gaps:
            patience = catch_up if gap.end - gap.start >= _LONG_GAP else _TRAFFIC_SETTLES
            if newest - day <= patience or (gap.kind == "weather" and "weather" in request.to_fetch):
                yield day


def _is_kept_by(request: Request, partition: Result) -> bool:
    """A daily run does not replace what somebody made of files of their own by what it would fetch."""
    try:
        record = partition.record
    except InputError:  # it is damaged, as its status says
        return False
    is_of_a_flow = bool(record.request_fingerprint or record.options)
    had_own_files = any(f"--{kind}" in record.options for kind in request.to_fetch)
    return is_of_a_flow and not had_own_files and partition.window == Window.of_day(partition.window.start.date())


def _newest_day(request: Request, must_be_sure: bool) -> date:
    settings = request.settings
    if "weather" in request.paths:
        # Hourly weather that ends at 23:00 completes its day.
        by_weather = (_end_of_files(request, "weather") + timedelta(hours=1)).date() - _DAY
    elif settings.compute.provisional_days and settings.providers.weather_source in ("auto", "gfs"):
        by_weather = (now() - timedelta(seconds=settings.attribution.longest_lifetime_s)).date() - _DAY
        if "traffic" in request.paths:
            return min(by_weather, _end_of_files(request, "traffic").date())
    else:
        by_weather = newest_complete_day(settings)
    is_recent = now().date() - by_weather <= _TRAFFIC_SETTLES  # older traffic is out, or never will be
    if settings.compute.provisional_days and is_recent and "traffic" in request.to_fetch:
        try:
            return min(by_weather, newest_traffic_day(settings))
        except ProviderError as error:
            if must_be_sure:
                raise
            # The day is tried all the same, so that the store's status tells of the outage.
            logger.warning("The newest day with traffic is not known, since %s %s", error.source, error.cause)
    return by_weather


def _end_of_files(request: Request, kind: str) -> datetime:
    paths = request.paths[kind]
    files = describe_all(paths, request.settings, Ledger())
    if not (ends := [utc(file["end"]) for file in files if file["kind"] == kind and file["end"]]):
        raise InputError(name_files(paths), f"holds no {kind}.", f"Check what --{kind} names with contrail inspect.")
    return max(ends)
