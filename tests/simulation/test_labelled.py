"""Following, measuring and cutting out, on contrails that are drawn with a known motion."""

import numpy as np
import pandas as pd
import pytest

from contrail_core.base.frame import ASH_BANDS
from contrail_core.base.geometry.geodesy import distance_km, offset_km
from contrail_core.base.geometry.parallax import apparent_position
from contrail_core.simulation.imager import under_contrails
from contrail_core.simulation.labelled import LABELLED, STEPS, centre_lines, cut_out, follow, measure, with_cuttings
from contrail_core.simulation.planted import plant_flights

WIND_PX, SIGMA_PX, HALF_LENGTH_PX = np.array([-2.0, 6.0]), 1.2, 25


@pytest.fixture(scope="module")
def sequence():
    """Three contrails, the last of which appears in the fourth frame."""
    rows, columns = np.indices((256, 256))
    depth = np.zeros((len(STEPS), 256, 256))
    for (row, column), heading, first in (((60, 70), 0.3, 0), ((130, 180), 1.4, 0), ((200, 90), 2.4, 3)):
        for frame, step in list(enumerate(STEPS))[first:]:
            down, right = rows - row - step * WIND_PX[0], columns - column - step * WIND_PX[1]
            along, across = (down * np.cos(it) + right * np.sin(it) for it in (heading, heading + np.pi / 2))
            depth[frame] += 0.1 * np.exp(-((across / SIGMA_PX) ** 2) / 2) * (np.abs(along) < HALF_LENGTH_PX)
    kelvin = under_contrails({band: np.full(depth.shape, 285.0) for band in ASH_BANDS}, depth)
    return follow(kelvin, centre_lines(depth[LABELLED] > 0.05))


def test_contrails_are_followed_and_measured(sequence):
    np.testing.assert_allclose(sequence.wind, WIND_PX, atol=0.15)
    measured = measure(sequence)
    np.testing.assert_allclose(measured.length_km, 4 * HALF_LENGTH_PX, atol=4)
    np.testing.assert_allclose(measured.width_km, 2.355 * 2 * SIGMA_PX, atol=1.5)
    np.testing.assert_allclose(sorted(measured.onset), [0, 1, 1], atol=0.1)
    assert (measured.own_drift_m_s < 0.4).all()


def test_a_cutting_keeps_its_looks_in_another_place(sequence):
    pasted = with_cuttings(sequence, cut_out(sequence)[:1], np.random.default_rng(1))
    original, copy = measure(pasted).iloc[[0, -1]][["length_km", "contrast_k", "width_km"]].to_numpy()
    assert len(pasted.contrails) == 4
    np.testing.assert_allclose(copy, original, rtol=0.25)


def test_the_wind_carries_a_planted_flight_onto_its_contrail(sequence):
    scene = plant_flights(sequence, crossing=0, on_airway=0, untidiness=0)
    truth = scene.truth[scene.truth.plain]
    flown = scene.flown.iloc[truth.waypoint].reset_index(drop=True)
    assert truth.icao24.nunique() == 3
    assert ((truth.time - truth.formation_time) / pd.Timedelta(seconds=1) - truth.age_s).abs().max() < 1
    lon, lat = apparent_position(flown.lon, flown.lat, flown.pressure_altitude_m * 1.02, -75.2)
    moved_km = np.array(offset_km(truth.lon.to_numpy(), truth.lat.to_numpy(), np.array(lon), np.array(lat)))
    wind_m_s = np.median(moved_km * 1000 / truth.age_s.to_numpy(), axis=1)
    np.testing.assert_allclose(wind_m_s, scene.sky.air.mean_wind_m_s, atol=0.7)
    assert distance_km(flown.lon, flown.lat, lon, lat).min() > 8  # so parallax mattered
