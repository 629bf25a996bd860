"""Read ABI files of level 1b and 2 directly, with satpy's result in a fifth of its time."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

import h5py
import numpy as np
import pandas as pd
import pyproj
from isal import isal_zlib

from contrail_core.base.errors import InputError
from contrail_core.base.frame import Band, strips
from contrail_core.base.geometry.extent import iso, utc
from contrail_core.base.settings.imagery import ImagerySettings
from contrail_core.read.imagery.cf_channels import PLANCK_NAMES, inverse_planck
from contrail_core.read.imagery.channels import read_bands, require_bands, usable_pixels
from contrail_core.read.imagery.names import load_product, recognise
from contrail_core.read.imagery.scan import Image, Raster, Scan, scanned_rows_s
from contrail_core.read.paths import blaming, local_copy

READERS = ("abi_l1b", "abi_l2_nc")
_VIEWPOINT = ("perspective_point_height", "longitude_of_projection_origin")
_DEFLATED, _SHUFFLED_AND_DEFLATED = [h5py.h5z.FILTER_DEFLATE], [h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE]


def read_image(scan: Scan, bands: Sequence[Band], optional_bands: Sequence[Band], settings: ImagerySettings) -> Image:
    """Without any band, the image tells only where and when its pixels were seen."""
    product = load_product(scan.reader)
    paths = {name: path for path in scan.files if (file := recognise(path, usual_only=True)) for name in file.channels}
    require_bands(scan.files[0], bands, product.wavelengths_um, paths)
    with ExitStack() as stack:

        @cache
        def opened(path: str) -> h5py.File:
            return stack.enter_context(h5py.File(stack.enter_context(local_copy(path)), locking=False))

        def read(name: str) -> np.ndarray:
            with blaming(paths[name]):
                file = opened(paths[name])
                ending = f"_{name}" if f"CMI_{name}" in file else ""
                flags = _read_whole(file[f"DQF{ending}"]) if f"DQF{ending}" in file else None
                kelvin = _read_kelvin(file, "Rad" if "Rad" in file else f"CMI{ending}")
            return usable_pixels(kelvin, flags, paths[name], name, scan.time, settings)

        names = {band: name for band, name in product.channels.items() if name in paths}
        kelvin = read_bands(bands, optional_bands, names, read)
        if len({values.shape for values in kelvin.values()}) > 1:
            raise InputError(scan.files[0], "has channels of different sizes.", "Give files of the same sector.")
        with blaming(path := paths[product.channels[bands[0]]] if bands else scan.files[0]):
            return replace(_locate(opened(path), scan.time), kelvin=kelvin)


def read_facts(path: str) -> dict[str, Any]:
    with blaming(path), local_copy(path) as local, h5py.File(local, locking=False) as file:
        span = {edge: iso(utc(_attribute(file, f"time_coverage_{edge}"))) for edge in ("start", "end")}
        return span | {"platform": str(_attribute(file, "platform_ID", "")).replace("G", "GOES-") or None}


def _read_kelvin(file: h5py.File, name: str) -> np.ndarray:
    """Counts, as NOAA stores them, go through a table of every possible one."""
    stored = file[name]
    values, has_counts = _read_whole(stored), stored.dtype.itemsize == 2
    given = np.arange(1 << 16, dtype=np.uint16).view(values.dtype) if has_counts else values
    is_unsigned = has_counts and str(_attribute(stored, "_Unsigned")).lower() == "true"
    scale, offset = np.float32(_attribute(stored, "scale_factor", 1)), np.float32(_attribute(stored, "add_offset", 0))
    kelvin = (given.view(np.uint16) if is_unsigned else given).astype(np.float32) * scale + offset
    kelvin[given == _attribute(stored, "_FillValue")] = np.nan
    if name == "Rad":
        kelvin = inverse_planck(kelvin, *(_number(file[name]) for name in PLANCK_NAMES))
    if not has_counts:
        return kelvin
    return np.concatenate([kelvin.take(values.view(np.uint16)[rows]) for rows in strips(values)])


def _read_whole(stored: h5py.Dataset) -> np.ndarray:
    """ISA-L inflates the chunks several times faster than HDF5's zlib, and checks their sums as well."""
    layout = stored.id.get_create_plist()
    filters = [layout.get_filter(number)[0] for number in range(layout.get_nfilters())]
    if filters not in (_DEFLATED, _SHUFFLED_AND_DEFLATED) or stored.ndim != 2 or stored.dtype.itemsize > 2:
        return stored[...]
    areas = list(stored.iter_chunks())
    if stored.id.get_num_chunks() < len(areas):
        return stored[...]
    values = np.empty(stored.shape, stored.dtype)
    for rows, columns in areas:
        skipped_filters, deflated = stored.id.read_direct_chunk((rows.start, columns.start))
        if skipped_filters:
            return stored[...]
        content = np.frombuffer(isal_zlib.decompress(deflated, bufsize=2 * math.prod(stored.chunks)), np.uint8)
        if filters == _SHUFFLED_AND_DEFLATED and values.itemsize == 2:
            low, high = content.reshape(2, -1)
            content = high.astype("<u2") << 8 | low
        area = values[rows, columns]
        area[:] = content.view(values.dtype).reshape(stored.chunks)[: area.shape[0], : area.shape[1]]
    return values


def _locate(file: h5py.File, time: pd.Timestamp) -> Image:
    """Where, when and from where the pixels were seen: an image that has no values yet."""
    projection = file["goes_imager_projection"]
    height_m, origin = (float(_attribute(projection, name)) for name in _VIEWPOINT)
    (x0, dx, width), (y0, dy, height) = (_axis_m(file[name], height_m) for name in ("x", "y"))
    radii_m = (float(_attribute(projection, f"semi_{axis}_axis")) for axis in ("major", "minor"))
    crs_wkt = _view_wkt(origin, height_m, *radii_m, _attribute(projection, "sweep_angle_axis")[0])
    start_s, end_s = (
        (utc(_attribute(file, f"time_coverage_{edge}")) - time).total_seconds() for edge in ("start", "end")
    )
    longitude = _number(file["nominal_satellite_subpoint_lon"]) if "nominal_satellite_subpoint_lon" in file else origin
    layout = Raster(crs_wkt, x0, y0, dx, dy, height, width)
    return Image(
        kelvin={},
        layout=layout,
        row_offset_s=scanned_rows_s(layout, start_s, end_s),
        satellite_longitude=round(longitude if abs(longitude) <= 360 else origin, 3),
        sensor="abi",
        simulated=str(_attribute(file, "simulated")).lower() == "true",
        in_scan_rows=True,
    )


def _axis_m(angles: h5py.Dataset, height_m: float) -> tuple[float, float, int]:
    """The first pixel's centre, the step, and the number of pixels."""
    ends = angles[...][[0, -1]]
    if "scale_factor" in angles.attrs:
        # They are whole microradians, which single precision has blurred.
        step, offset = (np.round(float(_attribute(angles, name, 0)), 6) for name in ("scale_factor", "add_offset"))
        ends = ends * step + offset
    first, last = ends
    half = (last - first) / (len(angles) - 1) / 2
    start_m, stop_m = (float(np.round(height_m * float(edge), 6)) for edge in (first - half, last + half))
    step_m = (stop_m - start_m) / len(angles)
    return start_m + step_m / 2, step_m, len(angles)


@lru_cache(maxsize=4)
def _view_wkt(longitude: float, height_m: float, major_m: float, minor_m: float, sweep: str) -> str:
    return pyproj.CRS(proj="geos", lon_0=longitude, a=major_m, b=minor_m, h=height_m, units="m", sweep=sweep).to_wkt()


def _number(stored: h5py.Dataset) -> float:
    value = np.ravel(stored[()])[0]
    return np.nan if value == _attribute(stored, "_FillValue") else float(value)


def _attribute(holder: h5py.HLObject, name: str, default: Any = None) -> Any:
    value = np.ravel(holder.attrs.get(name, default))[0]
    return value.decode() if isinstance(value, bytes) else value
