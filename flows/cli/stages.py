"""`contrail detect` and `contrail attribute`: one stage each, without Prefect."""

from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli import options

if TYPE_CHECKING:
    from contrail_core import Detections, Result


def detect(
    paths: Annotated[list[str], typer.Argument(metavar="P...", help="Satellite files, folders, globs or URLs.")],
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
    import contrail_core as cc
    from contrail_core.api.detections import is_worth_workers
    from contrail_core.store.publishing import check_writable
    from contrail_core.store.replacing import check_replacing
    from tasks.cluster import Cluster

    flags = options.flag_settings(detector=detector, model=model, workers=workers, satellite=satellite)
    settings = options.settings_from(config, assignments, flags)
    check_writable(out)
    imagery = cc.open_imagery(paths, region=region, bbox=bbox, settings=settings)
    check_replacing(out, imagery.holdings(), replace)
    with Cluster(settings) as cluster:
        found = cc.detect(imagery, client=cluster.client(is_worth_workers(imagery)))
    found.to_store(out, replace=replace)
    print(f"Found {len(found.detections):,} contrails in {len(found.frames):,} frames.\nStore: {out}")


def attribute(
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
    import contrail_core as cc
    from contrail_core.api.earlier_detections import detections_by_window
    from contrail_core.store.publishing import check_writable
    from contrail_core.store.reading import unless_overtaken
    from tasks.summary import describe, summarise

    if bool(detections) == bool(masks):
        raise cc.InputError("contrail attribute", "needs lines or masks.", "Give either --detections or --masks.")
    flags = options.flag_settings(method=method, chance_check=chance_check, satellite=satellite)
    settings = options.settings_from(config, assignments, flags)
    changes = settings.model_dump(exclude_unset=True)  # a store keeps its other settings
    check_writable(out)
    for found in detections_by_window(detections, changes) if detections else [cc.open_masks(masks, settings=settings)]:
        published = _attributed(found, weather, traffic, out, replace).to_store(out, replace=replace)
        with unless_overtaken(out, published):
            print(describe(summarise(published)))
    print(f"Store: {out}")


def _attributed(found: "Detections", weather: list[str], traffic: list[str], out: str, replace: bool) -> "Result":
    import contrail_core as cc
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
