"""What a day is judged by. Of each partition only the record and two small arrays are read."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from math import hypot

import numpy as np
import pandas as pd

from contrail_core.base.geometry.extent import Box, Window, utc
from contrail_core.base.ledger import Gap, in_gaps
from contrail_core.read.weather.names import least_final
from contrail_core.store.record import Record
from contrail_core.store.result import Result

DAY_S = 86_400
_CELLS_IN_AN_AREA = 4  # each way; the stored cells are a quarter of a degree
_FEWEST_WIND_MEASUREMENTS = 10  # with fewer, the learned error is mostly the prior


@dataclass(frozen=True, eq=False)
class Measures:
    """One day, over all the partitions that reach into it."""

    day: date
    box: Box
    frame_times_s: np.ndarray
    """Since midnight, in order."""
    ordered_cadence_s: float
    """The time between two scans that the settings asked a provider for."""
    flown_km: np.ndarray | None
    """In each area of about one degree, from the south-west. None for a day that was run without traffic."""
    gaps: Sequence[Gap] = ()
    weather_source: str = ""
    wind_error_m_s: float | None = None
    contrails: int = 0
    contrails_named: int = 0
    seen_share: float | None = None
    """How much of the region a frame shows, on average."""
    unreadable_files: int = 0
    """Of the imagery that was given. Their times are not known, so they may be another day's."""
    archive_share: float | None = None
    """The size of the day's traffic archive over the usual one, if it is well under that."""
    unexplained_sky: str = ""
    """Why the traffic or the wind does not explain the contrails, where attribution found so."""
    windows: Sequence[Window] = ()
    """The parts of the day that were run, by which it is judged. Empty stands for the whole day."""

    @property
    def spans(self) -> Sequence[Window]:
        return self.windows or [Window.of_day(self.day)]

    @property
    def span_s(self) -> float:
        return sum((span.end - span.start).total_seconds() for span in self.spans)

    @property
    def scan_times_s(self) -> np.ndarray:
        """With those of the scans that could not be read, which the ledger has as gaps without a length."""
        lost = [gap.start for gap in self.gaps if gap.kind == "imagery" and gap.start == gap.end]
        lost_s = np.array([(time - utc(self.day)).total_seconds() for time in lost])
        return np.union1d(self.frame_times_s, lost_s[(lost_s >= 0) & (lost_s < DAY_S)])

    @property
    def cadence_s(self) -> float:
        times_s = self.scan_times_s
        return float(np.median(np.diff(times_s))) if len(times_s) > 1 else self.ordered_cadence_s

    @property
    def named_share(self) -> float | None:
        return self.contrails_named / self.contrails if self.contrails and self.flown_km is not None else None

    def lacking_s(self, kind: str) -> int:
        """For how much of the time that was run the ledger has a gap in this input. Gaps may overlap."""
        minutes = pd.date_range(self.day, periods=DAY_S // 60, freq="min")
        were_run = np.any([span.contains(minutes) for span in self.spans], axis=0)
        return 60 * int(in_gaps(minutes[were_run], self.gaps, kind).sum())


def measure_day(day: date, partitions: Sequence[Result]) -> Measures:
    window, records = Window.of_day(day), [partition.record for partition in partitions]
    times_s = np.unique(np.concatenate([_frame_times_s(it) for it in partitions])) - window.start.timestamp()
    counts = [record.statistics.get("counts", {}) for record in records]
    unexplained = [record.statistics.get("unexplained_sky") for record in records]
    return Measures(
        day=day,
        box=partitions[0].box,
        frame_times_s=times_s[(times_s >= 0) & (times_s < DAY_S)],
        ordered_cadence_s=records[0].settings.get("providers", {}).get("scan_cadence_s", 600),
        flown_km=_flown_km(partitions, window),
        gaps=[gap for record in records for gap in record.ledger.gaps],
        weather_source=least_final({record.weather_source for record in records}),
        wind_error_m_s=max(filter(None, map(_wind_error_m_s, records)), default=None),
        contrails=sum(it.get("contrails", 0) for it in counts),
        contrails_named=sum(it.get("contrails_named", 0) for it in counts),
        seen_share=min((it.statistics["seen_share"] for it in records if "seen_share" in it.statistics), default=None),
        unreadable_files=max(it.ledger.dropped.get("imagery: unreadable file", 0) for it in records),
        archive_share=next(filter(None, (it.ledger.short_archives.get(str(day)) for it in records)), None),
        unexplained_sky=" ".join(dict.fromkeys(it["message"] for it in unexplained if it)),
        windows=[Window(max(it.window.start, window.start), min(it.window.end, window.end)) for it in partitions],
    )


def _frame_times_s(partition: Result) -> np.ndarray:
    return partition.contents.frame_times().as_unit("ns").asi8 / 1e9


def _flown_km(partitions: Sequence[Result], day: Window) -> np.ndarray | None:
    """A partition of several days is shared out evenly among them."""
    parts = []
    for partition in partitions:
        if partition.has("flown") and partition.box == partitions[0].box:
            window = partition.window
            share = (min(window.end, day.end) - max(window.start, day.start)) / (window.end - window.start)
            parts.append(share * partition.contents.flown_km())
    if not parts:
        return None
    flown_km = np.sum(parts, axis=0, dtype=float)
    for axis, cells in enumerate(flown_km.shape):
        flown_km = np.add.reduceat(flown_km, np.arange(0, cells, _CELLS_IN_AN_AREA), axis)
    return np.asarray(flown_km)


def _wind_error_m_s(record: Record) -> float | None:
    learned = record.statistics.get("wind_error", {})
    if learned.get("measurements", 0) < _FEWEST_WIND_MEASUREMENTS:
        return None
    return hypot(learned["broad_m_s"], learned["fine_m_s"])
