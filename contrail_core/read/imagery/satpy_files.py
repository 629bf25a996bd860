"""Read one scan through satpy."""

import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.base.frame import Band
from contrail_core.base.geometry.extent import utc
from contrail_core.base.settings.imagery import ImagerySettings
from contrail_core.read.imagery.channels import blank_flagged, require_bands
from contrail_core.read.imagery.layout import Raster, Swath
from contrail_core.read.imagery.names import load_product
from contrail_core.read.imagery.satellite import stated_longitude
from contrail_core.read.imagery.scan import ChannelSource, Image, Scan
from contrail_core.read.paths import blaming, file_name, local_copy

# satpy is steered through configuration that is global to the process.
_ONE_AT_A_TIME = threading.RLock()
_ZENITH_NAMES = ("satellite_zenith_angle", "sensor_zenith_angle")
# FCI pixel_quality: the missing, radiometric and saturation warnings.
_FCI_UNUSABLE_BITS = 0b10011


def read_image(scan: Scan, bands: Sequence[Band], optional_bands: Sequence[Band], settings: ImagerySettings) -> Image:
    product = load_product(scan.reader)
    with open_reader(scan.reader, scan.files) as reader:
        present = set(reader.available_dataset_names) & product.wavelengths_um.keys()
        require_bands(scan.files[0], bands, product.wavelengths_um, present)
        wanted = (*bands, *optional_bands)
        names = {band: name for band, name in product.channels.items() if band in wanted and name in present}
        arrays = _load_temperatures(reader, list(names.values()), scan)
        first = arrays[names[bands[0]]]
        layout = read_layout(first, scan.files[0])
        kelvin, sources = {}, {}
        for band, name in names.items():
            kelvin[band], blanking_flags = _without_flagged(reader, arrays[name], settings)
            file = next((path for path in scan.files if name in file_name(path)), scan.files[0])
            sources[band] = ChannelSource(file, name, blanking_flags)
        rows = _delivered_rows(reader, kelvin[bands[0]])
        if isinstance(layout, Raster):
            layout = layout.crop_rows(rows)
        return Image(
            kelvin={band: values[rows] for band, values in kelvin.items()},
            layout=layout,
            row_offset_s=_row_offsets_s(first, rows, scan.time),
            satellite_longitude=read_satellite_longitude(first, layout),
            sensor=str(min(reader.sensor_names)),
            simulated=any(str(file.attrs.get("simulated")).lower() == "true" for file in _abi_files(reader)),
            view_zenith_deg=_view_zenith_deg(reader, first) if isinstance(layout, Swath) else None,
            in_scan_rows=True,
            rows_per_sweep=first.attrs.get("rows_per_scan") if isinstance(layout, Swath) else None,
            sources=sources,
        )


@contextmanager
def open_reader(name: str, files: Sequence[str]) -> Iterator[Any]:
    """A satpy reader on local copies of the files. A Scene would also parse every composite's recipe."""
    with blaming(files[0]), ExitStack() as stack:
        local = [str(stack.enter_context(local_copy(path))) for path in files]
        stack.enter_context(quiet_satpy())
        config = deepcopy(_reader_config(name))
        reader = config["reader"]["reader"](config)
        stack.callback(lambda: [file.close() for file in _abi_files(reader)])
        try:
            reader.create_filehandlers(local)
        except Exception:
            _blame_unopenable(config, files, local)
            raise
        yield reader


@contextmanager
def quiet_satpy() -> Iterator[None]:
    """Compute in this thread and download nothing. Space and negative radiances warn as they turn into NaN."""
    import dask
    import satpy

    with (
        _ONE_AT_A_TIME,
        dask.config.set(scheduler="synchronous"),
        satpy.config.set({"download_aux": False, "readers.clip_negative_radiances": False}),
        warnings.catch_warnings(action="ignore"),
    ):
        yield


@cache
def _reader_config(name: str) -> dict[str, Any]:
    from satpy.readers.core.yaml_reader import load_yaml_configs

    if name.startswith("fci") and find_spec("hdf5plugin"):
        import hdf5plugin  # noqa: F401  Registers the compression of the files that EUMETSAT broadcasts.
    return load_yaml_configs(load_product(name).config_path)


def _blame_unopenable(config: dict[str, Any], files: Sequence[str], local: Sequence[str]) -> None:
    for path, copy in zip(files, local, strict=True):
        with blaming(path):
            config["reader"]["reader"](config).create_filehandlers([copy])


def _abi_files(reader: Any) -> list[Any]:
    handlers = reader.file_handlers.values() if reader.name.startswith("abi_l") else ()
    return [handler.nc for of_one_type in handlers for handler in of_one_type]


def load_unpadded(reader: Any, keys: list[Any]) -> Any:
    """Padding a few segments to the whole disk takes seconds, so it is done only where they leave holes."""
    if _is_segmented(reader):
        arrays = reader.load(keys, pad_data=False)
        areas = [array.attrs.get("area") for array in arrays.values()]
        if all(hasattr(area, "area_extent") and area == areas[0] for area in areas):
            return arrays
    return reader.load(keys)


def _is_segmented(reader: Any) -> bool:
    from satpy.readers.core.yaml_reader import GEOSegmentYAMLReader

    return isinstance(reader, GEOSegmentYAMLReader)


def _load_temperatures(reader: Any, names: list[str], scan: Scan) -> dict[str, Any]:
    """The channels at the finest resolution that they share."""
    offered = [
        key
        for key in reader.available_dataset_ids
        if key["name"] in names and key.get("calibration") in (None, "brightness_temperature")
    ]
    shared = set.intersection(*({key.get("resolution") for key in offered if key["name"] == name} for name in names))
    keys = [key for key in offered if key.get("resolution") == min(shared)]
    arrays = {key["name"]: array for key, array in load_unpadded(reader, keys).items() if key["name"] in names}
    if lost := sorted(set(names) - arrays.keys()):
        raise InputError(scan.files[0], f"has no readable {', '.join(lost)}.", "Fetch the scan's files again.")
    if len({array.shape for array in arrays.values()}) > 1:
        raise InputError(scan.files[0], "has channels of different sizes.", "Give files of one and the same sector.")
    return arrays


def _without_flagged(reader: Any, array: Any, settings: ImagerySettings) -> tuple[np.ndarray, tuple[int, ...]]:
    """satpy leaves the flags of ABI and FCI to its caller; its other readers blank bad pixels themselves."""
    kelvin, name = np.array(array.values, np.float32), array.attrs["name"]
    if reader.name in ("abi_l1b", "abi_l2_nc"):
        file_type = min(load_product(reader.name).file_types[name] & reader.file_handlers.keys())
        file = reader.file_handlers[file_type][0].nc
        for flag_name in {"DQF", f"DQF_{name}"} & set(file):
            return kelvin, blank_flagged(kelvin, file[flag_name].values, settings.usable_abi_flags)
    elif reader.name == "fci_l1c_nc":
        (flags,) = array.attrs["ancillary_variables"]
        kelvin[flags.fillna(0).astype(np.uint8).values & _FCI_UNUSABLE_BITS != 0] = np.nan
    return kelvin, ()


def is_middle_row_flagged(reader: Any, settings: ImagerySettings) -> bool:
    """Whether a band of ABI may be flagged all over, for a small part of the cost of reading it."""
    flags = [file[name] for file in _abi_files(reader) for name in file if name.startswith("DQF")]
    return any(not np.isin(one[len(one) // 2], settings.usable_abi_flags).any() for one in flags)


def _view_zenith_deg(reader: Any, channel: Any) -> np.ndarray | None:
    for key in list(reader.available_dataset_ids):
        if key["name"] in _ZENITH_NAMES and key.get("resolution") == channel.attrs.get("resolution"):
            angles = reader.load([key]).get(key)
            return None if angles is None else angles.values
    return None


def read_layout(array: Any, source: str) -> Raster | Swath:
    if (area := array.attrs.get("area")) is None:
        raise InputError(source, "has no positions.", "Add the granule's geolocation file, such as MOD03 or VNP03MOD.")
    if not hasattr(area, "area_extent"):
        lon, lat = area.get_lonlats()
        return Swath(np.asarray(lon, np.float32), np.asarray(lat, np.float32))
    left, bottom, right, top = map(float, area.area_extent)
    dx, dy = (right - left) / area.width, (bottom - top) / area.height
    return Raster(area.crs.to_wkt(), left + dx / 2, top + dy / 2, dx, dy, area.height, area.width)


def _delivered_rows(reader: Any, kelvin: np.ndarray) -> slice:
    """Without the padding above and below, so that the scan's start and end belong to its first and last row."""
    rows = np.flatnonzero(np.isfinite(kelvin).any(axis=1)) if _is_segmented(reader) else np.empty(0, int)
    return slice(int(rows[0]), int(rows[-1]) + 1) if len(rows) else slice(0, len(kelvin))


def _row_offsets_s(array: Any, rows: slice, scan_time: pd.Timestamp) -> np.ndarray:
    """Each row's own time where the files give it. Otherwise rows are stored in the order they were scanned."""
    count = rows.stop - rows.start
    if "acq_time" in array.coords:
        offsets_s = (array.coords["acq_time"].values[rows] - scan_time.to_datetime64()) / np.timedelta64(1, "s")
        if (known := np.flatnonzero(np.isfinite(offsets_s))).size:
            return np.interp(np.arange(count), known, offsets_s[known])
    observed = array.attrs.get("time_parameters", {})
    start_s, end_s = (
        (utc(observed.get(f"observation_{key}", array.attrs[key])) - scan_time).total_seconds()
        for key in ("start_time", "end_time")
    )
    return np.linspace(start_s, end_s, count)


def read_satellite_longitude(array: Any, layout: Raster | Swath) -> float:
    """NaN for a polar orbiter."""
    known = (stated_longitude(array, xr.Dataset()), layout.geostationary_origin) if isinstance(layout, Raster) else ()
    return next((longitude for longitude in known if longitude is not None), np.nan)
