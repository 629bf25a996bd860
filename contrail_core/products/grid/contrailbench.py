"""ContrailBench's files of observations: the distance with a contrail by cell, in a file for each hour and level."""

import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from contrail_core.base.columns import Field, Kind
from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Window, iso
from contrail_core.base.progress import with_progress
from contrail_core.base.workers import spread
from contrail_core.products.grid.cells import (
    FORECAST_LEVELS,
    HALF_HOUR,
    cell_centres,
    cell_numbers,
    stretches_by_hour,
    sum_by_cell,
)
from contrail_core.products.summary.scope import Scope
from contrail_core.read.paths import blaming, explaining_access, filesystem, is_url
from contrail_core.store.export import exporting, labelled_schema
from contrail_core.store.provenance import provenance
from contrail_core.store.workbook import Label

WITHIN_LEVELS = 2.5  # 250 ft
_HIGHEST_LATITUDE = 80
_FIELDS = {
    "longitude": Field(Kind.NUMBER, "centre of the cell", "degrees_east"),
    "latitude": Field(Kind.NUMBER, "centre of the cell", "degrees_north"),
    "attributed_flight_distance": Field(Kind.NUMBER, "distance flown that left an observed contrail", "m"),
}
_SCHEMA = pa.schema([(name, pa.float64()) for name in _FIELDS])
_FORMAT_CURE = f"Give ContrailBench's files of attributions, with the columns {', '.join(_FIELDS)}."
_REQUESTS_AT_ONCE = 6


def _bench_file(hour: pd.Timestamp, flight_level: int) -> str:
    return f"{hour.value // 10**9}_{flight_level}.pq"


def write_contrailbench(scope: Scope, hours: pd.DatetimeIndex, folder: str | os.PathLike[str]) -> int:
    """Returns the number of files. Those of other hours stay."""
    if "://" in str(folder) or Path(folder).is_file():
        raise InputError(folder, "is not a local folder.", "Give a folder, as in --to contrailbench/.")
    runs = scope.observed_runs()
    about = provenance("Distance flown that left an observed contrail, in ContrailBench's form", runs)
    for hour, stretches in with_progress(stretches_by_hour(scope, hours), len(hours), "Gridding hours"):
        sums = sum_by_cell(stretches[stretches["contrail_km"] + stretches["edge_km"] > 0], WITHIN_LEVELS).sort_index()
        distance_m = 1000 * (sums["contrail_km"] + sums["edge_km"]).to_numpy()
        cells = cell_centres(sums.index).assign(attributed_flight_distance=distance_m)
        cells = cells[(distance_m > 0) & (cells["latitude"].abs() <= _HIGHEST_LATITUDE)]
        period = {"time_coverage_start": iso(hour - HALF_HOUR), "time_coverage_end": iso(hour + HALF_HOUR)}
        schema = labelled_schema(_SCHEMA, Label("", about | period, _FIELDS))
        columns, level = cells[list(_FIELDS)].to_numpy().T, cells["flight_level"].to_numpy()
        for flight_level in FORECAST_LEVELS:
            with exporting(Path(folder, _bench_file(hour, flight_level))) as scratch:
                pq.write_table(pa.table(list(columns[:, level == flight_level]), schema=schema), scratch)
    return len(hours) * len(FORECAST_LEVELS)


class BenchHour(NamedTuple):
    levels: list[int]  # those that have a file
    contrail_km: pd.Series  # by cell number
    simulated: bool


@dataclass(frozen=True)
class BenchFolder:
    """Files are asked for by name, since a year has 158,000 and a web server may list none."""

    name: str

    @property
    def url(self) -> str:
        """A public bucket of Google's answers over HTTPS, without an account."""
        return self.name.replace("gs://", "https://storage.googleapis.com/", 1).rstrip("/")

    def read(self, hour: pd.Timestamp) -> BenchHour:
        tables = spread(
            partial(self._read, hour), FORECAST_LEVELS, threads=_REQUESTS_AT_ONCE if is_url(self.url) else 1
        )
        found = {level: table for level, table in zip(FORECAST_LEVELS, tables, strict=True) if table is not None}
        cells = [np.zeros(0, int), *(cell_numbers(it.longitude, it.latitude, level) for level, it in found.items())]
        distance_m = [np.zeros(0), *(it.attributed_flight_distance for it in found.values())]
        contrail_km = pd.Series(np.concatenate(distance_m) / 1000).groupby(np.concatenate(cells)).sum()
        return BenchHour(list(found), contrail_km, any(it.attrs.get("simulated") == "true" for it in found.values()))

    def lacking(self, window: Window, first_hour: pd.Timestamp) -> InputError:
        cause = f"is no store, and has no ContrailBench file for {window}, such as {_bench_file(first_hour, 350)}."
        return InputError(self.name, cause, "Check the path, and that it holds the store's days.")

    def _read(self, hour: pd.Timestamp, flight_level: int) -> pd.DataFrame | None:
        path = f"{self.url}/{_bench_file(hour, flight_level)}"
        with explaining_access(path):
            system, inner = filesystem(path)
            try:
                content = system.cat_file(inner)
            except (FileNotFoundError, NotADirectoryError):
                return None
        with blaming(path):
            table = pd.read_parquet(pa.BufferReader(content))
        if missing := [name for name in _FIELDS if name not in table]:
            raise InputError(path, f"has no column {missing[0]}.", _FORMAT_CURE)
        numbers = table[list(_FIELDS)].apply(pd.to_numeric, errors="coerce").astype(float)
        is_sound = np.isfinite(numbers).all(axis=1) & (numbers.latitude.abs() <= 90)
        if not (is_sound & (numbers.attributed_flight_distance >= 0)).all():
            raise InputError(path, "has a row that is not a place with a distance.", _FORMAT_CURE)
        numbers.attrs = table.attrs
        return numbers
