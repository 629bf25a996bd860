"""`contrail export`."""

from enum import StrEnum
from typing import Annotated

import typer

from flows.cli.options import Store, To, parse_day


class What(StrEnum):
    DETECTIONS = "detections"
    CONTRAILS = "contrails"
    FLIGHTS = "flights"
    STRETCHES = "stretches"
    WAYPOINTS = "waypoints"
    RIVALS = "rivals"
    FRAMES = "frames"
    MASKS = "masks"
    TILES = "tiles"


def export(
    store: Store,
    what: Annotated[What, typer.Argument(case_sensitive=False, help="What to write.")],
    to: To,
    day: Annotated[str | None, typer.Option("--date", metavar="D", help="Only the partitions of this UTC day.")] = None,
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
    from contrail_core.products.summary.wording import ENERGY_NOTE
    from contrail_core.store.export import check_suffix, export_table, write_masks
    from contrail_core.store.reading import open_store

    if what is not What.TILES:
        check_suffix(to)
    opened = open_store(store).on_day(parse_day(day)) if day else open_store(store)
    if what is What.TILES:
        from contrail_core.training.export import write_tiles

        count = write_tiles(opened, to, imagery=imagery or (), max_tiles=max_tiles)
        print(f"Wrote {count:,} tiles to {to}. Correct their masks, then run contrail train on that folder.")
    elif what is What.MASKS:
        print(f"Wrote {write_masks(opened, to):,} masks to {to}")
    else:
        print(f"Wrote {export_table(opened, what.value, to, Ledger()):,} {what.value} to {to}")
        if "energy_forcing_j" in TABLES[what.value]:
            print(ENERGY_NOTE)
