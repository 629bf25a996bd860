"""`contrail track`."""

from typing import Annotated

import typer

from flows.cli import options


def track(
    paths: Annotated[list[str], typer.Argument(metavar="P...", help="Satellite files, folders, globs or URLs.")],
    seeds: Annotated[
        str,
        typer.Option("--seeds", metavar="GEOJSON|STORE", help="Lines, each with its `time`, or a store's detections."),
    ],
    out: options.Out,
    weather: options.Weather = None,
    region: options.Region = None,
    bbox: options.Bbox = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Follow contrails forward and backward in time from seeds, until they are lost."""
    from contrail_core.geometry.regions import choose_box
    from contrail_core.runs.track import track_to_store

    settings = options.settings_from(config, assignments)
    contrails = track_to_store(paths, seeds, weather or [], out, choose_box(region, bbox), settings)
    minutes = contrails.lifetime_s / 60
    print(f"Followed {len(contrails):,} contrails through {contrails.sightings.sum():,} sightings.")
    print(f"Observed lifetime: median {minutes.median():.0f} minutes, longest {minutes.max():.0f}.")
    print("Ended by: " + ", ".join(f"{why} ({n:,})" for why, n in contrails.end_reason.value_counts().items() if why))
    print(f"Store: {out}")
