"""What the public functions return, and what a store gives back: one type for both."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from dataclasses import replace as with_fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.columns import CODED_TABLES, STRETCHES, TABLES, Kind, as_text, empty, is_among
from contrail_core.base.errors import InputError, name_nearest_words
from contrail_core.base.frame import FrameResult
from contrail_core.base.geometry.extent import Box, TimeLike, Window
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.margins import Extent, spans_with_frames
from contrail_core.base.settings import Settings
from contrail_core.store.counts import count_tables, describe_counts
from contrail_core.store.encoding import SCHEMAS
from contrail_core.store.layout import Location, Pointer
from contrail_core.store.masks import masks_in_memory
from contrail_core.store.partition import Partition
from contrail_core.store.publishing import publish
from contrail_core.store.record import Record
from contrail_core.store.replacing import OF_ATTRIBUTION, Holdings, check_replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

logger = logging.getLogger("contrail_core")
_DATASETS = ("wind_error", "flown")
_TIME_COLUMNS = {"contrails": "first_seen", "flights": "first_position_time", "stretches": "time", "waypoints": "time"}


@dataclass(frozen=True, eq=False)
class InMemory:
    """The contents of a `Result` that is in no store. It answers as a `Partition` does."""

    settings: Settings
    record: Record
    tables: Mapping[str, pd.DataFrame]
    images: Sequence[FrameResult] = ()
    grid: Grid | None = None
    datasets: Mapping[str, xr.Dataset] = field(default_factory=dict)
    name, revision, url, is_pruned = "", "", "the result", False

    def has(self, name: str) -> bool:
        return name in self.tables or name in self.datasets or (name == "masks" and len(self.images) > 0)

    def table(self, name: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
        table = self._held(name, columns)
        coded = table.select_dtypes("category") if name in CODED_TABLES else ()
        return table.assign(**{column: as_text(table[column]) for column in coded})

    def _held(self, name: str, columns: Sequence[str] | None) -> pd.DataFrame:
        table = self.tables[name] if name in self.tables else empty(SCHEMAS[name])
        return table.reindex(columns=list(columns)) if columns else table

    def detections_at(self, frame_time: pd.Timestamp | None) -> pd.DataFrame:
        detections = self.table("detections")
        return detections[detections.frame_time == frame_time]

    def coded_stretches(self, columns: Sequence[str]) -> pd.DataFrame:
        texts = [name for name in columns if STRETCHES[name].kind is Kind.TEXT]
        return self._held("stretches", columns).astype(dict.fromkeys(texts, "category"))

    def earliest_stretch(self) -> pd.Timestamp:
        return self.table("stretches", ["time"])["time"].min()

    def frame_times(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.table("frames").frame_time)

    def flown_km(self) -> np.ndarray | None:
        return self.datasets["flown"].flown_km.to_numpy() if "flown" in self.datasets else None

    def dataset(self, name: str) -> xr.Dataset | None:
        return self.datasets[name].copy(deep=True) if name in self.datasets else None

    def masks(self) -> xr.Dataset | None:
        return masks_in_memory(self.images) if self.has("masks") else None

    def ash_jpeg(self, index: int) -> bytes:
        return self.images[index].ash_jpeg


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The tables of one window of time, with the record of how they came about.

    `detect`, `attribute` and `track` return one, and so is each partition of a store. A table that it lacks is empty.
    """

    extent: Extent
    contents: InMemory | Partition

    @staticmethod
    def of(
        extent: Extent,
        settings: Settings,
        record: Record,
        tables: Mapping[str, pd.DataFrame],
        images: Sequence[FrameResult] = (),
        grid: Grid | None = None,
        datasets: Mapping[str, xr.Dataset] | None = None,
    ) -> "Result":
        return Result(extent, InMemory(settings, record, tables, images, grid, datasets or {}))

    @staticmethod
    def stored(location: Location, pointer: Pointer) -> "Result":
        return Result(Extent(pointer.window, pointer.window, pointer.box), Partition(location, pointer))

    @property
    def window(self) -> Window:
        return self.extent.window

    @property
    def box(self) -> Box:
        return self.extent.box

    @property
    def settings(self) -> Settings:
        """Those that it was made with."""
        return self.contents.settings

    @property
    def record(self) -> Record:
        """The inputs, settings and versions, and in `record.ledger` what was assumed, dropped and missing."""
        return self.contents.record

    @property
    def grid(self) -> Grid | None:
        return self.contents.grid

    @property
    def name(self) -> str:
        return self.contents.name

    @property
    def revision(self) -> str:
        """Stands for its tables: it changes when the window is run again, or CoCiP is."""
        return self.contents.revision

    @property
    def url(self) -> str:
        return self.contents.url

    @property
    def is_pruned(self) -> bool:
        """Whether `prune` has dropped its images. Asking for them is then an `InputError`."""
        return self.contents.is_pruned

    @property
    def images(self) -> Sequence[FrameResult]:
        """The mask and picture of each frame, where there was imagery."""
        return self.contents.images

    @property
    def detections(self) -> pd.DataFrame:
        """One row for each sighting of a contrail in a frame, with the columns of `contrail export`."""
        return self._kept("detections")

    @property
    def frames(self) -> pd.DataFrame:
        """One row for each frame that was looked at."""
        return self._kept("frames")

    @property
    def contrails(self) -> pd.DataFrame:
        """One row for each contrail, over all its sightings."""
        return self._kept("contrails")

    @property
    def flights(self) -> pd.DataFrame:
        """One row for each flight that was in view or is named, with the columns that came with it."""
        return self._kept("flights")

    @property
    def stretches(self) -> pd.DataFrame:
        """One row for each minute of flight, whose `observation` is `contrail`, `clear` or `unknown`."""
        return self._kept("stretches")

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: self.table(name) for name in SCHEMAS if self.has(name)}

    @property
    def coded_tables(self) -> dict[str, pd.DataFrame]:
        # For handing on: the text of the longest may be categorical, which takes half the memory.
        return dict(self.contents.tables) if isinstance(self.contents, InMemory) else self.tables

    @property
    def datasets(self) -> dict[str, xr.Dataset]:
        return {name: found for name in _DATASETS if (found := self.dataset(name)) is not None}

    def has(self, name: str) -> bool:
        """Whether it holds this table or dataset, or `masks`. What it does not hold is unknown, not empty."""
        return self.contents.has(name)

    def table(self, name: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """A table by its name in the store; empty if this result has none. Changing it leaves the result as it is."""
        if name not in SCHEMAS:
            raise InputError(f"table {name!r}", "does not exist.", f"Choose from {', '.join(TABLES)}.")
        return self.contents.table(name, columns)

    def coded_stretches(self, columns: Sequence[str]) -> pd.DataFrame:
        # Text comes as categories, which is how the store keeps it, and is several times as quick.
        return self.contents.coded_stretches(columns)

    def dataset(self, name: str) -> xr.Dataset | None:
        """`wind_error`, the learned correction in m/s, or `flown`, the kilometres in each cell, if there is one."""
        return self.contents.dataset(name)

    def masks(self) -> xr.Dataset | None:
        """`probability(time, y, x)` and its companions as Dask arrays; None for a result without imagery."""
        if (masks := self.contents.masks()) is None:
            return None
        frames = self.table("frames", ["frame_time", "satellite_longitude"]).set_index("frame_time")
        longitude = frames.satellite_longitude.reindex(masks.indexes["time"], method="nearest")
        described = {"long_name": "longitude of the satellite; missing for a polar orbiter", "units": "degrees_east"}
        return masks.assign(satellite_longitude=("time", longitude.to_numpy(), described))

    def ash_jpeg(self, index: int) -> bytes:
        return self.contents.ash_jpeg(index)

    def result(self) -> Self:
        """Itself: a partition of a store is the result that was written to it."""
        return self

    def holdings(self, with_flights: bool = False) -> Holdings:
        held = Holdings.of(self.window, self.box, self.contents)
        return with_fields(held, parts=OF_ATTRIBUTION.union(held.parts or ())) if with_flights else held

    def changed(self, **contents: Any) -> Self:
        # A copy in memory, with another `record`, other `tables` or other `images`.
        names = ("settings", "record", "images", "grid", "datasets")
        kept = {name: getattr(self, name) for name in names if name not in contents}
        if "tables" not in contents:
            kept["tables"] = self.coded_tables
        return with_fields(self, contents=InMemory(**kept, **contents))

    def explain(self, contrail_id: str) -> pd.DataFrame:
        """List every rival explanation of a contrail: the flights near it, a flight that is not listed, and cloud.

        Args:
            contrail_id: As in the table `contrails`.

        Returns:
            One row for each explanation, the likeliest first, with its `probability` and the evidence for it:
            distance in km, angle in degrees, age in seconds and humidity, also put into words.

        Examples:
            >>> rivals = result.explain(result.contrails.contrail_id[0])
            >>> round(float(rivals.probability.sum()), 2)
            1.0
        """
        self._require_contrail(contrail_id)
        if (rivals := self._kept("rivals")).empty:
            cause = "has no record of the rival explanations."
            raise InputError(f"the result for {self.window}", cause, "Attribute it again, or run that day again.")
        own = rivals[rivals.contrail_id == contrail_id].drop(columns=["contrail_id", "trace"])
        return own.sort_values("probability", ascending=False, kind="stable", ignore_index=True)

    def plot(self, contrail_id: str | None = None, *, time: TimeLike | None = None) -> "Figure":
        """Draw one frame in the ash colours, with a line beside each contrail so that it stays visible.

        Args:
            contrail_id: Zoom in on this contrail, and show its flight's advected trace as well.
            time: The frame nearest to this UTC time. By default the busiest, or where the contrail is longest.

        Returns:
            A matplotlib figure, which a notebook shows and `savefig` writes.

        Examples:
            >>> result.plot().savefig("contrails.png")
        """
        from contrail_core.maps.plots import FrameView, choose_time, plot_frame  # matplotlib is slow to import

        sightings = self.table("detections", ["frame_time", "length_km", "flight_id", "contrail_id"])
        is_attributed = "traffic" in self.record.inputs or bool((sightings.flight_id != "").any())
        times = choices = pd.DatetimeIndex(self.frames.frame_time)
        if contrail_id is not None:
            self._require_contrail(contrail_id)
            sightings = sightings[sightings.contrail_id == contrail_id]
            choices = pd.DatetimeIndex(sightings.frame_time)
        shown = choose_time(sightings, choices, time)
        view = FrameView(
            time=shown or self.window.start,
            sightings=self.contents.detections_at(shown),
            image=self.images[times.get_loc(shown)] if self.has("masks") else None,
            grid=self.grid,
            box=self.box,
            is_attributed=is_attributed,
            remark=", ".join(["SIMULATED"] * self.record.simulated + ["images pruned"] * self.is_pruned),
        )
        return plot_frame(view, contrail_id)

    def to_store(self, store: str | os.PathLike[str], *, replace: bool = False) -> "Result":
        """Publish the result as a partition, in place of those that the store holds within its window.

        If those hold more, in time, area, frames, tables or inputs, an `InputError` says what would be lost. Days for
        which this result has no frames are never touched: it is then stored as one partition on each side of them.

        Args:
            store: A folder or an `s3://` URL that is a store already, or new, or empty.
            replace: Publish it although the store holds more.

        Returns:
            The partition, as `open_store` lists it; of several, the last.

        Examples:
            >>> result.to_store("mine.zarr").contrails.equals(cc.open_store("mine.zarr").table("contrails"))
            True
        """
        check_replacing(store, self.holdings(), replace)
        spans = spans_with_frames(self.window, self.contents.frame_times())
        if spans != [self.window]:
            logger.warning("Some days have no frames, so only this is stored: %s.", ", ".join(map(str, spans)))
        for span in spans:
            part = self if span == self.window else self._part_for(span)
            with publish(store, span, self.box, part.record, replace) as draft:
                if part.has("masks"):
                    for image in part.images:
                        draft.add_frame(image)
                tables = part.coded_tables
                for name in filter(part.has, SCHEMAS):
                    draft.write_table(name, tables[name])
                for name, dataset in part.datasets.items():
                    draft.write_dataset(name, dataset)
        return Result.stored(draft.location, draft.pointer)

    def __repr__(self) -> str:
        ledger = self.record.ledger
        lines = [
            f"{type(self).__name__}{' (simulated)' * self.record.simulated}: {self.window}",
            str(self.box),
            describe_counts(count_tables(self)),
            f"tables: {', '.join(filter(self.has, TABLES))}",
            f"record.ledger: {len(ledger.gaps)} gaps, {len(ledger.warnings)} warnings, {len(ledger.notes)} notes",
        ]
        return "\n  ".join(lines)

    @cached_property
    def _kept_tables(self) -> dict[str, pd.DataFrame]:
        return {}

    def _kept(self, name: str) -> pd.DataFrame:
        """A notebook asks for the same table again and again. `table` keeps none, so that a year fits in memory."""
        if name not in self._kept_tables:
            self._kept_tables[name] = self.table(name)
        return self._kept_tables[name].copy(deep=False)

    def _require_contrail(self, contrail_id: str) -> None:
        known = self.table("detections", ["contrail_id"]).contrail_id
        if not contrail_id or not (known == contrail_id).any():
            cure = name_nearest_words(str(contrail_id), known[known != ""].unique())
            cure += "See the column contrail_id of its tables."
            raise InputError(f"contrail {contrail_id!r}", "is not in this result.", cure)

    def _part_for(self, span: Window) -> "Result":
        """What belongs to one run of days with frames. The next is a day away, so nothing belongs to both."""
        near, tables = span.widened(12 * 3600, 12 * 3600), self.tables
        for name, table in tables.items():
            if name == "cocip":  # it has no axis of time, so the first part tells of all
                tables[name] = table if span.start <= self.contents.frame_times().min() else table[:0]
            elif name != "rivals":
                tables[name] = table[near.contains(table[_TIME_COLUMNS.get(name, "frame_time")])]
        if "rivals" in tables:
            tables["rivals"] = tables["rivals"][is_among(tables["rivals"].contrail_id, tables["contrails"].contrail_id)]
        times = self.contents.frame_times()
        first, last = times.searchsorted([span.start, span.end])
        datasets, record = self.datasets, self.record.model_copy(deep=True)
        if "flown" in datasets:  # it has no axis of time, and is shared out by the frames
            with xr.set_options(keep_attrs=True):
                datasets["flown"] = datasets["flown"] * float((last - first) / len(times))
        record.ledger.gaps = [gap for gap in record.ledger.gaps if gap.start < span.end and gap.end >= span.start]
        images = self.images[first:last] if self.has("masks") else ()
        part = Result.of(Extent(span, span, self.box), self.settings, record, tables, images, self.grid, datasets)
        if "counts" in record.statistics:
            record.statistics["counts"] = count_tables(part)
        return part


# The public names of what `attribute` and `track` return.
Attribution = Tracks = Result
