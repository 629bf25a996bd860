"""What the public functions return. A result has the tables that a partition has, and can become one."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from contrail_core.api.arguments import TimeLike
from contrail_core.api.extent import Extent
from contrail_core.base.columns import TABLES, empty
from contrail_core.base.cores import ahead
from contrail_core.base.errors import InputError, name_nearest_words
from contrail_core.base.frame import FrameResult
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.settings import Settings
from contrail_core.store.counts import count_tables, describe_counts
from contrail_core.store.publishing import publish
from contrail_core.store.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from contrail_core.api.stored import StoredResult


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The tables of one window of time, with the record of how they came about."""

    extent: Extent
    settings: Settings
    record: Record
    """The inputs, settings and versions, and in `record.ledger` what was assumed, dropped and missing."""
    tables: Mapping[str, pd.DataFrame]
    images: Sequence[FrameResult] = ()
    """The mask and picture of each frame, where there was imagery."""
    grid: Grid | None = None
    datasets: Mapping[str, xr.Dataset] = field(default_factory=dict)

    @property
    def window(self) -> Window:
        return self.extent.window

    @property
    def box(self) -> Box:
        return self.extent.box

    @property
    def detections(self) -> pd.DataFrame:
        """One row for each sighting of a contrail in a frame, with the columns of `contrail export`."""
        return self.table("detections")

    @property
    def frames(self) -> pd.DataFrame:
        """One row for each frame that was looked at."""
        return self.table("frames")

    def table(self, name: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """A table by its name in the store; empty if this result has none. Changing it leaves the result as it is."""
        if name not in TABLES:
            raise InputError(f"table {name!r}", "does not exist.", f"Choose from {', '.join(TABLES)}.")
        table = self.tables[name] if name in self.tables else empty(TABLES[name])
        return table[list(columns)] if columns else table.copy(deep=False)

    def dataset(self, name: str) -> xr.Dataset | None:
        """`wind_error`, the learned correction in m/s, or `flown`, the kilometres in each cell, if there is one."""
        return self.datasets[name].copy(deep=True) if name in self.datasets else None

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
        from contrail_core.api.plots import plot_frame

        if contrail_id is not None:
            self._require_contrail(contrail_id)
        return plot_frame(self, contrail_id, time)

    def to_store(self, store: str | os.PathLike[str]) -> "StoredResult":
        """Publish the result as one partition, which replaces whatever the store holds within its window.

        Args:
            store: A folder or an `s3://` URL that is a store already, or new, or empty.

        Returns:
            The partition, as `open_store` lists it.

        Examples:
            >>> result.to_store("mine.zarr").contrails.equals(cc.open_store("mine.zarr").table("contrails"))
            True
        """
        from contrail_core.api.stored import StoredResult

        with publish(store, self.window, self.box, self.record.model_copy(deep=True)) as draft:
            for image in ahead(iter(self.images)):
                draft.add_frame(image)
            draft.write_tables(self.tables)
            for name, dataset in self.datasets.items():
                draft.write_dataset(name, dataset)
        return StoredResult(draft.location, draft.pointer)

    def __repr__(self) -> str:
        ledger = self.record.ledger
        lines = [
            f"{type(self).__name__}{' (simulated)' * self.record.simulated}: {self.window}",
            str(self.box),
            describe_counts(count_tables(self)),
            f"tables: {', '.join(self.tables)}",
            f"record.ledger: {len(ledger.gaps)} gaps, {len(ledger.warnings)} warnings, {len(ledger.notes)} notes",
        ]
        return "\n  ".join(lines)

    def _require_contrail(self, contrail_id: str) -> None:
        known = self.table("detections", ["contrail_id"]).contrail_id
        if not contrail_id or not (known == contrail_id).any():
            cure = name_nearest_words(str(contrail_id), known[known != ""].unique())
            raise InputError(
                f"contrail {contrail_id!r}",
                "is not in this result.",
                f"{cure}See the column contrail_id of its tables.",
            )


@dataclass(frozen=True, eq=False, repr=False)
class Tracks(Result):
    """Sightings joined into contrails, as `track` returns them."""

    @property
    def contrails(self) -> pd.DataFrame:
        """One row for each contrail, over all its sightings."""
        return self.table("contrails")


@dataclass(frozen=True, eq=False, repr=False)
class Attribution(Tracks):
    """Contrails and the flights behind them, as `attribute` returns them."""

    @property
    def flights(self) -> pd.DataFrame:
        """One row for each flight that was in view or is named, with the columns that came with it."""
        return self.table("flights")

    @property
    def stretches(self) -> pd.DataFrame:
        """One row for each minute of flight, whose `observation` is `contrail`, `clear` or `unknown`."""
        return self.table("stretches")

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
        rivals = self.table("rivals")
        if rivals.empty:
            cause = "has no record of the rival explanations: it was stored by an earlier release."
            raise InputError(f"the result for {self.window}", cause, "Run that day again.")
        own = rivals[rivals.contrail_id == contrail_id].drop(columns="contrail_id")
        return own.sort_values("probability", ascending=False, kind="stable", ignore_index=True)
