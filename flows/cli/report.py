"""`contrail report`."""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli.options import Config, Set, Store, To, parse_day, settings_from


def report(
    store: Store,
    to: To,
    day: Annotated[
        str | None,
        typer.Option("--date", metavar="D", help="The UTC day to map, in a store of many. Default: the last."),
    ] = None,
    validation: Annotated[
        Path | None, typer.Option("--validation", metavar="FILE.csv", help="Add what contrail validate wrote.")
    ] = None,
    config: Config = None,
    assignments: Set = None,
) -> None:
    """Write one HTML file with a store's map, tables and figures. It works offline and can be mailed."""
    from contrail_core.report import write_report

    write_report(store, to, settings_from(config, assignments), parse_day(day) if day else None, validation)
    print(f"Wrote {to} ({to.stat().st_size / 1e6:.1f} MB)")
