"""The flows over many days: a backfill of given dates, and the daily run that keeps a store up to date."""

import logging
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from datetime import date
from typing import Any

from prefect import flow
from prefect.artifacts import create_table_artifact

from contrail_core.errors import ContrailError, DaysFailedError
from contrail_core.geometry.extent import Window
from contrail_core.runs.calendar import days_between, days_due
from contrail_core.runs.summary import describe
from flows.parameters import make_request, run_name
from flows.run import run
from flows.signals import reclaim_sigterm
from tasks.runtime import connect_core, crash_subflows

logger = logging.getLogger("contrail_core")
_LISTED = ("detections", "contrails", "contrails_named", "gaps")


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
    return _run_days(days, shared | {"skip_if_unchanged": not force}, request.settings.compute.concurrent_days)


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
) -> dict[str, dict[str, Any]]:
    """Run the newest day with complete weather, and the days missed since `since` or since the store began."""
    connect_core()
    reclaim_sigterm()
    request = make_request(
        out, Window.of_day(date.today()), region, bbox, (imagery, weather, traffic), config, settings
    )
    shared = {"out": out, "region": region, "bbox": bbox, "config": config, "settings": settings, **request.paths}
    return _run_days(
        days_due(request, since), shared | {"skip_if_unchanged": True}, request.settings.compute.concurrent_days
    )


def _run_days(days: list[date], parameters: dict[str, Any], at_once: int) -> dict[str, dict[str, Any]]:
    """A subflow a day. A day that fails does not stop the others, and fails the whole at the end."""
    pool = ThreadPoolExecutor(at_once, thread_name_prefix="day")
    try:
        started = {str(day): pool.submit(copy_context().run, _run_day, day, parameters) for day in days}
        outcomes = {day: future.result() for day, future in started.items()}
    except BaseException:
        pool.shutdown(wait=False, cancel_futures=True)
        crash_subflows()
        raise
    pool.shutdown()
    rows = [
        {"day": day, "outcome": _outcome(outcome)} | {name: outcome.get(name) for name in _LISTED}
        for day, outcome in outcomes.items()
    ]
    create_table_artifact(rows, key="contrail-days", description="The days of this run")
    if failures := {day: outcome["error"] for day, outcome in outcomes.items() if "error" in outcome}:
        raise DaysFailedError.listing(failures, len(days))
    return outcomes


def _run_day(day: date, parameters: dict[str, Any]) -> dict[str, Any]:
    try:
        summary = run(day=day, report=False, **parameters)
    except Exception as error:
        logger.warning("%s failed: %s", day, error, exc_info=not isinstance(error, ContrailError))
        return {"error": error}
    if not summary["skipped"]:
        logger.info(describe(summary))
    return summary


def _outcome(summary: dict[str, Any]) -> str:
    return "failed" if "error" in summary else "skipped" if summary["skipped"] else "published"
