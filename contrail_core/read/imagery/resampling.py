"""Put an image on the detection grid."""

from dataclasses import replace
from functools import lru_cache

import numba
import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.spatial import KDTree

from contrail_core.base.frame import Frame, strips
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.geometry.parallax import cos_view_zenith
from contrail_core.base.settings.imagery import ImagerySettings
from contrail_core.read.imagery.layout import Raster, Swath, pixel_size_km
from contrail_core.read.imagery.scan import Image

# The projections are evaluated at every eighth pixel and interpolated between, which is off by under 0.01 pixel.
_LATTICE_PX = 8
_WIDEST_MASK_PIXEL_PX = 12
_OUTSIDE = np.uint32(0xFFFFFFFF)
_ZERO, _ONE = np.float32(0), np.float32(1)


def put_on_grid(image: Image, time: pd.Timestamp, grid: Grid, settings: ImagerySettings) -> Frame:
    layers, frame = _resample(list(image.kelvin.values()), image, time, grid, settings)
    return replace(frame, kelvin=dict(zip(image.kelvin, layers, strict=True)))


def put_mask_on_grid(
    probability: np.ndarray, image: Image, time: pd.Timestamp, grid: Grid, settings: ImagerySettings
) -> tuple[Frame, np.ndarray]:
    """A frame without temperatures, and the mask on its grid.

    Interpolation alone takes a line one pixel wide below 0.5, so each line's middle is drawn in again, unbroken.
    """
    (gridded,), frame = _resample([probability.copy()], image, time, grid, settings)
    rows, columns, values = _middle_lines(probability, image.layout, grid)
    inside = (rows >= 0) & (rows < grid.height) & (columns >= 0) & (columns < grid.width)
    with np.errstate(invalid="ignore"):  # what was not seen stays NaN
        np.maximum.at(gridded, (rows[inside].astype(int), columns[inside].astype(int)), values[inside])
    return frame, gridded


def _middle_lines(probability: np.ndarray, layout: Raster | Swath, grid: Grid) -> tuple[np.ndarray, ...]:
    """The rows and columns of the grid that the mask's skeleton passes through, and its probability there."""
    from skimage.morphology import skeletonize

    own_rows, own_columns = np.nonzero(skeletonize(probability >= 0.5))
    values = probability[own_rows, own_columns]
    places = np.column_stack(grid.pixel(*layout.lonlat(own_rows, own_columns)))
    places[~np.isfinite(places)] = np.nan
    one, other = KDTree(np.column_stack([own_rows, own_columns])).query_pairs(1.5, output_type="ndarray").T
    # Neighbours in a coarse mask land several pixels apart.
    apart_px = np.abs(places[one].round() - places[other].round()).max(axis=1)
    drawn, drawn_values = [places], [values]
    for step in range(1, _WIDEST_MASK_PIXEL_PX):
        gap = (apart_px > step) & (apart_px <= _WIDEST_MASK_PIXEL_PX)
        start, stop = places[one[gap]].round(), places[other[gap]].round()
        drawn.append(start + (stop - start) * step / apart_px[gap, None])
        drawn_values.append(values[one[gap]])
    return *np.concatenate(drawn).round().T, np.concatenate(drawn_values)


def _resample(
    layers: list[np.ndarray], image: Image, time: pd.Timestamp, grid: Grid, settings: ImagerySettings
) -> tuple[list[np.ndarray], Frame]:
    """Layers that lie like the image, on the grid; and the frame that they belong to, without temperatures."""
    cosine = None
    if isinstance(image.layout, Swath):
        layers, offset_s, cosine = _from_swath(layers, image, image.layout, grid, settings)
    else:
        layers, offset_s = _from_raster(layers, image, image.layout, grid, settings)
    return layers, Frame(time, grid, {}, offset_s, image.satellite_longitude, image.sensor, image.simulated, cosine)


def _from_raster(
    layers: list[np.ndarray], image: Image, raster: Raster, grid: Grid, settings: ImagerySettings
) -> tuple[list[np.ndarray], np.ndarray]:
    """Bilinear, as the training tiles were made: nearest neighbours would turn a thin line into a staircase."""
    row_offset_s = image.row_offset_s.astype(np.float32)
    is_instant = np.ptp(image.row_offset_s) == 0
    offset_s = np.broadcast_to(row_offset_s[0], grid.shape)
    if own := _own_pixels(raster, grid):
        if not is_instant:
            offset_s = np.broadcast_to(row_offset_s.take(own[0], mode="clip")[:, None], grid.shape)
        return [_picked(values, *own) for values in layers], offset_s

    # NaN never equals itself, so it would miss the cache.
    longitude = image.satellite_longitude if np.isfinite(image.satellite_longitude) else None
    lattice_rows, lattice_columns, blur_px = _source_lattice(raster, grid, longitude, settings.max_view_zenith_deg)
    layers = [np.ascontiguousarray(_blurred(values, blur_px), np.float32) for values in layers]
    gridded = [np.empty(grid.shape, np.float32) for _ in layers]
    offset_s = offset_s if is_instant else np.empty(grid.shape, np.float32)
    for strip in strips(offset_s):
        first, stop, _ = strip.indices(grid.height)
        rows, columns = (_refine(lattice, first, stop, grid.width) for lattice in (lattice_rows, lattice_columns))
        sources = _locate(rows, columns, raster.height, raster.width)
        for values, result in zip(layers, gridded, strict=True):
            _bilinear(values, *sources, result[strip].ravel())
        if not is_instant:
            _by_row(row_offset_s, rows, offset_s[strip].ravel())
    return gridded, offset_s


def _own_pixels(raster: Raster, grid: Grid) -> tuple[np.ndarray, np.ndarray] | None:
    """The image's rows and columns that make up the grid, if the grid's pixels are its own."""
    rows, columns = (grid.y_m - raster.y0) / raster.dy, (grid.x_m - raster.x0) / raster.dx
    if raster.crs_wkt != grid.crs_wkt or max(np.abs(axis - axis.round()).max() for axis in (rows, columns)) >= 1e-3:
        return None
    return rows.round().astype(int), columns.round().astype(int)


def _picked(values: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """NaN beyond the image."""
    values = np.ascontiguousarray(values, np.float32)
    for axis, wanted in enumerate((rows, columns)):
        size = values.shape[axis]
        if not np.array_equal(wanted, np.arange(size)):
            values = values.take(wanted, axis, mode="clip")
            values.swapaxes(0, axis)[(wanted < 0) | (wanted >= size)] = np.nan
    return values


@lru_cache(maxsize=4)
def _source_lattice(
    raster: Raster, grid: Grid, satellite_longitude: float | None, max_zenith_deg: float
) -> tuple[np.ndarray, np.ndarray, tuple[float, ...]]:
    """Where the grid's lattice lies in the image, and how much to blur an image that is finer than the grid."""
    lattice = (np.arange(0, size + _LATTICE_PX, _LATTICE_PX) for size in grid.shape)
    lon, lat = grid.lonlat(*np.meshgrid(*lattice, indexing="ij"))
    rows, columns = raster.pixel(lon, lat)
    if satellite_longitude is not None:
        with np.errstate(invalid="ignore"):
            rows[cos_view_zenith(lon, lat, satellite_longitude) < np.cos(np.radians(max_zenith_deg))] = np.nan
    # Cells across the seam of a global image would otherwise sweep through all of it.
    columns[:, 1:][np.abs(np.diff(columns, axis=1)) > max(raster.width / 2, 1000)] = np.nan
    ratios = [grid.step_km / size_km for size_km in pixel_size_km(raster)]
    blur_px = tuple(float(np.sqrt((ratio**2 - 1) / 12)) if ratio > 1.3 else 0.0 for ratio in ratios)
    return rows, columns, blur_px


def _blurred(kelvin: np.ndarray, sigma_px: tuple[float, ...]) -> np.ndarray:
    if not any(sigma_px):
        return kelvin
    known = np.isfinite(kelvin)
    total, weight = (ndimage.gaussian_filter(np.where(known, a, np.float32(0)), sigma_px) for a in (kelvin, 1))
    return np.divide(total, weight, out=np.full_like(kelvin, np.nan), where=known)


def _from_swath(
    layers: list[np.ndarray], image: Image, swath: Swath, grid: Grid, settings: ImagerySettings
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray | None]:
    """Elliptical weighted averaging, sweep by sweep, which undoes the bow-tie overlap at a swath's edges."""
    from pyresample.ewa import fornav

    count = len(layers)
    layers = [*layers, np.repeat(image.row_offset_s[:, None], swath.width, axis=1).astype(np.float32)]
    if image.view_zenith_deg is not None:
        in_view = image.view_zenith_deg <= settings.max_polar_view_zenith_deg
        layers.append(np.cos(np.radians(image.view_zenith_deg), dtype=np.float32))
        layers = [np.where(in_view, layer, np.float32(np.nan)) for layer in layers]
    rows, columns = (np.where(np.isfinite(axis), axis, np.nan) for axis in grid.pixel(swath.lon, swath.lat))
    sweep = image.rows_per_sweep if image.rows_per_sweep and swath.height % image.rows_per_sweep == 0 else None
    reach_px = max(1.2, grid.step_km / min(pixel_size_km(swath)))
    gridded = [np.full(grid.shape, np.nan, np.float32) for _ in layers]
    if ((rows >= 0) & (rows < grid.height) & (columns >= 0) & (columns < grid.width)).any():
        fornav(columns, rows, grid, tuple(layers), sweep, out=gridded, weight_distance_max=reach_px, weight_min=0.05)
    return gridded[:count], np.nan_to_num(gridded[count]), gridded[-1] if image.view_zenith_deg is not None else None


@numba.njit(cache=True, nogil=True)
def _refine(lattice: np.ndarray, first_row: int, stop_row: int, width: int) -> np.ndarray:
    """The value at each pixel of some rows, one row after another."""
    fine = np.empty((stop_row - first_row) * width + _LATTICE_PX, np.float32)
    for row in range(first_row, stop_row):
        i, down = row // _LATTICE_PX, row % _LATTICE_PX / _LATTICE_PX
        # A row's last cell may run over into the next row, which is written afterwards.
        line = fine[(row - first_row) * width :]
        for j in range(lattice.shape[1] - 1):
            left = lattice[i, j] + down * (lattice[i + 1, j] - lattice[i, j])
            right = lattice[i, j + 1] + down * (lattice[i + 1, j + 1] - lattice[i, j + 1])
            for step in range(_LATTICE_PX):
                line[np.uint32(j * _LATTICE_PX + step)] = left + step / _LATTICE_PX * (right - left)
    return fine[:-_LATTICE_PX]


@numba.njit(cache=True, nogil=True)
def _locate(rows: np.ndarray, columns: np.ndarray, height: int, width: int) -> tuple[np.ndarray, ...]:
    """For each place: the pixel above left of it, counted row by row, and how far down and across from that it lies."""
    top_left, down, across = np.empty(len(rows), np.uint32), np.empty_like(rows), np.empty_like(rows)
    last_row, last_column = np.float32(height - 1), np.float32(width - 1)
    last_top, last_left = max(last_row - _ONE, _ZERO), max(last_column - _ONE, _ZERO)
    for n in range(len(rows)):
        is_inside = (rows[n] >= _ZERO) & (rows[n] <= last_row) & (columns[n] >= _ZERO) & (columns[n] <= last_column)
        row, column = rows[n] if is_inside else _ZERO, columns[n] if is_inside else _ZERO
        i, j = min(np.floor(row), last_top), min(np.floor(column), last_left)
        top_left[n] = np.uint32(np.int32(i) * width + np.int32(j)) if is_inside else _OUTSIDE
        down[n], across[n] = row - i, column - j
    return top_left, down, across


@numba.njit(cache=True, nogil=True)
def _bilinear(image: np.ndarray, top_left: np.ndarray, down: np.ndarray, across: np.ndarray, out: np.ndarray) -> None:
    """Missing pixels carry no weight, and a result is missing only where they have most of it: gaps do not grow."""
    pixels = image.ravel()
    # Unsigned, so that no index is tested for counting from the end.
    below, beside = np.uint32(image.shape[1] if image.shape[0] > 1 else 0), np.uint32(image.shape[1] > 1)
    for n in range(len(out)):
        at = top_left[n]
        if at == _OUTSIDE:
            out[n] = np.nan
            continue
        up, back = _ONE - down[n], _ONE - across[n]
        values = (pixels[at], pixels[at + beside], pixels[at + below], pixels[at + below + beside])
        weights = (up * back, up * across[n], down[n] * back, down[n] * across[n])
        total = values[0] * weights[0] + values[1] * weights[1] + values[2] * weights[2] + values[3] * weights[3]
        out[n] = np.float32(_mean_of_known(values, weights)) if np.isnan(total) else total


@numba.njit(cache=True, nogil=True)
def _mean_of_known(values: tuple[float, ...], weights: tuple[float, ...]) -> float:
    total = weight = 0.0
    for corner in range(4):
        if not np.isnan(values[corner]):
            total += weights[corner] * values[corner]
            weight += weights[corner]
    return total / weight if weight > 0.5 else np.nan


@numba.njit(cache=True, nogil=True)
def _by_row(values: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(out)):
        out[n] = 0 if np.isnan(rows[n]) else values[np.uint32(min(max(int(rows[n] + 0.5), 0), len(values) - 1))]
