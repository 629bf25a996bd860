"""Traffic in the cache: one Parquet file an hour and area."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet as pq

from contrail_core.base.geometry.extent import Window
from contrail_core.base.settings import Settings
from contrail_core.fetch.order import Fetched, Order, folder_name, uncovered, whole_degrees

_BELOW_LOWEST_M = 3000  # the reader looks this far down to tell spikes from climbs

POSITIONS = pa.schema(
    [
        ("time", pa.timestamp("us")),
        ("position_time", pa.timestamp("us")),
        ("icao24", pa.string()),
        ("callsign", pa.string()),
        ("lat", pa.float64()),
        ("lon", pa.float64()),
        ("pressure_altitude_m", pa.float64()),
    ]
)


def floor_m(settings: Settings) -> float:
    """The pressure altitude from which positions are kept."""
    return settings.traffic.min_altitude_m - _BELOW_LOWEST_M


def as_times(unix_s: np.ndarray) -> pa.Array:
    return pa.array(np.round(unix_s * 1e6), from_pandas=True).cast(pa.int64()).cast(pa.timestamp("us"))


class TrafficHours:
    """The cached hours of one area."""

    def __init__(self, source: str, order: Order) -> None:
        self.order, self.area, self.cache, settings = order, whole_degrees(order.box), order.cache, order.settings
        self.step_s = settings.providers.traffic_step_s
        self.floor_m = floor_m(settings)
        self.name = folder_name(source, self.area, self.step_s, self.floor_m, POSITIONS.names)

    def path(self, hour: pd.Timestamp, short: bool = False) -> Path:
        return self.cache.path("traffic", self.name, f"{hour:%Y%m%dT%H}{'-short' if short else ''}.parquet")

    def finish(self, paths: Sequence[Path], reason: str) -> Fetched:
        """Report the silences in these files, and hand on those that hold positions."""
        times = (pq.read_table(path, columns=["time"])["time"].to_numpy() for path in paths)
        seconds = [np.unique(of_file.astype("datetime64[s]").view(np.int64)) for of_file in times]
        for gap in silences(
            np.concatenate([[], *seconds]), self.order.window, self.order.settings.traffic.max_silence_s
        ):
            self.order.ledger.gap("traffic", gap.start, gap.end, reason)
        filled = [str(path) for path, of_file in zip(paths, seconds, strict=True) if of_file.size]
        return Fetched(filled, pyarrow.dataset.dataset(filled))


def silences(unix_s: np.ndarray, window: Window, longest_s: float) -> list[Window]:
    """Where the window goes without any of these times for too long."""
    longest = pd.Timedelta(seconds=longest_s)
    times = pd.to_datetime(np.unique(unix_s).astype(np.int64), unit="s").as_unit("ns")
    if times.empty:
        return [window]
    breaks = np.flatnonzero(times[1:] - times[:-1] > longest)
    runs = map(Window, times[np.append(0, breaks + 1)], times[np.append(breaks, -1)] + pd.Timedelta(seconds=1))
    return [gap for gap in uncovered(window, runs) if gap.end - gap.start >= longest or gap == window]
