"""The flow for one window: imagery, weather and traffic in, contrails matched to flights out."""

import logging
from datetime import date, datetime
from typing import Any

from botocore.exceptions import BotoCoreError
from prefect import flow

from contrail_core.api.stored import StoredResult
from contrail_core.base.errors import ContrailError
from contrail_core.status import Day, judge_days
from contrail_core.store.failures import clear_failure
from flows.inputs import opening_inputs
from flows.parameters import beside_store, make_request, run_name
from flows.signals import reclaim_sigterm
from tasks import repeats, reporting, stages, verdicts
from tasks.cluster import Cluster, shared_cluster
from tasks.failing import note_failure
from tasks.request import Request, choose_window
from tasks.runtime import connect_core, forget_task_results
from tasks.summary import summarise

logger = logging.getLogger("contrail_core")


@flow(name="contrail-run", flow_run_name=run_name)
def run(
    out: str,
    day: date | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
    region: str | None = None,
    bbox: str | None = None,
    imagery: list[str] | None = None,
    weather: list[str] | None = None,
    traffic: list[str] | None = None,
    config: str | None = None,
    settings: dict[str, Any] | None = None,
    skip_if_unchanged: bool = False,
    report: bool = True,
) -> dict[str, Any]:
    """Find the contrails of a day or a window, name their flights, and publish them in the store `out`."""
    connect_core()
    reclaim_sigterm()
    request = make_request(
        out, choose_window(day, start, end), region, bbox, (imagery, weather, traffic), config, settings
    )
    files = {"picture": beside_store(out, "overview.png"), "report": beside_store(out, "report.html")} if report else {}
    with shared_cluster(request.settings) as cluster:
        try:
            partition = _run_stages(request, cluster, skip_if_unchanged)
        finally:
            forget_task_results()
        if request.day:
            clear_failure(out, request.day)
        if partition is None:
            logger.info(
                "Skipped %s: the store has it, from the same inputs, settings and code.", request.window or "it"
            )
            return verdicts.completed_as("Skipped", {"skipped": True})
        judged = _judge_and_tell(request)
        if report:
            reporting.report(out, partition.window, files["report"], request.settings, cluster)

    summary = summarise(partition) | {"skipped": False}
    reporting.summarise(partition, files.get("picture"))
    timings = ", ".join(f"{stage} {seconds} s" for stage, seconds in partition.record.timings_s.items())
    logger.info("Stages took: %s.", timings)
    summary |= {name: str(path) for name, path in files.items()}
    if judged:
        summary |= {"state": judged[0].state, "reason": judged[0].reason}
    return verdicts.completed(summary, judged)


def _run_stages(request: Request, cluster: Cluster, skip_if_unchanged: bool) -> StoredResult | None:
    """From the inputs to the store. None if the store has the result already. A failure is recorded there."""
    inputs = None
    try:
        asked = repeats.request_fingerprint(request)
        if skip_if_unchanged and repeats.was_asked_before(request, asked):
            return None
        with opening_inputs(request, cluster) as inputs:
            imagery = inputs.imagery
            if skip_if_unchanged and repeats.had_same_inputs(request.out, imagery.extent.window, inputs.fingerprint):
                return None
            found = stages.detect(imagery, cluster, inputs.raise_any_failure)
            weather, traffic = inputs.weather_and_traffic()
            result = stages.attribute(found, weather, traffic, cluster)
        return stages.publish(repeats.with_request(result, found, request, asked, inputs.fingerprint()), request.out)
    except Exception as error:
        if cluster.is_closed:  # a backfill was interrupted, and has taken the workers from under this day
            raise
        if note_failure(request, error, is_wanted=inputs is not None and inputs.were_accepted):
            _judge_and_tell(request, has_failed=True)
        raise
    finally:
        if inputs:
            inputs.forget()


def _judge_and_tell(request: Request, has_failed: bool = False) -> list[Day]:
    """Judge the day, if the request is for one, emit its event and update the site. None of that fails the run."""
    judged = []
    try:
        if request.day:
            judged = judge_days(request.out, request.settings, only=request.day)
            verdicts.announce(request.out, judged[0], has_failed)
        if site := request.settings.report.site:
            reporting.site(request.out, site, request.settings)
    except (ContrailError, OSError, BotoCoreError) as error:
        logger.warning("The day's status or the site is not up to date: %s", error)
    return judged
