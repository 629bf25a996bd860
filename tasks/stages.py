"""One task a stage.

Prefect's own result cache is off: finished detections are cached frame by frame, and finished days by the store.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from botocore import exceptions as botocore
from prefect import task
from prefect.artifacts import create_progress_artifact, update_progress_artifact
from prefect.cache_policies import NO_CACHE

from contrail_core.runs.job import Job
from contrail_core.store.reading import Partition

# Days that run at once overlap their downloads, but take turns at what fills the cores and the memory.
_TURN = threading.Lock()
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


TASK_OPTIONS: dict[str, Any] = {"cache_policy": NO_CACHE, "persist_result": False}
_RETRIED: dict[str, Any] = TASK_OPTIONS | {
    "retries": 2,
    "retry_delay_seconds": [2, 20],
    "retry_condition_fn": _may_pass,
}


@contextmanager
def timed(job: Job, stage: str, turn: AbstractContextManager[Any] = _TURN) -> Iterator[None]:
    with turn:
        started = time.monotonic()
        yield
        job.record.timings_s[stage] = round(time.monotonic() - started, 1)


@task(task_run_name="fetch {kind}", **TASK_OPTIONS)
def fetch(job: Job, kind: str) -> None:
    with timed(job, f"fetch {kind}", nullcontext()):
        job.fetch(kind)


@task(task_run_name="find scans", **TASK_OPTIONS)
def find_scans(job: Job) -> None:
    with timed(job, "find scans"):
        job.find_scans()


@task(task_run_name="read weather and traffic", **TASK_OPTIONS)
def read_weather_and_traffic(job: Job) -> None:
    with timed(job, "read weather and traffic"):
        job.read_weather_and_traffic()


@task(task_run_name="detect", **_RETRIED)
def detect(job: Job) -> None:
    artifact: Any = create_progress_artifact(0.0, description="Frames searched for contrails")
    shown = 0.0

    def report(share: float) -> None:
        nonlocal shown
        if share - shown >= _PROGRESS_STEP:
            shown = share
            update_progress_artifact(artifact, 100 * share)

    with timed(job, "detect"):
        job.detect(report)
    update_progress_artifact(artifact, 100.0)


@task(task_run_name="attribute", **TASK_OPTIONS)
def attribute(job: Job) -> None:
    with timed(job, "attribute"):
        job.attribute()


@task(task_run_name="follow", **TASK_OPTIONS)
def follow(job: Job) -> None:
    with timed(job, "follow"):
        job.follow()


@task(task_run_name="publish", **_RETRIED)
def publish(job: Job) -> Partition:
    with timed(job, "publish"):
        return job.publish()
