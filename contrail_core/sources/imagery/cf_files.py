"""Read CF NetCDF files of brightness temperatures."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.errors import InputError
from contrail_core.frame import Band
from contrail_core.settings import Settings
from contrail_core.sources.imagery.cf_layout import image_dimensions, read_layout
from contrail_core.sources.imagery.channels import nearest_channels, require_bands
from contrail_core.sources.imagery.scan import Image, Scan, blaming
from contrail_core.sources.paths import filesystem, is_url

_NETCDF_SIGNATURES = {b"\x89HDF": "h5netcdf", b"CDF\x01": "scipy", b"CDF\x02": "scipy", b"CDF\x05": "netcdf4"}
_BLOCK_BYTES = 1 << 20
_TO_KELVIN = {"k": 0.0, "kelvin": 0.0, "degk": 0.0, "degc": 273.15, "celsius": 273.15, "degree_celsius": 273.15}


def is_netcdf(path: str) -> bool:
    return _remote_engine(path) is not None


@contextmanager
def open_cf(path: str) -> Iterator[xr.Dataset]:
    """Opens lazily, so that one frame of a long remote file costs only its own bytes."""
    with blaming(path), ExitStack() as stack:
        system, inner = filesystem(path)
        remote_engine = _remote_engine(path)
        if is_url(path):
            source, engine = stack.enter_context(system.open(inner, block_size=_BLOCK_BYTES)), remote_engine
        else:
            source, engine = path, "netcdf4"
        dataset = stack.enter_context(xr.open_dataset(source, engine=engine, decode_timedelta=False, cache=False))
        # The NetCDF library would read the lost end of a classic file as zeros.
        if remote_engine != "h5netcdf" and system.size(inner) < _stored_bytes(dataset):
            raise EOFError("it is shorter than its variables")
        yield dataset


def read_wavelengths_um(dataset: xr.Dataset) -> dict[str, float]:
    """Of each brightness temperature variable that has one."""
    return {
        name: um for name in temperature_names(dataset) if (um := _micrometres(dataset[name].attrs.get("wavelength")))
    }


def temperature_names(dataset: xr.Dataset) -> list[str]:
    return [
        str(name)
        for name, variable in dataset.data_vars.items()
        if variable.attrs.get("standard_name") == "toa_brightness_temperature" and variable.ndim >= 2
    ]


def read_times(path: str, dataset: xr.Dataset) -> pd.DatetimeIndex:
    """To the second, one for each image in the file."""
    variable = dataset[temperature_names(dataset)[0]]
    axes = [name for name in variable.dims if name not in image_dimensions(variable)]
    for coordinate in variable.coords.values():
        if coordinate.dtype.kind == "M" and list(coordinate.dims) == axes and len(axes) <= 1:
            return pd.DatetimeIndex(np.atleast_1d(coordinate.values)).as_unit("ns").round("s")
    if not axes and (start := variable.attrs.get("start_time", dataset.attrs.get("time_coverage_start"))):
        return pd.DatetimeIndex([pd.to_datetime(start, utc=True)]).tz_localize(None).as_unit("ns").round("s")
    raise InputError(
        path, "has no dates.", 'Add a `time` coordinate with units such as "seconds since 1970-01-01", in UTC.'
    )


def read_satellite_longitude(path: str, dataset: xr.Dataset) -> float:
    try:
        return float(np.asarray(dataset.attrs["satellite_longitude"]).item())
    except (KeyError, ValueError):
        raise InputError(
            path,
            "does not say where the satellite is, which parallax needs.",
            "Add the global attribute `satellite_longitude`, in degrees east; NaN for a polar orbiter.",
        ) from None


def read_image(scan: Scan, bands: Sequence[Band], optional_bands: Sequence[Band], settings: Settings) -> Image:
    with ExitStack() as stack:
        datasets = {path: stack.enter_context(open_cf(path)) for path in scan.files}
        homes = {name: path for path, dataset in datasets.items() for name in read_wavelengths_um(dataset)}
        wavelengths_um = {name: read_wavelengths_um(datasets[path])[name] for name, path in homes.items()}
        require_bands(scan.files[0], bands, wavelengths_um, homes)
        names = nearest_channels(wavelengths_um)
        path = homes[names[bands[0]]]
        dataset = datasets[path]
        layout = read_layout(path, dataset, names[bands[0]], settings)
        kelvin = {
            band: _read_kelvin(homes[name], datasets[homes[name]][name], scan.index)
            for band, name in names.items()
            if band in (*bands, *optional_bands)
        }
        return Image(
            kelvin=kelvin,
            layout=layout,
            row_offset_s=np.zeros(layout.height),
            satellite_longitude=read_satellite_longitude(path, dataset),
            sensor=str(dataset.attrs.get("sensor", "")),
            simulated=str(dataset.attrs.get("simulated")).lower() == "true",
        )


def _read_kelvin(path: str, variable: xr.DataArray, index: int | None) -> np.ndarray:
    units = str(variable.attrs.get("units", "K")).strip()
    if units.lower() not in _TO_KELVIN:
        raise InputError(path, f"gives {variable.name} in {units!r}.", "Give brightness temperatures in K.")
    y, x = image_dimensions(variable)
    image = variable.isel({name: index or 0 for name in variable.dims if name not in (y, x)})
    with blaming(path):
        return np.array(image.load().transpose(y, x).values, np.float32, order="C") + _TO_KELVIN[units.lower()]


def _micrometres(wavelength: Any) -> float | None:
    """From a number, (shortest, centre, longest), or text that starts with the centre, as satpy writes it."""
    if isinstance(wavelength, str):
        number = re.search(r"\d+\.?\d*", wavelength)
        return float(number[0]) if number else None
    if wavelength is None:
        return None
    values = np.ravel(wavelength)
    return float(values[1]) if len(values) >= 3 else float(values.mean())


def _stored_bytes(dataset: xr.Dataset) -> int:
    return sum(one.size * np.dtype(one.encoding.get("dtype", "u1")).itemsize for one in dataset.variables.values())


def _remote_engine(path: str) -> str | None:
    system, inner = filesystem(path)
    return _NETCDF_SIGNATURES.get(system.cat_file(inner, start=0, end=4)[:4]) if system.isfile(inner) else None
