"""Cut a reply of the Climate Data Store into hours. It may be a zip or fall short of the request, without saying so."""

import shutil
import zipfile
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import IO

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.base.files import PARTIAL_PREFIX
from contrail_core.base.settings import Settings
from contrail_core.fetch.era5 import Era5Hours
from contrail_core.fetch.weather_hours import DIMENSIONS

_SOURCE = "the reply of the Climate Data Store"
_CURE = "Run again; if it stays so, set providers.weather_source to arco."
_OLD_NAMES = {"time": "valid_time", "level": "pressure_level"}
_PRELIMINARY_VERSION = 5


def store_reply(chunks: Iterable[bytes], hours: list[pd.Timestamp], store: Era5Hours) -> None:
    with ExitStack() as stack:

        def scratch_file() -> IO[bytes]:
            folder = store.cache.path("weather")
            folder.mkdir(exist_ok=True)
            return stack.enter_context(NamedTemporaryFile(prefix=PARTIAL_PREFIX, dir=folder))

        files = [reply := scratch_file()]
        reply.writelines(chunks)
        if _first_bytes(reply).startswith(b"PK"):
            # Members are copied to files of our own naming, so theirs cannot lead anywhere.
            archive = stack.enter_context(_open_zip(reply, store.order.settings))
            members = [member for member in archive.infolist() if Path(member.filename).suffix == ".nc"]
            files = [_unpack(archive, member, scratch_file()) for member in members]
        parts = [_tidy(stack.enter_context(_open_netcdf(file)), store) for file in files]
        if absent := set(store.product.variables).difference(*(part.data_vars for part in parts)):
            raise InputError(_SOURCE, f"lacks the variables {', '.join(sorted(absent))}.", _CURE)
        for hour in hours:
            _store_hour(hour, parts, store)


def _store_hour(hour: pd.Timestamp, parts: list[xr.Dataset], store: Era5Hours) -> None:
    slices = [part.sel(valid_time=hour) for part in parts if hour in part.indexes["valid_time"]]
    fields = {name: field.reset_coords(drop=True) for part in slices for name, field in part.data_vars.items()}
    if fields.keys() >= store.product.variables.keys():
        versions = [int(version) for part in slices for version in np.ravel(part.get("expver", []))]
        store.write(hour, xr.Dataset(fields), "era5t" if _PRELIMINARY_VERSION in versions else "era5")


def _open_zip(file: IO[bytes], settings: Settings) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(file)
    except zipfile.BadZipFile:
        raise InputError(_SOURCE, "is a damaged zip.", _CURE) from None
    # zipfile never gives more than a member's stated size.
    unpacked_gb = sum(member.file_size for member in archive.infolist()) / 1e9
    if unpacked_gb > settings.limits.max_unpacked_gb:
        cause = f"unpacks to {unpacked_gb:.3g} GB, beyond the limit of {settings.limits.max_unpacked_gb:g} GB."
        raise InputError(_SOURCE, cause, "Choose a smaller region, or raise limits.max_unpacked_gb.")
    return archive


def _unpack(archive: zipfile.ZipFile, member: zipfile.ZipInfo, target: IO[bytes]) -> IO[bytes]:
    try:
        with archive.open(member) as content:
            shutil.copyfileobj(content, target)
    except zipfile.BadZipFile:
        raise InputError(_SOURCE, "is a damaged zip.", _CURE) from None
    return target


def _open_netcdf(file: IO[bytes]) -> xr.Dataset:
    engine = "scipy" if _first_bytes(file).startswith(b"CDF") else "h5netcdf"
    try:
        return xr.open_dataset(file.name, engine=engine, cache=False)
    except (OSError, ValueError):
        raise InputError(_SOURCE, "is not NetCDF.", _CURE) from None


def _tidy(part: xr.Dataset, store: Era5Hours) -> xr.Dataset:
    part = part.rename({old: new for old, new in _OLD_NAMES.items() if old in part.dims and new not in part.variables})
    if set(part.dims) != {"valid_time", *(DIMENSIONS if store.product.has_levels else DIMENSIONS[1:])}:
        raise InputError(_SOURCE, f"has the unknown dimensions {', '.join(map(str, part.dims))}.", _CURE)
    return part


def _first_bytes(file: IO[bytes]) -> bytes:
    file.flush()
    file.seek(0)
    return file.read(4)
