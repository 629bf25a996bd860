from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from contrail_core.base.frame import ASH_BANDS, Band, Frame
from contrail_core.base.geometry.extent import Box
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.sensors import SENSORS, in_abi_channels
from contrail_core.base.settings import Settings
from contrail_core.detection.network import NetworkDetector
from contrail_core.detection.result import summarise_frame
from contrail_core.detection.tiling import map_contrails
from contrail_core.simulation import EUROPE_BOX, MODERATE, score_kilometres, simulate_outbreak
from contrail_core.simulation.coarse import as_measured

GRID = Grid.covering(Box(-1, 46, 1, 48)).crop(slice(64), slice(64))


@pytest.mark.parametrize(("along", "pixel_km"), [(0, 3.2), (1, 5.45)])
def test_seviri_spreads_a_line_as_its_optics_and_samples_do_and_keeps_its_place_and_sum(along, pixel_km):
    across_px, variances_km2 = np.arange(64) - 31.3, []
    for shift_px in np.linspace(0, 5, 8):
        line = np.expand_dims(np.exp(-0.5 * ((across_px - shift_px) / 0.8) ** 2), along) + np.zeros(GRID.shape)
        sharp = Frame(pd.Timestamp(0), GRID, dict.fromkeys(ASH_BANDS, 280 - line), np.zeros(GRID.shape), 0.0)
        frame = as_measured(sharp, SENSORS["seviri"]._replace(noise_k=0), np.random.default_rng(0))
        profile = (280 - frame.kelvin[Band.WINDOW]).mean(along)
        assert profile.sum() == pytest.approx(line.mean(along).sum(), rel=0.05)
        assert np.average(across_px, weights=profile) == pytest.approx(shift_px, abs=0.15)
        variances_km2.append(np.average((2 * (across_px - shift_px)) ** 2, weights=profile))
    optics_km2, bilinear_km2 = (1.35 / 2.355) ** 2 * (pixel_km**2 - 2**2), pixel_km**2 / 6
    assert np.mean(variances_km2) == pytest.approx(1.6**2 + optics_km2 + bilinear_km2, rel=0.05)


def test_fci_sees_thin_ice_warmer_near_11_micrometres_and_detection_undoes_that():
    kelvin = {band: np.full(GRID.shape, value) for band, value in zip(ASH_BANDS, (270.0, 268.0, 265.0), strict=True)}
    sharp = Frame(pd.Timestamp(0), GRID, kelvin, np.zeros(GRID.shape), 0.0)
    frame = as_measured(sharp, SENSORS["fci"], np.random.default_rng(0))
    assert frame.kelvin[Band.WINDOW].mean() == pytest.approx(270.3, abs=0.1)
    undone = in_abi_channels(frame.kelvin, frame.sensor)
    assert [undone[band].mean() for band in ASH_BANDS] == pytest.approx([270, 268, 265], abs=0.02)


@pytest.mark.parametrize(("sensor", "step_s"), [("fci", 600), ("seviri", 900)])
def test_the_network_finds_plain_contrails_in_coarse_pixels_even_if_it_is_not_told(sensor, step_s):
    sky = simulate_outbreak(11, MODERATE, box=EUROPE_BOX, frames=2, sensor=sensor)
    assert (sky.frames[1].time - sky.frames[0].time).total_seconds() == step_s
    detector, untold = NetworkDetector(), [replace(frame, sensor="", nadir_pixel_km=2.0) for frame in sky.frames]
    for frames, least in ((sky.frames, 0.65), (untold, 0.4)):
        found = (summarise_frame(it, map_contrails(it, detector, 512), "network", Settings()) for it in frames)
        lines = pd.concat([it.detections for it in found], ignore_index=True)
        assert score_kilometres(lines.assign(confidence=0.0), sky.truth)["found"] > least
