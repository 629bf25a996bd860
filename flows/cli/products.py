"""The commands that make files, scores and whole-life warming of a store."""

import sys
from contextlib import nullcontext
from datetime import date
from pathlib import Path
from typing import Annotated, Literal

import typer

from contrail_core.base.errors import InputError
from flows.cli import options

What = Literal[
    "detections", "contrails", "flights", "stretches", "waypoints", "rivals", "frames", "cocip",
    "masks", "tiles", "grid", "contrailbench",
]  # fmt: skip
_WRITTEN = {"grid": "hours of the grid", "contrailbench": "ContrailBench files"}
_OnlyDay = Annotated[date | None, options.day("--date", "Only this UTC day of the store.")]
_PartitionsOfDay = Annotated[date | None, options.day("--date", "Only the partitions of this UTC day.")]


def export(
    store: options.Store,
    what: Annotated[What, typer.Argument(case_sensitive=False, help="What to write.")],
    to: Annotated[str, typer.Option("--to", metavar="FILE|FOLDER/", help="Where to write it.")],
    day: _PartitionsOfDay = None,
    pressure_levels: Annotated[
        bool, typer.Option("--pressure-levels", help="For the grid: on the dimension level, as pycontrails needs it.")
    ] = False,
    imagery: Annotated[
        list[str] | None,
        typer.Option("--imagery", metavar="P", help="For tiles: the satellite's files, if they moved since the run."),
    ] = None,
    max_tiles: Annotated[
        int, typer.Option(metavar="N", min=1, help="For tiles: above this many, a sample is written.")
    ] = 500,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Write a table, the masks, the grid, ContrailBench's files, or tiles to label.

    A table takes .csv, .xlsx, .parquet, .geojson or .nc, the masks .nc, the grid .nc or .zarr, and the others a folder.
    """
    if "://" in to:
        raise InputError(to, "is a URL, but this output is local.", "Write it locally, then upload it.")
    settings = options.settings_from(config, assignments)

    from contrail_core.api import grids
    from contrail_core.base.columns import TABLES
    from contrail_core.products.wording import ENERGY_NOTE
    from contrail_core.store.reading import open_store

    if what == "tiles":
        from contrail_core.training.export import write_tiles

        opened = open_store(store).on_day(day) if day else open_store(store)
        count = write_tiles(opened, Path(to), imagery=imagery or (), max_tiles=max_tiles)
        print(f"Wrote {count:,} tiles to {to}. Correct their masks, then run contrail train on that folder.")
        return
    count = grids.export(store, what, to, day=day, pressure_levels=pressure_levels, settings=settings)
    print(f"Wrote {count:,} {_WRITTEN.get(what, what)} to {to}")
    if "energy_forcing_j" in TABLES.get(what, ()):
        print(ENERGY_NOTE)


def compare(
    store: options.Store,
    other: Annotated[str, typer.Argument(metavar="OTHER", help="A store, or a folder or URL of ContrailBench files.")],
    as_json: options.Json = False,
    to: Annotated[
        list[str] | None,
        typer.Option(
            "--to",
            metavar="FILE",
            help="The map (.png, .svg, .pdf), or the table by hour and level (.csv, .xlsx, .parquet, .nc). May repeat.",
        ),
    ] = None,
    day: _PartitionsOfDay = None,
    region: options.Region = None,
    bbox: options.Bbox = None,
) -> None:
    """Say how much of each one's contrail distance the other has too, where both watched, and what chance gives."""
    from contrail_core.api import grids
    from contrail_core.products.grid.comparison import FIELDS
    from contrail_core.store.export import PICTURE_SUFFIXES, check_suffix, write_table

    suffixes = {file: check_suffix(file, also=PICTURE_SUFFIXES) for file in to or []}
    found = grids.compare(store, other, day=day, region=region, bbox=bbox)
    print(found.to_json() if as_json else found)
    for file, suffix in suffixes.items():
        if suffix in PICTURE_SUFFIXES:
            from contrail_core.products.charts import save_figure

            save_figure(found.plot(), file)
        else:
            write_table(found.by_level_and_hour, file, "comparison", found.about, FIELDS)
        print(f"Wrote {file}", file=sys.stderr if as_json else sys.stdout)


def cocip(
    store: options.Store,
    weather: options.Weather = None,
    traffic: options.Traffic = None,
    day: _OnlyDay = None,
    to: Annotated[
        Path | None,
        typer.Option(
            "--to", metavar="FILE", help="Write observed beside modelled, as a table and as a .png beside it."
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Run also the days that have it already.")] = False,
    workers: options.Workers = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Add the warming over the contrails' whole life to a store, with CoCiP held to what was seen.

    Weather that is not given is fetched. Without --traffic, the stored stretches are the flights' paths.
    """
    from contrail_core.api.cocip import has_many_flights, run_cocip
    from contrail_core.products.charts import save_figure
    from contrail_core.products.whole_life import BY_AGE
    from contrail_core.store.export import check_suffix, write_table
    from contrail_core.store.provenance import provenance
    from contrail_core.store.reading import open_store
    from tasks.cluster import Cluster

    if to:
        check_suffix(to)
    settings, opened = options.settings_from(config, assignments, {"compute.workers": workers}), open_store(store)
    changes = settings.model_dump(exclude_unset=True)  # each day keeps its other settings
    with Cluster(settings) as cluster:
        client = cluster.client(any(has_many_flights(it, settings) for it in opened.partitions))
        life = run_cocip(
            opened, weather or None, traffic or None, day=day, force=force, settings=changes, client=client
        )
    print(life)
    if to:
        about = provenance("Observed contrails beside CoCiP's, by age", life.results)
        write_table(life.by_age, to, "ages", about, BY_AGE)
        save_figure(life.plot(), to.with_suffix(".png"))
        print(f"\nWrote {to} and {to.with_suffix('.png')}")


def validate(
    store: options.Store,
    weather: options.Weather = None,
    traffic: options.Traffic = None,
    to: Annotated[
        Path | None, typer.Option("--to", metavar="FILE.csv", help="The scores; breakdowns and curves go beside it.")
    ] = None,
    predictions: Annotated[
        list[str] | None,
        typer.Option("--predictions", metavar="P", help="Your own model, as a grid or a table; may repeat."),
    ] = None,
    where: Annotated[
        list[str] | None, typer.Option("--where", metavar="KEY=VALUE", help="Only such flying, as in summary.")
    ] = None,
    day: _OnlyDay = None,
    cocip: Annotated[
        bool | None,
        typer.Option("--cocip/--no-cocip", help="Score CoCiP too: the stored one, or anew with weather and traffic."),
    ] = None,
    report: Annotated[
        Path | None, typer.Option("--report", metavar="FILE.html", help="Also write the report, with the scores.")
    ] = None,
    include_poor: options.IncludePoor = False,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Score contrail forecasts and models against what the store observed."""
    for path, suffixes in ((to, (".csv",)), (report, (".html", ".htm"))):
        if path and (path.suffix.lower() not in suffixes or path.is_dir()):
            raise InputError(path, f"is not the name of a {suffixes[0]} file.", f"End the name in {suffixes[0]}.")
    if report and not to:
        raise InputError("--report", "shows the scores that --to writes.", "Give --to FILE.csv too.")
    settings = options.settings_from(config, assignments, {"validation.cocip": cocip})

    from contrail_core.api import validation as library
    from contrail_core.products.validation.results import path_beside, write_results
    from contrail_core.store.reading import open_store

    if cocip and not (weather and traffic) and not any(run.has("cocip") for run in open_store(store).partitions):
        cure = "Give --weather and --traffic, or run contrail cocip first."
        raise InputError("--cocip", "needs the weather and the traffic.", cure)
    validation = library.validate(
        store,
        weather,
        traffic,
        predictions=predictions,
        where=options.conditions(where or []),
        day=day,
        include_poor=include_poor,
        keep_stretches=path_beside(to, "stretches", ".parquet") if to else False,
        settings=settings,
    )
    if not to:
        print(validation, "", "--to FILE.csv writes the scores by flight level, the curves and their figure.", sep="\n")
        return
    from contrail_core.products.charts import save_figure

    save_figure(validation.plot_curves(), figure := path_beside(to, "curves", ".png"))
    written = [*write_results(validation.results, to), figure, validation.kept]
    if report:
        from contrail_core.products.report import write_report

        write_report(store, report, settings, day, to)
        written.append(report)
    print(validation, "", "Wrote:", *(f"  {path}" for path in written), sep="\n")


def climatology(
    stores: Annotated[list[str], typer.Argument(metavar="STORE...", help="Stores made from imagery by one detector.")],
    to: options.To,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Map contrail coverage by day and night, month and season, as NetCDF with PNG maps beside it."""
    if to.suffix.lower() != ".nc":
        raise InputError(to, "does not end in .nc.", "A climatology is NetCDF, as in --to coverage.nc.")
    from contrail_core.products.climatology.build import build_climatology, write_climatology
    from tasks.cluster import dask_client

    settings = options.settings_from(config, assignments)
    with dask_client(settings) if settings.compute.scheduler_address else nullcontext() as client:
        result = build_climatology(stores, settings, client)
    written = write_climatology(result, to)
    frames, raw = int(result.daily_frames.sum()), float(result.mean_coverage_raw)
    corrected = f", {float(result.mean_coverage):.3%} corrected" if result.attrs["corrected"] == "true" else ""
    print(f"Coverage in {frames:,} frames: {raw:.3%} as detected{corrected}.")
    print(f"Outbreak days: {int(result.outbreak.sum()):,} of {result.sizes['date']:,}.")
    if result.attrs["missing_days"]:
        print(f"Missing days: {result.attrs['missing_days']}.")
    print("Wrote " + ", ".join(map(str, written)))
