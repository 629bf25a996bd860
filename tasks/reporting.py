"""Show a result: artifacts in the Prefect UI, and the HTML report."""

import base64
import io
from pathlib import Path

from prefect import task
from prefect.artifacts import create_image_artifact, create_markdown_artifact

from contrail_core.base.files import written_whole
from contrail_core.base.geometry.extent import Window
from contrail_core.base.settings import Settings
from contrail_core.products.report import headline_markdown, update_site, write_report
from contrail_core.store.result import Result
from tasks.cluster import Cluster
from tasks.day_order import Turn
from tasks.stages import TASK_OPTIONS


@task(task_run_name="summarise", **TASK_OPTIONS)
def summarise(partition: Result, picture: Path | None, turn: Turn) -> None:
    with turn.writing:
        partition.plot().savefig(png := io.BytesIO(), format="png")
    if picture:
        with written_whole(picture) as path:
            path.write_bytes(png.getvalue())
    timings = [f"| {stage} | {seconds:,.1f} |" for stage, seconds in partition.record.timings_s.items()]
    gaps = [] if partition.record.ledger.gaps else ["No gaps in the inputs.", ""]
    lines = [headline_markdown(partition), *gaps, "### Timings", "", "| Stage | Seconds |", "| --- | ---: |", *timings]
    create_markdown_artifact("\n".join(lines), key="contrail-summary", description=f"Summary of {partition.window}")
    image_url = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
    create_image_artifact(image_url, key="contrail-picture", description="Contrails, coloured by flight")


@task(task_run_name="report", **TASK_OPTIONS)
def report(out: str, window: Window, path: Path, settings: Settings, cluster: Cluster | None = None) -> None:
    write_report(out, path, settings, when=window, client=cluster.client(is_needed=False) if cluster else None)


@task(task_run_name="update site", **TASK_OPTIONS)
def site(out: str, site_url: str, settings: Settings, turn: Turn) -> None:
    with turn.writing:
        update_site(out, site_url, settings)
