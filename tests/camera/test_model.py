import numpy as np
import pandas as pd
import pytest
from pyorbital.astronomy import get_alt_az
from scipy.optimize import brentq

from contrail_core.base.geometry.geodesy import distance_km
from contrail_core.camera import site as site_module
from contrail_core.camera.model import Camera, off_axis_angle
from contrail_core.camera.simulated import WEST
from contrail_core.camera.site import (
    BODIES,
    Site,
    direction_of,
    refraction_deg,
    separation_deg,
    to_angles_deg,
    to_direction,
)

# Table 2 of Schumann et al. (2013). The whole-sky camera's plane counts in right angles there, and in radians here.
QUARTER = np.pi / 2
OP = Camera(
    *(2048, 1536, 1024, 768, 262.17, 30.98, 0.7493e-3, 1),
    b=0.03458,
    c_per_px=0.2291e-2,
    affine=(0.9990, -0.02496, -0.001893, 0.02411, 1.0, -0.008236),
)
MIM = Camera(
    *(1280, 960, 638.68, 483.49, 180, 90, 0.1747e-2 * QUARTER, 0),
    mirrored=True,
    b=0.004875,
    c_per_px=0.5566e-2,
    affine=(0.9989, 0.04294, -0.007639 * QUARTER, -0.0446, 0.9992, 0.0004115 * QUARTER),
)
MAY = Camera(3648, 2736, 1824, 1368, 120.82, 27.74, 0.3175e-3, 1)
HOP = Camera(
    *(640, 480, 320, 240, 262.55, 0.76, 0.2487e-2, 1),
    b=0.02466,
    c_per_px=0.8549e-2,
    affine=(0.9989, 0.01955, -0.03634, -0.01413, 1.001, 0.04599),
)


def angles(camera, x, y):
    return np.array(to_angles_deg(camera.direction(x, y)))


def test_published_resolutions():
    assert (angles(OP, 1025, 768) - angles(OP, 1024, 768))[0] == pytest.approx(0.052, abs=5e-4)
    assert (angles(OP, 1024, 767) - angles(OP, 1024, 768))[1] == pytest.approx(0.045, abs=7e-4)
    assert (angles(MIM, 648, 483.49) - angles(MIM, 649, 483.49))[1] == pytest.approx(0.158, abs=1e-3)


def test_published_fields_of_view():
    assert separation_deg(MAY.direction(0, 1368), MAY.direction(3648, 1368)) == pytest.approx(60, abs=0.5)
    assert separation_deg(OP.direction(0, 768), OP.direction(2048, 768)) == pytest.approx(90, abs=3)
    # North is at the top of the whole-sky picture and east on the right (Fig. 6).
    assert angles(MIM, 638, 100)[0] == pytest.approx(0, abs=3)
    assert angles(MIM, 1000, 483)[0] == pytest.approx(90, abs=3)


@pytest.mark.parametrize("camera", [OP, MIM, HOP])
def test_agrees_with_the_equations_as_printed(camera):
    x, y = 0.7 * camera.width_px, 0.2 * camera.height_px
    from_centre = np.array([x - camera.centre_x_px, camera.centre_y_px - y])
    rectified = from_centre * camera.a_rad_px * (1 + camera.b * np.exp(camera.c_per_px * np.hypot(*from_centre)))
    plane_x, plane_y = np.reshape(camera.affine, (2, 3)) @ [*rectified, 1]
    radius, tilt = np.hypot(plane_x, plane_y), np.radians(camera.elevation_deg)
    if camera is MIM:
        expected = np.degrees(np.arctan2(plane_x, plane_y)), 90 * (1 - radius / QUARTER)
    else:
        elevation = np.arcsin((np.sin(tilt) + plane_y * np.cos(tilt)) / np.hypot(1, radius))
        turn = np.arctan2(plane_x, np.cos(tilt) - plane_y * np.sin(tilt))
        expected = camera.azimuth_deg + np.degrees(turn), np.degrees(elevation)
    assert angles(camera, x, y) == pytest.approx(expected)


@pytest.mark.parametrize(
    "camera", [OP, MIM, MAY, HOP, MIM.nudged({"projection": -0.1, "turn_east": 0.4, "k2": 0.01, "skew": 0.02})]
)
def test_inverse_returns_the_pixel(camera):
    x, y = np.random.default_rng(0).uniform(size=(2, 500)) * [[camera.width_px], [camera.height_px]]
    x, y = x[camera.sees(x, y)], y[camera.sees(x, y)]
    assert len(x) > 200
    np.testing.assert_allclose(camera.pixel(camera.direction(x, y)), (x, y), atol=1e-3)


def test_nothing_behind_the_lens_has_a_pixel():
    assert np.isnan(OP.pixel(to_direction(82, -31))).all()
    assert not MIM.sees(0, 0)


@pytest.mark.parametrize(
    ("projection", "radius"),
    [(1, np.tan(1)), (0.25, 2 * np.tan(0.5)), (0, 1), (-0.125, 2 * np.sin(0.5)), (-0.5, np.sin(1))],
)
def test_classic_lenses(projection, radius):
    assert off_axis_angle(radius, projection) == pytest.approx(1)


@pytest.mark.parametrize(("height_m", "horizon_km"), [(100, 35.7), (1000, 112.9), (10_000, 357.1)])
def test_published_horizon_distances_and_refraction_beyond_them(height_m, horizon_km, monkeypatch):
    def reach_km():
        return distance_km(0, 45, *Site(45, 0, 0).position_at(to_direction(0, 0), height_m))

    assert 1.06 < reach_km() / horizon_km < 1.11
    monkeypatch.setattr(site_module, "REFRACTIVITY_K_HPA", 0)
    assert reach_km() == pytest.approx(horizon_km, rel=0.002)


def test_refraction_has_the_surveyors_coefficient():
    assert 2 * np.radians(refraction_deg(0.0, 5000.0, 0)) * 6371e3 / 5000 == pytest.approx(0.17, abs=0.01)


def test_directions_agree_with_proj_and_flat_layers():
    lon = np.linspace(10.6, 11.27, 20)
    assert separation_deg(WEST.site.direction_to(lon, 48.2, 11e3), WEST.direction_to(lon, 48.2, 11e3)).max() < 0.003


@pytest.mark.parametrize("site", [Site(48, 11, 600), Site(-17, 179.99, 5), Site(-89.99, -30, 2800)])
def test_positions_and_directions_are_inverses(site):
    direction = to_direction(np.linspace(0, 350, 36), np.linspace(0.5, 90, 36))
    assert separation_deg(site.direction_to(*site.position_at(direction, 11e3), 11e3), direction).max() < 1e-3
    assert np.isnan(site.position_at(to_direction(0, -1), 11e3)).all()


@pytest.mark.parametrize("time", ["2012-11-03T11:00", "2045-06-01T09:00"])
def test_sun_agrees_with_pyorbital(time):
    elevation, azimuth = np.degrees(get_alt_az(np.datetime64(time), 11.0, 48.0))
    found = to_angles_deg(direction_of("sun", pd.Timestamp(time), Site(48, 11, 0)))
    lift_deg = 0.016 / np.tan(np.radians(elevation))
    assert found == pytest.approx((azimuth % 360, elevation + lift_deg), abs=0.02)


def test_moon_covers_the_sun_in_the_eclipse_over_munich():
    def gap_deg(minutes):
        time, munich = pd.Timestamp("1999-08-11T10:00") + pd.Timedelta(minutes=minutes), Site(48.14, 11.57, 520)
        return separation_deg(direction_of("sun", time, munich), direction_of("moon", time, munich))

    assert brentq(lambda minutes: gap_deg(minutes + 5) - gap_deg(minutes - 5), 20, 55) == pytest.approx(38.3, abs=0.5)
    assert gap_deg(38.3) < 0.01


def test_every_body_has_a_place_and_polaris_marks_the_pole():
    found = {name: direction_of(name, pd.Timestamp("2025-01-01"), Site(48, 11, 0)) for name in BODIES}
    assert np.isfinite(list(found.values())).all()
    assert separation_deg(found["polaris"], to_direction(0, 48)) == pytest.approx(0.63, abs=0.04)
