"""The commands that answer from a store: for groups of flights, for single ones, and as a report."""

import re
import sys
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from contrail_core.base.errors import InputError
from flows.cli import options

if TYPE_CHECKING:
    from contrail_core.base.settings import Settings

_LOOKS_LIKE_A_DAY = re.compile(r"[\d\s./-]+")
_KEYS = "airline, aircraft_type, flight_level, hour, local_hour, day, month, cell, or a column of your flights"

_Where = Annotated[
    list[str] | None,
    typer.Option("--where", metavar="KEY=VALUE", help="Only such flying. Repeat a key to allow several values."),
]
_Join = Annotated[
    str | None,
    typer.Option("--join", "--flights", metavar="FILE", help="A table of flights whose columns become keys."),
]
_FirstDay = Annotated[date | None, options.day("--from", "The first UTC day.")]


def summary(
    store: options.Store,
    by: Annotated[list[str] | None, typer.Option("--by", metavar="KEY", help=f"Group by {_KEYS}; may repeat.")] = None,
    first_day: _FirstDay = None,
    to: Annotated[
        list[str] | None,
        typer.Option(
            "--to",
            metavar="D|FILE",
            help="The last UTC day; or a file for the table (.csv, .xlsx, .parquet, .geojson, .nc) or for a chart "
            "(.png, .svg, .pdf). May repeat.",
        ),
    ] = None,
    where: _Where = None,
    join: _Join = None,
    cell_deg: Annotated[float, typer.Option(metavar="DEGREES", help="The size of a map cell.")] = 1.0,
    rank_by: Annotated[str, typer.Option(metavar="COLUMN", help="What orders the rows.")] = "contrail_share",
    include_poor: options.IncludePoor = False,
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
            write_table(found.table, file, about=found.about)
        print(f"Wrote {file}")


def trial(
    store: options.Store,
    reduction: Annotated[float, typer.Option(metavar="SHARE", help="The fall in contrails to show: 0.5 is half.")],
    power: Annotated[float, typer.Option(metavar="CHANCE", help="The chance of showing it.")] = 0.8,
    where: _Where = None,
    join: _Join = None,
    first_day: _FirstDay = None,
    last_day: Annotated[date | None, options.day("--to", "The last UTC day.")] = None,
    include_poor: options.IncludePoor = False,
    as_json: options.Json = False,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Say how many flights and days a trial of contrail avoidance needs, by resampling the store's own flights."""
    from contrail_core.api.summaries import plan_trial

    plan = plan_trial(
        store,
        reduction,
        power=power,
        where=options.conditions(where or []),
        first_day=first_day,
        last_day=last_day,
        join=join,
        include_poor=include_poor,
        settings=options.settings_from(config, assignments),
    )
    print(plan.to_json() if as_json else plan)


def flight(
    store: options.Store,
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="A callsign, a flight number, an address or a flight's id.")
    ] = None,
    listed: Annotated[
        str | None, typer.Option("--list", metavar="FILE", help="In place of a name: a table of flights to answer.")
    ] = None,
    day: Annotated[date | None, options.day("--date", "Only flights of this UTC day.")] = None,
    as_json: options.Json = False,
    to: Annotated[
        list[str] | None,
        typer.Option(
            "--to",
            "--picture",
            metavar="FILE",
            help="A flight's evidence (.html, .png, .gif, .svg, .pdf), or a list's answers (.xlsx, .csv, .parquet). "
            "May repeat.",
        ),
    ] = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Say whether a flight, or each of a list, left a contrail, how much it warmed, and what would have avoided it."""
    settings, files = options.settings_from(config, assignments), to or []
    if listed is not None and name is None:
        if day or as_json:
            cure = "Leave it out. A list gives its dates in a column, and its answers go to a file with --to."
            raise InputError("--date" if day else "--json", "is for one flight.", cure)
        _answer_list(store, listed, files, settings)
        return
    if name is None or listed is not None:
        raise InputError("contrail flight", "takes either a flight's name or --list FILE.", "Give one of them.")

    from contrail_core.api.summaries import find_flight

    if files:
        from contrail_core.products.flight.page import check_evidence_suffix

        for file in files:
            check_evidence_suffix(file)
    found = find_flight(store, name, day=day, settings=settings)
    print(found.to_json() if as_json else found)
    for file in files:
        found.write_evidence(file)
        print(f"Wrote {file}", file=sys.stderr if as_json else sys.stdout)


def _answer_list(store: str, listed: str, files: list[str], settings: "Settings") -> None:
    from contrail_core.api.summaries import answer_list
    from contrail_core.store.export import check_suffix

    for file in files:
        check_suffix(file)
        if Path(file).resolve() == Path(listed).resolve():
            raise InputError(file, "is the list itself, which would lose its formulas and sheets.", "Give a new name.")
    answers = answer_list(store, listed, settings=settings)
    print(answers)
    for file in files:
        answers.write(file)
    print(f"Wrote {', '.join(files)}" if files else "For each row's answer, add --to answers.xlsx.")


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
