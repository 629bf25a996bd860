"""Read ABI level 1b files as NOAA writes them, with satpy's result in a fifth of its time.

Files that were saved again in another form are left to satpy.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import h5py
import numpy as np
import pandas as pd
import pyproj
from isal import isal_zlib

from contrail_core.base.errors import InputError
from contrail_core.base.frame import Band, strips
from contrail_core.base.geometry.extent import utc
from contrail_core.base.settings.imagery import ImagerySettings
from contrail_core.read.imagery.cf_channels import PLANCK_NAMES
from contrail_core.read.imagery.channels import blank_flagged, require_bands
from contrail_core.read.imagery.layout import Raster
from contrail_core.read.imagery.names import load_product, recognise
from contrail_core.read.imagery.scan import ChannelSource, Image, Scan
from contrail_core.read.paths import blaming, local_copy

READER = "abi_l1b"
_NEEDED = ("Rad", "x", "y", *PLANCK_NAMES, "DQF", "goes_imager_projection", "nominal_satellite_subpoint_lon")
_VIEWPOINT = ("perspective_point_height", "longitude_of_projection_origin")
_DEFLATED, _SHUFFLED_AND_DEFLATED = [h5py.h5z.FILTER_DEFLATE], [h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE]


def read_image(
    scan: Scan, bands: Sequence[Band], optional_bands: Sequence[Band], settings: ImagerySettings
) -> Image | None:
    """None if a file is not laid out as NOAA's are."""
    product = load_product(READER)
    paths = {name: path for path in scan.files if (file := recognise(path, usual_only=True)) for name in file.channels}
    require_bands(scan.files[0], bands, product.wavelengths_um, paths)
    kelvin, sources, image = {}, {}, None
    for band, name in product.channels.items():
        if band not in (*bands, *optional_bands) or name not in paths:
            continue
        with blaming(paths[name]), local_copy(paths[name]) as local:
            if not h5py.is_hdf5(local):
                return None
            with h5py.File(local, locking=False) as file:
                if not _is_as_broadcast(file):
                    return None
                kelvin[band] = _read_kelvin(file)
                blanking_flags = blank_flagged(kelvin[band], _read_whole(file["DQF"]), settings.usable_abi_flags)
                sources[band] = ChannelSource(paths[name], name, blanking_flags)
                if band == bands[0]:
                    image = _locate(file, scan.time)
    if len({values.shape for values in kelvin.values()}) > 1:
        raise InputError(scan.files[0], "has channels of different sizes.", "Give files of one and the same sector.")
    return image and replace(image, kelvin=kelvin, sources=sources)


def _is_as_broadcast(file: h5py.File) -> bool:
    return (
        all(name in file for name in _NEEDED)
        and file["Rad"].dtype == "<i2"
        and "scale_factor" in file["Rad"].attrs
        and file["Rad"].shape == file["DQF"].shape == (len(file["y"]), len(file["x"]))
        and min(file["Rad"].shape) > 1
        and file["DQF"].dtype.itemsize == 1
    )


def _read_kelvin(file: h5py.File) -> np.ndarray:
    """The inverse Planck function is worked out once for each possible count."""
    stored = file["Rad"]
    every_count = np.arange(1 << 16, dtype=np.uint16)
    is_unsigned = str(_attribute(stored, "_Unsigned")).lower() == "true"
    radiance = (every_count if is_unsigned else every_count.view(np.int16)).astype(np.float32)
    radiance = radiance * np.float32(_attribute(stored, "scale_factor")) + np.float32(
        _attribute(stored, "add_offset", 0)
    )
    if (fill := _attribute(stored, "_FillValue")) is not None:
        radiance[int(fill)] = np.nan
    fk1, fk2, bc1, bc2 = (_number(file[name]) for name in PLANCK_NAMES)
    with np.errstate(all="ignore"):
        kelvin_of_count = (fk2 / np.log(fk1 / radiance + 1) - bc1) / bc2
    counts = _read_whole(stored).view(np.uint16)
    kelvin = np.empty(counts.shape, np.float32)
    for rows in strips(counts):
        kelvin_of_count.take(counts[rows], out=kelvin[rows], mode="wrap")  # the default mode would copy `out`
    return kelvin


def _read_whole(stored: h5py.Dataset) -> np.ndarray:
    """ISA-L inflates the chunks several times faster than HDF5's zlib, and checks their sums as well."""
    layout = stored.id.get_create_plist()
    filters = [layout.get_filter(number)[0] for number in range(layout.get_nfilters())]
    if filters not in (_DEFLATED, _SHUFFLED_AND_DEFLATED):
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
    longitude = _number(file["nominal_satellite_subpoint_lon"])
    return Image(
        kelvin={},
        layout=Raster(crs_wkt, x0, y0, dx, dy, height, width),
        row_offset_s=np.linspace(start_s, end_s, height),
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
