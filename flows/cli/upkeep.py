"""`contrail status` and `contrail prune`: look after a store."""

import json
import sys
from typing import Annotated

import typer

from flows.cli import options


def status(
    store: options.Store,
    as_json: Annotated[bool, typer.Option("--json", help="Print a list with an object for each day.")] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with 1 if a day needs attention or the newest is overdue.")
    ] = False,
    first: Annotated[str | None, typer.Option("--from", metavar="D", help="Leave out the days before this.")] = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Show each day of a store as good, provisional, poor, missing or failed, with the reason and what to run."""
    from contrail_core.status import find_alarms, judge_days
    from contrail_core.status.text import describe_days

    settings, first_day = options.settings_from(config, assignments), options.parse_day(first) if first else None
    days = [day for day in judge_days(store, settings) if not first_day or day.date >= first_day]
    print(json.dumps([day.as_json() for day in days], indent=2) if as_json else describe_days(days))
    if check and (alarms := find_alarms(days, settings)):
        print(*alarms, sep="\n", file=sys.stderr)
        raise typer.Exit(1)


def prune(
    store: options.Store,
    images_before: Annotated[
        str, typer.Option(metavar="D", help="Days before this UTC day lose their masks and pictures.")
    ],
) -> None:
    """Drop the images of old days, which take nearly all of a store's room. Every table is kept."""
    import contrail_core as cc

    day = options.parse_day(images_before)
    freed = cc.prune(store, day)
    print(f"Partitions pruned before {day}: {freed['partitions']:,}. Freed: {freed['bytes'] / 1e6:,.1f} MB.")
