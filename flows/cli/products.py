"""The commands that make something of a store: answers, exports, reports, scores and climatologies."""

import re
import sys
from contextlib import nullcontext
from datetime import date
from pathlib import Path
from typing import Annotated, Literal

import typer

from contrail_core.base.errors import InputError
from flows.cli import options

_LOOKS_LIKE_A_DAY = re.compile(r"[\d\s./-]+")
_KEYS = "airline, aircraft_type, flight_level, hour, local_hour, day, month, cell, or a column of your flights"
What = Literal["detections", "contrails", "flights", "stretches", "waypoints", "rivals", "frames", "masks", "tiles"]


def summary(
    store: options.Store,
    by: Annotated[list[str] | None, typer.Option("--by", metavar="KEY", help=f"Group by {_KEYS}; may repeat.")] = None,
    first_day: Annotated[date | None, options.day("--from", "The first UTC day.")] = None,
    to: Annotated[
        list[str] | None,
        typer.Option(
            "--to",
            metavar="D|FILE",
            help="The last UTC day; or a file for the table (.csv, .xlsx, .parquet, .geojson, .nc) or for a chart "
            "(.png, .svg, .pdf). May repeat.",
        ),
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option("--where", metavar="KEY=VALUE", help="Only such flying. Repeat a key to allow several values."),
    ] = None,
    join: Annotated[
        str | None,
        typer.Option("--join", "--flights", metavar="FILE", help="A table of flights whose columns become keys."),
    ] = None,
    cell_deg: Annotated[float, typer.Option(metavar="DEGREES", help="The size of a map cell.")] = 1.0,
    rank_by: Annotated[str, typer.Option(metavar="COLUMN", help="What orders the rows.")] = "contrail_share",
    include_poor: Annotated[bool, typer.Option("--include-poor", help="Count poor days too.")] = False,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Rank groups of flying by the share of it that left a contrail, and compare two groups."""
    last_days = [text for text in to or [] if _LOOKS_LIKE_A_DAY.fullmatch(text)]
    files = [text for text in to or [] if text not in last_days]
    if len(last_days) > 1:
        raise InputError("--to", f"names the days {' and '.join(last_days)}.", "Give --from and one last day.")
    last_day = options.parse_day(last_days[0]) if last_days else None
    settings = options.settings_from(config, assignments)

    from contrail_core.api.summaries import summarise
    from contrail_core.store.export import PICTURE_SUFFIXES, check_suffix, write_table

    for file in files:
        check_suffix(file, also=PICTURE_SUFFIXES)
    found = summarise(
        store,
        by or [],
        where=_conditions(where or []),
        first_day=first_day,
        last_day=last_day,
        join=join,
        cell_deg=cell_deg,
        rank_by=rank_by,
        include_poor=include_poor,
        settings=settings,
    )
    print(found)
    for file in files:
        if Path(file).suffix.lower() in PICTURE_SUFFIXES:
            from contrail_core.products.charts import save_figure

            save_figure(found.plot(), file)
        else:
            write_table(found.table, file)
        print(f"Wrote {file}")


def _conditions(texts: list[str]) -> dict[str, list[str]]:
    conditions: dict[str, list[str]] = {}
    for text in texts:
        key, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--where {text}", "has no value.", "Write it as in --where airline=DAL.")
        conditions.setdefault(key.strip(), []).append(value)
    return conditions


def flight(
    store: options.Store,
    name: Annotated[str, typer.Argument(metavar="CALLSIGN|ICAO24", help="A callsign, an address or a flight's id.")],
    day: Annotated[date | None, options.day("--date", "Only flights of this UTC day.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the answer as JSON.")] = False,
    to: Annotated[
        str | None, typer.Option("--to", "--picture", metavar="FILE", help="Also draw it, as .png, .svg or .pdf.")
    ] = None,
) -> None:
    """Say whether a flight left a contrail: when, where, at which level and how surely, or why it cannot be told."""
    from contrail_core.api.summaries import find_flight
    from contrail_core.products.charts import check_picture_suffix, save_figure

    if to:
        check_picture_suffix(to)
    found = find_flight(store, name, day=day)
    print(found.to_json() if as_json else found)
    if to:
        save_figure(found.plot(), to)
        print(f"Wrote {to}", file=sys.stderr if as_json else sys.stdout)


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


def report(
    store: options.Store,
    to: Annotated[
        str,
        typer.Option(
            "--to", metavar="FILE.html|FOLDER/", help="One file, or a folder or s3:// URL for a site of every day."
        ),
    ],
    day: Annotated[
        date | None, options.day("--date", "The UTC day to map, in a store of many. Default: the last.")
    ] = None,
    validation: Annotated[
        Path | None, typer.Option("--validation", metavar="FILE.csv", help="Add what contrail validate wrote.")
    ] = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Write a store's map, tables and figures: as one HTML file that can be mailed, or as a site of every day."""
    from contrail_core.products.report import update_site, write_report

    settings = options.settings_from(config, assignments)
    if not _names_a_folder(to):
        write_report(store, to, settings, day, validation)
        print(f"Wrote {to} ({Path(to).stat().st_size / 1e6:.1f} MB)")
        return
    if day or validation:
        cure = "Leave it out, or give --to a name that ends in .html."
        raise InputError("--date" if day else "--validation", "is for one file; a site holds every day.", cure)
    written = update_site(store, to, settings)
    pages = f"Wrote the pages of {len(written):,} day(s)" if written else "No day has changed"
    print(f"{pages}. Open {to.rstrip('/')}/index.html")


def _names_a_folder(to: str) -> bool:
    suffix = Path(to).suffix.lower()
    return to.endswith("/") or not suffix or (suffix not in (".html", ".htm") and ("://" in to or Path(to).is_dir()))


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
