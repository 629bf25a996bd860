"""CF NetCDF scenes of the same sky, on several kinds of grid."""

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from tests.read.imagery.sky import Sky

CF_SKY = Sky(-87, 36)
WAVELENGTHS_UM = {"phase": 8.5, "window": 11.2, "dirty": 12.3}


def cf_scene(frames=2, step_m=(2000, 2000), size=64, contrail=True, crs=32616):
    projection = pyproj.Proj(crs)
    middle_x, middle_y = projection(CF_SKY.lon, CF_SKY.lat)
    offsets = np.arange(size) - size / 2
    x, y = middle_x + offsets * step_m[0], middle_y - offsets * step_m[1]
    lon, lat = projection(*np.meshgrid(x, y), inverse=True)
    common = {"standard_name": "toa_brightness_temperature", "units": "K", "grid_mapping": "crs"}
    variables = {"crs": ((), 0, projection.crs.to_cf())}
    for name, um in WAVELENGTHS_UM.items():
        kelvin = CF_SKY.kelvin(lon, lat, um) if contrail else np.full(lon.shape, CF_SKY.clear_k(um))
        variables[name] = (
            ("time", "y", "x"),
            np.tile(kelvin.astype("f4"), (frames, 1, 1)),
            common | {"wavelength": um},
        )
    times = pd.date_range("2024-03-01 12:00", periods=frames, freq="10min")
    coordinates = {"time": times, "x": ("x", x, {"units": "m"}), "y": ("y", y, {"units": "m"})}
    return xr.Dataset(variables, coordinates, {"satellite_longitude": -75.2})
