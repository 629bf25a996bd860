"""The commands that run a Prefect flow: demo, run, backfill and serve."""

import gc
import logging
import os
import shlex
from datetime import date, datetime
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from contrail_core.base.errors import InputError
from contrail_core.base.urls import without_secrets
from flows.cli import options
from flows.cli.rehearsal import rehearsing

if TYPE_CHECKING:
    from contrail_core.base.geometry.extent import Window

_MARK = ".contrail-demo"
_MADE = ("imagery", "weather.nc", "traffic.parquet", "truth.parquet", "true-lines.geojson", "store.zarr")
logger = logging.getLogger("contrail_core")
# The server takes longer to start than the flow takes to import. The rest would else be imported during the run.
_IMPORTED_WHILE_WAITING = (
    *("flows.run", "contrail_core.detection.result", "contrail_core.maps.plots", "dask.array"),
    *("contrail_core.observation.warming.forcing", "pycontrails.models.sac"),
)
_Cocip = Annotated[bool, typer.Option("--cocip", help="Add each day's warming over the whole life, as cocip does.")]


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the scene and the results.")] = Path("demo"),
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Run the whole flow on a simulated scene, and score it against the known answer. Needs no account or network."""
    _claim(out)
    with rehearsing():
        from contrail_core.simulation import score_against_truth, write_demo_scene
        from contrail_core.store.reading import open_store

        logger.info("Simulating imagery, weather and traffic in %s.", out)
        scene, store = write_demo_scene(out), str(out / "store.zarr")
        imagery, weather, traffic = [str(scene.imagery)], [str(scene.weather)], [str(scene.traffic)]
        settings = options.overrides_from(assignments)
        parameters = _checked(None, store, None, None, imagery, weather, traffic, config, settings)
        _connect_to_prefect()
    import flows.run

    summary = flows.run.run(**parameters, replace=True)
    score = score_against_truth(open_store(store).table("detections"), scene.truth)
    print(
        "Score against the simulation's answer: {found:.0%} of the {true_sightings} true sightings were found. "
        "{named_rightly} of the {named} that were given a flight got the right one "
        "(precision {precision:.2f}, recall {recall:.2f}, F1 {f1:.2f}).".format(**score)
    )
    _print_result(summary, store)


def _claim(folder: Path) -> None:
    """The demo writes over an earlier demo, and over nothing else."""
    taken = [name for name in _MADE if (folder / name).exists()]
    if taken and not (folder / _MARK).exists():
        raise InputError(folder, f"already holds {taken[0]}, which the demo would replace.", "Give --out a new folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _MARK).touch()
    except OSError as error:
        raise InputError(folder, f"cannot be written to ({error.strerror}).", "Give --out a new folder.") from None


def run(
    context: typer.Context,
    out: options.Out,
    day: Annotated[date | None, options.day("--date", "A UTC day, as in 2024-03-05.")] = None,
    start: Annotated[datetime | None, options.time("As in 2024-03-05T15:00; UTC without an offset.")] = None,
    end: Annotated[datetime | None, options.time("Scans that start before this are used.")] = None,
    region: options.Region = None,
    bbox: options.Bbox = None,
    imagery: options.Imagery = None,
    weather: options.Weather = None,
    traffic: options.Traffic = None,
    own_tracks: options.OwnTracks = None,
    product: options.Product = None,
    satellite: options.Satellite = None,
    detector: options.Detector = None,
    model: options.Model = None,
    method: options.Method = None,
    follow: options.Follow = False,
    chance_check: options.ChanceCheck = False,
    replace: options.Replace = False,
    workers: options.Workers = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Find the contrails of a day or a window, and name their flights.

    Inputs that are not given are fetched. With --imagery, time and region default to what it covers.
    """
    from tasks.request import choose_window

    settings = options.overrides_from(assignments, options.flag_settings(context))
    parameters = _checked(
        choose_window(day, start, end), out, region, bbox, imagery, weather, traffic, config, settings
    )
    _connect_to_prefect()
    import flows.run

    _print_result(flows.run.run(**parameters, day=day, start=start, end=end, replace=replace), out)


def backfill(
    context: typer.Context,
    first: Annotated[date, options.day("--from", "The first UTC day.")],
    last: Annotated[date, options.day("--to", "The last UTC day, included.")],
    out: options.Out,
    force: Annotated[bool, typer.Option("--force", help="Run finished days again.")] = False,
    site: options.Site = None,
    cocip: _Cocip = False,
    region: options.Region = None,
    bbox: options.Bbox = None,
    imagery: options.Imagery = None,
    weather: options.Weather = None,
    traffic: options.Traffic = None,
    own_tracks: options.OwnTracks = None,
    product: options.Product = None,
    satellite: options.Satellite = None,
    detector: options.Detector = None,
    model: options.Model = None,
    method: options.Method = None,
    follow: options.Follow = False,
    chance_check: options.ChanceCheck = False,
    replace: options.Replace = False,
    workers: options.Workers = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Run a range of past days. Finished days are skipped unless inputs or settings changed."""
    from contrail_core.base.geometry.extent import Window
    from contrail_core.base.settings import load_settings
    from tasks.calendar import days_between

    settings = options.overrides_from(assignments, options.flag_settings(context))
    days = days_between(first, last, load_settings(config, settings))
    parameters = _checked(Window.of_day(days[0]), out, region, bbox, imagery, weather, traffic, config, settings)
    _connect_to_prefect()
    import flows.backfill

    outcomes = flows.backfill.backfill(
        first_day=days[0], last_day=days[-1], force=force, replace=replace, cocip=cocip, **parameters
    )
    skipped = sum(outcome["skipped"] for outcome in outcomes.values())
    print(f"Days published: {len(outcomes) - skipped}. Skipped as unchanged: {skipped}.\nStore: {out}")
    if doubtful := sum(outcome.get("state") in ("poor", "provisional") for outcome in outcomes.values()):
        print(f"Poor or provisional: {doubtful}. See contrail status {shlex.quote(out)}")


def serve(
    context: typer.Context,
    out: Annotated[
        str, typer.Option("--out", metavar="STORE", help="The store to keep up to date.")
    ] = "contrails.zarr",
    region: Annotated[str | None, typer.Option(metavar="NAME", help="A named region; conus by default.")] = None,
    bbox: options.Bbox = None,
    site: options.Site = None,
    cocip: _Cocip = False,
    cron: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="When to run, in UTC. By default at 06:00, and when a new day is out."),
    ] = None,
    since: Annotated[date | None, options.day("--since", "Catch up on every missing day from this one.")] = None,
    now: Annotated[bool, typer.Option("--now/--wait", help="Start with a run, or wait for the schedule.")] = True,
    port: Annotated[int, typer.Option(min=1, max=65535, help="The UI's port on 127.0.0.1.")] = 4200,
    imagery: options.Imagery = None,
    weather: options.Weather = None,
    traffic: options.Traffic = None,
    own_tracks: options.OwnTracks = None,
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
    settings = options.overrides_from(assignments, options.flag_settings(context))
    for value in (*imagery, *weather, *traffic, *settings.values()):
        if without_secrets(value) != value:
            cure = "Prefect keeps a schedule's parameters. Give a setting in the --config file or the environment."
            raise InputError(value, "has credentials or a query in its URL.", cure)
    today, config = Window.of_day(date.today()), config and config.absolute()
    parameters = _checked(today, from_anywhere(out), region, bbox, imagery, weather, traffic, config, settings)
    from prefect.settings import get_current_settings

    from flows.schedule import serve_daily

    if get_current_settings().api.url:
        _connect_to_prefect()
    serve_daily(parameters | {"cocip": cocip}, cron, since, now, port)


def _checked(
    window: "Window | None",
    out: str,
    region: str | None,
    bbox: str | None,
    imagery: list[str] | None,
    weather: list[str] | None,
    traffic: list[str] | None,
    config: Path | None,
    settings: dict[str, Any],
) -> dict[str, Any]:
    """The parameters that all flows share. Mistakes in them show before a server has been started."""
    from contrail_core.detection.registry import make_detector
    from contrail_core.read.paths import expand, from_anywhere
    from tasks.request import make_request

    if site := settings.get("report.site"):
        settings = settings | {"report.site": from_anywhere(site)}
    config_path = str(config) if config else None
    request = make_request(out, window, region, bbox, (imagery, weather, traffic), config_path, settings)
    make_detector(request.settings)
    for paths in request.paths.values():
        expand(paths)
    return {"out": out, "region": region, "bbox": bbox, "config": config_path, "settings": settings, **request.paths}


def _connect_to_prefect() -> None:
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
        gc.freeze()  # the collection after each run then passes over the libraries' objects


def _print_result(summary: dict[str, Any], out: str) -> None:
    from contrail_core.store.counts import describe_result

    print(describe_result(summary))
    print(f"Store:   {out}\nPicture: {summary['picture']}\nReport:  {summary['report']}")
