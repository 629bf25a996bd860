"""Open NetCDF, GRIB and Zarr lazily, recognised by content: the CDS answers some NetCDF requests with a zip."""

import shutil
import tempfile
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.base.settings.operation import LimitSettings
from contrail_core.read.archives import unpack
from contrail_core.read.gridded import open_gridded
from contrail_core.read.paths import NETCDF_MARKS, WrongKindError, blaming, is_from, is_zarr, local_copy
from contrail_core.read.weather.names import least_final

_RUN_KEYS = ["dataDate", "dataTime"]
_KEYS = [*_RUN_KEYS, "validityDate", "validityTime", "paramId", "marsClass", "expver"]
_SOURCE_BY_VERSION = {"0001": "era5", "0005": "era5t"}


def is_gridded(head: bytes) -> bool:
    return head.startswith((*NETCDF_MARKS, b"GRIB"))


def open_datasets(path: str, limits: LimitSettings, stack: ExitStack) -> list[xr.Dataset]:
    """All datasets in one file. They, and any temporary copies, last as long as the stack."""
    if is_zarr(path):
        with blaming(path):
            return [stack.enter_context(open_gridded(path, decode_timedelta=True))]
    local = stack.enter_context(local_copy(path))
    datasets: list[xr.Dataset] = []
    for member in unpack([local], limits):
        if is_gridded(head := member.head()):
            file = Path(local)
            if member.packed:
                file = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="contrail-")), "member")
                with file.open("wb") as copy:
                    shutil.copyfileobj(member.stream, copy)
            with blaming(path), warnings.catch_warnings(action="ignore"):
                found = (
                    _open_grib(file) if head.startswith(b"GRIB") else [open_gridded(str(file), decode_timedelta=True)]
                )
                datasets += map(stack.enter_context, found)
    if not datasets:
        if not Path(local).stat().st_size:
            raise InputError(path, "is empty.", "Download or copy it again.")
        raise WrongKindError(path, "is not NetCDF, GRIB or Zarr.", "Give weather on pressure levels, such as ERA5.")
    return datasets


def as_dataset(source: str, given: Any) -> xr.Dataset:
    """From a Dataset, or a MetDataset of pycontrails."""
    dataset = given.data if is_from(given, "pycontrails") else given
    if not isinstance(dataset, xr.Dataset):
        raise InputError(source, "is not weather.", "Give paths, an xarray Dataset or a pycontrails MetDataset.")
    return dataset


def _open_grib(file: Path) -> list[xr.Dataset]:
    """On an axis of valid times, each with its `reftime`. Runs that share a time become separate datasets."""
    with file.open("rb") as stream:
        stream.seek(max(file.stat().st_size - 4096, 0))
        if not stream.read().rstrip(b"\0\r\n ").endswith(b"7777"):
            raise EOFError("its last message has no end")
    messages = _list_messages(file)
    runs_overlap = messages.groupby(["paramId", "valid_time"])["reftime"].nunique().max() > 1
    # Without a place for its index, cfgrib reads the whole file again for every variable.
    with tempfile.TemporaryDirectory(prefix="contrail-") as folder:
        if not runs_overlap:
            return _open_messages(file, messages, {}, folder)
        return [
            dataset
            for _, run in messages.groupby("reftime")
            for dataset in _open_messages(file, run, {key: int(run[key].iloc[0]) for key in _RUN_KEYS}, folder)
        ]


def _list_messages(file: Path) -> pd.DataFrame:
    import eccodes

    rows = []
    with file.open("rb") as stream:
        while message := eccodes.codes_grib_new_from_file(stream):
            defined = (key for key in _KEYS if eccodes.codes_is_defined(message, key))
            rows.append({key: eccodes.codes_get(message, key) for key in defined})
            eccodes.codes_release(message)
    messages = pd.DataFrame(rows, columns=_KEYS)
    for name, prefix in (("reftime", "data"), ("valid_time", "validity")):
        digits = messages[f"{prefix}Date"] * 10_000 + messages[f"{prefix}Time"]
        messages[name] = pd.to_datetime(digits.astype(str), format="%Y%m%d%H%M")
    return messages


def _open_messages(file: Path, messages: pd.DataFrame, only: dict[str, int], index_folder: str) -> list[xr.Dataset]:
    import cfgrib

    options = {"indexpath": f"{index_folder}/{{short_hash}}.idx", "time_dims": ("valid_time",), "filter_by_keys": only}
    versions = messages.loc[messages["marsClass"] == "ea", "expver"]
    source = least_final({_SOURCE_BY_VERSION.get(version, "") for version in versions})
    reftimes = messages.groupby("valid_time")["reftime"].max().to_xarray()
    datasets = cfgrib.open_datasets(str(file), backend_kwargs=options, decode_timedelta=True)
    dated = (dataset.assign_coords(reftime=reftimes.sel(valid_time=dataset["valid_time"])) for dataset in datasets)
    return [dataset.assign_attrs(weather_source=source) for dataset in dated]
