"""Small partitions with known content."""

import numpy as np
import pandas as pd
import shapely

from contrail_core.base.frame import FrameResult, pack_probability
from contrail_core.base.geometry.extent import Box, Window, utc
from contrail_core.base.geometry.grid import Grid
from contrail_core.store.publishing import publish
from contrail_core.store.record import Record

BOX = Box(-100, 40, -99.5, 40.4)
GRID = Grid.covering(BOX)
DAY = Window.of_day("2024-03-05")


def detections(label="old", window=DAY, **columns):
    line = shapely.LineString([(-100, 40), (-99.5, 40.25)])
    rows = {
        "detection_id": [f"{label}-0", f"{label}-1"],
        "time": [window.start, window.start + pd.Timedelta("10min 20.5s")],
        "icao24": ["001234", ""],
        "callsign": ["Zoë", ""],
        "confidence": [0.75, np.nan],
        "centre_line": [line, line],
        "outline": [shapely.box(-100, 40, -99.5, 40.25), None],
    }
    return pd.DataFrame(rows | columns)


def probability():
    values = np.zeros(GRID.shape, "f4")
    values[0, :4] = [0.4999, 0.5, 1, np.nan]
    return values


def frame(time):
    spread = np.ones((2, 2), "f4")
    footprint = shapely.box(*BOX.bounds)
    return FrameResult(utc(time), GRID, -75.2, footprint, pack_probability(probability()), spread, b"jpeg\0", None)


def write(url, label="old", window=DAY, box=BOX, frames=1, **tables):
    with publish(url, window, box, Record(statistics={"label": label})) as draft:
        for number in range(frames):
            draft.add_frame(frame(window.start + pd.Timedelta(minutes=10 * number)))
        for name, table in ({"detections": detections(label, window)} | tables).items():
            draft.write_table(name, table)
