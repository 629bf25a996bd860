"""`contrail detect` and `contrail attribute`: one stage each, without Prefect."""

from typing import Annotated

import typer

from flows.cli import options


def detect(
    paths: Annotated[list[str], typer.Argument(metavar="P...", help="Satellite files, folders, globs or URLs.")],
    out: options.Out,
    detector: options.Detector = None,
    model: options.Model = None,
    region: options.Region = None,
    bbox: options.Bbox = None,
    workers: options.Workers = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Find the contrails in satellite images."""
    from contrail_core.runs.forkserver import start_forkserver

    start_forkserver()
    from contrail_core.geometry.regions import choose_box
    from contrail_core.runs.detect import detect_to_store

    settings = options.settings_from(
        config, assignments, options.flag_settings(detector=detector, model=model, workers=workers)
    )
    counts = detect_to_store(paths, out, choose_box(region, bbox), settings).statistics
    print(f"Found {counts['detections']:,} contrails in {counts['frames']:,} frames.\nStore: {out}")


def attribute(
    detections: Annotated[
        list[str], typer.Option("--detections", metavar="FILE", help="GeoJSON lines or polygons, as seen; may repeat.")
    ],
    weather: options.RequiredWeather,
    traffic: options.RequiredTraffic,
    out: options.Out,
    method: options.Method = None,
    chance_check: options.ChanceCheck = False,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Join detections into contrails, and name the flight behind each."""
    from contrail_core.runs.attribute import attribute_to_store
    from contrail_core.runs.summary import describe, summarise

    settings = options.settings_from(
        config, assignments, options.flag_settings(method=method, chance_check=chance_check)
    )
    print(describe(summarise(attribute_to_store(detections, weather, traffic, out, settings))))
    print(f"Store: {out}")
