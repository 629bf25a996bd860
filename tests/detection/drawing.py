"""Masks and frames with known lines in them."""

import numpy as np
import pandas as pd
import pyproj
from scipy import ndimage

from contrail_core.base.frame import Band, Frame
from contrail_core.base.geometry.grid import Grid


def distance_to_segment(shape, start, stop):
    offsets = np.moveaxis(np.indices(shape), 0, -1) - np.asarray(start, float)
    span = np.subtract(stop, start, dtype=float)
    share = (offsets @ span / (span @ span)).clip(0, 1)
    return np.linalg.norm(offsets - share[..., None] * span, axis=-1)


def segment(through, angle_deg, before_px, after_px):
    direction = np.array([np.sin(np.radians(angle_deg)), np.cos(np.radians(angle_deg))])
    return through - before_px * direction, through + after_px * direction


def ragged_line(rng, shape, ends, width_px):
    """Its edge wanders by about half a pixel, as a detector's does."""
    noise = ndimage.gaussian_filter(rng.normal(size=shape), 1.5)
    return distance_to_segment(shape, *ends) < width_px / 2 + 0.25 * noise / noise.std()


def crossing(rng, angle_deg):
    """Two ragged lines, 2 to 5 pixels wide, that run on for 25 to 70 pixels on each side of their crossing."""
    first = rng.uniform(0, 180)
    through = 80 + rng.random(2)
    return [
        ragged_line(rng, (160, 160), segment(through, angle, *rng.uniform(25, 70, 2)), rng.uniform(2, 5))
        for angle in (first, first + angle_deg)
    ]


def best_overlaps(instances, lines):
    """For each true line, its intersection over union with the instance that fits it best."""
    return [
        max((hits := line[one.rows, one.columns].sum()) / (line.sum() + len(one.rows) - hits) for one in instances)
        for line in lines
    ]


def blank_frame(shape, lon=-100.0, lat=40.0, time="2024-01-01 18:00"):
    crs_wkt = pyproj.CRS(proj="laea", lon_0=lon, lat_0=lat, datum="WGS84").to_wkt()
    grid = Grid(crs_wkt, -1000.0 * shape[1], 1000.0 * shape[0], 2000.0, *shape)
    clear_k = {Band.PHASE: 278, Band.WINDOW: 280, Band.DIRTY_WINDOW: 279}
    kelvin = {band: np.full(shape, value, np.float32) for band, value in clear_k.items()}
    return Frame(pd.Timestamp(time), grid, kelvin, np.zeros(shape, np.float32), lon)


def frame_with_contrails(shape, segments, seed=0, sigma_px=1.0, **place):
    """Thin ice cools the 12 micrometre channel most, and the 8.5 least."""
    frame, rng = blank_frame(shape, **place), np.random.default_rng(seed)
    ice = sum((np.exp(-0.5 * (distance_to_segment(shape, *ends) / sigma_px) ** 2) for ends in segments), 0)
    for band, cooling_k in {Band.PHASE: 2.5, Band.WINDOW: 4, Band.DIRTY_WINDOW: 6}.items():
        frame.kelvin[band] += rng.normal(0, 0.03, shape) - cooling_k * ice
    return frame
