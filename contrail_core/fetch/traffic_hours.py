"""Traffic in the cache: one Parquet file an hour and area, with times in Unix seconds."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from contrail_core.base.geometry.extent import Window
from contrail_core.base.settings import Settings
from contrail_core.fetch.order import Order
from contrail_core.fetch.pieces import folder_name, uncovered, whole_degrees

_BELOW_LOWEST_M = 3000  # the reader looks this far down to tell spikes from climbs

POSITIONS = pa.schema(
    [
        ("time", pa.float64()),
        ("position_time", pa.float64()),
        ("icao24", pa.string()),
        ("callsign", pa.string()),
        ("lat", pa.float64()),
        ("lon", pa.float64()),
        ("altitude_m", pa.float64()),
    ]
)


def floor_m(settings: Settings) -> float:
    """The pressure altitude from which positions are kept."""
    return settings.traffic.min_altitude_m - _BELOW_LOWEST_M


class TrafficHours:
    """The cached hours of one area."""

    def __init__(self, source: str, order: Order) -> None:
        self.order, self.area, self.cache, settings = order, whole_degrees(order.box), order.cache, order.settings
        self.step_s = settings.providers.traffic_step_s
        self.floor_m = floor_m(settings)
        self.name = folder_name(source, self.area, self.step_s, self.floor_m)

    def path(self, hour: pd.Timestamp, short: bool = False) -> Path:
        return self.cache.path("traffic", self.name, f"{hour:%Y%m%dT%H}{'-short' if short else ''}.parquet")

    def finish(self, paths: Sequence[Path], reason: str) -> list[Path]:
        """Report the silences in these files, and return those that hold positions."""
        seconds = {path: np.unique(pq.read_table(path, columns=["time"])["time"].to_numpy() // 1) for path in paths}
        longest_s = self.order.settings.traffic.max_silence_s
        for gap in silences(np.concatenate([[], *seconds.values()]), self.order.window, longest_s):
            self.order.ledger.gap("traffic", gap.start, gap.end, reason)
        return [path for path in paths if seconds[path].size]


def silences(unix_s: np.ndarray, window: Window, longest_s: float) -> list[Window]:
    """Where the window goes without any of these times for too long."""
    longest = pd.Timedelta(seconds=longest_s)
    times = pd.to_datetime(np.unique(unix_s).astype(np.int64), unit="s").as_unit("ns")
    if times.empty:
        return [window]
    breaks = np.flatnonzero(times[1:] - times[:-1] > longest)
    runs = map(Window, times[np.append(0, breaks + 1)], times[np.append(breaks, -1)] + pd.Timedelta(seconds=1))
    return [gap for gap in uncovered(window, runs) if gap.end - gap.start >= longest or gap == window]
