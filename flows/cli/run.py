"""`contrail run` and `contrail backfill`."""

import shlex
from typing import Annotated, Any

import typer

from flows.cli import options
from flows.cli.launch import Site, checked_parameters, connect_to_prefect, print_result


def run(
    out: options.Out,
    day: Annotated[str | None, typer.Option("--date", metavar="D", help="A UTC day, as in 2024-03-05.")] = None,
    start: Annotated[
        str | None, typer.Option(metavar="T", help="As in 2024-03-05T15:00; UTC without an offset.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="T", help="Scans that start before this are used.")] = None,
    region: options.Region = None,
    bbox: options.Bbox = None,
    imagery: options.Imagery = None,
    weather: options.Weather = None,
    traffic: options.Traffic = None,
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

    when: dict[str, Any] = {
        "day": options.parse_day(day) if day else None,
        "start": options.parse_time(start) if start else None,
        "end": options.parse_time(end) if end else None,
    }
    flags = options.flag_settings(
        product=product,
        satellite=satellite,
        detector=detector,
        model=model,
        method=method,
        follow=follow,
        chance_check=chance_check,
        workers=workers,
    )
    settings = options.overrides_from(assignments, flags)
    window = choose_window(**when)
    parameters = checked_parameters(out, window, region, bbox, (imagery, weather, traffic), config, settings)
    connect_to_prefect()
    import flows.run

    print_result(flows.run.run(**parameters, **when, replace=replace), out)


def backfill(
    first: Annotated[str, typer.Option("--from", metavar="D", help="The first UTC day.")],
    last: Annotated[str, typer.Option("--to", metavar="D", help="The last UTC day, included.")],
    out: options.Out,
    force: Annotated[bool, typer.Option("--force", help="Run finished days again.")] = False,
    site: Site = None,
    region: options.Region = None,
    bbox: options.Bbox = None,
    imagery: options.Imagery = None,
    weather: options.Weather = None,
    traffic: options.Traffic = None,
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
    from tasks.calendar import days_between

    flags = options.flag_settings(
        product=product,
        satellite=satellite,
        detector=detector,
        model=model,
        method=method,
        follow=follow,
        chance_check=chance_check,
        workers=workers,
    )
    days = days_between(
        options.parse_day(first), options.parse_day(last), options.settings_from(config, assignments, flags)
    )
    settings = options.overrides_from(assignments, flags)
    parameters = checked_parameters(
        out, Window.of_day(days[0]), region, bbox, (imagery, weather, traffic), config, settings, site
    )
    connect_to_prefect()
    import flows.backfill

    outcomes = flows.backfill.backfill(first_day=days[0], last_day=days[-1], force=force, replace=replace, **parameters)
    skipped = sum(outcome["skipped"] for outcome in outcomes.values())
    print(f"Days published: {len(outcomes) - skipped}. Skipped as unchanged: {skipped}.\nStore: {out}")
    if doubtful := sum(outcome.get("state") in ("poor", "provisional") for outcome in outcomes.values()):
        print(f"Poor or provisional: {doubtful}. See contrail status {shlex.quote(out)}")
