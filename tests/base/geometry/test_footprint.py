import numpy as np
import pyproj
import pytest

from contrail_core.base.geometry.footprint import pixel_footprint
from contrail_core.base.geometry.parallax import GEOSTATIONARY_HEIGHT_M


@pytest.mark.parametrize(("lon", "lat"), [(0.1, 0.1), (8, 47), (-40, 50), (55, -5)])
def test_the_footprint_has_the_area_and_the_axes_that_proj_gives_the_satellites_own_pixels(lon, lat):
    view, earth = pyproj.Proj(proj="geos", h=GEOSTATIONARY_HEIGHT_M, ellps="WGS84"), pyproj.Geod(ellps="WGS84")
    x_m, y_m = view(lon, lat)
    steps = [earth.inv(lon, lat, *view(x_m + dx, y_m + dy, inverse=True)) for dx, dy in ((3, 0), (0, 3))]
    north_east_m = np.array([[m * np.cos(np.radians(deg)), m * np.sin(np.radians(deg))] for deg, _, m in steps]).T
    footprint = pixel_footprint(lon, lat, 0.0, 3.0)
    assert footprint.size_km**2 == pytest.approx(abs(np.linalg.det(north_east_m)), rel=0.02)
    for heading_rad in np.radians([0, 45, 90, 135]):
        across_m = np.linalg.norm([-np.sin(heading_rad), np.cos(heading_rad)] @ north_east_m)
        assert footprint.across_km(heading_rad) == pytest.approx(across_m, rel=0.02)


def test_what_is_unknown_or_finer_than_the_grid_is_sharp_and_the_far_side_is_finite():
    assert pixel_footprint(8, 47, np.nan, 0.75).size_km == pytest.approx(2)
    assert pixel_footprint(0, 0, 0.0, np.nan).size_km == pytest.approx(2)
    assert np.isfinite(pixel_footprint(np.array([170, np.inf]), np.array([0, np.inf]), 0.0, 3.0)).all()
