"""Give the observations to other tools, and set them beside those of others."""

import os
from datetime import date
from pathlib import Path
from typing import Any

import xarray as xr

from contrail_core.api.arguments import BoxLike, SettingsLike, as_box, as_settings
from contrail_core.base.columns import TABLES
from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.products.exports import export_table, write_masks
from contrail_core.products.grid.cells import hours_of
from contrail_core.products.grid.comparison import Comparison, compare_with_files, compare_with_store
from contrail_core.products.grid.contrailbench import BenchFolder, write_contrailbench
from contrail_core.products.grid.cube import Cube
from contrail_core.products.summary.scope import Scope, describe_lacking, describe_poor, open_scope
from contrail_core.read.paths import is_zarr
from contrail_core.store.reading import Store, as_store

_EXPORTS = (*TABLES, "masks", "grid", "contrailbench")
_ONLY_FILES = ("http://", "https://", "gs://")


def export(
    observed: Any,
    what: str,
    to: str | os.PathLike[str],
    *,
    day: date | str | None = None,
    pressure_levels: bool = False,
    settings: SettingsLike = None,
) -> int:
    """Write a table, the masks, the grid or ContrailBench's files, with their units, period and sources.

    A store is read a day at a time, so memory does not grow with its days.

    Args:
        observed: What `attribute` returns, a store, or a store's path.
        what: A table's name, `masks`, `grid` or `contrailbench`.
        to: For a table, a file that ends in `.csv`, `.xlsx`, `.parquet`, `.geojson` or `.nc`. The masks take `.nc`,
            the grid `.nc` or `.zarr`, and ContrailBench's files a folder.
        day: Only the runs of this UTC day.
        pressure_levels: Give the grid the dimension `level`, in hPa, in place of `flight_level`, as pycontrails needs.
        settings: A `Settings`, a dict of dotted names, or the path of a settings file. They say how tonnes are counted.

    Returns:
        The number of rows, frames, hours or files that were written.

    Examples:
        >>> cc.export("demo/store.zarr", "contrailbench", "bench")
        72
    """
    if what not in _EXPORTS:
        raise InputError(repr(what), "cannot be exported.", f"Choose from {', '.join(_EXPORTS)}.")
    if pressure_levels and what != "grid":
        raise InputError(repr(what), "has no pressure levels.", "Ask for them only with the grid.")
    store, settings, suffix = as_store(observed), as_settings(settings), Path(to).suffix.lower()
    chosen = _on_day(store, day)
    if what == "masks":
        return write_masks(chosen, to)
    if what in TABLES:
        return export_table(chosen, what, to, settings, Ledger())
    if what == "grid" and suffix not in (".nc", ".zarr"):
        raise InputError(to, "cannot hold a grid.", "End the name in .nc or .zarr.")
    scope = _judged(chosen, settings)
    if what == "contrailbench":
        # A file does not say how much of its hour it holds, so the hours at midnight are filled from the next days.
        return write_contrailbench(open_scope(store), hours_of(scope), to)
    cube = Cube.of(scope, pressure_levels)
    (cube.write_netcdf if suffix == ".nc" else cube.write_zarr)(to)
    return len(cube.hours)


def to_grid(observed: Any, *, day: date | str | None = None) -> xr.Dataset:
    """Sum the stretches by hour, flight level and quarter degree, in memory. For many days, `export` the grid.

    Args:
        observed: What `attribute` returns, a store, or a store's path.
        day: Only the runs of this UTC day.

    Returns:
        `flown_km`, `watched_km`, `contrail_km` and `edge_km` on (`time`, `flight_level`, `latitude`, `longitude`).
        Where `watched_km` is 0 a cell is unknown, not clear.

    Examples:
        >>> grid = cc.to_grid("demo/store.zarr")
        >>> (grid.contrail_km / grid.watched_km).dims
        ('time', 'flight_level', 'latitude', 'longitude')
    """
    return Cube.of(_judged(_on_day(as_store(observed), day), as_settings(None))).load()


def compare(
    observed: Any, other: Any, *, day: date | str | None = None, region: str | None = None, bbox: BoxLike = None
) -> Comparison:
    """Say how much of each one's contrail distance the other has too, where both watched, and what chance would give.

    They are compared on cells of an hour, a flight level and a quarter degree.

    Args:
        observed: What `attribute` returns, a store, or a store's path.
        other: Another of those, or a folder or URL of ContrailBench files.
        day: Only the runs of this UTC day.
        region: Only the cells in this named region.
        bbox: Only the cells in this box: west, south, east and north, in degrees.

    Returns:
        `ours_in_theirs` and `theirs_in_ours` as fractions: in `total`, `by_level`, `by_hour` and `by_cell`.

    Examples:
        >>> cc.compare("demo/store.zarr", "demo/store.zarr").ours_in_theirs
        1.0
    """
    settings, box = as_settings(None), as_box(region, bbox)
    ours = open_scope(_on_day(as_store(observed), day)).judged(settings, include_poor=True)
    hours = hours_of(ours)
    if isinstance(other, str | os.PathLike) and (str(other).startswith(_ONLY_FILES) or not is_zarr(str(other))):
        return compare_with_files(ours, BenchFolder(os.fspath(other)), hours, box)
    theirs = open_scope(other, hours[0].date(), hours[-1].date()).judged(settings, include_poor=True)
    return compare_with_store(ours, theirs, hours, box)


def _on_day(store: Store, day: date | str | None) -> Store:
    return store.on_day(open_scope(store, day, day).days[0]) if day else store


def _judged(store: Store, settings: Settings) -> Scope:
    """All days count. Those that are poor or lacking are named."""
    scope, ledger = open_scope(store).judged(settings, include_poor=True), Ledger()
    for remark in (*describe_poor(scope.poor), *describe_lacking(scope.lacking_days())):
        ledger.warn(remark)
    return scope
