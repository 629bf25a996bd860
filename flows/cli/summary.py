"""`contrail summary`."""

import re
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
    first_day: Annotated[str | None, typer.Option("--from", metavar="D", help="The first UTC day.")] = None,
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
    first, last = (options.parse_day(text) if text else None for text in (first_day, "".join(last_days)))
    settings = options.settings_from(config, assignments)

    from contrail_core.api.summaries import summarise
    from contrail_core.store.export import PICTURE_SUFFIXES, check_suffix, write_table

    for file in files:
        check_suffix(file, also=PICTURE_SUFFIXES)
    found = summarise(
        store,
        by or [],
        where=_conditions(where or []),
        first_day=first,
        last_day=last,
        join=join,
        cell_deg=cell_deg,
        rank_by=rank_by,
        include_poor=include_poor,
        settings=settings,
    )
    print(found)
    for file in files:
        if Path(file).suffix.lower() in PICTURE_SUFFIXES:
            from contrail_core.api.charts import save_figure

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
