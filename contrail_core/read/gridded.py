"""Open NetCDF and Zarr, local or remote, so that only the values that are used are read."""

import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import xarray as xr

from contrail_core.read.paths import NETCDF_MARKS, filesystem, is_url, is_zarr

_REMOTE_ENGINES = dict(zip(NETCDF_MARKS, ("h5netcdf", "scipy", "scipy", "netcdf4"), strict=True))


def netcdf_engine(path: str) -> str | None:
    """That which can read the file as a stream; None if it is not NetCDF."""
    system, inner = filesystem(path)
    return _REMOTE_ENGINES.get(system.cat_file(inner, start=0, end=4)[:4]) if system.isfile(inner) else None


@contextmanager
def open_gridded(path: str, decode_timedelta: bool = False) -> Iterator[xr.Dataset]:
    """Times that count from something other than a date stay numbers, so that they spoil nothing else."""
    with ExitStack() as stack:
        with warnings.catch_warnings(action="ignore"):
            stored = stack.enter_context(_open_stored(path, stack))
            units = {name: str(variable.attrs.get("units")) for name, variable in stored.variables.items()}
            is_dated = {name: not re.search(r"since\s+\D", unit) for name, unit in units.items()}
            dataset = xr.decode_cf(stored, decode_times=is_dated, decode_timedelta=decode_timedelta)  # type: ignore[arg-type]
        yield dataset


def _open_stored(path: str, stack: ExitStack) -> xr.Dataset:
    system, inner = filesystem(path)
    if is_zarr(path):
        options = system.storage_options if is_url(path) else None
        return xr.open_zarr(
            path if is_url(path) else inner, chunks=None, decode_cf=False, storage_options=options or None
        )
    if is_url(path):
        stream = stack.enter_context(system.open(inner, block_size=1 << 20))
        return xr.open_dataset(stream, engine=netcdf_engine(path), cache=False, decode_cf=False)
    stored = stack.enter_context(xr.open_dataset(path, engine="netcdf4", cache=False, decode_cf=False))
    # The NetCDF library would read the lost end of a classic file as zeros. scipy's notices, but lacks CDF-5.
    if (engine := netcdf_engine(path)) == "scipy":
        from scipy.io import netcdf_file

        with Path(path).open("rb") as file:
            netcdf_file(file, mmap=True).close()
    if engine == "netcdf4" and system.size(inner) < stored.nbytes:
        raise EOFError("it is shorter than its variables")
    return stored
