"""What an imagery file is and covers, whether or not a run could use it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.base.frame import ASH_BANDS, Band
from contrail_core.base.geometry.extent import Box, iso, utc
from contrail_core.base.settings import Settings
from contrail_core.read.gridded import netcdf_engine
from contrail_core.read.imagery import abi_files, cf_files, satpy_files
from contrail_core.read.imagery.catalogue import recognise_usual
from contrail_core.read.imagery.cf_channels import find_channels, wavelengths_of
from contrail_core.read.imagery.cf_layout import find_satellite_longitude, image_dimensions, layout_of_area, read_layout
from contrail_core.read.imagery.channels import BlankChannelError, list_channels, require_bands
from contrail_core.read.imagery.names import NamedFile, companions_beside, recognise
from contrail_core.read.imagery.reading import read_image
from contrail_core.read.imagery.scan import Raster, Scan, Swath, sample_pixels


def is_imagery(path: str) -> bool:
    return bool(recognise(path, usual_only=True) or _is_cf_imagery(path) or recognise(path))


def describe_imagery(path: str, settings: Settings | None = None) -> dict[str, Any]:
    """`problem` says why a run could not use the file alone. Raises InputError if it cannot be read at all."""
    description = {"path": path, "kind": "imagery", "start": None, "end": None, "bbox": None}
    file = recognise_usual(path) or (None if _is_cf_imagery(path) else recognise(path))
    settings = settings or Settings()
    return description | (_describe_named(file, settings) if file else _describe_cf(path, settings))


def _is_cf_imagery(path: str) -> bool:
    if not netcdf_engine(path):
        return False
    try:
        with cf_files.open_cf(path) as dataset:
            return bool(find_channels(dataset))
    except InputError:
        return False


def _describe_named(file: NamedFile, settings: Settings) -> dict[str, Any]:
    product = file.product
    facts: dict[str, Any] = {"format": product.reader, "frames": 1, "units": "K"}
    if start := file.fields.get("start_time"):
        facts |= {"start": iso(start), "end": iso(start)}
    is_abi = product.reader in abi_files.READERS
    found, present, problems = _look_at_abi(file, settings) if is_abi else _look_with_satpy(file)
    facts |= found | {"channels": list_channels(product.wavelengths_um, present)}
    if file.file_type in product.companions and not present:
        problems = ["It holds a scan's headers or positions: give it with the files of that scan's channels."]
    else:
        with _noting(problems):
            require_bands(file.path, ASH_BANDS, product.wavelengths_um, present)
    return facts | {"problem": " ".join(problems) or None}


def _look_at_abi(file: NamedFile, settings: Settings) -> tuple[dict[str, Any], set[str], list[str]]:
    """What is known of the file, its channels, and its problems."""
    scan = Scan(utc(file.fields["start_time"]), (file.path,), None, file.product.reader)
    image = read_image(scan, (), (), settings)
    problems: list[str] = []
    with _noting(problems, BlankChannelError):
        read_image(scan, [band for band in ASH_BANDS if file.product.channels[band] in file.channels], (), settings)
    facts = abi_files.read_facts(file.path) | _extent(image.layout) | {"satellite_longitude": image.satellite_longitude}
    return facts, file.channels, problems


def _look_with_satpy(file: NamedFile) -> tuple[dict[str, Any], set[str], list[str]]:
    """Alone, and if it lacks its positions, again with the scan's files that lie beside it and have them."""
    facts, present, problems = _look_at_files(file, [])
    if problems and (companions := companions_beside(file)):
        with suppress(InputError):  # they get their own descriptions
            facts = _look_at_files(file, companions)[0]
    return facts, present, problems


def _look_at_files(file: NamedFile, companions: list[str]) -> tuple[dict[str, Any], set[str], list[str]]:
    product, lack = file.product, ["Its positions are in the scan's geolocation or header files: give those too."]
    with satpy_files.open_reader(product.reader, [file.path, *companions]) as reader:
        if not any(reader.file_handlers.values()):  # as for a segment without its header
            return {}, file.channels, lack
        present = set(reader.available_dataset_names) & product.wavelengths_um.keys()
        keys = [key for key in reader.available_dataset_ids if key.get("wavelength")]
        keys.sort(key=lambda key: key["name"] != product.channels[Band.WINDOW])
        array = next(iter(satpy_files.load_unpadded(reader, keys[:1]).values()), None)
        # Some readers know the end only once they have loaded something.
        facts: dict[str, Any] = {"start": iso(reader.start_time), "end": iso(reader.end_time or reader.start_time)}
        if array is None or "area" not in array.attrs:
            return facts, present, lack if present else []
        layout = layout_of_area(array, file.path)
        if isinstance(layout, Swath) and (times := satpy_files.row_times(reader, array)) is not None:
            facts["end"] = iso(np.nanmax(times))
        facts |= {"platform": array.attrs.get("platform_name"), **_extent(layout)}
        if isinstance(layout, Raster):
            facts["satellite_longitude"] = satpy_files.read_satellite_longitude(array, layout)
    return facts, present, []


def _describe_cf(path: str, settings: Settings) -> dict[str, Any]:
    with cf_files.open_cf(path) as dataset:
        channels = find_channels(dataset)
        wavelengths_um, variable = wavelengths_of(channels), channels[0].values
        facts = describe_variable(
            path, dataset, variable, settings, lambda: require_bands(path, ASH_BANDS, wavelengths_um, wavelengths_um)
        )
    units = str(variable.attrs.get("units", "K (assumed)"))
    return facts | {"channels": list_channels(wavelengths_um, wavelengths_um), "units": units}


def describe_variable(
    path: str, dataset: xr.Dataset, variable: xr.DataArray, settings: Settings, check: Callable[[], object]
) -> dict[str, Any]:
    """When, where and by what a CF variable was seen. What is lacking, or what `check` refuses, is the `problem`."""
    shape = [variable.sizes[name] for name in image_dimensions(variable)]
    facts: dict[str, Any] = {
        "format": "CF NetCDF",
        "frames": variable.size // max(shape[0] * shape[1], 1),
        "shape": shape,
        "platform": dataset.attrs.get("platform_name", variable.attrs.get("platform_name")),
    }
    origin = None
    problems: list[str] = []
    with _noting(problems):
        if len(times := cf_files.read_times(path, dataset, variable).dropna()):
            facts |= {"start": iso(utc(times.min())), "end": iso(utc(times.max()))}
    with _noting(problems):
        facts |= _extent(layout := read_layout(path, dataset, variable, settings))
        origin = layout.geostationary_origin
    with _noting(problems):
        if np.isfinite(longitude := find_satellite_longitude(path, dataset, variable, origin, settings.imagery)):
            facts["satellite_longitude"] = longitude
    with _noting(problems):
        check()
    return facts | {"problem": " ".join(dict.fromkeys(problems)) or None}


def _extent(layout: Raster | Swath) -> dict[str, Any]:
    lon, lat = layout.lonlat(*sample_pixels(layout))
    bbox = [round(value, 3) for value in Box.around(lon, lat).bounds] if np.isfinite(lon).any() else None
    return {"bbox": bbox, "shape": [layout.height, layout.width]}


@contextmanager
def _noting(problems: list[str], kind: type[InputError] = InputError) -> Iterator[None]:
    try:
        yield
    except kind as error:
        problems.append(f"It {error.cause} {error.cure}")
