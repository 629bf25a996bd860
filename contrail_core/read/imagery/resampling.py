"""Put an image on the detection grid."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from contrail_core.base.compiling import compiled
from contrail_core.base.frame import Frame, strips
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.geometry.parallax import cos_view_zenith
from contrail_core.base.settings.imagery import ImagerySettings
from contrail_core.read.imagery.scan import Image, Raster, Swath, pixel_size_km
from contrail_core.read.imagery.sharpness import nadir_pixel_km

# The projections are evaluated at every eighth pixel and interpolated between, which is off by under 0.01 pixel.
_LATTICE_PX = 8
_WIDEST_MASK_PIXEL_PX = 12


def put_on_grid(image: Image, time: pd.Timestamp, grid: Grid, settings: ImagerySettings) -> Frame:
    layers, frame = _resample(list(image.kelvin.values()), image, time, grid, settings)
    return replace(frame, kelvin=dict(zip(image.kelvin, layers, strict=True)))


def put_mask_on_grid(
    probability: np.ndarray, image: Image, time: pd.Timestamp, grid: Grid, settings: ImagerySettings
) -> tuple[Frame, np.ndarray]:
    """A frame without temperatures, and the mask on its grid.

    Interpolation alone takes a line one pixel wide below 0.5, so each line's middle is drawn in again, unbroken.
    """
    (gridded,), frame = _resample([probability], image, time, grid, settings)
    rows, columns, values = _middle_lines(probability, image.layout, grid)
    inside = (rows >= 0) & (rows < grid.height) & (columns >= 0) & (columns < grid.width)
    with np.errstate(invalid="ignore"):  # what was not seen stays NaN
        np.maximum.at(gridded, (rows[inside].astype(int), columns[inside].astype(int)), values[inside])
    return frame, gridded


def _middle_lines(probability: np.ndarray, layout: Raster | Swath, grid: Grid) -> tuple[np.ndarray, ...]:
    """The rows and columns of the grid that the mask's skeleton passes through, and its probability there."""
    from scipy.spatial import KDTree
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
    seen_by = image.satellite_longitude, image.sensor, image.simulated
    return layers, Frame(time, grid, {}, offset_s, *seen_by, cosine, nadir_pixel_km=nadir_pixel_km(image))


def _from_raster(
    layers: list[np.ndarray], image: Image, raster: Raster, grid: Grid, settings: ImagerySettings
) -> tuple[list[np.ndarray], np.ndarray]:
    """Bilinear, as the training tiles were made: nearest neighbours would turn a thin line into a staircase."""
    row_offset_s = image.row_offset_s.astype(np.float32)
    if own := _own_pixels(raster, grid):
        offset_s = np.broadcast_to(row_offset_s.take(own[0], mode="clip")[:, None], grid.shape)
        return [_picked(values, *own) for values in layers], offset_s

    # NaN never equals itself, so it would miss the cache.
    longitude = image.satellite_longitude if np.isfinite(image.satellite_longitude) else None
    lattice_rows, lattice_columns, blur_px = _source_lattice(raster, grid, longitude, settings.max_view_zenith_deg)
    gridded, offset_s = [np.empty(grid.shape, np.float32) for _ in layers], np.empty(grid.shape, np.float32)
    layers = [np.ascontiguousarray(_blurred(values, blur_px), np.float32) for values in layers]
    for strip in strips(offset_s):
        rows, columns = (_refine(lattice, np.arange(grid.height)[strip]) for lattice in (lattice_rows, lattice_columns))
        for values, result in zip(layers, gridded, strict=True):
            _interpolate(values, rows.ravel(), columns.ravel(), result[strip].ravel())
        offset_s[strip] = row_offset_s.take((np.fmax(rows, 0) + np.float32(0.5)).astype(np.intp), mode="clip")
    return gridded, offset_s


@compiled
def _interpolate(image: np.ndarray, rows: np.ndarray, columns: np.ndarray, result: np.ndarray) -> None:
    """Missing pixels carry no weight, and a result is missing only where they have most of it: gaps do not grow."""
    height, width = image.shape
    for n in range(len(result)):
        y, x, result[n] = rows[n], columns[n], np.nan
        if not (y >= 0 and y <= height - 1 and x >= 0 and x <= width - 1):
            continue
        top, left = np.uint32(min(int(y), height - 2)), np.uint32(min(int(x), width - 2))
        bottom, right = np.uint32(top + 1), np.uint32(left + 1)  # unsigned indices are not checked for their sign
        down, across = y - np.float32(top), x - np.float32(left)
        upper = image[top, left] + across * (image[top, right] - image[top, left])
        lower = image[bottom, left] + across * (image[bottom, right] - image[bottom, left])
        result[n] = upper + down * (lower - upper)
        if np.isnan(upper + lower):
            total = weight = 0.0
            for row in (top, bottom):
                for column in (left, right):
                    if not np.isnan(image[row, column]):
                        share = (1 - abs(y - row)) * (1 - abs(x - column))
                        total, weight = total + share * image[row, column], weight + share
            result[n] = total / weight if weight > 0.5 else np.nan


def _refine(lattice: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Interpolated to some rows of the grid."""
    above, share = rows // _LATTICE_PX, (rows % _LATTICE_PX / _LATTICE_PX).astype(np.float32)[:, None]
    return lattice[above] + share * (lattice[above + 1] - lattice[above])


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
    """Where every eighth row of the grid lies in the image, and how much to blur a finer image."""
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
    rows, columns = (
        _refine(values.T, np.arange(grid.width)).T.astype(np.float32, order="C") for values in (rows, columns)
    )
    return rows, columns, blur_px


def _blurred(kelvin: np.ndarray, sigma_px: tuple[float, ...]) -> np.ndarray:
    if not any(sigma_px):
        return kelvin
    from scipy import ndimage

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
