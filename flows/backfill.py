"""The flows over many days: a backfill of given dates, and the daily run that keeps a store up to date."""

import dataclasses
import logging
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from datetime import date
from functools import partial
from typing import Any

from contrail_core.base.errors import ContrailError, DaysFailedError
from contrail_core.base.geometry.extent import Window
from contrail_core.fetch.order import now
from contrail_core.status import Day, judge_days
from contrail_core.store.counts import describe_result
from contrail_core.store.failures import read_failures
from contrail_core.store.layout import Location
from flows.definition import contrail_flow
from flows.run import run_request, tell_of_killed_runs
from tasks import stages
from tasks.calendar import days_between, days_due
from tasks.cluster import Cluster, Turn, turns_of
from tasks.outcomes import announce, completed, completed_as, list_days, note_failure
from tasks.request import Request, make_request
from tasks.runtime import crash_subflows

logger = logging.getLogger("contrail_core")


@contrail_flow("contrail-backfill")
def backfill(
    out: str,
    first_day: date,
    last_day: date,
    region: str | None = None,
    bbox: str | None = None,
    imagery: list[str] | None = None,
    weather: list[str] | None = None,
    traffic: list[str] | None = None,
    config: str | None = None,
    settings: dict[str, Any] | None = None,
    force: bool = False,
    replace: bool = False,
    cocip: bool = False,
) -> dict[str, dict[str, Any]]:
    """Run every day from the first to the last, both included. Finished days are skipped unless something changed.

    With `force` they are run again, and with `replace` also where the store holds more than the new result.
    With `cocip`, each day also gets the warming over the whole life.
    """
    inputs = imagery, weather, traffic
    request = make_request(out, Window.of_day(first_day), region, bbox, inputs, config, settings, replace, cocip)
    tell_of_killed_runs(request)
    return _run_days(request, days_between(first_day, last_day, request.settings), region, bbox, not force)


@contrail_flow("contrail-daily")
def daily(
    out: str,
    region: str | None = None,
    bbox: str | None = None,
    imagery: list[str] | None = None,
    weather: list[str] | None = None,
    traffic: list[str] | None = None,
    config: str | None = None,
    settings: dict[str, Any] | None = None,
    since: date | None = None,
    only_new: bool = False,
    cocip: bool = False,
) -> dict[str, dict[str, Any]]:
    """Run the newest day, the days missed since `since` or since the store began, and those with better inputs.

    With `only_new`, run just the newest day, and only if it has not been tried. With `cocip`, each day that is run also
    gets the warming over the whole life.
    """
    request = make_request(
        out, Window.of_day(now().date()), region, bbox, (imagery, weather, traffic), config, settings, cocip=cocip
    )
    tell_of_killed_runs(request)
    days = days_due(request, since, only_new)
    if only_new and not days:
        return completed_as("Skipped", {}, "No new day is out.")
    return _run_days(dataclasses.replace(request, is_scheduled=True), days, region, bbox, skip_if_unchanged=True)


def _run_days(
    request: Request, days: list[date], region: str | None, bbox: str | None, skip_if_unchanged: bool
) -> dict[str, dict[str, Any]]:
    """A subflow a day; one that fails does not stop the others."""
    before, turns = _judge_store(request), dict(zip(days, turns_of(days), strict=True))
    pool = ThreadPoolExecutor(request.settings.compute.concurrent_days, thread_name_prefix="day")
    with Cluster(request.settings) as cluster:

        @contrail_flow("contrail-run")
        def run_day(out: str, day: date, region: str | None, bbox: str | None) -> dict[str, Any]:
            """One day of a backfill. The parameters name it in the UI."""
            return run_request(_for_day(request, day), cluster, turns[day], skip_if_unchanged)

        subflow = partial(run_day, request.out, region=region, bbox=bbox)
        try:
            started = {str(day): pool.submit(copy_context().run, _outcome_of, subflow, day, turns[day]) for day in days}
            outcomes = {day: future.result() for day, future in started.items()}
        except BaseException:
            pool.shutdown(wait=False, cancel_futures=True)
            crash_subflows()
            raise
    pool.shutdown()
    return _conclude(request, outcomes, before)


def _for_day(request: Request, day: date) -> Request:
    return dataclasses.replace(request, window=Window.of_day(day))


def _outcome_of(subflow: Callable[[date], dict[str, Any]], day: date, turn: Turn) -> dict[str, Any]:
    try:
        summary = subflow(day)
    except Exception as error:
        logger.warning("Failed: %s", error, exc_info=not isinstance(error, ContrailError), extra={"day": day})
        traceback.clear_frames(error.__traceback__)  # the error is kept until the end, but not the day's tables
        return {"error": error}
    finally:
        turn.ended.set()
    if not summary["skipped"]:
        logger.info(describe_result(summary), extra={"day": day})
    return summary


def _conclude(request: Request, outcomes: dict[str, dict[str, Any]], before: list[Day]) -> dict[str, dict[str, Any]]:
    """Judge the whole store and tell of it. Any day that failed fails the flow.

    Bad input makes no new store, unless the run is scheduled: then nobody would see the refusal otherwise.
    """
    failures = {day: outcome["error"] for day, outcome in outcomes.items() if "error" in outcome}
    told: dict[str, str] = {str(day.date): day.state for day in before}
    told |= {day: outcome["state"] for day, outcome in outcomes.items() if "state" in outcome}
    if failures and (request.is_scheduled or Location(request.out).is_store()):
        announced = {str(day) for day in read_failures(request.out)} & set(failures)
        told |= {day: "failed" for day in announced if told.get(day, "missing") == "missing"}
        # A day that was refused does not record itself where there is no store yet, or none of its neighbours.
        for failed, error in failures.items():
            note_failure(_for_day(request, date.fromisoformat(failed)), error, is_wanted=True)
    judged = _judge_store(request)
    for day in judged:
        # A day may turn out poor only once its neighbours are there.
        if day.state != told.get(str(day.date)):
            announce(request.out, day)
    list_days(request.out, judged, outcomes)
    try:
        if judged and (site := request.settings.report.site):
            stages.site(request.out, site, request.settings, Turn())
    finally:
        if failures:
            raise DaysFailedError.listing(failures, len(outcomes))
    return completed(outcomes, [day for day in judged if str(day.date) in outcomes])


def _judge_store(request: Request) -> list[Day]:
    return judge_days(request.out, request.settings) if Location(request.out).is_store() else []
