"""Read a scan's files, or a Scene, through satpy."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.base.files import READING
from contrail_core.base.frame import Band
from contrail_core.base.geometry.extent import utc
from contrail_core.base.settings.imagery import ImagerySettings
from contrail_core.read.imagery.cf_layout import layout_of_area, stated_longitude
from contrail_core.read.imagery.channels import nearest_channels, read_bands, require_bands, usable_pixels
from contrail_core.read.imagery.names import load_product
from contrail_core.read.imagery.scan import Image, Raster, Scan, Swath
from contrail_core.read.paths import blaming, file_name, is_from, local_copy

_ZENITH_NAMES = ("satellite_zenith_angle", "sensor_zenith_angle", "vza")
_ROW_TIMES = "scanline_timestamps"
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
        layout = layout_of_area(first, scan.files[0])

        def read(name: str) -> np.ndarray:
            file = next((path for path in scan.files if name in file_name(path)), scan.files[0])
            return usable_pixels(_without_flagged(reader, arrays[name]), None, file, name, scan.time, settings)

        kelvin = read_bands(bands, optional_bands, names, read)
        rows = _delivered_rows(reader, kelvin[bands[0]])
        if isinstance(layout, Raster):
            layout = layout.crop_rows(rows)
        return Image(
            kelvin={band: values[rows] for band, values in kelvin.items()},
            layout=layout,
            row_offset_s=_row_offsets_s(first, row_times(reader, first), rows, scan.time),
            satellite_longitude=read_satellite_longitude(first, layout),
            sensor=str(min(reader.sensor_names)),
            view_zenith_deg=_view_zenith_deg(reader, first) if isinstance(layout, Swath) else None,
            in_scan_rows=True,
            rows_per_sweep=first.attrs.get("rows_per_scan") if isinstance(layout, Swath) else None,
        )


@contextmanager
def open_reader(name: str, files: Sequence[str]) -> Iterator[Any]:
    """A satpy reader on local copies of the files. A Scene would also parse every composite's recipe."""
    with blaming(files[0]), ExitStack() as stack:
        local = [str(stack.enter_context(local_copy(path))) for path in files]
        stack.enter_context(quiet_satpy())
        config = deepcopy(_reader_config(name))
        reader = config["reader"]["reader"](config)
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
        READING,  # satpy is steered through configuration that is global to the process
        dask.config.set(scheduler="synchronous"),
        satpy.config.set({"download_aux": False, "readers.clip_negative_radiances": False}),
        warnings.catch_warnings(action="ignore"),
    ):
        yield


@cache
def _reader_config(name: str) -> dict[str, Any]:
    from satpy.readers.core.yaml_reader import load_yaml_configs

    if name.startswith("fci"):
        import hdf5plugin
        import netCDF4

        # EUMETSAT compresses FCI with JPEG-LS. Importing hdf5plugin teaches that to h5py only, and satpy uses netCDF4.
        netCDF4.set_plugin_path([*netCDF4.get_plugin_path(), hdf5plugin.PLUGIN_PATH])
    return load_yaml_configs(load_product(name).config_path)


def _blame_unopenable(config: dict[str, Any], files: Sequence[str], local: Sequence[str]) -> None:
    for path, copy in zip(files, local, strict=True):
        with blaming(path):
            config["reader"]["reader"](config).create_filehandlers([copy])


def load_unpadded(reader: Any, keys: list[Any]) -> Any:
    """Padding a few segments to the whole disk takes seconds, so it is done only where they leave holes."""
    from pyresample import AreaDefinition, SwathDefinition

    if _is_segmented(reader):
        arrays = reader.load(keys, pad_data=False)
        areas = [array.attrs.get("area") for array in arrays.values()]
        if all(isinstance(area, AreaDefinition) and area == areas[0] for area in areas):
            return arrays
    arrays = reader.load(keys)
    for array in (array for array in arrays.values() if "area" not in array.attrs):
        # Some readers offer the positions without tying them to the channels.
        names = (name for name in ("longitude", "latitude") if name in reader.available_dataset_names)
        places = [reader.load([name]).get(name) for name in names]
        if [place.shape for place in places if place is not None] == [array.shape] * 2:
            array.attrs["area"] = SwathDefinition(*places)
    return arrays


def _is_segmented(reader: Any) -> bool:
    from satpy.readers.core.yaml_reader import GEOSegmentYAMLReader

    return isinstance(reader, GEOSegmentYAMLReader)


def _load_temperatures(reader: Any, names: list[str], scan: Scan) -> dict[str, Any]:
    """The channels at the finest resolution that they share."""
    named = (key for key in reader.available_dataset_ids if key["name"] in names)
    offered = [key for key in named if key.get("calibration") in (None, "brightness_temperature")]
    shared = set.intersection(*({key.get("resolution") for key in offered if key["name"] == name} for name in names))
    keys = [key for key in offered if key.get("resolution") == min(shared)]
    arrays = {key["name"]: array for key, array in load_unpadded(reader, keys).items() if key["name"] in names}
    if lost := sorted(set(names) - arrays.keys()):
        raise InputError(scan.files[0], f"has no readable {', '.join(lost)}.", "Fetch the scan's files again.")
    if len({array.shape for array in arrays.values()}) > 1:
        raise InputError(scan.files[0], "has channels of different sizes.", "Give files of one and the same sector.")
    return arrays


def _without_flagged(reader: Any, array: Any) -> np.ndarray:
    """satpy leaves the flags of FCI to its caller; its other readers blank bad pixels themselves."""
    kelvin = np.array(array.values, np.float32)
    if reader.name == "fci_l1c_nc":
        (flags,) = array.attrs["ancillary_variables"]
        kelvin[flags.fillna(0).astype(np.uint8).values & _FCI_UNUSABLE_BITS != 0] = np.nan
    return kelvin


def _view_zenith_deg(reader: Any, channel: Any) -> np.ndarray | None:
    for key in list(reader.available_dataset_ids):
        if key["name"] in _ZENITH_NAMES and key.get("resolution") == channel.attrs.get("resolution"):
            angles = reader.load([key]).get(key)
            return None if angles is None else angles.values
    return None


def _delivered_rows(reader: Any, kelvin: np.ndarray) -> slice:
    """Without the padding above and below, so that the scan's start and end belong to its first and last row."""
    rows = np.flatnonzero(np.isfinite(kelvin).any(axis=1)) if _is_segmented(reader) else np.empty(0, int)
    return slice(int(rows[0]), int(rows[-1]) + 1) if len(rows) else slice(0, len(kelvin))


def row_times(reader: Any, array: Any) -> np.ndarray | None:
    """Where the files give them. A cut-out of a VGAC orbit still states the whole orbit's start and end."""
    if _ROW_TIMES in reader.available_dataset_names:
        return reader.load([_ROW_TIMES])[_ROW_TIMES].values
    return array.coords["acq_time"].values if "acq_time" in array.coords else None


def _row_offsets_s(array: Any, times: np.ndarray | None, rows: slice, scan_time: pd.Timestamp) -> np.ndarray:
    """Each row's own time where the files give it. Otherwise rows are stored in the order they were scanned."""
    count = rows.stop - rows.start
    if times is not None:
        offsets_s = (times[rows] - scan_time.to_datetime64()) / np.timedelta64(1, "s")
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


def as_dataset(source: str, given: Any) -> xr.Dataset:
    """Nothing is computed, and a Scene is not changed. One with nothing loaded gives the channels of its files."""
    if isinstance(given, xr.Dataset):
        return given
    if isinstance(given, xr.DataArray):
        return given.to_dataset(name=given.name or "image")
    if not is_from(given, "satpy.scene"):
        raise InputError(source, "is not imagery.", "Give paths, an xarray Dataset or a satpy Scene.")
    with quiet_satpy():
        scene = given.copy()
        if not scene.keys():
            scene._readers = scene._dependency_tree.readers = given._readers  # a copy comes without them
            offered = {key["name"]: key.get("wavelength") for key in scene.available_dataset_ids()}
            centres_um = {name: wavelength.central for name, wavelength in offered.items() if wavelength}
            scene.load(list(nearest_channels(centres_um).values()))
        thermal = [key for key in scene.keys() if scene[key].attrs.get("units") == "K"]  # noqa: SIM118
        if not thermal:
            cure = "Load its infrared channels as brightness temperatures, or give it with nothing loaded."
            raise InputError(source, "holds no brightness temperatures.", cure)
        if len({scene[key].attrs.get("area") for key in thermal}) > 1:
            raise InputError(source, "has channels on different grids.", 'Give scene.resample(resampler="native").')
        return scene.copy(thermal).to_xarray(include_lonlats=False)
