"""Connect the core to the Prefect run that it is part of: logs go to the UI, and secrets come from blocks."""

import gc
import logging

import zarr
from prefect import get_client
from prefect.blocks.system import Secret
from prefect.client.schemas.filters import FlowRunFilter
from prefect.context import FlowRunContext
from prefect.logging.handlers import APILogHandler
from prefect.runtime import flow_run
from prefect.states import Crashed

from contrail_core.base.progress import naming_the_day
from contrail_core.base.workers import give_back_memory
from contrail_core.fetch.credentials import use_secret_lookup

_TO_THE_UI = APILogHandler()


def connect_core() -> None:
    logger = logging.getLogger("contrail_core")
    logger.setLevel(logging.INFO)
    logger.addHandler(_TO_THE_UI)
    # A scheduled run has no terminal of ours: its lines reach the console through Prefect's handler.
    for handler in logging.getLogger().handlers:
        handler.addFilter(_name_the_day)
    use_secret_lookup(secret_from_block)
    zarr.group()  # starts Zarr's event loop, which would keep the arguments of a task that started it for ever


def _name_the_day(record: logging.LogRecord) -> bool:
    record.msg, record.args = naming_the_day(record.getMessage()), None
    return True


def forget_task_results() -> None:
    """Prefect keeps them to link later tasks to earlier ones, and its background threads keep that beyond the run."""
    if context := FlowRunContext.get():
        context.run_results.clear()
    gc.collect()  # the tasks' states and results refer to each other
    give_back_memory()


def crash_subflows() -> None:
    """An interruption does not reach the threads of subflows, which would stay "Running" in the UI for ever."""
    running = {"parent_flow_run_id": {"any_": [flow_run.id]}, "state": {"type": {"any_": ["RUNNING"]}}}
    with get_client(sync_client=True) as client:
        for run in client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(running)):
            client.set_flow_run_state(run.id, Crashed(message="Interrupted."), force=True)


def secret_from_block(name: str) -> str | None:
    """CDSAPI_KEY is looked for in a Secret block named cdsapi-key."""
    try:
        return str(Secret.load(name.lower().replace("_", "-"), _sync=True).get())  # type: ignore[call-arg, union-attr]
    except ValueError:
        return None
