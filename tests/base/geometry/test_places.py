import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pycontrails.physics import units

from contrail_core.base.errors import InputError
from contrail_core.base.geometry import atmosphere, geodesy
from contrail_core.base.geometry.extent import Box, Window, utc
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.geometry.regions import choose_box

longitudes, latitudes = st.floats(-180, 179.99), st.floats(-84, 84)
SPHERE = pyproj.Geod(a=geodesy.EARTH_RADIUS_KM * 1000, f=0)


@given(longitudes, latitudes, st.floats(0, 359), st.floats(1, 5000))
def test_distance_and_bearing_agree_with_proj(lon, lat, bearing, length_km):
    end = SPHERE.fwd(lon, lat, bearing, length_km * 1000)[:2]
    assert geodesy.distance_km(lon, lat, *end) == pytest.approx(length_km, rel=1e-6)
    assert abs(geodesy.wrap_longitude(geodesy.bearing_deg(lon, lat, *end) - bearing)) < 1e-4


@given(longitudes, latitudes, st.floats(-50, 50), st.floats(-50, 50))
def test_local_offsets_invert_and_keep_lengths(lon, lat, east_km, north_km):
    new_lon, new_lat = geodesy.displace(lon, lat, east_km, north_km)
    offset = geodesy.offset_km(geodesy.wrap_longitude(new_lon), new_lat, lon, lat)
    assert offset == pytest.approx((east_km, north_km), abs=1e-6)
    assert geodesy.distance_km(lon, lat, new_lon, new_lat) == pytest.approx(np.hypot(east_km, north_km), abs=0.1)


@given(longitudes, st.floats(-80, 70), st.floats(0.5, 60), st.floats(0.5, 15))
def test_a_grid_holds_its_box_and_maps_back(west, south, width_deg, height_deg):
    box = Box.from_width(west, width_deg, south, south + height_deg)
    lon = geodesy.wrap_longitude(west + width_deg * np.linspace(0.001, 0.999, 7))
    lat = south + height_deg * np.linspace(0.999, 0.001, 7)
    assert box.contains(lon, lat).all()
    assert not box.contains(west - 1, lat[0])
    assert Box.around(lon, lat).width_deg == pytest.approx(width_deg * 0.998)
    grid = Grid.covering(box)
    rows, columns = grid.pixel(lon, lat)
    assert ((rows > -0.5) & (rows < grid.height) & (columns > -0.5) & (columns < grid.width)).all()
    assert geodesy.distance_km(*grid.lonlat(rows, columns), lon, lat).max() < 1e-3


def test_a_cropped_grid_keeps_its_places():
    grid = Grid(Grid.covering(Box(170, 50, -170, 60)).crs_wkt, 0, 0, 2000, 100, 100, aspect=1.01)
    assert grid.crop(slice(10, 20), slice(30, None)).lonlat(1, 2) == pytest.approx(grid.lonlat(11, 32))


def test_boxes_across_the_antimeridian():
    box = Box.parse("170,50,-170,60")
    assert box == Box.parse("170,50,190,60")
    assert box.width_deg == 20
    assert box.overlaps(Box(-175, 55, -100, 70))
    assert not box.overlaps(Box(-160, 50, 160, 60))


@pytest.mark.parametrize("text", ["1,2,3", "a,b,c,d", "0,50,10,40", "0,0,10,95", "nan,0,1,1"])
def test_a_bad_box_is_refused(text):
    with pytest.raises(InputError, match="west,south,east,north"):
        Box.parse(text)


def test_a_misspelt_region_is_recognised():
    with pytest.raises(InputError, match="Did you mean conus"):
        choose_box("conos", None)


def test_times_are_utc_and_a_window_leaves_out_its_end():
    assert utc("2024-03-05T19:00-05:00") == utc("2024-03-06")
    assert not Window.of_day("2024-03-05").contains(utc("2024-03-06"))


def test_standard_atmosphere_agrees_with_pycontrails():
    altitude_m = np.linspace(0, 18_000, 37)
    pressure_hpa = atmosphere.standard_pressure_hpa(altitude_m)
    np.testing.assert_allclose(pressure_hpa, units.m_to_pl(altitude_m), rtol=2e-4)
    np.testing.assert_allclose(atmosphere.standard_altitude_m(pressure_hpa), altitude_m, atol=1e-6)
    assert atmosphere.geometric_height_m(11_000 * atmosphere.GRAVITY_M_S2) == pytest.approx(11_019, abs=1)
