"""From sightings, weather and traffic to contrails with their flights, warming and observations."""

import logging
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import pandas as pd

from contrail_core import attribution
from contrail_core.api.arguments import SettingsLike, as_settings
from contrail_core.api.detections import Detections, detect, without_doubtful
from contrail_core.api.earlier_detections import NOWHERE, open_detections
from contrail_core.api.imagery import Imagery
from contrail_core.api.inputs import Traffic, Weather, open_coded_traffic, open_weather
from contrail_core.attribution.blocks import has_many_lines
from contrail_core.attribution.no_flight import why_no_flight
from contrail_core.attribution.runner_ups import with_runner_up_traces
from contrail_core.base.columns import WAYPOINTS, is_among, with_coded_names
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.margins import Extent, spans_with_frames
from contrail_core.base.memory import give_back_memory
from contrail_core.base.settings import Settings
from contrail_core.lifecycle import follow_attributed
from contrail_core.observation import flown_distance, observe, tabulate_flights
from contrail_core.observation.warming import add_warming
from contrail_core.observation.widths import add_widths
from contrail_core.store.counts import count_tables, describe_lives
from contrail_core.store.encoding import LINES
from contrail_core.store.record import Record
from contrail_core.store.replacing import Holdings
from contrail_core.store.result import Result

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger(__name__)
_DETECTION_SETTINGS = ("imagery", "detection")


def attribute(
    found: Any, weather: Any, traffic: Any, *, settings: SettingsLike = None, client: "Client | None" = None
) -> Result:
    """Join sightings into contrails, and name the flight behind each with a calibrated confidence.

    Where there are images, it also looks along each flight's advected trace for contrails that the lines missed.

    Args:
        found: What `detect`, `open_detections` or `open_masks` returns, or anything that `open_detections` takes.
            What `open_imagery` returns is searched by `detect` first.
        weather: What `open_weather` returns, or anything that it takes.
        traffic: What `open_traffic` returns, or anything that it takes.
        settings: A `Settings`, a dict of dotted names, or the path of a settings file. By default those of `found`.
        client: A Dask client, whose workers then share the work. By default this process does it, with the same result.

    Returns:
        The tables `detections`, `contrails`, `flights` and `stretches`, whose column names end in their units.
        `confidence` is the probability that the named flight is the right one.

    Examples:
        >>> found = cc.detect("demo/imagery")
        >>> result = cc.attribute(found, "demo/weather.nc", "demo/traffic.parquet")
        >>> sure = result.contrails.query("confidence >= 0.9")
        >>> bool(sure.flight_id.isin(result.flights.flight_id).all())
        True
    """
    if isinstance(found, Imagery):
        found = detect(found, settings=settings, client=client)
    found = open_detections(found, settings=settings)
    settings = as_settings(settings, found.settings)
    if found.extent == NOWHERE:
        found = _placed_at(open_coded_traffic(traffic, settings=settings), found)
    weather = open_weather(weather, around=found, settings=settings)
    traffic = open_coded_traffic(traffic, around=found, settings=settings)
    record = _begin_record(found, weather, traffic, settings)
    lines, frames, images = found.with_margins.detections, found.with_margins.frames, found.with_margins.images
    waypoints = with_coded_names(_on_days_with_frames(traffic.waypoints, found, settings))
    air, ledger, window = weather.dataset, record.ledger, found.window

    logger.info("Matching %s detections with %s flights.", f"{len(lines):,}", f"{waypoints.flight_id.nunique():,}")
    with record.timing("attribute"):
        matched = attribution.attribute(
            lines, waypoints[list(WAYPOINTS)], air, frames, settings, ledger, images, client
        )
    give_back_memory()
    detections = without_doubtful(matched.detections, window, settings, ledger)
    contrails = matched.contrails[is_among(matched.contrails.contrail_id, detections.contrail_id)]
    if settings.lifecycle.follow and found.imagery:
        with record.timing("follow"):
            detections, contrails = follow_attributed(
                detections, contrails, found.imagery.scans, found.imagery.grid, air, settings, ledger, images
            )
    elif settings.lifecycle.follow:
        ledger.warn("Contrails are not followed on (lifecycle.follow), since that needs the imagery itself.")
    with record.timing("observe"):
        detections, contrails = add_widths(detections, contrails, frames, settings)
        detections, contrails = add_warming(detections, contrails, air, images, settings, ledger)
        stretches = observe(
            waypoints, detections, frames, images, air, matched.wind_error, window, settings, ledger, client
        )

    give_back_memory()
    tables = _within(window, detections, contrails, waypoints) | {"frames": found.frames, "stretches": stretches}
    tables[LINES] = found.table(LINES)
    tables["rivals"] = matched.rivals[is_among(matched.rivals.contrail_id, tables["contrails"].contrail_id)]
    tables["flights"] = tabulate_flights(stretches, waypoints, tables["detections"])
    datasets = {"flown": flown_distance(waypoints, window, found.box)}
    if matched.wind_error is not None:
        datasets["wind_error"] = matched.wind_error
    tables = {name: table.reset_index(drop=True) for name, table in tables.items()}
    tables["rivals"] = with_runner_up_traces(tables, air, settings)
    result = Result.of(found.extent, settings, record, tables, found.images, found.grid, datasets)
    record.statistics |= _statistics(result, matched.statistics, has_margins=len(frames) > len(found.frames))
    if not record.statistics["counts"]["contrails_named"] and "unexplained_sky" not in matched.statistics:
        ledger.warn(why_no_flight(result, waypoints))
    return result


def with_inputs(planned: Holdings, weather: Weather, traffic: Traffic) -> Holdings:
    """What a result will hold once it is attributed with these, so that a loss can be refused before the work."""
    flown = flown_distance(traffic.waypoints, planned.window, planned.box)
    gaps = weather.record.ledger.gaps + traffic.record.ledger.gaps
    return replace(planned, gaps=gaps, flown_km=float(flown.flown_km.sum()), weather_box=weather.box)


def _on_days_with_frames(waypoints: pd.DataFrame, found: Detections, settings: Settings) -> pd.DataFrame:
    """The days between them are not this result's, and a store may hold them from another run."""
    spans = spans_with_frames(found.window, pd.DatetimeIndex(found.frames.frame_time))
    for earlier, later in pairwise(spans):
        between = Window(earlier.end, later.widened(before_s=settings.advection.max_age_s).start)
        waypoints = waypoints[~between.contains(waypoints.time)].reset_index(drop=True)
    return waypoints


def is_large(found: Detections) -> bool:
    """Whether the scene is divided into blocks, which alone make workers worth their start."""
    return has_many_lines(len(found.with_margins.detections), has_images=len(found.images) > 0)


def _placed_at(traffic: Traffic, nothing: Detections) -> Detections:
    points, record = traffic.waypoints, nothing.record.model_copy(deep=True)
    record.ledger.warn("There are no detections, so the result is empty. Its time and place are those of the traffic.")
    window = Window.around(points.time)
    return replace(nothing.changed(record=record), extent=Extent(window, window, Box.around(points.lon, points.lat)))


def _begin_record(found: Detections, weather: Weather, traffic: Traffic, settings: Settings) -> Record:
    record = Record.following(settings, found.record, weather.record, traffic.record)
    record.settings |= {name: value for name, value in found.record.settings.items() if name in _DETECTION_SETTINGS}
    record.settings["detection"] = record.settings["detection"] | {"min_score": settings.detection.min_score}
    record.statistics = {name: n for name, n in record.statistics.items() if name == "frames_from_cache"}
    record.statistics["weather_source"] = weather.dataset.attrs.get("weather_source", "")
    record.statistics["weather_bbox"] = list(weather.box.bounds)
    record.ledger.focus_on(found.window)
    return record


def _within(
    window: Window, detections: pd.DataFrame, contrails: pd.DataFrame, waypoints: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """A sighting belongs to the window of its frame. A contrail is listed wherever it has a sighting."""
    detections = detections[window.contains(detections.frame_time)]
    contrails = contrails[is_among(contrails.contrail_id, detections.contrail_id)]
    named = pd.concat([contrails.flight_id, contrails.runner_up_flight_id, detections.flight_id])
    return {
        "detections": detections,
        "contrails": contrails,
        "waypoints": waypoints.loc[is_among(waypoints.flight_id, named), list(WAYPOINTS)],
    }


def _statistics(result: Result, of_method: dict[str, Any], has_margins: bool) -> dict[str, Any]:
    """The method worked on the margins too, so the counts of its steps are kept apart from the window's own."""
    counts = count_tables(result)
    steps = {name: count for name, count in of_method.get("counts", {}).items() if name not in counts}
    counted = {"counts": counts, "steps_with_margins": steps} if has_margins else {"counts": counts | steps}
    return of_method | counted | describe_lives(result.contrails)
