"""`contrail export`."""

from enum import StrEnum
from typing import Annotated

import typer

from flows.cli.options import Store, To, parse_day


class What(StrEnum):
    DETECTIONS = "detections"
    CONTRAILS = "contrails"
    FLIGHTS = "flights"
    MASKS = "masks"


def export(
    store: Store,
    what: Annotated[What, typer.Argument(case_sensitive=False, help="What to write.")],
    to: To,
    day: Annotated[str | None, typer.Option("--date", metavar="D", help="Only the partitions of this UTC day.")] = None,
) -> None:
    """Write a store's table as .csv, .parquet, .geojson or .nc, or its masks as .nc."""
    from contrail_core.store.export import check_suffix, write_masks, write_table
    from contrail_core.store.reading import open_store

    check_suffix(to)
    opened = open_store(store).on_day(parse_day(day)) if day else open_store(store)
    if what is What.MASKS:
        print(f"Wrote {write_masks(opened, to):,} masks to {to}")
    else:
        table = opened.table(what.value)
        write_table(table, to, what.value)
        print(f"Wrote {len(table):,} {what.value} to {to}")
