"""The commands that run one stage without Prefect: detect, attribute and track."""

import dataclasses
from typing import Annotated

import typer

import contrail_core as cc
from flows.cli import options

Scans = Annotated[list[str], typer.Argument(metavar="P...", help="Satellite files, folders, globs or URLs.")]


def detect(
    context: typer.Context,
    paths: Scans,
    out: options.Out,
    detector: options.Detector = None,
    model: options.Model = None,
    region: options.Region = None,
    bbox: options.Bbox = None,
    satellite: options.Satellite = None,
    workers: options.Workers = None,
    replace: options.Replace = False,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Find the contrails in satellite images."""
    from contrail_core.api.detections import is_worth_workers
    from contrail_core.store.publishing import check_writable
    from contrail_core.store.replacing import check_replacing
    from tasks.cluster import Cluster

    settings = options.settings_from(config, assignments, options.flag_settings(context))
    check_writable(out)
    imagery = cc.open_imagery(paths, region=region, bbox=bbox, settings=settings)
    check_replacing(out, imagery.holdings(), replace)
    with Cluster(settings) as cluster:
        found = cc.detect(imagery, client=cluster.client(is_worth_workers(imagery)))
    found.to_store(out, replace=replace)
    print(f"Found {len(found.detections):,} contrails in {len(found.frames):,} frames.\nStore: {out}")


def attribute(
    context: typer.Context,
    weather: options.RequiredWeather,
    traffic: options.RequiredTraffic,
    out: options.Out,
    detections: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE|STORE", help="Lines or polygons as seen, or a store's sightings; may repeat."),
    ] = None,
    masks: Annotated[
        list[str] | None,
        typer.Option(metavar="P", help="In place of --detections: probability or binary masks of any detector."),
    ] = None,
    satellite: options.Satellite = None,
    method: options.Method = None,
    chance_check: options.ChanceCheck = False,
    replace: options.Replace = False,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Join detections into contrails, and name the flight behind each."""
    from contrail_core.api.earlier_detections import detections_by_window
    from contrail_core.store.counts import count_result, describe_result
    from contrail_core.store.publishing import check_writable
    from contrail_core.store.reading import unless_overtaken

    if bool(detections) == bool(masks):
        raise cc.InputError("contrail attribute", "needs lines or masks.", "Give either --detections or --masks.")
    settings = options.settings_from(config, assignments, options.flag_settings(context))
    changes = settings.model_dump(exclude_unset=True)  # a store keeps its other settings
    check_writable(out)
    windows = detections_by_window(detections, changes) if detections else [cc.open_masks(masks, settings=settings)]
    for found in windows:
        published = _attributed(found, weather, traffic, out, replace).to_store(out, replace=replace)
        with unless_overtaken(out, published):
            print(describe_result(count_result(published)))
    print(f"Store: {out}")


def _attributed(found: "cc.Detections", weather: list[str], traffic: list[str], out: str, replace: bool) -> "cc.Result":
    from contrail_core.api.attribution import is_large, with_inputs
    from contrail_core.api.earlier_detections import NOWHERE
    from contrail_core.api.inputs import open_coded_traffic
    from contrail_core.store.replacing import check_replacing
    from tasks.cluster import Cluster

    if found.extent == NOWHERE:
        return cc.attribute(found, weather, traffic)
    is_at_stake = check_replacing(out, planned := found.holdings(with_flights=True), replace)
    air = cc.open_weather(weather, around=found)
    flights = open_coded_traffic(traffic, around=found)
    if is_at_stake:
        check_replacing(out, with_inputs(planned, air, flights), replace)
    with Cluster(found.settings) as cluster:
        return cc.attribute(found, air, flights, client=cluster.client(is_large(found)))


def track(
    context: typer.Context,
    paths: Scans,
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
    from contrail_core.api.arguments import as_box
    from contrail_core.api.tracks import imagery_to_track
    from contrail_core.lifecycle.tracks import CUT_OFF
    from contrail_core.products.summary.persistence import Persistence
    from contrail_core.store.layout import Location
    from contrail_core.store.publishing import check_writable
    from contrail_core.store.replacing import OF_DETECTION, check_replacing

    settings = options.settings_from(config, assignments, options.flag_settings(context))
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
