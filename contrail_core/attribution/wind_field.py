"""Look up the wind's error in the field that attribution learnt from the contrails."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from contrail_core.base.geometry.atmosphere import standard_pressure_hpa
from contrail_core.base.geometry.geodesy import wrap_longitude
from contrail_core.flights import sample_weather

ERRORS, UNCERTAINTIES = ("u_error_m_s", "v_error_m_s"), ("u_uncertainty_m_s", "v_uncertainty_m_s")


def wind_error_at(
    field: xr.Dataset | None, time: Any, pressure_hpa: Any, lon: Any, lat: Any, names: Sequence[str] = ERRORS
) -> np.ndarray:
    """The eastward and the northward part, in m/s, at points whose coordinates broadcast.

    Beyond the field its nearest value holds. Where nothing was learnt the answer is zero.
    """
    if field is None:
        return np.zeros((len(names), *np.broadcast_shapes(*map(np.shape, (time, pressure_hpa, lon, lat)))))
    levels_hpa = standard_pressure_hpa(field["pressure_altitude_m"].values)
    field = field[list(names)].fillna(0).assign_coords(pressure_hpa=("pressure_altitude_m", levels_hpa))
    field = field.swap_dims(pressure_altitude_m="pressure_hpa").sortby("pressure_hpa")
    middle_lon = float(field["lon"].mean())
    wanted = {"time": time, "pressure_hpa": pressure_hpa, "lon": middle_lon + wrap_longitude(lon - middle_lon)}
    inside = (np.clip(np.asarray(at), *field[axis].values[[0, -1]]) for axis, at in (wanted | {"lat": lat}).items())
    return np.array(list(sample_weather(field, names, *inside).values()))
