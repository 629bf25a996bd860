"""The commands that make files and scores of a store."""

from contextlib import nullcontext
from datetime import date
from pathlib import Path
from typing import Annotated, Literal

import typer

from contrail_core.base.errors import InputError
from flows.cli import options

What = Literal["detections", "contrails", "flights", "stretches", "waypoints", "rivals", "frames", "masks", "tiles"]


def export(
    store: options.Store,
    what: Annotated[What, typer.Argument(case_sensitive=False, help="What to write.")],
    to: options.To,
    day: Annotated[date | None, options.day("--date", "Only the partitions of this UTC day.")] = None,
    imagery: Annotated[
        list[str] | None,
        typer.Option("--imagery", metavar="P", help="For tiles: the satellite's files, if they moved since the run."),
    ] = None,
    max_tiles: Annotated[
        int, typer.Option(metavar="N", min=1, help="For tiles: above this many, a sample is written.")
    ] = 500,
) -> None:
    """Write a table as .csv, .xlsx, .parquet, .geojson or .nc, the masks as .nc, or tiles to label into a folder."""
    from contrail_core.base.columns import TABLES
    from contrail_core.base.ledger import Ledger
    from contrail_core.products.wording import ENERGY_NOTE
    from contrail_core.store.export import check_suffix, export_table, write_masks
    from contrail_core.store.reading import open_store

    if what != "tiles":
        check_suffix(to)
    opened = open_store(store).on_day(day) if day else open_store(store)
    if what == "tiles":
        from contrail_core.training.export import write_tiles

        count = write_tiles(opened, to, imagery=imagery or (), max_tiles=max_tiles)
        print(f"Wrote {count:,} tiles to {to}. Correct their masks, then run contrail train on that folder.")
    elif what == "masks":
        print(f"Wrote {write_masks(opened, to):,} masks to {to}")
    else:
        print(f"Wrote {export_table(opened, what, to, Ledger()):,} {what} to {to}")
        if "energy_forcing_j" in TABLES[what]:
            print(ENERGY_NOTE)


def validate(
    store: options.Store,
    weather: options.RequiredWeather,
    traffic: options.RequiredTraffic,
    to: Annotated[Path, typer.Option("--to", metavar="FILE.csv", help="The scores; breakdowns go beside it.")],
    predictions: Annotated[
        list[str] | None, typer.Option("--predictions", metavar="P", help="Your own model, as a table; may repeat.")
    ] = None,
    day: Annotated[date | None, options.day("--date", "Only this UTC day of the store.")] = None,
    cocip: Annotated[bool | None, typer.Option("--cocip/--no-cocip", help="Run CoCiP too, as by default.")] = None,
    report: Annotated[
        Path | None, typer.Option("--report", metavar="FILE.html", help="Also write the report, with the scores.")
    ] = None,
    include_poor: Annotated[bool, typer.Option("--include-poor", help="Count poor days too.")] = False,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Score contrail models against what the store observed."""
    for path, suffixes in ((to, (".csv",)), (report, (".html", ".htm"))):
        if path and (path.suffix.lower() not in suffixes or path.is_dir()):
            raise InputError(path, f"is not the name of a {suffixes[0]} file.", f"End the name in {suffixes[0]}.")
    settings = options.settings_from(config, assignments, {"validation.cocip": cocip})

    from contrail_core.api import validation as library
    from contrail_core.products.validation.results import path_beside, write_results
    from contrail_core.store.export import write_table

    validation = library.validate(
        store, weather, traffic, predictions=predictions, day=day, include_poor=include_poor, settings=settings
    )
    stretches = path_beside(to, "stretches", ".parquet")
    write_table(validation.stretches, stretches)
    written = [*write_results(validation.results, to), stretches]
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
