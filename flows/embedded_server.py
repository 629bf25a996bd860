"""The Prefect server of a command that is given none. It starts while the command imports its own libraries.

Prefect would start one by itself, but only after importing the whole server into the command too, and would then wait.
"""

import atexit
import gc
import os
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_TIME_TO_END_S = 5


@contextmanager
def starting_server() -> Iterator[None]:
    """When the block has ended, Prefect uses the server, which ends with this process."""
    import httpx
    from filelock import FileLock
    from prefect.context import refresh_global_settings_context
    from prefect.settings import get_current_settings

    from contrail_core.base.errors import ContrailError

    settings = get_current_settings()
    environment = os.environ | settings.to_environment_variables(exclude_unset=True) | {"PREFECT_UI_ENABLED": "0"}
    # Two servers that set up one new database at the same time fail.
    with FileLock(settings.home / "contrail-start.lock"):
        line = [sys.executable, "-P", __file__]
        server = subprocess.Popen(line, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        atexit.register(_end, server)
        yield
        assert server.stdout
        api = f"http://127.0.0.1:{server.stdout.readline().strip() or 0}/api"
        try:
            timeout_s = settings.server.ephemeral.startup_timeout_seconds
            httpx.get(f"{api}/health", timeout=timeout_s, trust_env=False).raise_for_status()
        except httpx.HTTPError as error:
            cure = "Run `prefect server start` to see why."
            raise ContrailError("the embedded Prefect server", f"did not start ({error}).", cure) from error
    os.environ["PREFECT_API_URL"] = api
    refresh_global_settings_context()


def _end(server: "subprocess.Popen[str]") -> None:
    with server:
        with suppress(subprocess.TimeoutExpired):
            server.communicate(timeout=_TIME_TO_END_S)
        server.kill()


def _serve() -> None:
    """Tells its port at once, where requests wait until it is ready. It ends when its input is closed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command ends it
    listening = socket.create_server(("127.0.0.1", 0))
    print(listening.getsockname()[1], flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    gc.disable()  # imports make little garbage
    import uvicorn
    from prefect.server.api.server import create_app

    server = uvicorn.Server(uvicorn.Config(create_app(ephemeral=True), log_level="error", lifespan="on"))
    gc.freeze()
    gc.enable()

    def end_with_the_command() -> None:
        sys.stdin.read()
        server.should_exit = True

    threading.Thread(target=end_with_the_command, daemon=True).start()
    server.run([listening])


if __name__ == "__main__":
    _serve()
