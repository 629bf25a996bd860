"""`contrail track`."""

import dataclasses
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
    satellite: options.Satellite = None,
    replace: options.Replace = False,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Follow contrails forward and backward in time from seeds, until they are lost."""
    import contrail_core as cc
    from contrail_core.api.arguments import as_box
    from contrail_core.api.tracks import imagery_to_track
    from contrail_core.lifecycle.tracks import CUT_OFF
    from contrail_core.products.summary.persistence import Persistence
    from contrail_core.store.layout import Location
    from contrail_core.store.publishing import check_writable
    from contrail_core.store.replacing import OF_DETECTION, check_replacing

    settings = options.settings_from(config, assignments, options.flag_settings(satellite=satellite))
    check_writable(out)
    if Location(seeds).root == Location(out).root and not replace:
        cure = "Give --out another store. If it is meant, add --replace."
        raise cc.InputError(out, "holds the seeds, which the tracks would replace.", cure)
    if Location(out).is_store():
        planned = imagery_to_track(paths, as_box(region, bbox), settings).holdings()
        check_replacing(out, dataclasses.replace(planned, parts=OF_DETECTION | {"contrails", "flights"}), replace)
    tracks = cc.track(paths, seeds, weather or None, region=region, bbox=bbox, settings=settings)
    tracks.to_store(out, replace=replace)
    contrails = tracks.contrails
    cut_off = contrails[["start_reason", "end_reason"]].isin(CUT_OFF).any(axis=1)
    print(f"Followed {len(contrails):,} contrails through {contrails.sightings.sum():,} sightings.")
    if len(contrails):
        median = Persistence.of(contrails.lifetime_s, cut_off)
        print(f"Median life: {median}, allowing for the {cut_off.sum():,} that the frames or the view cut off.")
    print("Ended by: " + ", ".join(f"{why} ({n:,})" for why, n in contrails.end_reason.value_counts().items() if why))
    print(f"Store: {out}")
