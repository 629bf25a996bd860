"""The part of a store that one map shows: a whole short store, or one day of a longer one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from contrail_core.base.columns import CONTRAILS, DETECTIONS, FLIGHT_NAMES, FLIGHTS, Kind, conform, is_among
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.ledger import Ledger
from contrail_core.base.margins import days_of
from contrail_core.store.counts import count_tables
from contrail_core.store.joining import join
from contrail_core.store.legs import REACH
from contrail_core.store.provenance import public_record
from contrail_core.store.result import Result

_MARGIN_KM = 20  # gives a map to a box without area
_PLAIN_COLUMNS = [name for name, field in DETECTIONS.items() if field.kind is not Kind.GEOMETRY]


@dataclass(frozen=True)
class Period:
    window: Window
    partitions: list[Result]
    neighbours: Sequence[Result] = ()  # the other runs that may tell of its flights

    @classmethod
    def within(cls, window: Window, partitions: list[Result]) -> "Period":
        inside = [partition for partition in partitions if partition.window.overlaps(window)]
        start, end = inside[0].window.start, inside[-1].window.end
        near = Window(start - REACH, end + REACH)
        neighbours = [it for it in partitions if it.window.overlaps(near) and not it.window.overlaps(window)]
        return cls(Window(max(window.start, start), min(window.end, end)), inside, neighbours)

    @property
    def day(self) -> str:
        return f"{self.window.start:%Y-%m-%d}"

    def afresh(self) -> "Period":
        """A copy that has read nothing yet, so that its tables are freed with it."""
        return replace(self)

    @property
    def is_whole_day(self) -> bool:
        """Whether the runs leave no time of the day out."""
        windows = [partition.window for partition in self.partitions]
        joined = all(earlier.end >= later.start for earlier, later in pairwise(windows))
        return joined and self.window == Window.of_day(self.window.start.date())

    @property
    def may_share_flights(self) -> bool:
        """Whether any flight comes so near its ends that a neighbour may tell of it too."""
        first, last = self.flights.first_position_time, self.flights.last_position_time
        return bool(((first < self.window.start) | (last >= self.window.end - REACH)).any())

    @property
    def simulated(self) -> bool:
        return any(partition.record.simulated for partition in self.partitions)

    @cached_property
    def ledger(self) -> Ledger:
        ledger = Ledger()
        for partition in self.partitions:
            ledger.absorb(public_record(partition.record).ledger)
        ledger.gaps = [gap for gap in ledger.gaps if self._shows(gap.start, gap.end)]
        return ledger

    @cached_property
    def grid(self) -> Grid:
        """The map's plane: that of the imagery if all runs share one, so that pictures need no resampling."""
        grids = {partition.grid for partition in self.partitions}
        if len(grids) == 1 and (only := grids.pop()):
            return only
        boxes = [partition.box for partition in self.partitions]
        lon = [box.west + np.linspace(0, box.width_deg, 37) for box in boxes]
        lat = [np.linspace(box.south, box.north, 37) for box in boxes]
        return Grid.covering(Box.around(lon, lat).widened(_MARGIN_KM))

    def table(self, name: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """The period's rows of the store's `frames`, `detections`, `contrails` or `flights`."""
        return self._stored[name][list(columns)] if columns else self._stored[name]

    @cached_property
    def counts(self) -> dict[str, int]:
        """Of a period that is one run only the columns that are counted are read, so that years stay quick."""
        return count_tables(self.partitions[0] if self.partitions[0].window == self.window else self)

    @cached_property
    def detections(self) -> pd.DataFrame:
        """In time order. A sighting on no track gets a `contrail_id` of its own. For geometries see `shapes`."""
        table = self.table("detections").sort_values("frame_time", kind="stable").reset_index(names="stored_row")
        return table.assign(contrail_id=table.contrail_id.where(table.contrail_id != "", table.detection_id))

    def shapes(self, column: str) -> np.ndarray:
        """A geometry for each row of `detections`. Those of a continent take seconds to read."""
        stored = pd.concat([partition.table("detections", [column])[column] for partition in self.partitions])
        return stored.to_numpy(object)[self.detections.stored_row]

    @cached_property
    def contrails(self) -> pd.DataFrame:
        """One row for each `contrail_id` of the detections."""
        stored = self.table("contrails")
        loose = self.detections[~is_among(self.detections.contrail_id, stored.contrail_id)].groupby("contrail_id")
        made = loose.agg(first_seen=("time", "min"), last_seen=("time", "max"), sightings=("time", "size"))
        return pd.concat([stored, conform(made.reset_index(), CONTRAILS)], ignore_index=True)

    @cached_property
    def flights(self) -> pd.DataFrame:
        """The rows of the flights table, then any other flight that a contrail names, such as a runner-up."""
        named = pd.concat(
            self.contrails[[role + name for name in FLIGHT_NAMES]].set_axis(FLIGHT_NAMES, axis=1)
            for role in ("", "runner_up_")
        )
        others = named[(named.flight_id != "") & ~is_among(named.flight_id, self.table("flights").flight_id)]
        return conform(pd.concat([self.table("flights"), others.drop_duplicates("flight_id")]), FLIGHTS)

    def stretches(self, columns: Sequence[str]) -> pd.DataFrame:
        """With `time`. A run also tells of flying just before its window, which counts unless another day has it."""
        (first, *others), columns = self.partitions, ["time", *columns]
        if others or not first.has("stretches"):
            table = join("stretches", self.partitions)[columns]
        else:
            table = first.coded_stretches(columns)
        at_start, at_end = self.cuts_runs
        return table[~((at_start & (table.time < self.window.start)) | (at_end & (table.time >= self.window.end)))]

    @property
    def cuts_runs(self) -> tuple[bool, bool]:
        """Whether a run goes on before the period's start, and whether one goes on after its end."""
        return self.partitions[0].window.start < self.window.start, self.partitions[-1].window.end > self.window.end

    @cached_property
    def frame_times(self) -> pd.DatetimeIndex:
        times = pd.concat([self.table("frames").frame_time, self.detections.frame_time])
        return pd.DatetimeIndex(times).unique().sort_values()

    @cached_property
    def pictures(self) -> dict[pd.Timestamp, tuple[Result, int]]:
        """Where each frame's picture lies."""
        found: dict[pd.Timestamp, tuple[Result, int]] = {}
        for partition in self.partitions:
            if partition.has("masks"):
                times = partition.table("frames", ["frame_time"]).frame_time
                found |= {time: (partition, index) for index, time in enumerate(times)}
        nearest = self.frame_times.get_indexer(list(found), method="nearest", tolerance=pd.Timedelta(seconds=1))
        return {self.frame_times[n]: place for n, place in zip(nearest, found.values(), strict=True) if n >= 0}

    @property
    def is_tracked(self) -> bool:
        return self.counts["contrails"] > 0

    @property
    def is_attributed(self) -> bool:
        return self.counts["flights"] > 0 or any("traffic" in partition.record.inputs for partition in self.partitions)

    @cached_property
    def _stored(self) -> dict[str, pd.DataFrame]:
        frames = self._of_frames(join("frames", self.partitions))
        detections = self._of_frames(join("detections", self.partitions, _PLAIN_COLUMNS))
        contrails, flights = join("contrails", self.partitions), join("flights", self.partitions)
        contrails = contrails[is_among(contrails.contrail_id, detections.contrail_id)]
        flown = self._shows(flights.first_position_time, flights.last_position_time)
        flights = flights[flown | is_among(flights.flight_id, contrails.flight_id)]
        return {"frames": frames, "detections": detections, "contrails": contrails, "flights": flights}

    def _of_frames(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[self.window.contains(table.frame_time)] if any(self.cuts_runs) else table

    def _shows(self, start: pd.Series, end: pd.Series) -> pd.Series:
        """A run's inputs reach beyond its window, and belong to it all the same."""
        return (not any(self.cuts_runs)) | ((start < self.window.end) & (end >= self.window.start))


def row_numbers(ids: pd.Series, listed: pd.Series) -> np.ndarray:
    """Where each id stands among the listed ones, or -1. A page's tables refer to each other by these."""
    codes, distinct = pd.factorize(ids)
    return np.append(pd.Index(listed).get_indexer(distinct.astype("str")), -1)[codes]


def split_into_periods(partitions: list[Result]) -> list[Period]:
    """One period for a store of up to 24 hours, also across midnight; otherwise one for each UTC day that was run."""
    whole = Window(partitions[0].window.start, partitions[-1].window.end)
    if whole.end - whole.start <= pd.Timedelta(days=1):
        return [Period(whole, partitions)]
    return list(split_into_days(partitions).values())


def split_into_days(partitions: list[Result]) -> dict[date, Period]:
    """One period for each UTC day that was run, in order."""
    days = sorted({day for partition in partitions for day in days_of(partition.window)})
    return {day: Period.within(Window.of_day(day), partitions) for day in days}
