"""The part of a store that one map shows: a whole short store, or one day of a longer one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from contrail_core.columns import CONTRAILS, conform
from contrail_core.geometry.extent import Box, Window
from contrail_core.geometry.grid import Grid
from contrail_core.ledger import Ledger
from contrail_core.store.joining import join
from contrail_core.store.reading import Partition

_MARGIN_KM = 20  # gives a map to a box without area


@dataclass(frozen=True)
class Period:
    window: Window
    partitions: list[Partition]

    @classmethod
    def within(cls, window: Window, partitions: list[Partition]) -> "Period":
        inside = [partition for partition in partitions if partition.window.overlaps(window)]
        return cls(Window(max(window.start, inside[0].window.start), min(window.end, inside[-1].window.end)), inside)

    @property
    def day(self) -> str:
        return f"{self.window.start:%Y-%m-%d}"

    @property
    def simulated(self) -> bool:
        return any(partition.record.simulated for partition in self.partitions)

    @cached_property
    def ledger(self) -> Ledger:
        ledger = Ledger()
        for partition in self.partitions:
            ledger.absorb(partition.record.ledger)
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

    @cached_property
    def detections(self) -> pd.DataFrame:
        """In time order. A sighting on no track gets a `contrail_id` of its own."""
        table = self._of_frames(join("detections", self.partitions))
        table = table.sort_values("frame_time", kind="stable", ignore_index=True)
        return table.assign(contrail_id=table.contrail_id.where(table.contrail_id != "", table.detection_id))

    @cached_property
    def contrails(self) -> pd.DataFrame:
        """One row for each `contrail_id` of the detections."""
        stored = self._stored_contrails[self._stored_contrails.contrail_id.isin(self.detections.contrail_id)]
        loose = self.detections[~self.detections.contrail_id.isin(stored.contrail_id)].groupby("contrail_id")
        made = loose.agg(first_seen=("time", "min"), last_seen=("time", "max"), sightings=("time", "size"))
        return pd.concat([stored, conform(made.reset_index(), CONTRAILS)], ignore_index=True)

    @cached_property
    def flights(self) -> pd.DataFrame:
        """Those in view, and any other that a contrail names."""
        flights = join("flights", self.partitions)
        named = [
            self.contrails[[f"{role}flight_id", f"{role}icao24", f"{role}callsign"]].set_axis(
                ["flight_id", "icao24", "callsign"], axis=1
            )
            for role in ("", "runner_up_")
        ]
        shown = self._shows(flights.first_position_time, flights.last_position_time)
        shown |= flights.flight_id.isin(pd.concat(named).flight_id)
        every = pd.concat([flights[shown], *named]).drop_duplicates("flight_id")
        return every[every.flight_id != ""].fillna({"aircraft_type": ""}).reset_index(drop=True)

    @cached_property
    def waypoints(self) -> pd.DataFrame:
        return join("waypoints", self.partitions)

    @cached_property
    def frame_times(self) -> pd.DatetimeIndex:
        listed = [self._of_frames(partition.table("frames", ["frame_time"])) for partition in self.partitions]
        return pd.DatetimeIndex(pd.concat([*listed, self.detections]).frame_time).unique().sort_values()

    @cached_property
    def pictures(self) -> dict[pd.Timestamp, tuple[Partition, int]]:
        """Where each frame's ash picture lies."""
        found: dict[pd.Timestamp, tuple[Partition, int]] = {}
        for partition in self.partitions:
            if (masks := partition.masks()) is not None:
                found |= {time: (partition, index) for index, time in enumerate(masks.indexes["time"])}
        nearest = self.frame_times.get_indexer(list(found), method="nearest", tolerance=pd.Timedelta(seconds=1))
        return {self.frame_times[n]: place for n, place in zip(nearest, found.values(), strict=True) if n >= 0}

    @property
    def is_tracked(self) -> bool:
        return len(self._stored_contrails) > 0

    @property
    def is_attributed(self) -> bool:
        return len(self.flights) > 0 or any("traffic" in partition.record.inputs for partition in self.partitions)

    @cached_property
    def _stored_contrails(self) -> pd.DataFrame:
        return join("contrails", self.partitions)

    @property
    def _is_whole(self) -> bool:
        return self.window == Window(self.partitions[0].window.start, self.partitions[-1].window.end)

    def _of_frames(self, table: pd.DataFrame) -> pd.DataFrame:
        return table if self._is_whole else table[self.window.contains(table.frame_time)]

    def _shows(self, start: pd.Series, end: pd.Series) -> pd.Series:
        """A run's inputs reach beyond its window, and belong to it all the same."""
        return self._is_whole | ((start < self.window.end) & (end >= self.window.start))


def split_into_periods(partitions: list[Partition]) -> list[Period]:
    """One period for a store of up to 24 hours, also across midnight; otherwise one for each UTC day that was run."""
    whole = Window(partitions[0].window.start, partitions[-1].window.end)
    if whole.end - whole.start <= pd.Timedelta(days=1):
        return [Period(whole, partitions)]
    days = {
        day
        for partition in partitions
        for day in pd.date_range(partition.window.start.floor("D"), partition.window.end - pd.Timedelta(1, "us"))
    }
    return [Period.within(Window.of_day(day), partitions) for day in sorted(days)]
