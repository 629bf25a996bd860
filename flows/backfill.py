"""The flows over many days: a backfill of given dates, and the daily run that keeps a store up to date."""

import logging
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import replace
from datetime import date
from typing import Any

from prefect import flow

from contrail_core import fetch
from contrail_core.base.errors import ContrailError, DaysFailedError
from contrail_core.base.geometry.extent import Window
from contrail_core.base.progress import working_on
from contrail_core.read.weather import keeping_open
from contrail_core.status import Day, judge_days
from contrail_core.store.failures import read_failures
from contrail_core.store.layout import Location
from flows.parameters import make_request, run_name
from flows.run import run
from flows.signals import reclaim_sigterm
from tasks import reporting, verdicts
from tasks.calendar import days_between, days_due
from tasks.cluster import shared_cluster
from tasks.day_order import DayOrder
from tasks.failing import note_failure
from tasks.request import Request
from tasks.runtime import connect_core, crash_subflows
from tasks.summary import describe

logger = logging.getLogger("contrail_core")


@flow(name="contrail-backfill", flow_run_name=run_name)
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
) -> dict[str, dict[str, Any]]:
    """Run every day from the first to the last, both included. Finished days are skipped unless something changed."""
    connect_core()
    reclaim_sigterm()
    request = make_request(out, Window.of_day(first_day), region, bbox, (imagery, weather, traffic), config, settings)
    shared = {"out": out, "region": region, "bbox": bbox, "config": config, "settings": settings, **request.paths}
    days = days_between(first_day, last_day, request.settings)
    return _run_days(request, days, shared | {"skip_if_unchanged": not force})


@flow(name="contrail-daily", flow_run_name=run_name)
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
) -> dict[str, dict[str, Any]]:
    """Run the newest day, the days missed since `since` or since the store began, and those with better inputs.

    With `only_new`, run just the newest day, and only if it has not been tried.
    """
    connect_core()
    reclaim_sigterm()
    request = make_request(
        out, Window.of_day(fetch.now().date()), region, bbox, (imagery, weather, traffic), config, settings
    )
    shared = {"out": out, "region": region, "bbox": bbox, "config": config, "settings": settings, **request.paths}
    days = days_due(request, since, only_new)
    if only_new and not days:
        return verdicts.completed_as("Skipped", {}, "No new day is out.")
    return _run_days(request, days, shared | {"skip_if_unchanged": True}, is_unattended=True)


def _run_days(
    request: Request, days: list[date], parameters: dict[str, Any], is_unattended: bool = False
) -> dict[str, dict[str, Any]]:
    """A subflow a day; one that fails does not stop the others."""
    before = _judge_store(request)
    pool = ThreadPoolExecutor(request.settings.compute.concurrent_days, thread_name_prefix="day")
    order = DayOrder(days)
    with shared_cluster(request.settings), keeping_open(request.paths.get("weather", [])):
        try:
            started = {str(day): pool.submit(copy_context().run, _run_day, day, order, parameters) for day in days}
            outcomes = {day: future.result() for day, future in started.items()}
        except BaseException:
            pool.shutdown(wait=False, cancel_futures=True)
            crash_subflows()
            raise
    pool.shutdown()
    return _conclude(request, outcomes, before, is_unattended)


def _run_day(day: date, order: DayOrder, parameters: dict[str, Any]) -> dict[str, Any]:
    with working_on(day), order.running(day):
        try:
            summary = run(day=day, report=False, **parameters)
        except Exception as error:
            logger.warning("Failed: %s", error, exc_info=not isinstance(error, ContrailError))
            traceback.clear_frames(error.__traceback__)  # the error is kept until the end, but not the day's tables
            return {"error": error}
        if not summary["skipped"]:
            logger.info(describe(summary))
    return summary


def _conclude(
    request: Request, outcomes: dict[str, dict[str, Any]], before: list[Day], is_unattended: bool
) -> dict[str, dict[str, Any]]:
    """Judge the whole store and tell of it. Any day that failed fails the flow.

    Bad input makes no new store, unless the run `is_unattended`: then nobody would see the refusal otherwise.
    """
    failures = {day: outcome["error"] for day, outcome in outcomes.items() if "error" in outcome}
    told: dict[str, str] = {str(day.date): day.state for day in before}
    told |= {day: outcome["state"] for day, outcome in outcomes.items() if "state" in outcome}
    if failures and (is_unattended or Location(request.out).is_store()):
        announced = {str(day) for day in read_failures(request.out)} & set(failures)
        told |= {day: "failed" for day in announced if told.get(day, "missing") == "missing"}
        # A day that was refused does not record itself where there is no store yet, or none of its neighbours.
        for failed, error in failures.items():
            note_failure(replace(request, window=Window.of_day(date.fromisoformat(failed))), error, is_wanted=True)
    judged = _judge_store(request)
    for day in judged:
        # A day may turn out poor only once its neighbours are there.
        if day.state != told.get(str(day.date)):
            verdicts.announce(request.out, day)
    verdicts.list_days(request.out, judged, outcomes)
    try:
        if judged and (site := request.settings.report.site):
            reporting.site(request.out, site, request.settings)
    finally:
        if failures:
            raise DaysFailedError.listing(failures, len(outcomes))
    return verdicts.completed(outcomes, [day for day in judged if str(day.date) in outcomes])


def _judge_store(request: Request) -> list[Day]:
    return judge_days(request.out, request.settings) if Location(request.out).is_store() else []
