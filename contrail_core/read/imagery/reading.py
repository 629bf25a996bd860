"""From a scan's files to a frame on the detection grid."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from contrail_core.base.errors import InputError
from contrail_core.base.frame import Band, Frame, strips
from contrail_core.base.geometry.extent import Box, iso
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.geometry.parallax import cos_view_zenith
from contrail_core.base.settings import Settings
from contrail_core.read.imagery import abi_files, cf_files, satpy_files
from contrail_core.read.imagery.resampling import put_on_grid
from contrail_core.read.imagery.scan import CF_READER, Image, Scan, Swath, sample_pixels


def read_frame(
    scan: Scan, grid: Grid, bands: Sequence[Band], settings: Settings, optional_bands: Sequence[Band] = ()
) -> Frame:
    """All of `bands` are NaN at the same pixels. An optional band that the scan lacks is left out."""
    image = _cleaned(scan, read_image(scan, bands, optional_bands, settings), bands, settings)
    frame = put_on_grid(image, scan.time, grid, settings.imagery)
    if _is_blank(frame.kelvin[bands[0]]):
        raise outside_error(scan, image, grid.box, settings)
    return frame


def read_image(scan: Scan, bands: Sequence[Band], optional_bands: Sequence[Band], settings: Settings) -> Image:
    if scan.reader == CF_READER:
        return cf_files.read_image(scan, bands, optional_bands, settings)
    reader = abi_files if scan.reader in abi_files.READERS else satpy_files
    return reader.read_image(scan, bands, optional_bands, settings.imagery)


def places_in_view(image: Image, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes and latitudes of a sample of the pixels within the viewing-angle limit."""
    rows, columns = sample_pixels(image.layout)
    lon, lat = image.layout.lonlat(rows, columns)
    in_view = np.isfinite(lon)
    if image.view_zenith_deg is not None:
        in_view &= image.view_zenith_deg[rows, columns] <= settings.imagery.max_polar_view_zenith_deg
        for kelvin in image.kelvin.values():  # VGAC pads its rows with pixels at an angle of zero
            in_view &= np.isfinite(kelvin[rows, columns])
    elif np.isfinite(image.satellite_longitude):
        cosine = cos_view_zenith(lon, lat, image.satellite_longitude)
        in_view &= cosine >= np.cos(np.radians(settings.imagery.max_view_zenith_deg))
    return lon[in_view], lat[in_view]


def outside_error(scan: Scan, image: Image, needed: Box | None, settings: Settings) -> InputError:
    lon, lat = places_in_view(image, settings)
    if not lon.size:
        cause = f"lies wholly beyond the viewing-angle limit of a satellite at longitude {image.satellite_longitude:g}."
        return InputError(
            scan.files[0], cause, "Check the satellite's longitude, or raise imagery.max_view_zenith_deg."
        )
    cure = "Give imagery of that region, or leave out the region to use what it covers."
    return InputError(scan.files[0], f"covers {Box.around(lon, lat)}, but imagery is needed for {needed}.", cure)


def _is_blank(kelvin: np.ndarray) -> bool:
    return all(np.isnan(kelvin[rows]).all() for rows in strips(kelvin))


def _with_rows_repaired(kelvin: np.ndarray, image: Image) -> np.ndarray:
    from contrail_core.read.imagery import stripes  # scipy is slow to import

    kelvin = stripes.fill_failed_rows(kelvin)
    if image.rows_per_sweep:
        return stripes.remove_stripes(kelvin, image.rows_per_sweep)
    return stripes.remove_row_offsets(kelvin) if image.in_scan_rows else kelvin


def _cleaned(scan: Scan, image: Image, bands: Sequence[Band], settings: Settings) -> Image:
    """With rows mended, and without the pixels that any of the needed bands lacks."""
    repair = settings.imagery.repair_rows
    if repair is None:
        repair = isinstance(image.layout, Swath) or settings.detection.detector == "duda"
    kelvin = {band: _with_rows_repaired(values, image) if repair else values for band, values in image.kelvin.items()}
    if (unusable := np.logical_or.reduce([np.isnan(kelvin[band]) for band in bands])).all():
        cause = f"has no pixel that is usable in all its channels at {iso(scan.time)}."
        raise InputError(scan.files[0], cause, "Leave this scan out.")
    if unusable.any():
        kelvin = {band: np.where(unusable, np.float32(np.nan), values) for band, values in kelvin.items()}
    return replace(image, kelvin={band: values for band, values in kelvin.items() if not _is_blank(values)})
