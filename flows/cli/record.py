"""`contrail record`."""

import math
import sys
from pathlib import Path
from typing import Annotated

import typer

from contrail_core.base.errors import InputError
from flows.cli.options import Bbox, Config, Region, Set, settings_from


def record(
    region: Region = None,
    bbox: Bbox = None,
    out: Annotated[
        str | None, typer.Option(metavar="DIR", help="The folder to fill; by default providers.recording_directory.")
    ] = None,
    hours: Annotated[float | None, typer.Option(metavar="H", help="How long; by default until Ctrl-C.")] = None,
    every: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Between calls; by default as often as the credits allow.")
    ] = None,
    config: Config = None,
    assignments: Set = None,
) -> None:
    """Collect live aircraft positions from OpenSky into a folder, for use as --traffic."""
    from contrail_core.base.geometry.regions import choose_box
    from contrail_core.fetch import recording

    settings = settings_from(config, assignments)
    if (box := choose_box(region, bbox)) is None:
        raise InputError("contrail record", "needs to know where to look.", "Give --region or --bbox.")
    folder = Path(out) if out else settings.providers.recording_directory
    if folder is None or "://" in (out or ""):
        raise InputError("contrail record", "needs a local folder to fill.", "Give --out DIR.")
    for option, value in (("--hours", hours), ("--every", every)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{option} {value:g}", "is no length of time.", "Give a number above zero.")

    count = 0
    try:
        for time, aircraft, credits_left in recording.record(folder, box, settings, (hours or math.inf) * 3600, every):
            count += 1
            balance = "" if credits_left is None else f", {credits_left} credits left"
            print(f"{time:%Y-%m-%d %H:%M:%S}  {aircraft} aircraft{balance}", file=sys.stderr)
    except KeyboardInterrupt:
        pass  # the usual way to end
    print(f"Saved {count} snapshots in {folder}")
