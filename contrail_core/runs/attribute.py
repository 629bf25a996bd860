"""Attribution alone: from detections made elsewhere to a store."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import shapely

from contrail_core.columns import FRAMES, conform
from contrail_core.errors import InputError
from contrail_core.geometry.extent import Box, Window
from contrail_core.ledger import Ledger
from contrail_core.runs.results import attribute_all, write_results
from contrail_core.runs.surroundings import is_simulated, read_surroundings
from contrail_core.settings import Settings
from contrail_core.sources.detections import read_detections
from contrail_core.sources.paths import expand, name_files
from contrail_core.sources.traffic import read_traffic
from contrail_core.store.publishing import check_writable, publish
from contrail_core.store.reading import Partition
from contrail_core.store.record import Record


def attribute_to_store(
    detection_paths: Sequence[str],
    weather_paths: Sequence[str],
    traffic_paths: Sequence[str],
    out: str,
    settings: Settings,
) -> Partition:
    check_writable(out)
    ledger = Ledger()
    inputs = {"detections": expand(detection_paths), "weather": expand(weather_paths), "traffic": expand(traffic_paths)}
    detections = read_detections(detection_paths, settings, ledger)
    window, box = _extent(detections, traffic_paths, settings, ledger)
    check_writable(out, window, box)
    ledger.focus_on(window)
    weather, waypoints = read_surroundings(weather_paths, traffic_paths, window, box, settings, ledger)
    results = attribute_all(detections, _frames(detections, box), waypoints, weather, settings, ledger)
    record = Record.begin(inputs, settings, ledger)
    record.simulated = is_simulated(detections, weather, waypoints)
    with publish(out, window, box, record) as draft:
        write_results(draft, results, waypoints)
    return draft.published()


def _extent(
    detections: pd.DataFrame, traffic_paths: Sequence[str], settings: Settings, ledger: Ledger
) -> tuple[Window, Box]:
    if len(detections):
        ends = (np.append(detections[f"{axis}1"], detections[f"{axis}2"]) for axis in ("lon", "lat"))
        return Window.around(detections.frame_time), Box.around(*ends)
    ledger.warn("There are no detections, so the result is empty. Its time and place are those of the traffic.")
    waypoints = read_traffic(traffic_paths, settings, Ledger())
    if waypoints.empty:
        raise InputError(name_files(traffic_paths), "holds no flight.", "Give traffic for the time of the detections.")
    return Window.around(waypoints.time), Box.around(waypoints.lon, waypoints.lat)


def _frames(detections: pd.DataFrame, box: Box) -> pd.DataFrame:
    """Without imagery, the view is taken to be the detections' bounding box at their times."""
    frames = detections[["frame_time", "satellite_longitude"]].drop_duplicates("frame_time").sort_values("frame_time")
    return conform(
        frames.assign(footprint=shapely.box(box.west, box.south, box.west + box.width_deg, box.north)), FRAMES
    )
