from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import ndimage

from contrail_core.base.columns import DETECTIONS, empty
from contrail_core.base.frame import Band, Frame
from contrail_core.base.geometry.extent import Box
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.settings import Settings
from contrail_core.detection.optics import add_optics, background_spread, broadband_flux_w_m2, pixels_inside

GRID = replace(Grid.covering(Box(-101, 39, -99, 41)), height=100, width=100)
ROWS, COLUMNS = np.indices(GRID.shape)
COS_ZENITH = 0.6


def frame_of(kelvin):
    bands = {Band.WINDOW: kelvin.astype("f4"), Band.DIRTY_WINDOW: kelvin.astype("f4") - 1}
    zenith = np.full(GRID.shape, COS_ZENITH)
    return Frame(pd.Timestamp("2020"), GRID, bands, np.zeros(GRID.shape), np.nan, cos_view_zenith=zenith)


def on_map(shape):
    return shapely.transform(shape, lambda xy: np.column_stack(GRID.lonlat(xy[:, 1], xy[:, 0])))


def seen_through(background_k, depth):
    """Written apart from the product, with the radiation constants as tables give them."""
    emissivity = 1 - np.exp(-0.458 * (depth / COS_ZENITH) ** 1.033)
    planck = [1 / (np.exp(14387.77 / 11.2 / kelvin) - 1) for kelvin in (background_k, 220.0)]
    mixed = ndimage.gaussian_filter((1 - emissivity) * planck[0] + emissivity * planck[1], 0.6, mode="nearest")
    return 14387.77 / 11.2 / np.log(1 + 1 / mixed)


def retrieve(kelvin, line, width_px, probability=None):
    detections = pd.DataFrame({"outline": [on_map(line.buffer(width_px / 2, cap_style="flat"))]})
    return add_optics(detections, frame_of(kelvin), probability, Settings()).iloc[0]


def distance_from(line):
    return shapely.distance(shapely.points(COLUMNS, ROWS), line)


@pytest.mark.parametrize("depth", [0.05, 0.2, 0.6])
@pytest.mark.parametrize("width_px", [2, 6])
@pytest.mark.parametrize("profile", ["flat", "gaussian"])
def test_known_optical_depth_is_recovered_over_a_sloping_noisy_background(depth, width_px, profile):
    line = shapely.LineString([(10, 30.2), (90, 67.3)])
    across = distance_from(line) / (width_px / 2)
    shape = across < 1 if profile == "flat" else 0.5 ** (across**2)
    noise = np.random.default_rng(0).normal(0, 0.1, GRID.shape)
    found = retrieve(seen_through(270 + 0.2 * ROWS, depth * shape) + noise, line, width_px)
    assert found.optical_depth == pytest.approx(depth, rel=0.15)
    assert found.contrast_k > 0
    assert 50 < found.longwave_forcing_w_m2 / depth < 120


def test_a_neighbouring_contrail_is_no_background():
    line, neighbour = (shapely.LineString([(10, row), (90, row)]) for row in (50, 55))
    both = (distance_from(line) < 1.5) | (distance_from(neighbour) < 1.5)
    kelvin = seen_through(285.0, 0.3 * both)
    assert retrieve(kelvin, line, 3, both.astype(float)).optical_depth == pytest.approx(0.3, rel=0.1)
    assert retrieve(kelvin, line, 3).optical_depth < 0.2


def test_what_cannot_be_retrieved_is_missing():
    line = shapely.LineString([(10, 50), (90, 50)])
    inside = distance_from(line) < 1.5
    over_cold_cloud, warmer = retrieve(224.0 - inside, line, 3), retrieve(280.0 + inside, line, 3)
    assert [over_cold_cloud.contrast_k, warmer.contrast_k] == pytest.approx([1, -1], abs=0.05)
    assert np.isnan([over_cold_cloud.optical_depth, warmer.optical_depth]).all()
    assert np.isnan(retrieve(np.where(inside, 270, np.nan), line, 3).contrast_k)
    flat = frame_of(np.full(GRID.shape, 280.0))
    assert add_optics(empty(DETECTIONS), flat, None, Settings()).empty
    assert add_optics(pd.DataFrame({"outline": [None, on_map(line)]}), flat, None, Settings()).contrast_k.isna().all()


def test_flux_of_a_warm_sea_and_a_cold_cloud():
    assert broadband_flux_w_m2(np.array([295.0, 220.0])) == pytest.approx([284, 125], abs=1)


def test_pixels_inside_agrees_with_shapely_for_holes_parts_and_edges():
    shape = shapely.Point(95.3, 40.1).buffer(20) - shapely.Point(90, 41.2).buffer(6.1) | shapely.Point(3, 2).buffer(7.7)
    mask = np.zeros(GRID.shape, bool)
    before, inside, after = pixels_inside([on_map(shapely.box(0.5, 0.5, 3.5, 2.5)), on_map(shape), None], GRID)
    mask[inside] = True
    assert (len(before[0]), len(after[0])) == (6, 0)
    assert (mask == shapely.contains_xy(shape, COLUMNS, ROWS)).all()


def test_background_spread_follows_the_noise_and_ignores_gaps():
    kelvin = 280 + np.random.default_rng(0).normal(0, 1, GRID.shape) * np.where(COLUMNS < 48, 0, 2)
    kelvin[:20] = np.nan
    spread = background_spread(frame_of(kelvin))
    assert spread.shape == (7, 7)
    assert np.isnan(spread[0]).all()
    assert spread[1:6, :2].max() < 0.001
    assert spread[1:6, 4:6].mean() == pytest.approx(2 * 0.95, rel=0.06)
