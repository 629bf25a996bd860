"""Connect the core to the Prefect run that it is part of: logs go to the UI, and secrets come from blocks."""

import gc
import logging
import os
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import zarr
from prefect import get_client
from prefect.blocks.system import Secret
from prefect.client.schemas.filters import FlowRunFilter, TaskRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort
from prefect.context import FlowRunContext
from prefect.logging.handlers import APILogHandler
from prefect.runtime import flow_run
from prefect.states import Crashed

from contrail_core.base.memory import give_back_memory
from contrail_core.base.urls import without_secrets
from contrail_core.fetch.credentials import SECRET_NAMES

UNDER_WAY = {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}
_CUT_OFF = "The process that was to run it has ended."
_TO_THE_UI = APILogHandler()


def connect_core() -> None:
    logger = logging.getLogger("contrail_core")
    logger.setLevel(logging.INFO)
    logger.addHandler(_TO_THE_UI)
    # A scheduled run has no terminal of ours: its lines reach the console through Prefect's handler.
    for handler in (*logger.handlers, *logging.getLogger().handlers):
        handler.addFilter(_name_the_day)
    for name in ("", "contrail_core", "prefect.flow_runs", "prefect.task_runs"):
        for handler in logging.getLogger(name).handlers:
            handler.addFilter(_drop_secrets)
    zarr.group()  # starts Zarr's event loop, which would keep the arguments of a task that started it for ever


def _name_the_day(record: logging.LogRecord) -> bool:
    """Days that run at once mix their lines, so each line of such a subflow starts with its day."""
    context = FlowRunContext.get()
    is_subflow = context and context.flow_run and context.flow_run.parent_task_run_id
    if day := vars(record).get("day") or (context and is_subflow and (context.parameters or {}).get("day")):
        record.msg = "\n".join(f"{day}: {line.removeprefix(f'{day}: ')}" for line in record.getMessage().splitlines())
        record.args, record.day = None, day
    return True


def _drop_secrets(record: logging.LogRecord) -> bool:
    """Also from a traceback, where other libraries' errors name the URL that they failed on."""
    record.msg, record.args = without_secrets(record.getMessage()), None
    if record.exc_info and (error := record.exc_info[1]):
        record.exc_text, record.exc_info = without_secrets("".join(traceback.format_exception(error)).rstrip()), None
    return True


def forget_task_results() -> None:
    """Prefect keeps them to link later tasks to earlier ones, and its background threads keep that beyond the run."""
    if context := FlowRunContext.get():
        context.run_results.clear()
    gc.collect()  # the tasks' states and results refer to each other
    give_back_memory()


def crash_subflows() -> None:
    """An interruption does not reach the threads of subflows, which would stay "Running" in the UI for ever."""
    crash_runs({"parent_flow_run_id": {"any_": [flow_run.id]}, "state": UNDER_WAY})


def newest_runs(criteria: Mapping[str, Any], count: int | None = None) -> list[FlowRun]:
    """`criteria` are those of Prefect's FlowRunFilter."""
    with get_client(sync_client=True) as client:
        wanted = FlowRunFilter.model_validate(criteria)
        return client.read_flow_runs(flow_run_filter=wanted, sort=FlowRunSort.EXPECTED_START_TIME_DESC, limit=count)


def crash_runs(criteria: Mapping[str, Any]) -> list[FlowRun]:
    """Mark the flow runs that fit as crashed, with their subflows and tasks."""
    with get_client(sync_client=True) as client:
        runs = newest_runs(criteria)
        # From the inside out, so that the next try finds whatever an interruption of this one leaves.
        if runs:
            ids = {"any_": [run.id for run in runs]}
            crash_runs({"parent_flow_run_id": ids, "state": UNDER_WAY})
            tasks = TaskRunFilter.model_validate({"flow_run_id": ids, "state": UNDER_WAY})
            for task in client.read_task_runs(task_run_filter=tasks):
                client.set_task_run_state(task.id, Crashed(message=_CUT_OFF), force=True)
        for run in runs:
            client.set_flow_run_state(run.id, Crashed(message=_CUT_OFF), force=True)
    return runs


@contextmanager
def secrets_from_blocks() -> Iterator[None]:
    """Lend the environment the secrets that it lacks. CDSAPI_KEY comes from a Secret block named cdsapi-key."""
    lent = {}
    for name in (name for name in SECRET_NAMES if not os.environ.get(name)):
        with suppress(ValueError):  # there is no such block
            block: Any = Secret.load(name.lower().replace("_", "-"), _sync=True)  # type: ignore[call-arg]
            lent[name] = str(block.get())
    os.environ.update(lent)
    try:
        yield
    finally:
        for name in lent:
            os.environ.pop(name, None)
