"""Contrast, optical depth and longwave forcing (Duda et al., section 6), and how uneven the background is."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy import constants, ndimage
from scipy.spatial import cKDTree

from contrail_core.frame import BLOCK_PX, Band, Frame
from contrail_core.geometry.grid import Grid
from contrail_core.geometry.parallax import cos_view_zenith
from contrail_core.settings import Settings
from contrail_core.settings.optics import OpticsSettings

_PLANCK_K = constants.h * constants.c / (constants.k * Band.WINDOW.value * 1e-6)
# Ohring et al. 1984, with the coefficients of Yang and Slingo 2001.
_FLUX_SCALE, _FLUX_CURVE_PER_K = 1.228, -1.106e-3
# The background is read from a ring that starts beyond the contrail's faint edges.
_RING_FROM_PX, _RING_TO_PX = 2.5, 5.0
_RING_NEIGHBOURS = 16
_GAUSSIAN_5 = np.array([1, 4, 6, 4, 1], np.float32) / 16


class Optics(NamedTuple):
    contrast_k: float = np.nan
    optical_depth: float = np.nan
    longwave_forcing_w_m2: float = np.nan


def radiance(kelvin: Any) -> Any:
    """Planck's law in the window channel, without its constant factor."""
    return 1 / np.expm1(_PLANCK_K / kelvin)


def brightness_temperature_k(window_radiance: Any) -> Any:
    return _PLANCK_K / np.log1p(1 / window_radiance)


def optical_depth(emissivity: Any, cos_zenith: Any, optics: OpticsSettings) -> Any:
    """Visible optical depth, from emissivity = 1 - exp(-a (depth / cos zenith)^b) (Palikonda et al. 2005)."""
    return cos_zenith * (-np.log1p(-emissivity) / optics.emissivity_scale) ** (1 / optics.emissivity_exponent)


def broadband_flux_w_m2(window_k: Any) -> Any:
    """Outgoing longwave flux, from the window channel's brightness temperature (Ohring et al. 1984)."""
    return constants.sigma * (window_k * (_FLUX_SCALE + _FLUX_CURVE_PER_K * window_k)) ** 4


def add_optics(
    detections: pd.DataFrame, frame: Frame, probability: np.ndarray | None, settings: Settings
) -> pd.DataFrame:
    """The detections with their contrast, optical depth and forcing. Other contrails are no background."""
    found = [
        measure_optics(*pixels_inside(outline, frame.grid), frame, probability, settings.optics)
        for outline in detections["outline"]
    ]
    values = np.array(found, float).reshape(-1, len(Optics._fields))
    return detections.assign(**dict(zip(Optics._fields, values.T, strict=True)))


def measure_optics(
    rows: np.ndarray, columns: np.ndarray, frame: Frame, probability: np.ndarray | None, optics: OpticsSettings
) -> Optics:
    """One contrail, from its pixels. What cannot be retrieved is NaN."""
    window_k = frame.kelvin[Band.WINDOW]
    if not np.isfinite(window_k[rows, columns]).any():
        return Optics()
    pixels, distance_px = _surroundings(rows, columns, window_k.shape, max(_RING_TO_PX, optics.blur_px + 3))
    seen_k = window_k[tuple(pixels.T)].astype(float)
    usable = np.isfinite(seen_k)
    if probability is not None:
        usable &= (distance_px == 0) | ~(probability[tuple(pixels.T)] >= 0.5)
    covered = usable & (distance_px <= optics.blur_px)
    ring = usable & (distance_px > max(_RING_FROM_PX, optics.blur_px))
    if ring.sum() < _RING_NEIGHBOURS:
        return Optics()
    nearest = cKDTree(pixels[ring]).query(pixels[covered], _RING_NEIGHBOURS)[1]
    background = radiance(seen_k[ring])[nearest].mean(axis=1)
    own = distance_px[covered] == 0
    contrast_k = float(np.mean(brightness_temperature_k(background[own]) - seen_k[covered][own]))

    clear = background[own].mean()
    clear_k = brightness_temperature_k(clear)
    deficit = (background - radiance(seen_k[covered])).sum() / own.sum()
    span = clear - radiance(optics.contrail_temperature_k)
    if clear_k < optics.contrail_temperature_k + optics.min_background_excess_k or not 0 < deficit < span:
        return Optics(contrast_k)
    middle = len(rows) // 2
    depth = optical_depth(deficit / span, _cos_zenith(frame, rows[middle], columns[middle]), optics)
    forcing = broadband_flux_w_m2(clear_k) - broadband_flux_w_m2(brightness_temperature_k(clear - deficit))
    return Optics(contrast_k, float(depth), float(forcing))


def pixels_inside(outline: Any, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns of the grid whose centres lie in a (lon, lat) polygon or several.

    Fills between the edges' crossings of each row, so a long diagonal contrail costs its area and not its box's.
    """
    lonlat, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(outline)), return_index=True)
    y, x = grid.pixel(lonlat[:, 0], lonlat[:, 1])
    if not np.isfinite([y, x]).all():
        return np.zeros(0, int), np.zeros(0, int)
    edges = np.flatnonzero(ring[1:] == ring[:-1])
    which, row = _count_up(np.minimum(y[edges], y[edges + 1]), np.maximum(y[edges], y[edges + 1]), grid.height)
    start = edges[which]
    crossing = x[start] + (row - y[start]) * (x[start + 1] - x[start]) / (y[start + 1] - y[start])
    order = np.lexsort((crossing, row))
    run, columns = _count_up(crossing[order[::2]], crossing[order[1::2]], grid.width)
    return row[order[::2]][run], columns


def background_spread(frame: Frame) -> np.ndarray:
    """Local standard deviation of the 12 micrometre channel in K (Meyer et al. 2002), as the mean of each block."""
    kelvin = frame.kelvin[Band.DIRTY_WINDOW]
    seen = np.isfinite(kelvin)
    weight = 1 if seen.all() else np.maximum(_smooth(seen.astype(np.float32)), 1e-6)
    departure = np.where(seen, kelvin - _smooth(np.where(seen, kelvin, 0)) / weight, 0)
    spread = np.where(seen, np.sqrt(_smooth(departure**2) / weight), 0)
    count = block_sums(seen)
    return (block_sums(spread) / np.where(count > 0, count, np.nan)).astype(np.float32)


def block_sums(values: np.ndarray) -> np.ndarray:
    """Sums over blocks of BLOCK_PX by BLOCK_PX, the partial ones at the far edges included."""
    for axis in (1, 0):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], BLOCK_PX), axis, dtype=np.float32)
    return values


def _smooth(image: np.ndarray) -> np.ndarray:
    return ndimage.correlate1d(ndimage.correlate1d(image, _GAUSSIAN_5, 0), _GAUSSIAN_5, 1)


def _count_up(low: np.ndarray, high: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The whole numbers of [0, size) in each [low, high): the interval that each comes from, and the numbers."""
    first, stop = (np.ceil(bound.clip(0, size)).astype(int) for bound in (low, high))
    counts = stop - first
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) + (stop - counts.cumsum())[which]


def _surroundings(
    rows: np.ndarray, columns: np.ndarray, shape: tuple[int, ...], reach_px: float
) -> tuple[np.ndarray, np.ndarray]:
    """The pixels within reach of the given ones, and how far from the nearest of them each is."""
    steps, lengths = _disc(reach_px)
    near_rows, near_columns = rows + steps[:, :1], columns + steps[:, 1:]
    inside = (near_rows >= 0) & (near_rows < shape[0]) & (near_columns >= 0) & (near_columns < shape[1])
    places, first = np.unique((near_rows * shape[1] + near_columns)[inside], return_index=True)
    return np.column_stack(np.divmod(places, shape[1])), np.repeat(lengths, inside.sum(axis=1))[first]


@lru_cache
def _disc(radius_px: float) -> tuple[np.ndarray, np.ndarray]:
    """Steps to the pixels of a disc and their lengths, shortest first."""
    reach = int(radius_px)
    steps = np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach
    lengths = np.hypot(*steps.T)
    order = np.argsort(lengths)[: (lengths <= radius_px).sum()]
    return steps[order], lengths[order]


def _cos_zenith(frame: Frame, row: int, column: int) -> float:
    if frame.cos_view_zenith is not None:
        return float(frame.cos_view_zenith[row, column])
    return float(cos_view_zenith(*frame.grid.lonlat(row, column), frame.satellite_longitude))
