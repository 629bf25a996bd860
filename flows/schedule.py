"""Serve the daily flow on a schedule, with a Prefect server and its UI."""

import logging
import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from datetime import date
from pathlib import Path
from typing import Any

import httpx
from prefect import serve
from prefect.deployments import run_deployment
from prefect.schedules import Cron, Schedule
from prefect.settings import PREFECT_API_URL, PREFECT_UI_URL, get_current_settings, temporary_settings
from prefect.types.entrypoint import EntrypointType
from slugify import slugify

from contrail_core.base.errors import ContrailError, InputError
from contrail_core.base.settings import load_settings
from flows.backfill import backfill, daily
from flows.parameters import place_name

logger = logging.getLogger("contrail_core")
_START_TIMEOUT_S = 300
_EVERY_MORNING = "0 6 * * *"
_EVERY_HOUR = "30 * * * *"


def serve_daily(parameters: dict[str, Any], cron: str | None, since: date | None, start_now: bool, port: int) -> None:
    """Also offers the backfill flow, so that an operator can start one from the UI."""
    schedules = choose_schedules(parameters, cron)
    _refuse_namesakes()
    with nullcontext() if get_current_settings().api.url else _own_server(port):
        common: dict[str, Any] = {
            "name": slugify(place_name(parameters)),
            "entrypoint_type": EntrypointType.MODULE_PATH,
        }
        scheduled: Any = daily.to_deployment(
            schedules=schedules, parameters=parameters | {"since": since and str(since)}, concurrency_limit=1, **common
        )
        on_demand: Any = backfill.to_deployment(parameters=parameters, **common)
        if start_now:
            run_deployment(scheduled.apply(), timeout=0)
        logger.info("Keeping %s up to date at '%s' UTC. Ctrl-C stops.", parameters["out"], schedules[0].cron)
        print(f"Prefect UI: {get_current_settings().ui_url}", flush=True)
        serve(scheduled, on_demand, limit=2, print_starting_message=False)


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
def _own_server(port: int) -> Iterator[None]:
    with socket.socket() as probe:
        if probe.connect_ex(("127.0.0.1", port)) == 0:
            cure = "Choose another with --port, or set PREFECT_API_URL if that is your Prefect server."
            raise InputError(f"port {port}", "is in use.", cure)
    logger.info("Starting the Prefect server.")
    address = f"http://127.0.0.1:{port}"
    command = [
        sys.executable,
        "-m",
        "prefect",
        "--no-prompt",
        "server",
        "start",
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
    ]
    environment = os.environ | {"PREFECT_API_URL": f"{address}/api"}
    with subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as server:
        try:
            _wait_until_healthy(server, address)
            with temporary_settings({PREFECT_API_URL: f"{address}/api", PREFECT_UI_URL: address}):
                yield
        finally:
            server.terminate()


def _wait_until_healthy(server: subprocess.Popen[bytes], address: str) -> None:
    deadline = time.monotonic() + _START_TIMEOUT_S
    while server.poll() is None and time.monotonic() < deadline:
        try:
            httpx.get(f"{address}/api/health", trust_env=False).raise_for_status()
            return
        except httpx.HTTPError:
            time.sleep(0.3)
    raise ContrailError(address, "the Prefect server did not start.", "Run `prefect server start` to see why.")
