"""The Prefect server of a command that is given none, and of the Compose file.

Whoever can reach a Prefect server can run code through it. So this one wants a secret, and turns other web pages away.
"""

import asyncio
import atexit
import gc
import os
import secrets
import socket
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

_TIME_TO_END_S = 2
_SIGN_IN_PATH = "/open"
# The secret comes after the #, which a browser sends to nobody. Prefect's UI looks for it in the page's storage.
_SIGN_IN_PAGE = """<!doctype html><title>Prefect</title><script>
localStorage.setItem("prefect-password", btoa(decodeURIComponent(location.hash.slice(1))));
location.replace("/");
</script>"""


@contextmanager
def starting_server(ui_port: int = 0) -> Iterator["subprocess.Popen[str]"]:
    """The server starts during the block, after which Prefect uses it. It ends with this process, however that ends.

    With a `ui_port` it has its UI and its scheduler. Prefect would start one by itself, but an open one, and only after
    importing the whole server into this process too.
    """
    import httpx
    from filelock import FileLock
    from prefect.context import refresh_global_settings_context
    from prefect.settings import get_current_settings

    from contrail_core.base.errors import ContrailError, InputError

    settings = get_current_settings()
    chosen = settings.server.api.auth_string
    secret = chosen.get_secret_value() if chosen else f"admin:{secrets.token_hex(24)}"
    environment = {"PREFECT_UI_STATIC_DIRECTORY": str(settings.home / "ui")} | os.environ
    environment |= settings.to_environment_variables(exclude_unset=True)
    environment |= {"PREFECT_SERVER_API_AUTH_STRING": secret, "PREFECT_SERVER_UI_API_URL": "/api"}
    # Two servers that set up one database at the same time fail.
    with FileLock(settings.home / "contrail-start.lock"):
        line = [sys.executable, "-P", __file__, str(ui_port)]
        # In a session of its own, it outlasts a Ctrl-C long enough to hear how the runs ended.
        server = subprocess.Popen(
            line, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, start_new_session=True
        )
        atexit.register(server.communicate)
        yield server
        assert server.stdout
        if not (said := server.stdout.readline().strip()).isdigit():
            cure = "Choose another with --port, or set PREFECT_API_URL if that is your Prefect server."
            raise InputError(f"port {ui_port}", f"is in use or not allowed ({said}).", cure)
        address = f"http://127.0.0.1:{said}"
        try:
            timeout_s = settings.server.ephemeral.startup_timeout_seconds
            httpx.get(f"{address}/api/health", timeout=timeout_s, trust_env=False).raise_for_status()
        except httpx.HTTPError as error:
            cure = "Run `prefect server start` to see why."
            raise ContrailError("the embedded Prefect server", f"did not start ({error}).", cure) from error
    os.environ.update(PREFECT_API_URL=f"{address}/api", PREFECT_API_AUTH_STRING=secret)
    refresh_global_settings_context()


def sign_in_link(port: int, secret: str) -> str:
    return f"http://127.0.0.1:{port}{_SIGN_IN_PATH}#{quote(secret, safe=':')}"


def make_app(ephemeral: bool = False) -> Any:
    """Prefect's application for uvicorn. Prefect checks the secret, which PREFECT_SERVER_API_AUTH_STRING holds."""
    from prefect.server.api.server import create_app
    from starlette.datastructures import Headers
    from starlette.responses import HTMLResponse, PlainTextResponse
    from starlette.websockets import WebSocketClose

    prefect: Any = create_app(ephemeral=ephemeral)

    async def app(scope: Any, receive: Any, send: Any) -> None:
        headers, answer = Headers(raw=scope.get("headers", [])), prefect
        if "origin" in headers and urlsplit(headers["origin"]).netloc != headers.get("host"):
            answer = PlainTextResponse("Not from another origin.", 403) if scope["type"] == "http" else WebSocketClose()
        elif scope["type"] == "http" and scope["path"] == _SIGN_IN_PATH:
            answer = HTMLResponse(_SIGN_IN_PAGE)
        await answer(scope, receive, send)

    return app


def _make_database_if_new() -> None:
    """Prefect would build it in place, and cannot go on with one whose making was cut off."""
    from prefect.server.database import provide_database_interface
    from prefect.server.database.configurations import AioSqliteConfiguration
    from prefect.server.database.dependencies import temporary_database_config
    from prefect.settings import PREFECT_API_DATABASE_CONNECTION_URL, get_current_settings

    database = get_current_settings().home / "prefect.db"
    if database.exists() or not PREFECT_API_DATABASE_CONNECTION_URL.value().endswith(str(database)):
        return

    async def build() -> None:
        await provide_database_interface().create_db()
        await (await provide_database_interface().engine()).dispose()

    with tempfile.TemporaryDirectory() as folder:
        draft, copy = Path(folder, "draft.db"), database.with_suffix(".new")
        with temporary_database_config(AioSqliteConfiguration(f"sqlite+aiosqlite:///{draft}")):
            asyncio.run(build())
        copy.unlink(missing_ok=True)
        with closing(sqlite3.connect(draft)) as connection:
            connection.execute("VACUUM INTO ?", [str(copy)])
    copy.replace(database)


def _serve(ui_port: int) -> None:
    """Tells its port at once, where requests wait until it is ready. It ends when its input is closed."""
    try:
        listening = socket.create_server(("127.0.0.1", ui_port))
    except OSError as error:
        print(os.strerror(error.errno or 0))
        return
    print(listening.getsockname()[1], flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    gc.disable()  # imports make little garbage
    import uvicorn

    server = uvicorn.Server(uvicorn.Config(lambda: make_app(not ui_port), factory=True, log_level="error"))

    def end_with_the_command() -> None:
        sys.stdin.read()
        server.should_exit = True
        time.sleep(_TIME_TO_END_S * server.started)
        os._exit(0)

    threading.Thread(target=end_with_the_command, daemon=True).start()
    _make_database_if_new()
    server.config.load()
    gc.freeze()
    gc.enable()
    server.run([listening])


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
