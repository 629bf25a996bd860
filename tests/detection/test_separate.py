import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from contrail_core.base.settings.detection import DetectionSettings
from contrail_core.detection.measure import detections_table, footprint, measure_contrail
from contrail_core.detection.separate import separate_contrails
from tests.detection.drawing import best_overlaps, blank_frame, crossing, distance_to_segment, segment

SHAPE = (160, 160)
MIDDLE = np.array([80.2, 80.3])


def separate(*masks):
    return separate_contrails(np.any(masks, axis=0).astype(np.float32), 2.0, DetectionSettings())


def line(start, stop, width_px=3):
    return distance_to_segment(SHAPE, start, stop) < width_px / 2


@pytest.mark.parametrize("angle_deg", [20, 30, 60, 90])
def test_nine_in_ten_crossings_come_out_as_two(angle_deg):
    rng = np.random.default_rng(angle_deg)
    pairs = [crossing(rng, angle_deg) for _ in range(40)]
    right = [len(found := separate(*pair)) == 2 and min(best_overlaps(found, pair)) > 0.7 for pair in pairs]
    assert np.mean(right) >= 0.9


@pytest.mark.parametrize(
    "lines",
    [
        [((20, 20), (140, 140)), ((80, 80), (30, 130))],
        [((20, 20), (140, 80)), ((140, 80), (20, 140))],
        [((20, 10), (30, 150)), ((26, 10), (36, 150))],
        [((80, 5), (80, 70)), ((86, 74), (86, 150))],
        [((80, 5), (80, 60)), ((80, 90), (80, 150))],
        [((60, 5), (70, 155)), ((90, 5), (95, 155)), ((5, 60), (155, 70)), ((5, 100), (155, 85))],
    ],
    ids=["junction", "corner", "parallel", "side by side", "long gap", "lattice"],
)
def test_separate_contrails_stay_apart(lines):
    masks = [line(*ends) for ends in lines]
    found = separate(*masks)
    assert len(found) == len(masks)
    assert min(best_overlaps(found, masks)) > 0.85


def test_a_bent_contrail_is_one_and_its_centre_line_follows_the_bend():
    rows, columns = np.indices(SHAPE)
    arc = (np.abs(np.hypot(rows - 180, columns - 80) - 120) < 1.5) & (np.abs(columns - 80) <= 60)
    frame = blank_frame(SHAPE)
    (found,) = detections_table(separate(arc), frame, "test").itertuples()
    line_rows, line_columns = frame.grid.pixel(*np.array(found.centre_line.segmentize(0.02).coords).T)
    assert np.abs(np.hypot(line_rows - 180, line_columns - 80) - 120).max() < 1.5
    assert found.length_km == pytest.approx(2 * 120 * np.pi / 3, rel=0.03)


@pytest.mark.parametrize("angle_deg", range(0, 180, 15))
def test_a_broken_contrail_is_joined_and_measured_at_every_heading(angle_deg):
    whole = line(*segment(MIDDLE, angle_deg, 50, 50))
    broken = whole & (distance_to_segment(SHAPE, *segment(MIDDLE, angle_deg, 1, 1)) > 3)
    frame = blank_frame(SHAPE)
    (found,) = detections_table(separate(broken), frame, "test").itertuples()

    assert found.length_km == pytest.approx(206, abs=3)
    assert found.width_km == pytest.approx(4 * whole.sum() / 206, rel=0.05)
    assert found.area_km2 == pytest.approx(4 * broken.sum(), rel=0.01)
    assert (found.heading_deg - angle_deg) % 180 == pytest.approx(90, abs=1)
    assert shapely.contains_xy(found.outline, *frame.grid.lonlat(*np.nonzero(broken))).mean() > 0.97


@given(st.integers(0, 10_000), st.floats(0, 3), st.floats(0.0, 1.0))
def test_any_mask_gives_valid_shapes(seed, blur_px, share):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).random((40, 50)), blur_px)
    mask = noise <= np.quantile(noise, share)
    instances = separate(mask)
    table = detections_table(instances, blank_frame(mask.shape), "test")
    assert all(mask[one.rows, one.columns].all() for one in instances)
    assert shapely.is_valid(table.outline).all()
    assert (table[["length_km", "width_km"]] > 0).all(axis=None)


def test_shapes_are_continuous_across_the_antimeridian():
    frame = blank_frame(SHAPE, lon=180, lat=60)
    found = measure_contrail(*np.nonzero(line((80, 30), (80, 130))), frame)
    assert found["lon1"] > 178
    assert found["lon2"] < -178
    assert found["length_km"] == pytest.approx(206, abs=2)
    assert np.ptp(found["outline"].bounds[::2]) < 4
    assert np.ptp(footprint(np.ones(SHAPE, bool), frame.grid).bounds[::2]) < 7


def test_the_footprint_leaves_out_what_was_not_seen():
    grid, seen = blank_frame(SHAPE).grid, np.indices(SHAPE).sum(axis=0) > 100
    seen[90:130, 90:130] = False
    inside = shapely.contains_xy(footprint(seen, grid), *grid.lonlat(*np.indices(SHAPE)))
    assert (inside == seen).mean() > 0.96
