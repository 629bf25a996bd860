"""`contrail climatology`."""

from contextlib import nullcontext
from typing import Annotated

import typer

from contrail_core.base.errors import InputError
from flows.cli import options


def climatology(
    stores: Annotated[list[str], typer.Argument(metavar="STORE...", help="Stores made from imagery by one detector.")],
    to: options.To,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Map contrail coverage by day and night, month and season, as NetCDF with PNG maps beside it."""
    if to.suffix.lower() != ".nc":
        raise InputError(to, "does not end in .nc.", "A climatology is NetCDF, as in --to coverage.nc.")
    from contrail_core.base.progress import with_progress
    from contrail_core.products.climatology.build import build_climatology, write_climatology
    from tasks.cluster import dask_client

    settings = options.settings_from(config, assignments)
    with dask_client(settings) if settings.compute.scheduler_address else nullcontext() as client:
        result = build_climatology(stores, settings, client, with_progress)
    written = write_climatology(result, to)
    frames, raw = int(result.daily_frames.sum()), float(result.mean_coverage_raw)
    corrected = f", {float(result.mean_coverage):.3%} corrected" if result.attrs["corrected"] == "true" else ""
    print(f"Coverage in {frames:,} frames: {raw:.3%} as detected{corrected}.")
    print(f"Outbreak days: {int(result.outbreak.sum()):,} of {result.sizes['date']:,}.")
    if result.attrs["missing_days"]:
        print(f"Missing days: {result.attrs['missing_days']}.")
    print("Wrote " + ", ".join(map(str, written)))
