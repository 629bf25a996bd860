import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from satpy.modifiers.parallax import get_parallax_corrected_lonlats

from contrail_core.base.geometry.geodesy import distance_km, wrap_longitude
from contrail_core.base.geometry.parallax import (
    GEOSTATIONARY_HEIGHT_M,
    apparent_position,
    cos_view_zenith,
    true_position,
)


@pytest.mark.parametrize(("lon", "lat", "shift_km"), [(-90, 40, 12.6), (-122, 47, 31), (-75.2, 0, 0)])
def test_known_shifts_from_goes_east(lon, lat, shift_km):
    assert distance_km(lon, lat, *apparent_position(lon, lat, 11_000, -75.2)) == pytest.approx(shift_km, abs=0.4)


@pytest.mark.parametrize(("satellite", "west", "east"), [(-75.2, -120, -65), (-137.2, -170, -110), (140.7, 110, 179)])
def test_agrees_with_satpy(satellite, west, east):
    lon, lat = (axis.ravel() for axis in np.meshgrid(np.linspace(west, east, 12), np.linspace(-48, 48, 13)))
    height_m = np.linspace(8_000, 13_000, lon.size)
    theirs = get_parallax_corrected_lonlats(satellite, 0.0, GEOSTATIONARY_HEIGHT_M, lon, lat, height_m)
    assert distance_km(*true_position(lon, lat, height_m, satellite), *theirs).max() < 0.3


@given(st.floats(-180, 180), st.floats(-80, 80), st.floats(-80, 80), st.floats(0, 15_000))
def test_round_trip_anywhere_in_view(satellite, east_of_it, lat, height_m):
    lon = wrap_longitude(satellite + east_of_it)
    assume(cos_view_zenith(lon, lat, satellite) > 0.1)
    seen = apparent_position(lon, lat, height_m, satellite)
    assert abs(seen[0] - lon) < 10
    assert distance_km(*seen, satellite, 0) >= distance_km(lon, lat, satellite, 0) - 1e-3
    assert distance_km(*true_position(*seen, height_m, satellite), lon, lat) < 1e-3


@given(st.floats(81.5, 180), st.floats(0, 15_000))
def test_nothing_is_seen_beyond_the_limb(lon, height_m):
    assert np.isnan(apparent_position(lon, 0, height_m, 0)).all()
    assert cos_view_zenith(lon, 0, 0) < 0


def test_a_polar_orbiter_leaves_positions_alone():
    assert true_position(10, 50, 11_000, np.nan) == (10, 50)
