"""One task for each of the library's stages. A task adds retries, a progress bar and a place in the Prefect UI.

Prefect's own result cache is off: finished detections are cached frame by frame, and finished days by the store.
"""

import base64
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from botocore import exceptions as botocore
from prefect import task
from prefect.artifacts import (
    create_image_artifact,
    create_markdown_artifact,
    create_progress_artifact,
    update_progress_artifact,
)
from prefect.cache_policies import NO_CACHE

import contrail_core as cc
from contrail_core.api.arguments import Download

# Imported now, since PuLP keeps a traceback of its import, and with it the arguments of a task that imported it.
from contrail_core.api.attribution import attribute as attribute_sightings
from contrail_core.api.attribution import is_large
from contrail_core.api.cocip import has_many_flights, with_cocip
from contrail_core.api.detections import is_worth_workers
from contrail_core.api.inputs import open_coded_traffic
from contrail_core.base.files import READING, written_whole
from contrail_core.base.geometry.extent import Window
from contrail_core.base.margins import Extent
from contrail_core.fetch.cache import Cache
from contrail_core.products.report import headline_markdown, update_site, write_report
from contrail_core.store.reading import stored_results
from tasks.cluster import Cluster, Turn
from tasks.downloads import download, with_own_tracks
from tasks.identities import with_stored_ids
from tasks.request import Request

_PROGRESS_STEP = 0.05
_LOST_CONNECTION = (ConnectionError, TimeoutError, botocore.ConnectionError, botocore.HTTPClientError)


def _may_pass(_task: Any, _run: Any, state: Any) -> bool:
    """A lost connection to Dask or S3 is worth another try."""
    error = state.data
    while error is not None:
        if isinstance(error, _LOST_CONNECTION) or type(error).__module__.startswith("distributed"):
            return True
        error = getattr(error, "__cause__", None)
    return False


_UNCACHED: dict[str, Any] = {"cache_policy": NO_CACHE, "persist_result": False}
_RETRIED: dict[str, Any] = _UNCACHED | {
    "retries": 2,
    "retry_delay_seconds": [2, 20],
    "retry_condition_fn": _may_pass,
}


@task(task_run_name="fetch {kind}", **_UNCACHED)
def fetch(kind: str, extent: Extent, settings: cc.Settings, cache: Cache, cluster: Cluster) -> Download:
    return download(kind, extent, settings, cache, cluster.client() if kind == "traffic" else None)


@task(task_run_name="open imagery", **_UNCACHED)
def open_imagery(source: list[str] | Download, request: Request) -> cc.Imagery:
    start, end = (request.window.start, request.window.end) if request.window else (None, None)
    with READING:
        imagery = cc.open_imagery(source, bbox=request.box, start=start, end=end, settings=request.settings)
    request.check_store_has_room(imagery.holdings(with_flights=True))
    return imagery


@task(task_run_name="open weather", **_UNCACHED)
def open_weather(source: list[str] | Download, around: cc.Imagery) -> cc.Weather:
    with _reading("weather", source):
        return cc.open_weather(source, around=around)


@task(task_run_name="open traffic", **_UNCACHED)
def open_traffic(source: list[str] | Download, around: cc.Imagery) -> cc.Traffic:
    with _reading("traffic", source):
        return open_coded_traffic(with_own_tracks(source, around.settings), around=around)


@contextmanager
def _reading(kind: str, source: list[str] | Download) -> Iterator[None]:
    """A provider hands on data in memory, which a reader's refusal can name only by its type."""
    try:
        with READING:
            yield
    except cc.InputError as error:
        if isinstance(source, Download) and source.data is not None:
            raise cc.InputError(f"the {kind} that was fetched", error.cause, error.cure) from None
        raise


@task(task_run_name="detect", **_RETRIED)
def detect(imagery: cc.Imagery, cluster: Cluster, stop_if_refused: Callable[[], None]) -> cc.Detections:
    """`stop_if_refused` raises once another input has failed, which makes further frames pointless."""
    artifact: Any = create_progress_artifact(0.0, description="Frames searched for contrails")
    shown = 0.0

    def show(share: float) -> None:
        nonlocal shown
        cluster.raise_if_closed()
        stop_if_refused()
        if share - shown >= _PROGRESS_STEP:
            shown = share
            update_progress_artifact(artifact, 100 * share)

    with cluster.turn_at("detection", is_worth_workers(imagery)) as client:
        stop_if_refused()
        found = cc.detect(imagery, client=client, progress=show)
    update_progress_artifact(artifact, 100.0)
    return found


@task(task_run_name="attribute", **_UNCACHED)
def attribute(
    found: cc.Detections, weather: cc.Weather, traffic: cc.Traffic, cluster: Cluster, turn: Turn
) -> cc.Result:
    if cluster.days_at_once() == 1:
        turn.wait_for_earlier_day()  # a small machine has no memory for this beside that day's publishing
    with cluster.turn_at("attribution", is_large(found)) as client:
        return attribute_sightings(found, weather, traffic, client=client)


@task(task_run_name="publish", **_RETRIED)
def publish(result: cc.Result, request: Request, turn: Turn) -> cc.Result:
    turn.wait_for_earlier_day()
    with turn.writing:
        return with_stored_ids(result, request.out).to_store(request.out, replace=request.replace)


@task(task_run_name="cocip", **_RETRIED)
def cocip(request: Request, cluster: Cluster) -> None:
    settings, paths = request.settings, request.paths
    for result in stored_results(request.out):
        if request.window and result.window.overlaps(request.window) and result.has("stretches"):
            with cluster.turn_at("attribution", has_many_flights(result, settings)) as client:  # for its memory
                with_cocip(result, paths.get("weather"), None, settings, client=client)


@task(task_run_name="summarise", **_UNCACHED)
def summarise(partition: cc.Result, picture: Path | None, turn: Turn) -> None:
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


@task(task_run_name="report", **_UNCACHED)
def report(out: str, window: Window, path: Path, settings: cc.Settings, cluster: Cluster) -> None:
    write_report(out, path, settings, when=window, client=cluster.client(is_needed=False))


@task(task_run_name="update site", **_UNCACHED)
def site(out: str, site_url: str, settings: cc.Settings, turn: Turn) -> None:
    with turn.writing:
        update_site(out, site_url, settings)
