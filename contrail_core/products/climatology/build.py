"""From stores to a climatology, and from that to its files."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from dask.system import CPU_COUNT

from contrail_core.base.errors import InputError
from contrail_core.base.files import written_whole
from contrail_core.base.geometry.extent import Window
from contrail_core.base.ledger import Ledger
from contrail_core.base.margins import days_of, name_days
from contrail_core.base.progress import with_progress
from contrail_core.base.settings import Settings
from contrail_core.base.workers import spread
from contrail_core.products.charts import save_figure
from contrail_core.products.climatology.cells import MapCells
from contrail_core.products.climatology.corrections import Correction, by_day_and_night, read_corrections
from contrail_core.products.climatology.dataset import to_dataset
from contrail_core.products.climatology.maps import PAGES, draw_pages
from contrail_core.products.climatology.stores import PartitionOutline, gather_parts
from contrail_core.products.climatology.tally import add_up, plan_batches, sum_batch
from contrail_core.read.paths import name_files
from contrail_core.store.provenance import provenance, without_paths
from contrail_core.store.record import Record

_FITTED_STEP_KM = (1.6, 2.5)


def build_climatology(urls: Sequence[str], settings: Settings, client: Any = None) -> xr.Dataset:
    """In threads, or on the cluster of a client. Few tasks are under way at once, which bounds the memory."""
    ledger = Ledger()
    parts = gather_parts(urls, ledger)
    period = Window(parts[0].window.start, max(part.window.end for part in parts))
    if missing_days := name_days(set(days_of(period)).difference(*(part.times.date for part in parts))):
        ledger.warn(f"The stores have no frames of {missing_days}, so the climatology lacks those days.")
    corrections = _choose_corrections(parts, settings, ledger)
    cells = MapCells.covering([part.box for part in parts], settings.climatology.cell_deg)
    batches = list(plan_batches(parts))
    sum_one = partial(sum_batch, cells=cells, corrections=corrections or (Correction(),) * 2)
    summed = spread(sum_one, batches, client, "summing masks", threads=settings.compute.workers or CPU_COUNT)
    sums = add_up(with_progress(summed, len(batches), "Summing masks"), cells)
    climatology = to_dataset(sums, cells, corrections is not None, settings.climatology.outbreak_coverage)
    if not climatology.looks.any():
        raise InputError(name_files(urls), "saw nothing inside its region.", "Check the region that it was run for.")
    records = [part.record for part in parts]
    climatology.attrs = provenance("Contrail coverage seen from a satellite", [], period, records) | {
        "detector": parts[0].detector,
        "corrected": str(corrections is not None).lower(),
        "outbreak_coverage": settings.climatology.outbreak_coverage,
        "missing_days": missing_days,
    }
    for when, correction in zip(("day", "night"), corrections or (), strict=False):
        climatology.attrs[f"correction_{when}"] = correction.model_dump_json()
    if ledger.warnings:
        climatology.attrs["comment"] = without_paths(
            "\n".join(ledger.warnings), [Record(inputs={"stores": list(urls)})]
        )
    return climatology


def write_climatology(climatology: xr.Dataset, path: Path) -> list[Path]:
    """The NetCDF file and, beside it, its pictures. Returns what was written."""
    encoding: dict[Any, dict[str, Any]] = {name: {"zlib": True} for name, it in climatology.items() if it.ndim > 1}
    encoding |= {name: {"_FillValue": None} for name in ("lat", "lon", "lat_bounds", "lon_bounds")}
    encoding["date"] = {"units": "days since 1970-01-01", "dtype": "int32"}
    with written_whole(path) as scratch:
        climatology.to_netcdf(scratch, engine="h5netcdf", encoding=encoding)
    pictures, written = {ending: path.with_name(f"{path.stem}{ending}.png") for ending in PAGES}, [path]
    for ending, figure in draw_pages(climatology):
        save_figure(figure, pictures[ending])
        written.append(pictures[ending])
    for stale in set(pictures.values()) - set(written):
        stale.unlink(missing_ok=True)
    return written


def _choose_corrections(
    parts: list[PartitionOutline], settings: Settings, ledger: Ledger
) -> tuple[Correction, Correction] | None:
    detector, own = parts[0].detector, settings.climatology.corrections
    corrections = by_day_and_night(detector, read_corrections(own))
    if corrections is None:
        ledger.warn(
            f"No corrections were fitted for the detector {detector}, so `coverage` is the same as `coverage_raw`. "
            "For a model of your own, fit them with benchmarks/fit_coverage.py and set climatology.corrections."
        )
    elif not own and any(
        np.isnan(part.satellite_longitudes).any() or not _FITTED_STEP_KM[0] <= part.grid.step_km <= _FITTED_STEP_KM[1]
        for part in parts
    ):
        ledger.warn("The corrections were fitted on geostationary images at 2 km; these stores hold others.")
    return corrections
