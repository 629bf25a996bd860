from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

from contrail_core.base.errors import InputError
from contrail_core.base.frame import Band
from contrail_core.base.settings import Settings
from contrail_core.detection import duda, line_filter
from contrail_core.detection.registry import make_detector
from contrail_core.detection.result import summarise_frame
from contrail_core.detection.tiling import map_contrails
from tests.detection.drawing import distance_to_segment, frame_with_contrails, segment
from tests.detection.labelled import validation_dice
from tests.read.imagery.loading import first_frame

SHAPE = (96, 96)
MIDDLE = np.array([48.2, 47.7])
both = pytest.mark.parametrize("detector", ["mannstein", "duda"])


def mask_of(frame, **detection):
    return map_contrails(frame, make_detector(Settings(detection=detection)), 512).probability >= 0.5


@both
def test_a_line_is_found_at_every_heading(detector):
    for angle_deg in np.arange(0, 180, 7.5):
        ends = segment(MIDDLE, angle_deg, 30, 30)
        mask, distance_px = (
            mask_of(frame_with_contrails(SHAPE, [ends]), detector=detector),
            distance_to_segment(SHAPE, *ends),
        )
        assert mask[distance_px < 0.5].mean() > 0.9
        assert not mask[distance_px > 4].any()


@both
def test_no_line_appears_along_missing_rows_a_coast_or_a_round_cloud(detector):
    frame = frame_with_contrails(SHAPE, [((20, 70), (20, 70.1))], sigma_px=2)
    for kelvin in frame.kelvin.values():
        kelvin[:, :30] += 8
        kelvin[50] = kelvin[70:75] = np.nan
    assert not mask_of(frame, detector=detector).any()


def test_the_compiled_filter_is_a_correlation_with_kernels_that_sum_to_zero():
    image = np.random.default_rng(0).normal(size=(30, 40))
    kernels = np.moveaxis(line_filter._kernels(), -1, 0)
    expected = np.stack([ndimage.correlate(image, kernel, mode="mirror").ravel() for kernel in kernels], axis=1)
    assert kernels.shape == (16, 19, 19)
    assert kernels.sum(axis=(1, 2)) == pytest.approx(0, abs=1e-5)
    np.testing.assert_allclose(line_filter.line_responses(image, *np.nonzero(image != 0)), expected, atol=1e-5)


def test_the_gradient_is_in_kelvin_a_pixel():
    rows, columns = np.indices((40, 40), np.float32)
    assert line_filter.large_scale_gradient_k(0.3 * rows + 0.4 * columns)[20, 20] == pytest.approx(0.5)


@pytest.mark.parametrize(("letter", "failing"), {"a": 3.4, "b": 0.1, "c": 1.1, "d": -0.9, "e": -0.1, "f": 0.3}.items())
def test_each_mask_rejects_beyond_the_papers_threshold(letter, failing):
    passing = {"a": 3.5, "b": 0.3, "c": 0.9, "d": -0.8, "e": 0.1, "f": 0.1}
    evidence = {name: np.array([value, failing if name == letter else value]) for name, value in passing.items()}
    assert duda.passes_masks(evidence, duda.Thresholds(line=1, coarse_line=1)).tolist() == [True, False]


def test_the_further_channels_screen_a_line_only_where_they_exist():
    frame = frame_with_contrails(SHAPE, [((48, 5), (48, 90))])
    # A line that is as cold at 8.5 as it is warm at 13.3 fails mask E.
    carbon_dioxide = 2 * frame.kelvin[Band.WINDOW][0, 0] - frame.kelvin[Band.PHASE]
    carbon_dioxide[:, 48:] = np.nan
    screened = replace(frame, kelvin=frame.kelvin | {Band.CO2: carbon_dioxide})
    mask = mask_of(screened, detector="duda", duda_day_sensitivity=0, duda_night_sensitivity=0)
    assert not mask[48, :45].any()
    assert mask[48, 50:85].all()


def test_day_and_night_have_their_own_sensitivity():
    noon = frame_with_contrails(SHAPE, [segment(MIDDLE, 30, 30, 30)], sigma_px=2)
    midnight = replace(noon, time=noon.time + pd.Timedelta(hours=12))

    def mask(frame, day, night):
        return mask_of(frame, detector="duda", duda_day_sensitivity=day, duda_night_sensitivity=night)

    assert mask(noon, 5, 5).sum() > mask(noon, 0, 0).sum()
    np.testing.assert_array_equal(mask(noon, 5, 0), mask(noon, 5, 5))
    np.testing.assert_array_equal(mask(midnight, 5, 0), mask(noon, 0, 0))


def test_widening_fills_a_wide_contrail_and_stops_at_its_edge():
    ends = ((48, 10), (48, 86))
    frame, distance_px = frame_with_contrails(SHAPE, [ends], sigma_px=2.5), distance_to_segment(SHAPE, *ends)
    widened = duda.widened(distance_px < 0.5, frame.kelvin)
    assert widened[distance_px <= 2].mean() > 0.95
    assert not widened[distance_px > 3].any()


def test_a_model_is_refused_for_a_line_filter():
    with pytest.raises(InputError, match="duda detector does not use"):
        make_detector(Settings(detection={"detector": "duda", "model": "mine.onnx"}))


@pytest.mark.parametrize("detector", ["mannstein", "duda", "network"])
def test_most_of_the_bright_real_contrail_is_found(detector, real_data):
    settings = Settings(detection={"detector": detector})
    frame = first_frame(real_data / "abi" / "california-contrails", detection={"detector": detector})
    found = summarise_frame(frame, map_contrails(frame, make_detector(settings), 1024), detector, settings).detections
    ends = np.transpose(frame.grid.pixel(np.array([-120.61, -117.54]), np.array([31.46, 33.04])))
    near = distance_to_segment(frame.grid.shape, *ends) < 6

    def km_on_it(line, length_km):
        pixels = np.round(frame.grid.pixel(*np.array(line.segmentize(0.01).coords).T)).astype(int)
        return length_km * near[tuple(pixels)].mean()

    assert sum(map(km_on_it, found.centre_line, found.length_km)) > 0.6 * 338


@pytest.mark.parametrize("detector", ["mannstein", "network"])
def test_real_cirrus_and_row_stripes_give_next_to_nothing(detector, real_data):
    frame = first_frame(real_data / "abi" / "pacific-cirrus")
    assert mask_of(frame, detector=detector).sum() < 0.0025 * np.isfinite(frame.kelvin[Band.WINDOW]).sum()


def test_other_thresholds_make_another_detector():
    versions = [
        make_detector(Settings(detection={"detector": "mannstein"} | changed)).version
        for changed in ({}, {"tile_px": 99}, {"mannstein_min_brightness": 1.5})
    ]
    assert versions == ["2", "2", "2 mannstein_min_brightness=1.5"]


def test_dudas_dice_on_real_tiles(real_data):
    assert validation_dice(real_data, make_detector(Settings(detection={"detector": "duda"})), every=2) >= 0.2
