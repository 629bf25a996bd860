"""`contrail serve`."""

from datetime import date
from typing import Annotated

import typer

from contrail_core.base.errors import InputError
from contrail_core.base.urls import without_secrets
from flows.cli import options
from flows.cli.launch import Site, checked_parameters, connect_to_prefect


def serve(
    out: Annotated[
        str, typer.Option("--out", metavar="STORE", help="The store to keep up to date.")
    ] = "contrails.zarr",
    region: Annotated[str | None, typer.Option(metavar="NAME", help="A named region; conus by default.")] = None,
    bbox: options.Bbox = None,
    site: Site = None,
    cron: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="When to run, in UTC. By default at 06:00, and when a new day is out."),
    ] = None,
    since: Annotated[str | None, typer.Option(metavar="D", help="Catch up on every missing day from this one.")] = None,
    now: Annotated[bool, typer.Option("--now/--wait", help="Start with a run, or wait for the schedule.")] = True,
    port: Annotated[int, typer.Option(min=1, max=65535, help="The UI's port on 127.0.0.1.")] = 4200,
    imagery: options.Imagery = None,
    weather: options.Weather = None,
    traffic: options.Traffic = None,
    workers: options.Workers = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Run every day, in view of the Prefect UI, until stopped.

    Yesterday is run with GFS and marked provisional, and again when ERA5T and the final ERA5 are out.
    Starts a Prefect server on loopback, unless PREFECT_API_URL names one. The link that it prints signs you in.
    """
    from contrail_core.base.geometry.extent import Window
    from contrail_core.read.paths import from_anywhere

    region = region or (None if bbox or imagery else "conus")
    imagery, weather, traffic = ([from_anywhere(path) for path in paths or []] for paths in (imagery, weather, traffic))
    settings = options.overrides_from(assignments, options.flag_settings(workers=workers))
    for value in (site, *imagery, *weather, *traffic, *settings.values()):
        if without_secrets(value) != value:
            cure = "Prefect keeps a schedule's parameters. Give a setting in the --config file or the environment."
            raise InputError(value, "has credentials or a query in its URL.", cure)
    parameters = checked_parameters(
        from_anywhere(out),
        Window.of_day(date.today()),
        region,
        bbox,
        (imagery, weather, traffic),
        config and config.absolute(),
        settings,
        site,
    )
    first_day = options.parse_day(since) if since else None
    from prefect.settings import get_current_settings

    from flows.schedule import serve_daily

    if get_current_settings().api.url:
        connect_to_prefect()
    serve_daily(parameters, cron, first_day, now, port)
