"""Show a result: artifacts in the Prefect UI, and the HTML report."""

import base64
from datetime import date
from pathlib import Path

from prefect import task
from prefect.artifacts import create_image_artifact, create_markdown_artifact
from prefect.cache_policies import NO_CACHE

from contrail_core.report import draw_overview, headline_markdown, write_report
from contrail_core.runs.job import Job
from contrail_core.settings import Settings
from contrail_core.store.reading import Partition
from tasks.stages import TURN


@task(task_run_name="summarise", cache_policy=NO_CACHE, persist_result=False)
def summarise(job: Job, partition: Partition, picture: Path | None) -> None:
    picture = picture or job.folder / "overview.png"
    with TURN:
        draw_overview(partition, picture)
    timings = [f"| {stage} | {seconds:,.1f} |" for stage, seconds in job.record.timings_s.items()]
    gaps = [] if job.ledger.gaps else ["No gaps in the inputs.", ""]
    lines = [headline_markdown(partition), *gaps, "### Timings", "", "| Stage | Seconds |", "| --- | ---: |", *timings]
    create_markdown_artifact("\n".join(lines), key="contrail-summary", description=f"Summary of {partition.window}")
    image_url = "data:image/png;base64," + base64.b64encode(picture.read_bytes()).decode()
    create_image_artifact(image_url, key="contrail-picture", description="Contrails, coloured by flight")


@task(task_run_name="report", cache_policy=NO_CACHE, persist_result=False)
def report(store: str, path: Path, settings: Settings, day: date | None) -> None:
    with TURN:
        write_report(store, path, settings, day)
