"""The flow for one window: imagery, weather and traffic in, contrails matched to flights out."""

import logging
from contextlib import closing
from datetime import date, datetime
from pathlib import Path
from typing import Any

from prefect import flow
from prefect.futures import wait

from contrail_core.ledger import KINDS
from contrail_core.runs.job import Job
from contrail_core.runs.request import choose_window
from contrail_core.runs.summary import summarise
from contrail_core.runs.workspace import workspace
from flows.parameters import beside_store, make_request, run_name
from flows.signals import reclaim_sigterm
from tasks import reporting, stages
from tasks.runtime import connect_core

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
    with workspace(request.settings) as folder, closing(Job(request, folder)) as job:
        if skip_if_unchanged and request.window and job.was_asked_before():
            return _skipped(job)
        _gather_inputs(job)
        if skip_if_unchanged and job.has_same_inputs_as_before():
            return _skipped(job)

        stages.detect(job)
        stages.attribute(job)
        if request.settings.lifecycle.follow:
            stages.follow(job)
        partition = stages.publish(job)

        summary: dict[str, Any] = summarise(partition) | {"skipped": False}
        if report:
            summary |= {
                "picture": str(beside_store(out, "overview.png")),
                "report": str(beside_store(out, "report.html")),
            }
            reporting.report(job, Path(summary["report"]))
        reporting.summarise(job, partition, Path(summary.get("picture", folder / "overview.png")))
    logger.info(
        "Stages took: %s.", ", ".join(f"{stage} {seconds} s" for stage, seconds in job.record.timings_s.items())
    )
    return summary


def _gather_inputs(job: Job) -> None:
    """Imagery that is given is surveyed first, since it says for when and where the rest is needed."""
    to_fetch = [kind for kind in KINDS if kind not in job.request.paths]
    if "imagery" not in to_fetch:
        stages.find_scans(job)
    job.prepare_downloads(to_fetch)
    downloads = [stages.fetch.submit(job, kind) for kind in to_fetch]
    wait(downloads)
    for download in downloads:
        download.result()
    if "imagery" in to_fetch:
        stages.find_scans(job)
    stages.read_weather_and_traffic(job)


def _skipped(job: Job) -> dict[str, Any]:
    logger.info("Skipped %s: the store already has it, from the same inputs and settings.", job.request.window or "it")
    return {"skipped": True}
