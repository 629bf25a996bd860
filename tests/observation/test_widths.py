import numpy as np
import pandas as pd
import pytest

from contrail_core.base.columns import DETECTIONS, ENDS, FRAMES, conform, empty
from contrail_core.base.settings import Settings
from contrail_core.observation.widths import add_widths

BLUR_KM = 3.0


def measured(true_km, origin="followed", share_kept=1.0, blur_km=BLUR_KM, ends=(0, 0, 1, 0), nadir_pixel_km=2.0):
    times = pd.date_range("2024-03-05", periods=len(true_km), freq="10min")
    seen = pd.DataFrame({"frame_time": times, "width_km": share_kept * np.hypot(true_km, blur_km), "origin": origin})
    detections = conform(seen.assign(contrail_id="a", **dict(zip(ENDS, ends, strict=True))), DETECTIONS)
    frames = pd.DataFrame({"frame_time": times, "satellite_longitude": 0.0, "nadir_pixel_km": nadir_pixel_km})
    detections, contrails = add_widths(detections, pd.DataFrame({"contrail_id": ["a"]}), frames, Settings())
    return detections.corrected_width_km.tolist(), contrails.spreading_km_h.item()


def test_the_blur_is_taken_out_and_a_narrow_contrail_is_unresolved():
    widths_km, rate_km_h = measured([1, 2, 4, 5, 6, 7])
    np.testing.assert_allclose(widths_km, [np.nan, np.nan, 4, 5, 6, 7])
    assert rate_km_h == pytest.approx(6)


@pytest.mark.parametrize(
    ("ends", "pixel_km", "resolved"), [((0, 47, 0, 48), 3.2, [7, 12]), ((0, 47, 1, 47), 5.44, [12])]
)
def test_seviri_blurs_a_contrail_from_west_to_east_more_than_one_from_south_to_north(ends, pixel_km, resolved):
    widths_km = measured([4, 7, 12], blur_km=1.5 * pixel_km, ends=ends, nadir_pixel_km=3.0)[0]
    assert pd.Series(widths_km).dropna().tolist() == pytest.approx(resolved, rel=0.01)


def test_along_a_trace_the_flanks_that_went_with_the_background_are_given_back():
    assert measured([5, 6, 7], origin="trace", share_kept=0.85)[0] == pytest.approx([5, 6, 7])


def test_the_width_of_a_mask_is_no_measurement():
    widths_km, rate_km_h = measured([4, 5, 6, 7], origin="network")
    assert np.isnan([*widths_km, rate_km_h]).all()


@pytest.mark.parametrize("true_km", [[4, 9], [5, 4, 7, 4, 6], [9, 8, 7, 6, 5], [5, 5.1, 5.2]])
def test_no_rate_comes_from_two_frames_from_scatter_or_from_fading(true_km):
    assert np.isnan(measured(true_km)[1])


def test_nothing_gives_nothing():
    assert all(table.empty for table in add_widths(empty(DETECTIONS), empty(DETECTIONS), empty(FRAMES), Settings()))
