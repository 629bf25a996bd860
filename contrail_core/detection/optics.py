"""Contrast, optical depth and longwave forcing (Duda et al., section 6), and how uneven the background is."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from numba.extending import register_jitable
from numpy.lib.stride_tricks import sliding_window_view
from scipy import constants

from contrail_core.base.compiling import compiled, inlined
from contrail_core.base.frame import BLOCK_PX, Band, Frame, block_means
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.geometry.parallax import cos_view_zenith
from contrail_core.base.settings import Settings
from contrail_core.base.settings.optics import OpticsSettings

_PLANCK_K = constants.h * constants.c / (constants.k * Band.WINDOW.value * 1e-6)
# Ohring et al. 1984, with the coefficients of Yang and Slingo 2001.
_FLUX_SCALE, _FLUX_CURVE_PER_K = 1.228, -1.106e-3
# The background is read from a ring that starts beyond the contrail's faint edges.
_RING_FROM_PX, _RING_WIDTH_PX = 2.5, 2.5
_MIN_RING_PIXELS, _MAX_REACH_PX = 10, 32
_GAUSSIAN_5_BY_5 = np.outer(*[np.array([1, 4, 6, 4, 1], np.float32) / 16] * 2)

Pixels = tuple[np.ndarray, np.ndarray]


@register_jitable
def radiance(kelvin: Any) -> Any:
    """Planck's law in the window channel, without its constant factor."""
    return 1 / np.expm1(_PLANCK_K / kelvin)


@register_jitable
def brightness_temperature_k(window_radiance: Any) -> Any:
    return _PLANCK_K / np.log1p(1 / window_radiance)


def optical_depth(emissivity: Any, cos_zenith: Any, optics: OpticsSettings) -> Any:
    """Visible optical depth, from emissivity = 1 - exp(-a (depth / cos zenith)^b) (Palikonda et al. 2005)."""
    return cos_zenith * (-np.log1p(-emissivity) / optics.emissivity_scale) ** (1 / optics.emissivity_exponent)


def emissivity_along(slant_depth: Any, optics: OpticsSettings) -> Any:
    """The same relation forwards, for the visible optical depth along a path."""
    return -np.expm1(-optics.emissivity_scale * slant_depth**optics.emissivity_exponent)


def broadband_flux_w_m2(window_k: Any) -> Any:
    """Outgoing longwave flux, from the window channel's brightness temperature (Ohring et al. 1984)."""
    return constants.sigma * (window_k * (_FLUX_SCALE + _FLUX_CURVE_PER_K * window_k)) ** 4


def add_optics(
    detections: pd.DataFrame, frame: Frame, probability: np.ndarray | None, settings: Settings
) -> pd.DataFrame:
    """The detections with their contrast, optical depth and forcing. Other contrails are no background."""
    contrails = np.zeros(frame.grid.shape, bool) if probability is None else probability >= 0.5
    pixels = pixels_inside(detections["outline"].to_numpy(), frame.grid)
    return detections.assign(**measure_optics(pixels, frame, contrails, settings.optics))


def measure_optics(
    pixels: list[Pixels], frame: Frame, contrails: np.ndarray, optics: OpticsSettings
) -> dict[str, np.ndarray]:
    """The three columns, from each contrail's pixels and the mask of all. What cannot be retrieved is NaN."""
    sums = [_against_background(*one, frame.kelvin[Band.WINDOW], contrails, optics.blur_px) for one in pixels]
    contrast_k, clear, deficit = np.array(sums).reshape(-1, 3).T
    clear_k, span = brightness_temperature_k(clear), clear - radiance(optics.contrail_temperature_k)
    warm_enough = clear_k >= optics.contrail_temperature_k + optics.min_background_excess_k
    deficit = np.where(warm_enough & (deficit > 0) & (deficit < span), deficit, np.nan)
    depth = optical_depth(deficit / span, _cos_zenith(frame, pixels), optics)
    if optics.diffusivity:
        # A flux crosses the contrail in all directions, and the satellite looks along only one.
        deficit = span * emissivity_along(depth * optics.diffusivity, optics)
    through_k = brightness_temperature_k(clear - deficit)
    return {
        "contrast_k": contrast_k,
        "optical_depth": depth,
        "longwave_forcing_w_m2": broadband_flux_w_m2(clear_k) - broadband_flux_w_m2(through_k),
    }


def pixels_inside(outlines: Any, grid: Grid) -> list[Pixels]:
    """For each (lon, lat) polygon or set of them, the rows and columns of the grid whose centres lie inside.

    Fills between the edges' crossings of each row, so a long diagonal contrail costs its area and not its box's.
    """
    if not len(outlines):
        return []
    parts, outline_of_part = shapely.get_parts(outlines, return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    lonlat, ring = shapely.get_coordinates(rings, return_index=True)
    owner = outline_of_part[part_of_ring[ring]]
    y, x = grid.pixel(lonlat[:, 0], lonlat[:, 1])
    on_map = ~np.isin(owner, owner[~np.isfinite(x + y)])
    edges = np.flatnonzero((ring[1:] == ring[:-1]) & on_map[1:])
    which, row = _count_up(np.minimum(y[edges], y[edges + 1]), np.maximum(y[edges], y[edges + 1]), grid.height)
    start = edges[which]
    crossing = x[start] + (row - y[start]) * (x[start + 1] - x[start]) / (y[start + 1] - y[start])
    entering, leaving = np.lexsort((crossing, row, owner[start])).reshape(-1, 2).T
    run, columns = _count_up(crossing[entering], crossing[leaving], grid.width)
    cuts = np.searchsorted(owner[start[entering]][run], np.arange(1, len(outlines)))
    return list(zip(np.split(row[entering][run], cuts), np.split(columns, cuts), strict=True))


def background_spread(frame: Frame) -> np.ndarray:
    """Local standard deviation of the 12 micrometre channel in K (Meyer et al. 2002), as the mean of each block.

    It is taken in 5 by 5 Gaussian windows that just overlap. Those that reach into a gap are left out.
    """
    kelvin = frame.kelvin[Band.DIRTY_WINDOW]
    spread_k = np.full([-(-size // BLOCK_PX) * BLOCK_PX // 4 for size in kelvin.shape], np.nan, np.float32)
    if min(kelvin.shape) >= 5:
        windows = sliding_window_view(kelvin, (5, 5))[::4, ::4]
        centre, (mean, mean_square) = windows[..., 2, 2].copy(), np.zeros((2, *windows.shape[:2]), np.float32)
        for (row, column), weight in np.ndenumerate(_GAUSSIAN_5_BY_5):
            step = windows[..., row, column] - centre
            mean += weight * step
            mean_square += weight * step * step
        spread_k[: len(windows), : windows.shape[1]] = np.sqrt(np.maximum(mean_square - mean**2, 0))
    with np.errstate(invalid="ignore"):
        return block_means(np.nan_to_num(spread_k), BLOCK_PX // 4) / block_means(~np.isnan(spread_k), BLOCK_PX // 4)


def _against_background(
    rows: np.ndarray, columns: np.ndarray, window_k: np.ndarray, contrails: np.ndarray, blur_px: float
) -> tuple[float, float, float]:
    """A contrail's mean contrast in K, its background's radiance, and the radiance that it takes away per pixel."""
    if not len(rows):
        return np.nan, np.nan, np.nan
    ring_from_px = max(_RING_FROM_PX, blur_px)
    reach = int(ring_from_px + _RING_WIDTH_PX)
    top, left = max(rows.min() - reach, 0), max(columns.min() - reach, 0)
    box = (slice(top, rows.max() + reach + 1), slice(left, columns.max() + reach + 1))
    kelvin, contrails = np.array(window_k[box], np.float32, order="C"), np.array(contrails[box], order="C")
    squares, ring = np.full(kelvin.shape, np.inf), np.zeros(kelvin.shape)
    _draw_squared_distances(squares, rows - top, columns - left, reach)
    return _means_over_ring(kelvin, contrails, squares, ring, float(blur_px), float(ring_from_px), reach)


@compiled
def _draw_squared_distances(squares: np.ndarray, rows: np.ndarray, columns: np.ndarray, reach: int) -> None:
    """To the nearest of these pixels, where that is within reach."""
    for n in range(len(rows)):
        y, x = rows[n], columns[n]
        for i in range(max(y - reach, 0), min(y + reach + 1, squares.shape[0])):
            for j in range(max(x - reach, 0), min(x + reach + 1, squares.shape[1])):
                squares[i, j] = min(squares[i, j], float((i - y) * (i - y) + (j - x) * (j - x)))


@compiled
def _means_over_ring(
    kelvin: np.ndarray,
    contrails: np.ndarray,
    squares: np.ndarray,
    ring: np.ndarray,
    blur_px: float,
    ring_from_px: float,
    reach: int,
) -> tuple[float, float, float]:
    """`ring` gets the radiance of the background's pixels. Other contrails and gaps count nowhere."""
    for i in range(kelvin.shape[0]):
        for j in range(kelvin.shape[1]):
            if np.isnan(kelvin[i, j]) or (contrails[i, j] and squares[i, j] > 0):
                squares[i, j] = np.inf
            elif squares[i, j] > ring_from_px * ring_from_px and squares[i, j] <= reach * reach:
                ring[i, j] = radiance(np.float64(kelvin[i, j]))
    own = contrast_k = clear = deficit = 0.0
    for i in range(kelvin.shape[0]):
        for j in range(kelvin.shape[1]):
            if squares[i, j] <= blur_px * blur_px:
                background = _nearby_mean(ring, i, j, reach)
                deficit += background - radiance(np.float64(kelvin[i, j]))
                if squares[i, j] == 0:
                    own, clear = own + 1, clear + background
                    contrast_k += brightness_temperature_k(background) - kelvin[i, j]
    return (contrast_k / own, clear / own, deficit / own) if own else (np.nan, np.nan, np.nan)


@inlined
def _nearby_mean(ring: np.ndarray, row: int, column: int, reach: int) -> float:
    """Of the ring's pixels in a square, which grows until it holds enough of them."""
    while True:
        total, count = 0.0, 0
        for i in range(max(row - reach, 0), min(row + reach + 1, ring.shape[0])):
            for j in range(np.uint32(max(column - reach, 0)), np.uint32(min(column + reach + 1, ring.shape[1]))):
                total, count = total + ring[i, j], count + (ring[i, j] > 0)
        if count >= _MIN_RING_PIXELS:
            return total / count
        if reach > _MAX_REACH_PX:
            return np.nan
        reach *= 2


def _count_up(low: np.ndarray, high: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The whole numbers of [0, size) in each [low, high): the interval that each comes from, and the numbers."""
    first, stop = (np.ceil(bound.clip(0, size)).astype(int) for bound in (low, high))
    counts = stop - first
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) + (stop - counts.cumsum())[which]


def _cos_zenith(frame: Frame, pixels: list[Pixels]) -> np.ndarray:
    middles = [[axis[len(axis) // 2] if len(axis) else 0 for axis in one] for one in pixels]
    rows, columns = np.array(middles, int).reshape(-1, 2).T
    if frame.cos_view_zenith is not None:
        return frame.cos_view_zenith[rows, columns]
    with np.errstate(invalid="ignore"):
        return cos_view_zenith(*frame.grid.lonlat(rows, columns), frame.satellite_longitude)
