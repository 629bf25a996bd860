"""Open NetCDF, GRIB and Zarr lazily, recognised by content: the CDS answers some NetCDF requests with a zip."""

import shutil
import tempfile
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.base.settings.operation import LimitSettings
from contrail_core.read.archives import unpack
from contrail_core.read.paths import WrongKindError, blaming, filesystem, is_url, is_zarr, local_copy
from contrail_core.read.weather.grib import open_grib

_CLASSIC_NETCDF = (b"CDF\x01", b"CDF\x02")
_MAGIC = (*_CLASSIC_NETCDF, b"CDF\x05", b"\x89HDF", b"GRIB")


def is_gridded(head: bytes) -> bool:
    return head.startswith(_MAGIC)


def open_datasets(path: str, limits: LimitSettings, stack: ExitStack) -> list[xr.Dataset]:
    """All datasets in one file. They, and any temporary copies, last as long as the stack."""
    if is_zarr(path):
        with blaming(path), warnings.catch_warnings(action="ignore"):
            return [stack.enter_context(open_zarr(path))]
    local = stack.enter_context(local_copy(path))
    datasets = []
    for member in unpack([local], limits):
        if is_gridded(head := member.head()):
            file = Path(local)
            if member.packed:
                file = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="contrail-")), "member")
                with file.open("wb") as copy:
                    shutil.copyfileobj(member.stream, copy)
            with blaming(path), warnings.catch_warnings(action="ignore"):
                datasets += [stack.enter_context(dataset) for dataset in _open_file(file, head)]
    if not datasets:
        if not Path(local).stat().st_size:
            raise InputError(path, "is empty.", "Download or copy it again.")
        raise WrongKindError(path, "is not NetCDF, GRIB or Zarr.", "Give weather on pressure levels, such as ERA5.")
    return datasets


def open_zarr(path: str) -> xr.Dataset:
    system, inner = filesystem(path)
    options = {"storage_options": system.storage_options} if is_url(path) and system.storage_options else {}
    with warnings.catch_warnings(action="ignore"):  # of metadata that is not consolidated
        return xr.open_zarr(path if is_url(path) else inner, chunks=None, decode_timedelta=True, **options)


def as_dataset(source: str, given: Any) -> xr.Dataset:
    """From a Dataset, or a MetDataset of pycontrails."""
    dataset = given if isinstance(given, xr.Dataset) else getattr(given, "data", None)
    if not isinstance(dataset, xr.Dataset):
        raise InputError(source, "is not weather.", "Give paths, an xarray Dataset or a pycontrails MetDataset.")
    return dataset


def _open_file(file: Path, head: bytes) -> list[xr.Dataset]:
    if head.startswith(b"GRIB"):
        return open_grib(file)
    if head.startswith(_CLASSIC_NETCDF):
        from scipy.io import netcdf_file

        # The netCDF library reads the missing end of a classic file as zeros; this reader notices.
        with file.open("rb") as stream:
            try:
                netcdf_file(stream, mmap=True).close()
            except (ValueError, IndexError):
                raise EOFError("it is shorter than its header says") from None
    return [xr.open_dataset(file, engine="netcdf4", cache=False, decode_timedelta=True)]
