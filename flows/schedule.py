"""Serve the daily flow on a schedule, and take up the work again after any kind of end.

`python -m flows.schedule POOL` does the same as the worker of a Prefect work pool, as the Compose file needs.
"""

import asyncio
import logging
import os
import stat
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any
from uuid import UUID

from filelock import FileLock, Timeout
from prefect import get_client, serve
from prefect.client.schemas.actions import GlobalConcurrencyLimitUpdate
from prefect.client.schemas.filters import WorkPoolFilter
from prefect.client.schemas.objects import FlowRun
from prefect.deployments import run_deployment
from prefect.schedules import Cron, Schedule
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType
from prefect.workers.process import ProcessWorker
from slugify import slugify

from contrail_core.base.errors import ContrailError, InputError
from contrail_core.base.settings import load_settings
from flows.backfill import backfill, daily
from flows.server import sign_in_link, starting_server
from flows.signals import end_promptly_on_signals, kill_marked, watching_over
from tasks.request import place_name
from tasks.runtime import UNDER_WAY, crash_runs, newest_runs

logger = logging.getLogger("contrail_core")
_EVERY_MORNING = "0 6 * * *"
_EVERY_HOUR = "30 * * * *"
_RUNS_AT_ONCE = 2  # the daily one, and a backfill


def serve_daily(parameters: dict[str, Any], cron: str | None, since: date | None, start_now: bool, port: int) -> None:
    """Also offers the backfill flow, so that an operator can start one from the UI."""
    schedules, name = choose_schedules(parameters, cron), slugify(place_name(parameters))
    _refuse_namesakes()
    common: dict[str, Any] = {"name": name, "entrypoint_type": EntrypointType.MODULE_PATH}
    scheduled: Any = daily.to_deployment(
        schedules=schedules, parameters=parameters | {"since": since and str(since)}, concurrency_limit=1, **common
    )
    on_demand: Any = backfill.to_deployment(parameters=parameters, **common)
    with _alone(name) as mark, watching_over(mark), ExitStack() as stack:
        link, server_pids = get_current_settings().ui_url, []
        if not get_current_settings().api.url:
            logger.info("Starting the Prefect server.")
            with starting_server(port) as server:
                server_pids.append(server.pid)
            link = stack.enter_context(_sharing_the_secret(port))
        deployments = [scheduled.apply(), on_demand.apply()]
        for deployment in deployments:
            end_orphans(deployment)
        due = {"deployment_id": {"any_": deployments[:1]}, "expected_start_time": {"before_": datetime.now(UTC)}}
        crash_runs(due | {"state": {"type": {"any_": ["SCHEDULED"]}}})  # one run makes up for all that are overdue
        if start_now or any(run.state and run.state.is_crashed() for run in newest_runs(due, 1)):
            run_deployment(deployments[0], timeout=0)
        logger.info("Keeping %s up to date at '%s' UTC. Ctrl-C stops.", parameters["out"], schedules[0].cron)
        print(f"Prefect UI: {link}", flush=True)
        try:
            _in_background(lambda: serve(scheduled, on_demand, limit=_RUNS_AT_ONCE, print_starting_message=False))
        except KeyboardInterrupt:
            kill_marked(mark, spared=server_pids)
            crash_runs({"deployment_id": {"any_": deployments}, "state": UNDER_WAY})
            raise


def work_for(pool: str) -> None:
    """As the pool's only worker."""
    with _alone(pool) as mark, watching_over(mark):
        with get_client(sync_client=True) as client:
            deployments = client.read_deployments(work_pool_filter=WorkPoolFilter(name={"any_": [pool]}))
        for deployment in deployments:
            for run in end_orphans(deployment.id):
                if deployment.schedules:
                    run_deployment(deployment.id, parameters=run.parameters, timeout=0)
        _in_background(lambda: asyncio.run(ProcessWorker(work_pool_name=pool, limit=_RUNS_AT_ONCE).start()))


def end_orphans(deployment: UUID) -> list[FlowRun]:
    """Prefect would leave the runs of an ended process "Running", and the next would wait for their slot for ever."""
    own = {"deployment_id": {"any_": [deployment]}}
    orphans = crash_runs(own | {"state": UNDER_WAY})
    # A run that was killed alone has been marked by Prefect, but its days have not.
    if newest := [run.id for run in newest_runs(own | {"state": {"type": {"any_": ["CRASHED", "CANCELLED"]}}})]:
        crash_runs({"parent_flow_run_id": {"any_": newest}, "state": UNDER_WAY})
    for run in orphans:
        logger.warning("The run %s was cut off, and is now marked as crashed.", run.name)
    with get_client(sync_client=True) as client:
        if limit := client.read_deployment(deployment).global_concurrency_limit:
            client.update_global_concurrency_limit(limit.name, GlobalConcurrencyLimitUpdate(active_slots=0))
    return orphans


def choose_schedules(parameters: dict[str, Any], cron: str | None) -> list[Schedule]:
    """The user's own; or one full run a day and, so as not to wait a day for late traffic, a look every hour."""
    try:
        schedules = [Cron(_EVERY_MORNING if cron is None else cron, timezone="UTC")]
    except ValueError:
        cure = f"Give five cron fields, as in '{_EVERY_MORNING}'."
        raise InputError(f"--cron {cron!r}", "is not a schedule.", cure) from None
    settings = load_settings(parameters["config"], parameters["settings"])
    if cron is None and settings.compute.provisional_days and not {"traffic", "weather"} & set(parameters):
        schedules.append(Cron(_EVERY_HOUR, timezone="UTC", parameters={"only_new": True}))
    return schedules


def _refuse_namesakes() -> None:
    """Prefect looks for a scheduled flow's modules in the working folder first."""
    if Path.cwd() != Path(__file__).resolve().parents[1]:
        for path in map(Path, ("tasks.py", "flows.py", "tasks/__init__.py", "flows/__init__.py")):
            if path.exists():
                cause = "would be imported in place of the pipeline's own module of that name."
                raise InputError(path.absolute(), cause, "Start contrail serve in another folder.")


@contextmanager
def _alone(name: str) -> Iterator[str]:
    """A second process would take the first one's runs for orphans. Yields a mark that only this one has."""
    lock = FileLock(get_current_settings().home / f"contrail-serve-{name}.lock", blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(name, "is served already.", "Stop the other process, or set another PREFECT_HOME.") from None
    try:
        yield lock.lock_file
    finally:
        lock.release()


@contextmanager
def _sharing_the_secret(port: int) -> Iterator[str]:
    """Keep it in a file for the user's own scripts, and yield the link that signs a browser in."""
    secret, file = os.environ["PREFECT_API_AUTH_STRING"], get_current_settings().home / f"contrail-{port}.secret"
    file.unlink(missing_ok=True)
    file.touch(0o600)
    file.write_text(secret)
    with suppress(OSError):  # a log file is about to get the link
        if stat.S_ISREG(mode := os.fstat(sys.stdout.fileno()).st_mode):
            os.fchmod(sys.stdout.fileno(), mode & 0o700)
    try:
        yield sign_in_link(port, secret)
    finally:
        file.unlink(missing_ok=True)


def _in_background(work: Callable[[], None]) -> None:
    """Wait for Prefect's endless loop. In the main thread it would take the signals over, and wait for its runs."""
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    thread.join()
    raise ContrailError("Prefect", "has stopped looking for runs; the lines above say why.", "Start again.")


if __name__ == "__main__":
    end_promptly_on_signals()
    logging.getLogger("contrail_core").setLevel(logging.INFO)
    with suppress(KeyboardInterrupt):
        work_for(sys.argv[1])
