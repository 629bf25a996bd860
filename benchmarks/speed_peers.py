"""What the product is compared with: SciPy's direct convolution and pycontrails' dry advection."""

import time

import numpy as np
import pandas as pd
import xarray as xr
from pycontrails import GeoVectorDataset, MetDataset
from pycontrails.models.dry_advection import DryAdvection
from scipy.signal import convolve2d

from contrail_core.base.geometry.atmosphere import standard_pressure_hpa

TWO_HOURS_S = 7200


def line_filter_seconds(shape: tuple[int, int]) -> float:
    """Sixteen 19 x 19 passes over one frame, the core of the public Mannstein code."""
    rng = np.random.default_rng(0)
    frame, kernels = rng.random(shape), rng.random((16, 19, 19))
    started = time.perf_counter()
    for kernel in kernels:
        convolve2d(frame, kernel, mode="same")
    return time.perf_counter() - started


def dry_advection(waypoints: pd.DataFrame, weather: xr.Dataset, step_s: int) -> tuple[float, pd.DataFrame]:
    """The seconds that it takes for two hours without sinking, and the positions at each step."""
    names = {"u_m_s": "eastward_wind", "v_m_s": "northward_wind", "temperature_k": "air_temperature"}
    names |= {"omega_pa_s": "lagrangian_tendency_of_air_pressure"}
    met = MetDataset(
        weather[list(names)].rename(names | {"pressure_hpa": "level", "lon": "longitude", "lat": "latitude"})
    )
    source = GeoVectorDataset(
        longitude=waypoints.lon.to_numpy(),
        latitude=waypoints.lat.to_numpy(),
        level=standard_pressure_hpa(waypoints.pressure_altitude_m.to_numpy()),
        time=waypoints.time.to_numpy(),
    )
    ages = {"dt_integration": np.timedelta64(step_s, "s"), "max_age": np.timedelta64(TWO_HOURS_S, "s")}
    model = DryAdvection(met, azimuth=None, width=None, depth=None, **ages)
    started = time.perf_counter()
    traces = model.eval(source)
    seconds = time.perf_counter() - started
    columns = {"waypoint": "waypoint", "time": "time", "lon": "longitude", "lat": "latitude"}
    return seconds, pd.DataFrame({ours: traces[theirs] for ours, theirs in columns.items()})
