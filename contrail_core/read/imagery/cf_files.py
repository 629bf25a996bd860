"""Read images from CF NetCDF files, or from datasets in their layout."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.base.frame import Band
from contrail_core.base.geometry.extent import utc
from contrail_core.base.settings import Settings
from contrail_core.read.gridded import open_gridded
from contrail_core.read.imagery.cf_channels import (
    PLANCK_NAMES,
    TO_KELVIN,
    distinct_name,
    find_channels,
    inverse_planck,
    is_radiance,
    wavelengths_of,
)
from contrail_core.read.imagery.cf_layout import find_satellite_longitude, image_dimensions, read_layout
from contrail_core.read.imagery.channels import nearest_channels, read_bands, require_bands, usable_pixels
from contrail_core.read.imagery.scan import CF_READER, Image, Raster, Scan, Swath, scanned_rows_s
from contrail_core.read.imagery.sharpness import recognise_sensor
from contrail_core.read.paths import blaming
from contrail_core.read.weather.layout import as_times

_LONGEST_SCAN_S = 900  # a full disk of SEVIRI, or of ABI in mode 3


@contextmanager
def open_cf(path: str, held: Mapping[str, xr.Dataset] | None = None) -> Iterator[xr.Dataset]:
    """A file, or the frame that a scan holds in its place."""
    if held and path in held:
        yield held[path]
    else:
        with blaming(path), open_gridded(path) as dataset:
            yield dataset


def list_scans(
    source: str, dataset: xr.Dataset, variable: xr.DataArray, settings: Settings, held: bool = False
) -> list[Scan]:
    """A scan for each dated image of a variable. With `held`, each holds its frame, since there is no file."""
    layout = read_layout(source, dataset, variable, settings)
    longitude = find_satellite_longitude(source, dataset, variable, layout.geostationary_origin, settings.imagery)
    series = f"{longitude:g} {layout if isinstance(layout, Raster) else (layout.height, layout.width)}"
    scans = []
    for index, time in enumerate(read_times(source, dataset, variable)):
        if pd.notna(time):
            frames = {source: dataset.isel(_place_of(variable, index))} if held else {}
            scans.append(Scan(time, (source,), index, CF_READER, series, frames))
    return scans


def read_times(path: str, dataset: xr.Dataset, variable: xr.DataArray) -> pd.DatetimeIndex:
    """To the second, one for each image of the variable."""
    axes, span = [axis for axis in _series_axes(variable) if variable.sizes[axis] > 1], _scan_span(dataset, variable)
    if len(axes) > 1:
        cause = f"has images of {variable.name} along several axes: {', '.join(map(str, axes))}."
        raise InputError(path, cause, "Select one entry of each, except of the time.")
    named_time: dict[Hashable, xr.DataArray] = {
        name: dataset[name] for name in ("time", "Time") if name in dataset.variables
    }
    for name, coordinate in {**named_time, **variable.coords}.items():
        is_dated = coordinate.dtype.kind == "M" or (name in named_time and coordinate.dtype.kind in "OUS")
        # ABI's `t` is the middle of the scan, and differs from band to band, so the scan's start is better.
        if name == "t" and list(coordinate.dims) == axes and (bounds := _time_bounds(dataset)) is not None:
            return pd.DatetimeIndex(bounds[:, 0]).floor("s")
        if is_dated and list(coordinate.squeeze().dims) == axes and (axes or not span or name != "t"):
            return pd.DatetimeIndex(as_times(path, coordinate))
    if span and not axes:
        return pd.DatetimeIndex([span[0].floor("s")])
    raise InputError(
        path, "has no dates.", 'Add a `time` coordinate with units such as "seconds since 1970-01-01", in UTC.'
    )


def read_image(scan: Scan, bands: Sequence[Band], optional_bands: Sequence[Band], settings: Settings) -> Image:
    with ExitStack() as stack:
        wavelengths_um: dict[str, float] = {}
        found = {}
        for path in scan.files:
            dataset = _one_frame(scan, path, stack.enter_context(open_cf(path, scan.held)))
            for channel in find_channels(dataset):
                if um := channel.wavelength_um:
                    name = distinct_name(channel.name, um, wavelengths_um)
                    wavelengths_um[name], found[name] = um, (path, dataset, channel)

        def read(name: str) -> np.ndarray:
            path, dataset, channel = found[name]
            flags = None if channel.flags is None else read_pixels(path, channel.flags)
            kelvin = _read_kelvin(path, dataset, channel.values)
            return usable_pixels(kelvin, flags, path, name, scan.time, settings.imagery)

        require_bands(scan.files[0], bands, wavelengths_um, found)
        names = nearest_channels(wavelengths_um)
        path, dataset, channel = found[names[bands[0]]]
        kelvin = read_bands(bands, optional_bands, names, read)
        return replace(locate_image(scan, path, dataset, channel.values, settings), kelvin=kelvin)


def _one_frame(scan: Scan, path: str, dataset: xr.Dataset) -> xr.Dataset:
    """The files of other channels may lack some frames, and so have this one elsewhere."""
    if path in scan.held or not (channels := find_channels(dataset)):
        return dataset
    variable, index = channels[0].values, scan.index or 0
    if path != scan.files[0]:
        index = int(abs(read_times(path, dataset, variable) - scan.time).argmin())
    return dataset.isel(_place_of(variable, index))


def locate_image(scan: Scan, path: str, dataset: xr.Dataset, variable: xr.DataArray, settings: Settings) -> Image:
    """Where, when and by what a variable's pixels were seen: an image that has no values yet."""
    layout = read_layout(path, dataset, variable, settings)
    origin = layout.geostationary_origin
    return Image(
        kelvin={},
        layout=layout,
        row_offset_s=_row_offsets_s(scan, dataset, variable, layout),
        satellite_longitude=find_satellite_longitude(path, dataset, variable, origin, settings.imagery),
        sensor=recognise_sensor(variable.attrs | dataset.attrs, wavelengths_of(find_channels(dataset))),
        simulated=str(dataset.attrs.get("simulated")).lower() == "true",
        in_scan_rows=origin is not None,
        rows_per_sweep=variable.attrs.get("rows_per_scan") if isinstance(layout, Swath) else None,
    )


def read_pixels(path: str, variable: xr.DataArray, index: int | None = None) -> np.ndarray:
    """One image of a variable, as a float32 copy in rows and columns."""
    image = variable.variable.isel(_place_of(variable, index or 0))
    with blaming(path):
        loaded = image.compute(scheduler="synchronous").transpose(*image_dimensions(variable))
        return np.array(loaded.values, np.float32, order="C")


def _series_axes(variable: xr.DataArray) -> list[Hashable]:
    return [name for name in variable.dims if name not in image_dimensions(variable)]


def _place_of(variable: xr.DataArray, index: int) -> dict[Hashable, int]:
    """Of one image. Beside the time there may be axes of length one, such as a network's channel."""
    return {axis: index if variable.sizes[axis] > 1 else 0 for axis in _series_axes(variable)}


def _time_bounds(dataset: xr.Dataset) -> np.ndarray | None:
    """ABI's start and end of each scan, which outlive the joining of files as their attributes do not."""
    bounds = dataset.variables.get("time_bounds") if "t" in dataset.variables else None
    is_of_scans = bounds is not None and bounds.dtype.kind == "M" and bounds.size % 2 == 0
    return dataset["time_bounds"].values.reshape(-1, 2) if is_of_scans else None


def _scan_span(dataset: xr.Dataset, variable: xr.DataArray) -> tuple[pd.Timestamp, pd.Timestamp] | None:
    """The start and end of a scan, as satpy's or ABI's attributes give them."""
    if (bounds := _time_bounds(dataset)) is not None and len(bounds) == 1:
        return utc(bounds[0, 0]), utc(bounds[0, 1])
    attributes = dataset.attrs | variable.attrs
    start, end = (attributes.get(f"{edge}_time", attributes.get(f"time_coverage_{edge}")) for edge in ("start", "end"))
    try:
        return (utc(start), utc(end or start)) if start else None
    except ValueError:
        return None


def _row_offsets_s(scan: Scan, dataset: xr.Dataset, variable: xr.DataArray, layout: Raster | Swath) -> np.ndarray:
    """Each row's own time where it is given. Otherwise a satellite's own rows are in the order they were scanned."""
    rows = image_dimensions(variable)[:1]
    for coordinate in variable.coords.values():
        if coordinate.dtype.kind == "M" and coordinate.dims == rows:
            offsets_s = (coordinate.values - scan.time.to_datetime64()) / np.timedelta64(1, "s")
            if (known := np.flatnonzero(np.abs(offsets_s) <= _LONGEST_SCAN_S)).size:
                return np.interp(np.arange(layout.height), known, offsets_s[known])
    if layout.geostationary_origin is not None and (span := _scan_span(dataset, variable)):
        start_s, end_s = ((edge - scan.time).total_seconds() for edge in span)
        if abs(start_s) <= 1 and end_s <= _LONGEST_SCAN_S:
            return scanned_rows_s(layout, start_s, end_s)
    return np.zeros(layout.height)


def _read_kelvin(path: str, dataset: xr.Dataset, variable: xr.DataArray) -> np.ndarray:
    if is_radiance(dataset, variable):
        coefficients = (float(np.ravel(dataset[name])[0]) for name in PLANCK_NAMES)
        return inverse_planck(read_pixels(path, variable), *coefficients)
    units = str(variable.attrs.get("units", "K")).strip()
    if units.lower() not in TO_KELVIN:
        raise InputError(path, f"gives {variable.name} in {units!r}.", "Give brightness temperatures in K.")
    return read_pixels(path, variable) + TO_KELVIN[units.lower()]
