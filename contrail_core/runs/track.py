"""Life cycles alone: from satellite files and seeds to a store."""

from collections import deque
from collections.abc import Sequence

import numpy as np
import pandas as pd

from contrail_core.columns import CONTRAILS, empty
from contrail_core.detection.interface import ContrailMap
from contrail_core.detection.result import summarise_frame
from contrail_core.errors import InputError
from contrail_core.frame import Band, Frame, FrameResult
from contrail_core.geometry.extent import Box, Window, iso
from contrail_core.ledger import Ledger
from contrail_core.lifecycle.passes import BANDS, Passes
from contrail_core.lifecycle.seeds import Seeds, name_some
from contrail_core.lifecycle.tables import tabulate
from contrail_core.lifecycle.tracks import BACKWARD, FORWARD
from contrail_core.lifecycle.wind import Wind
from contrail_core.runs.progress import with_progress
from contrail_core.settings import Settings
from contrail_core.sources.detections import read_detections
from contrail_core.sources.imagery import Scan, choose_grid, find_scans
from contrail_core.sources.paths import expand, is_zarr, name_files
from contrail_core.sources.weather import read_weather
from contrail_core.store.layout import Location
from contrail_core.store.publishing import Draft, check_writable, publish
from contrail_core.store.reading import Store, open_store
from contrail_core.store.record import Record

TRACKER_VERSION = "acta 1"


def track_to_store(
    paths: Sequence[str], seed_path: str, weather_paths: Sequence[str], out: str, box: Box | None, settings: Settings
) -> pd.DataFrame:
    """Follow every seed both ways. Returns the table of contrails."""
    check_writable(out)
    ledger = Ledger()
    scans = find_scans(paths, BANDS, settings, ledger, optional_bands=[Band.PHASE])
    _require_steps(paths, scans, settings)
    if box is None and len(series := {scan.series for scan in scans}) > 1:
        ledger.warn(
            f"The scans come from several views ({', '.join(sorted(series))}), and a track ends at the first frame "
            "that does not show it. Give the files of one view, or its --bbox."
        )
    grid = choose_grid(scans, box, settings)
    window, box = Window.around([scan.time for scan in scans]), box or grid.box
    check_writable(out, window, box)
    weather = read_weather(weather_paths, settings, ledger, window, box) if weather_paths else None
    passes = Passes(grid, Wind(weather, grid, ledger), settings, ledger)
    view = next(filter(None, map(passes.read, scans)), None)
    if view is None:
        raise InputError(name_files(paths), "has no frame that can be read.", "Fetch the files again.")

    store = _seed_store(seed_path, out, window.widened(*[settings.lifecycle.max_gap_s] * 2))
    table = (
        store.table("detections") if store else read_detections([seed_path], settings, ledger, view.satellite_longitude)
    )
    if table.empty:
        raise InputError(seed_path, "holds no seed.", "Give lines as GeoJSON, or a store that has detections.")
    seeds = Seeds(seed_path, table, [scan.time for scan in scans], view, passes)

    inputs = {"imagery": sorted({file for scan in scans for file in scan.files}), "seeds": [seed_path]}
    record = Record.begin(inputs | ({"weather": expand(weather_paths)} if weather_paths else {}), settings, ledger)
    record.versions["detector"] = TRACKER_VERSION
    backwards = with_progress(scans[::-1], len(scans), "Following back in time")
    deque(passes.follow(seeds.tracks, backwards, BACKWARD, seeds.settle), maxlen=0)
    if seeds.not_seen:
        ledger.warn(f"The imagery shows no contrail at these seeds: {name_some(seeds.not_seen)}.")
    with publish(out, window, box, record) as draft:
        forwards = with_progress(scans, len(scans), "Following on in time")
        for frame, mask in passes.follow(seeds.tracks, forwards, FORWARD, every_frame=True):
            draft.add_frame(_frame_result(frame, mask, settings))
        known = store.table("contrails") if store else empty(CONTRAILS)
        detections, contrails = tabulate(seeds.tracks, known, settings.lifecycle)
        draft.write_table("detections", detections)
        draft.write_table("contrails", contrails)
        if store:
            _copy_flights(store, detections, draft)
        record.statistics = {"frames": len(scans), "seeds": len(table), "detections": len(detections)}
    return contrails


def _require_steps(paths: Sequence[str], scans: Sequence[Scan], settings: Settings) -> None:
    if len(scans) < 2:
        cause = f"holds a single frame ({iso(scans[0].time)}), so there is nothing to follow a contrail into."
        raise InputError(name_files(paths), cause, "Give the scans before and after it too, 15 minutes apart or less.")
    shortest_s = pd.Series([scan.time for scan in scans]).diff().min().total_seconds()
    if shortest_s > settings.lifecycle.max_gap_s:
        cause = f"has frames {shortest_s / 60:,.0f} minutes apart or more, too long to recognise a contrail."
        raise InputError(name_files(paths), cause, "Give the scans between them, or raise lifecycle.max_gap_s.")


def _seed_store(path: str, out: str, near: Window) -> Store | None:
    """The partitions near the imagery's time, if the seeds are a store."""
    if not is_zarr(path):
        return None
    if Location(path).root == Location(out).root:
        raise InputError(out, "holds the seeds, which the tracks would replace.", "Give --out another store.")
    store = open_store(path)
    # With none near, one is kept so that the message can say when the seeds are from.
    return Store(store.url, [it for it in store.partitions if it.window.overlaps(near)] or store.partitions[-1:])


def _frame_result(frame: Frame, mask: np.ndarray, settings: Settings) -> FrameResult:
    probability = np.where(np.isfinite(frame.kelvin[Band.WINDOW]), mask, np.float32(np.nan))
    return summarise_frame(frame, ContrailMap(probability, instances=()), "followed", settings)


def _copy_flights(store: Store, detections: pd.DataFrame, draft: Draft) -> None:
    """So that the report can show the flights that the seeds name."""
    for name in ("flights", "waypoints"):
        table = store.table(name)
        if len(named := table[table.flight_id.isin(detections.flight_id)]):
            draft.write_table(name, named)
