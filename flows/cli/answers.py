"""The commands that answer from a store: for groups of flights, for single ones, and as a report."""

import re
import sys
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from contrail_core.base.errors import InputError
from flows.cli import options

_LOOKS_LIKE_A_DAY = re.compile(r"[\d\s./-]+")
_KEYS = "airline, aircraft_type, flight_level, hour, local_hour, day, month, cell, or a column of your flights"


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
        where=options.conditions(where or []),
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
