"""Get ready to run a flow from the terminal."""

import logging
import os
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from contrail_core.base.errors import InputError

if TYPE_CHECKING:
    from contrail_core.base.geometry.extent import Window

logger = logging.getLogger("contrail_core")

# The server takes longer to start than the flow takes to import. The rest would else be imported during the run.
_IMPORTED_WHILE_WAITING = ("flows.run", "contrail_core.detection.result", "contrail_core.maps.plots", "dask.array")

Site = Annotated[
    str | None,
    typer.Option("--site", metavar="FOLDER", help="A static site to keep current: a folder or an s3:// URL."),
]


def checked_parameters(
    out: str,
    window: "Window | None",
    region: str | None,
    bbox: str | None,
    inputs: tuple[list[str] | None, list[str] | None, list[str] | None],
    config: Path | None,
    settings: dict[str, Any],
    site: str | None = None,
) -> dict[str, Any]:
    """The parameters that all flows share. Mistakes in them show before a server has been started."""
    from contrail_core.detection.registry import make_detector
    from contrail_core.read.paths import expand, from_anywhere
    from flows.parameters import make_request

    if site:
        settings = settings | {"report.site": from_anywhere(site)}
    config_path = str(config) if config else None
    request = make_request(out, window, region, bbox, inputs, config_path, settings)
    make_detector(request.settings)
    for paths in request.paths.values():
        expand(paths)
    return {"out": out, "region": region, "bbox": bbox, "config": config_path, "settings": settings, **request.paths}


def connect_to_prefect() -> None:
    """To PREFECT_API_URL if that is set, and otherwise to an embedded server that ends with this process."""
    # Prefect's own lines and tracebacks go to its UI; the terminal has ours.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    from prefect.settings import get_current_settings

    from flows.server import starting_server

    if url := get_current_settings().api.url:
        from prefect import get_client

        with get_client(sync_client=True) as client:
            if fault := client.api_healthcheck():
                cure = "Start it, or unset PREFECT_API_URL to use the embedded server."
                raise InputError(url, f"no Prefect server answers there ({fault}).", cure)
        return
    logger.info("Starting the embedded Prefect server.")
    with starting_server():
        for name in _IMPORTED_WHILE_WAITING:
            import_module(name)


def print_result(summary: dict[str, Any], out: str) -> None:
    from tasks.summary import describe

    print(describe(summary))
    print(f"Store:   {out}\nPicture: {summary['picture']}\nReport:  {summary['report']}")
