"""Show a result: artifacts in the Prefect UI, and the HTML report."""

import base64
from pathlib import Path

from prefect import task
from prefect.artifacts import create_image_artifact, create_markdown_artifact

from contrail_core.report import draw_overview, headline_markdown, write_report
from contrail_core.runs.job import Job
from contrail_core.store.reading import Partition
from tasks.stages import TASK_OPTIONS, timed


@task(task_run_name="summarise", **TASK_OPTIONS)
def summarise(job: Job, partition: Partition, picture: Path) -> None:
    with timed(job, "draw"):
        draw_overview(partition, picture)
    timings = [f"| {stage} | {seconds:,.1f} |" for stage, seconds in job.record.timings_s.items()]
    gaps = [] if job.ledger.gaps else ["No gaps in the inputs.", ""]
    lines = [headline_markdown(partition), *gaps, "### Timings", "", "| Stage | Seconds |", "| --- | ---: |", *timings]
    create_markdown_artifact("\n".join(lines), key="contrail-summary", description=f"Summary of {partition.window}")
    image_url = "data:image/png;base64," + base64.b64encode(picture.read_bytes()).decode()
    create_image_artifact(image_url, key="contrail-picture", description="Contrails, coloured by flight")


@task(task_run_name="report", **TASK_OPTIONS)
def report(job: Job, path: Path) -> None:
    with timed(job, "report"):
        write_report(job.request.out, path, job.settings, window=job.view.window)
