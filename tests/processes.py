"""Real servers and commands as processes of their own, on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import httpx

CONTRAIL = [sys.executable, "-m", "flows.cli"]
PREFECT = [sys.executable, "-m", "prefect", "--no-prompt"]
HTTP = httpx.Client(timeout=60, limits=httpx.Limits(max_keepalive_connections=0))  # a new one loads certificates


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, what, timeout_s=300):
    """The first true value of `condition`. A server that is not up yet counts as false."""
    deadline = time.monotonic() + timeout_s
    while time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            if value := condition():
                return value
        time.sleep(0.3)
    raise TimeoutError(f"waited in vain for {what}")


def command(*arguments, env=None, **options):
    """Run `contrail` to its end."""
    line = [*CONTRAIL, *map(str, arguments)]
    return subprocess.run(line, env=os.environ | (env or {}), capture_output=True, text=True, timeout=900, **options)


@contextmanager
def running(line, log, env=None, **options):
    """In a process group of its own, which is ended with the block."""
    with log.open("w") as output:
        process = subprocess.Popen(
            list(map(str, line)),
            env=os.environ | (env or {}),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
            **options,
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
