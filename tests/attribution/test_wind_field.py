import numpy as np
import pytest
import xarray as xr

from contrail_core.attribution.wind_field import wind_error_at
from contrail_core.base.geometry.atmosphere import standard_pressure_hpa
from tests.attribution.skies import at


@pytest.mark.parametrize("minutes", [[0], [0, 60]])
def test_the_error_is_interpolated_across_the_antimeridian_and_held_beyond_the_field(minutes):
    axes = {"time": at(np.array(minutes)), "pressure_altitude_m": [9e3, 11e3], "lat": [40.0, 41], "lon": [179.0, 181]}
    ones = xr.DataArray(np.ones([len(axis) for axis in axes.values()]), axes)
    field = xr.Dataset({"u_error_m_s": ones * (ones.lon - 179), "v_error_m_s": ones * ones.pressure_altitude_m / 1000})
    where = at(np.array([30, 500])), standard_pressure_hpa(np.array([9e3, 13e3])), np.array([-179.5, 150]), 40.5
    assert wind_error_at(field, *where) == pytest.approx(np.array([[1.5, 0], [9, 11]]), abs=1e-3)
    assert wind_error_at(None, *where).tolist() == [[0, 0], [0, 0]]
