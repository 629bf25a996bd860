"""`contrail flight`."""

import sys
from typing import Annotated

import typer

from flows.cli import options


def flight(
    store: options.Store,
    name: Annotated[str, typer.Argument(metavar="CALLSIGN|ICAO24", help="A callsign, an address or a flight's id.")],
    day: Annotated[str | None, typer.Option("--date", metavar="D", help="Only flights of this UTC day.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the answer as JSON.")] = False,
    to: Annotated[
        str | None, typer.Option("--to", "--picture", metavar="FILE", help="Also draw it, as .png, .svg or .pdf.")
    ] = None,
) -> None:
    """Say whether a flight left a contrail: when, where, at which level and how surely, or why it cannot be told."""
    from contrail_core.api.charts import check_picture_suffix, save_figure
    from contrail_core.api.summaries import find_flight

    if to:
        check_picture_suffix(to)
    found = find_flight(store, name, day=options.parse_day(day) if day else None)
    print(found.to_json() if as_json else found)
    if to:
        save_figure(found.plot(), to)
        print(f"Wrote {to}", file=sys.stderr if as_json else sys.stdout)
