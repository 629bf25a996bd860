"""Whether the air along a flight could form a contrail, and keep it."""

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.geometry.atmosphere import standard_pressure_hpa
from contrail_core.base.settings import Settings
from contrail_core.flights.interpolation import sample_weather


def formation_conditions(waypoints: pd.DataFrame, weather: xr.Dataset, settings: Settings) -> pd.DataFrame:
    """The waypoints with their weather. Where that is unknown, numbers are NaN and both criteria are false."""
    pressure_hpa = standard_pressure_hpa(waypoints["pressure_altitude_m"].to_numpy(float))
    lon, lat = waypoints["lon"].to_numpy(float), waypoints["lat"].to_numpy(float)
    names = ("temperature_k", "specific_humidity_kg_kg", "height_m")
    temperature_k, humidity, height_m = sample_weather(
        weather, names, waypoints["time"], pressure_hpa, lon, lat
    ).values()
    rhi_raw, rhi = np.full((2, len(waypoints)), np.nan)
    forms = np.zeros(len(waypoints), bool)
    if (known := np.isfinite(temperature_k + humidity)).any():
        rhi_raw[known], rhi[known], forms[known] = _humidity_criteria(
            np.maximum(humidity[known], 0),
            temperature_k[known],
            pressure_hpa[known] * 100,
            lat[known],
            settings.advection.engine_efficiency,
            corrects_humidity(weather, settings),
        )
    return waypoints.assign(
        temperature_k=temperature_k,
        rhi_raw=rhi_raw,
        rhi=rhi,
        schmidt_appleman=forms,
        ice_supersaturated=rhi >= settings.advection.supersaturation_rhi,
        altitude_m=height_m,
    )


def corrects_humidity(weather: xr.Dataset, settings: Settings) -> bool:
    """Whether this weather's humidity gets the correction that was fitted to ERA5 (Teoh et al. 2022)."""
    choice = settings.advection.humidity_correction
    return choice == "teoh" or (choice == "auto" and weather.attrs.get("weather_source") != "gfs")


def _humidity_criteria(
    humidity_kg_kg: np.ndarray,
    temperature_k: np.ndarray,
    pressure_pa: np.ndarray,
    lat: np.ndarray,
    efficiency: float,
    correct: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Humidity over ice before and after Teoh's correction, and the Schmidt-Appleman criterion after it."""
    # pycontrails takes a second to import, which those who only sample the weather need not wait for.
    from pycontrails import JetA
    from pycontrails.models import sac
    from pycontrails.models.humidity_scaling import ExponentialBoostLatitudeCorrectionHumidityScaling
    from pycontrails.physics import thermo

    fuel, rhi_raw = JetA(), thermo.rhi(humidity_kg_kg, temperature_k, pressure_pa)
    corrected, rhi = humidity_kg_kg, rhi_raw
    if correct:
        corrected, rhi = ExponentialBoostLatitudeCorrectionHumidityScaling(level_type="pressure").scale(
            humidity_kg_kg, temperature_k, pressure_pa, latitude=lat, q_method=None, level_type="pressure"
        )
    slope_pa_k = sac.slope_mixing_line(corrected, pressure_pa, efficiency, fuel.ei_h2o, fuel.q_fuel)
    critical = sac.rh_critical_sac(temperature_k, sac.T_sat_liquid(slope_pa_k), slope_pa_k)
    forms = thermo.rh(corrected, temperature_k, pressure_pa) > critical
    return rhi_raw, rhi, forms
