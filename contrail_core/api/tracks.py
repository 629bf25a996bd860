"""Follow contrails from seeds, through frames in which they may no longer be lines."""

from typing import Any

import pandas as pd

from contrail_core import lifecycle
from contrail_core.api.arguments import BoxLike, SettingsLike, Source, as_box, as_settings
from contrail_core.api.detections import FrameCollector, Sightings
from contrail_core.api.earlier_detections import earlier_results, with_satellite
from contrail_core.api.imagery import Imagery, find_imagery
from contrail_core.api.inputs import open_weather
from contrail_core.base.columns import CONTRAILS, empty
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.settings import Settings
from contrail_core.observation.warming import add_warming
from contrail_core.observation.widths import add_widths
from contrail_core.read.detections import read_detections
from contrail_core.store.reading import Store
from contrail_core.store.record import Record
from contrail_core.store.result import Result


def track(
    imagery: Any,
    seeds: Any,
    weather: Any = None,
    *,
    bbox: BoxLike = None,
    region: str | None = None,
    satellite: str | float | None = None,
    settings: SettingsLike = None,
) -> Result:
    """Follow each seed back and on in time until its contrail is lost.

    Args:
        imagery: What `open_imagery` returns, or anything that it takes, with scans 15 minutes apart or less.
        seeds: Sightings to start from: a result, a store, or anything else that `open_detections` takes.
        weather: What `open_weather` returns, or anything that it takes. Without it, the drift is read from the images.
        bbox: West, south, east and north in degrees, for imagery that is not open yet.
        region: The name of a region, in place of `bbox`.
        satellite: As for `open_detections`. By default the seeds are taken as seen by the imagery's satellite.
        settings: A `Settings`, a dict of dotted names, or the path of a settings file. By default the imagery's.

    Returns:
        Every sighting, and for each contrail its lifetime in seconds, why it ended and, if measured, its spreading.

    Examples:
        >>> seeds = found.detections.nlargest(2, "length_km")
        >>> tracks = cc.track("demo/imagery", seeds, "demo/weather.nc", bbox=(-80, 38, -69, 42))
        >>> len(tracks.detections) > len(seeds)
        True
    """
    is_open = isinstance(imagery, Imagery)
    settings = with_satellite(as_settings(settings, imagery.settings if is_open else None), satellite)
    box = None if is_open else as_box(region, bbox)
    if not is_open:
        imagery = imagery_to_track(imagery, box, settings)
    record, name = Record.following(settings, imagery.record), imagery.source.name
    lifecycle.require_steps(imagery.scans, name, record.ledger, settings, one_view=box is None)
    air = None
    if weather is not None:
        opened = open_weather(weather, around=imagery, settings=settings)
        record, air = Record.following(settings, record, opened.record), opened.dataset
    view = lifecycle.first_frame(imagery.scans, imagery.grid, name, settings, record.ledger)

    near = imagery.extent.seen.widened(settings.lifecycle.max_gap_s, settings.lifecycle.max_gap_s)
    source, earlier = Source.of(seeds), _earlier_result(seeds, near)
    if earlier is None:
        lines = read_detections(source.content, settings, record.ledger, view.satellite_longitude)
        known = empty(CONTRAILS)
    else:
        lines, known = earlier.table("detections"), earlier.table("contrails")
    frames = FrameCollector(settings)
    detections, contrails = lifecycle.follow_seeds(
        lines,
        known,
        imagery.scans,
        view,
        air,
        settings,
        record.ledger,
        seeds_name=source.name,
        keep_frame=frames.add,
    )

    seen = frames.sightings()
    detections, contrails = add_widths(detections, contrails, seen.frames, settings)
    detections, contrails = add_warming(detections, contrails, air, seen.images, settings, record.ledger)
    own = Sightings(detections, seen.frames, seen.images).within(imagery.extent.window)
    contrails = contrails[contrails.contrail_id.isin(own.detections.contrail_id)].reset_index(drop=True)
    tables = {"detections": own.detections, "contrails": contrails, "frames": own.frames}
    tables |= {} if earlier is None else _named_flights(earlier, detections)
    record.inputs["seeds"], record.versions["detector"] = source.files, lifecycle.tracker_version(settings)
    record.statistics = {"frames": len(own.frames), "seeds": len(lines), "detections": len(own.detections)}
    record.simulated |= frames.simulated
    return Result.of(imagery.extent, settings, record, tables, own.images, imagery.grid)


def imagery_to_track(source: Any, box: Box | None, settings: Settings) -> Imagery:
    return find_imagery(Source.of(source), lifecycle.BANDS, lifecycle.OPTIONAL_BANDS, None, box, settings)


def _earlier_result(seeds: Any, near: Window) -> Store | None:
    """Seeds that have tables of their own. Of a store, only the partitions near the imagery's time."""
    if (seeds := earlier_results(seeds)) is None:
        return None
    # With none near, one is kept so that the message can say when the seeds are from.
    return Store(seeds.url, [it for it in seeds.partitions if it.window.overlaps(near)] or seeds.partitions[-1:])


def _named_flights(earlier: Store, detections: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """So that the report can show the flights that the seeds name."""
    tables = {name: earlier.table(name) for name in ("flights", "waypoints")}
    named = {name: table[table.flight_id.isin(detections.flight_id)] for name, table in tables.items()}
    return {name: table.reset_index(drop=True) for name, table in named.items() if len(table)}
