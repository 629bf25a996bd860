"""Detections that were made before or elsewhere: lines, masks, or the sightings in a store."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely

from contrail_core.api.arguments import BoxLike, SettingsLike, Source, as_box, as_settings
from contrail_core.api.detections import Detections, FrameCollector, Sightings
from contrail_core.base.columns import FRAMES, conform
from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.ledger import Ledger
from contrail_core.base.margins import Extent, with_margins
from contrail_core.base.progress import with_progress
from contrail_core.base.settings import Settings
from contrail_core.detection.frame_folder import LazyFrames
from contrail_core.detection.from_masks import summarise_masks
from contrail_core.read.detections import read_detections
from contrail_core.read.masks import find_masks
from contrail_core.read.paths import is_zarr
from contrail_core.store.encoding import LINES
from contrail_core.store.reading import Store, as_store, open_store
from contrail_core.store.record import Record
from contrail_core.store.result import Result

# A file without a line says nothing of time and place; `attribute` then takes those of the traffic.
NOWHERE = Extent(Window.around([pd.Timestamp(0)]), Window.around([pd.Timestamp(0)]), Box(0.0, 0.0, 0.0, 0.0))


def open_detections(source: Any, *, satellite: str | float | None = None, settings: SettingsLike = None) -> Detections:
    """Read contrails that were found before, by this or any other detector, keeping all that was measured of them.

    Args:
        source: GeoJSON, CSV or Parquet files of lines or polygons in degrees, as the satellite sees them, each with a
            UTC `time`; a `DataFrame` of such rows; or a store, one of its partitions, or an earlier result.
        satellite: Which satellite saw them, where they do not say: `"goes-east"`, `"goes-west"`, `"himawari"`,
            `"meteosat"`, or its longitude in degrees east.
        settings: A `Settings`, a dict of dotted names, or the path of a settings file. By default those that
            a store or a result was made with.

    Returns:
        The sightings, for `attribute`. Those of a store come with its masks and pictures.

    Examples:
        >>> found = cc.open_detections("demo/true-lines.geojson")
        >>> set(found.detections.origin)
        {'given'}
    """
    if isinstance(source, Detections):
        return source.changed(settings=with_satellite(as_settings(settings, source.settings), satellite))
    if (earlier := earlier_results(source)) is not None:
        return _detections_of(earlier.partitions, [], settings, satellite)
    source, settings = Source.of(source), with_satellite(as_settings(settings), satellite)
    record = Record.following(settings)
    record.inputs["detections"] = source.files
    lines = read_detections(source.content, settings, record.ledger)
    record.simulated = bool(lines.attrs.get("simulated"))
    extent = NOWHERE if lines.empty else _extent_of(lines)
    return Detections.of_sightings(Sightings(lines, _implied_frames(lines, extent.box)), extent, settings, record)


def open_masks(
    source: Any,
    *,
    bbox: BoxLike = None,
    region: str | None = None,
    satellite: str | float | None = None,
    settings: SettingsLike = None,
) -> Detections:
    """Cut another detector's masks into separate contrails, so that they can be attributed without the imagery.

    Args:
        source: NetCDF or Zarr files, or an xarray object, with a probability from 0 to 1 or a binary mask for each UTC
            time. Any CF grid will do, the satellite's own included. Missing values count as not seen.
        bbox: West, south, east and north, in degrees. By default all that the masks cover.
        region: The name of a region, in place of `bbox`.
        satellite: As for `open_detections`.
        settings: A `Settings`, a dict of dotted names, or the path of a settings file.

    Returns:
        The sightings and the masks on the detection grid, for `attribute`.

    Examples:
        >>> masks = cc.open_store("demo/store.zarr").partitions[0].masks().isel(time=[0, 1])
        >>> len(cc.open_masks(masks).frames)
        2
    """
    settings, box = with_satellite(as_settings(settings), satellite), as_box(region, bbox)
    source, record, found = Source.of(source), Record.following(settings), FrameCollector(settings)
    masks = find_masks(source.content, settings, record.ledger, box=box)
    record.inputs["masks"] = source.files
    for frame in with_progress(summarise_masks(masks, settings, record.ledger), len(masks.scans), "Reading masks"):
        found.add(frame)
    record.simulated, sightings = found.simulated, found.sightings()
    window = Window.around(sightings.frames.frame_time)
    return Detections.of_sightings(
        sightings, Extent(window, window, box or masks.grid.box), settings, record, masks.grid
    )


def detections_by_window(paths: Sequence[str], settings: SettingsLike) -> Iterator[Detections]:
    """A store's partitions one at a time, so that memory does not grow with their number; files all at once."""
    if (store := earlier_results(paths)) is None or not store.partitions:
        yield open_detections(paths, settings=settings)
        return
    for window in [partition.window for partition in store.partitions]:
        # Opened anew, since the result for the last window may have replaced a neighbour.
        partitions = open_store(store.url).partitions
        own, others = ([it for it in partitions if (it.window == window) == side] for side in (True, False))
        if own:
            yield _detections_of(own, others, settings)


def earlier_results(source: Any) -> Store | None:
    """The results that a source stands for: a result, a store or a store's path. None for anything else."""
    if isinstance(source, Result | Store):
        return as_store(source)
    if isinstance(source, Iterator):
        return None
    source = Source.of(source)
    is_store = source.is_on_disk and len(source.content) == 1 and is_zarr(source.content[0])
    return open_store(source.content[0]) if is_store else None


def with_satellite(settings: Settings, satellite: str | float | None) -> Settings:
    return as_settings(None if satellite is None else {"imagery.satellite_longitude": satellite}, settings)


def _detections_of(
    own: Sequence[Result], others: Sequence[Result], changes: SettingsLike, satellite: str | float | None = None
) -> Detections:
    """What some results were made from, with that of their neighbours among the others as margins."""
    if not own:
        raise InputError("the store", "holds no result.", "Write one with contrail detect or contrail run.")
    window, first = Window(own[0].window.start, own[-1].window.end), own[0]
    if any(it.box != first.box and it.grid for it in own) or any(it.grid != first.grid for it in own):
        raise InputError(first.url, "is one of several regions in its store.", "Open one partition at a time.")
    inherited = as_settings(first.record.newer_defaults, first.settings)
    settings = with_satellite(as_settings(changes, inherited), satellite)
    reach = with_margins(window, settings)
    neighbours = [it for it in others if it.window.overlaps(reach) and it.grid == first.grid and not it.is_pruned]
    parts = sorted([*own, *neighbours], key=lambda partition: partition.window.start)
    sightings = Sightings(
        pd.concat([it.table(LINES if it.has(LINES) else "detections") for it in parts], ignore_index=True),
        pd.concat([it.table("frames") for it in parts], ignore_index=True),
        LazyFrames.joining(*(it.images for it in parts)),
    ).within(reach)
    record = Record.following(settings, *(_measured(it.record) for it in own))
    record.inputs.setdefault("detections", [it.url for it in own])
    seen = Window.around(sightings.frames.frame_time) if len(sightings.frames) else window
    box = first.box if first.grid or sightings.detections.empty else _extent_of(sightings.detections).box
    return Detections.of_sightings(sightings, Extent(window, seen, box), settings, record, first.grid)


def _measured(record: Record) -> Record:
    """What a record says of the imagery, without what it says of the weather and traffic that were used then."""
    dropped = record.ledger.dropped_by("imagery")
    return Record(
        inputs={kind: files for kind, files in record.inputs.items() if kind not in ("weather", "traffic")},
        settings=record.settings,
        versions=dict(record.versions),
        ledger=Ledger(gaps=[gap for gap in record.ledger.gaps if gap.kind == "imagery"], dropped=dropped),
        simulated=record.simulated,
    )


def _extent_of(lines: pd.DataFrame) -> Extent:
    window = Window.around(lines.frame_time)
    return Extent(window, window, Box.around(np.append(lines.lon1, lines.lon2), np.append(lines.lat1, lines.lat2)))


def _implied_frames(lines: pd.DataFrame, box: Box) -> pd.DataFrame:
    """Without imagery, the view is taken to be the lines' bounding box at their times."""
    frames = lines[["frame_time", "satellite_longitude"]].drop_duplicates("frame_time").sort_values("frame_time")
    footprint = shapely.box(box.west, box.south, box.west + box.width_deg, box.north)
    return conform(frames.assign(footprint=footprint), FRAMES)
