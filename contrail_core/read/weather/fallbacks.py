"""Fill in what the weather lacks, and say what was assumed."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.geometry.atmosphere import geometric_height_m, standard_altitude_m, standard_temperature_k
from contrail_core.base.geometry.extent import Window, iso
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.weather import WeatherSettings
from contrail_core.read.weather.units import ZERO_CELSIUS_K

_ALL_ICE_BELOW_K = 250.16  # ECMWF's mixed phase
_WATER_TO_AIR_MASS = 0.62198
_SINGLE_LEVEL_HOLD_HPA = 25.0  # about 700 m, the spacing of ERA5's levels at cruise
_FALLBACKS = {
    "omega_pa_s": ("vertical wind", "it is taken as zero"),
    "temperature_k": ("temperature", "the standard atmosphere's is used, and specific humidity is not"),
    "specific_humidity_kg_kg": ("humidity", "ice supersaturation is unknown"),
    "height_m": ("geopotential", "heights are the standard atmosphere's, and may be several hundred metres off"),
}


def complete(fields: Mapping[str, xr.DataArray], settings: WeatherSettings, ledger: Ledger) -> xr.Dataset:
    """The six variables from fields in SI units on one grid. `attrs["fallbacks"]` names those made up."""
    wind, fallbacks = fields["u"], []
    altitude_m = standard_altitude_m(wind["pressure_hpa"])

    def filled(name: str, field: xr.DataArray | None, fallback: Any) -> xr.DataArray:
        subject, consequence = _FALLBACKS[name]
        if field is None or field.isnull().all():
            fallbacks.append(name)
            ledger.warn(f"The weather has no {subject}: {consequence}.")
            return xr.zeros_like(wind) + fallback
        if (field.isnull() & wind.notnull()).any():
            ledger.warn(f"The weather has no {subject} at some times or places; there, {consequence}.")
            return field.fillna(fallback)
        return field

    temperature_k = filled("temperature_k", fields.get("t"), standard_temperature_k(altitude_m))
    # With a made-up temperature, specific humidity would give a wrong supersaturation.
    humidity = fields["q"].where(fields["t"].notnull()) if "q" in fields and "t" in fields else None
    if "r" in fields:
        phase = settings.relative_humidity_over
        ledger.note(f"Specific humidity is worked out from relative humidity (weather.relative_humidity_over={phase}).")
        derived = specific_humidity_kg_kg(fields["r"], temperature_k, wind["pressure_hpa"], phase)
        humidity = derived if humidity is None else humidity.fillna(derived)
    height_m = geometric_height_m(fields["z"]) if "z" in fields else fields.get("height")
    variables = {
        "u_m_s": wind,
        "v_m_s": fields["v"],
        "omega_pa_s": filled("omega_pa_s", fields.get("w"), 0.0),
        "temperature_k": temperature_k,
        "specific_humidity_kg_kg": filled("specific_humidity_kg_kg", humidity, np.nan).clip(min=0),
        "height_m": filled("height_m", height_m, altitude_m),
    }
    return xr.Dataset(
        {name: field.astype("f4", copy=False) for name, field in variables.items()}, attrs={"fallbacks": fallbacks}
    )


def specific_humidity_kg_kg(relative_humidity: Any, temperature_k: Any, pressure_hpa: Any, phase: str) -> Any:
    """From a relative humidity (a fraction) over ice, water, or the mixed phase of ECMWF's IFS."""
    from pycontrails.physics import thermo

    blend = ((temperature_k - _ALL_ICE_BELOW_K) / (ZERO_CELSIUS_K - _ALL_ICE_BELOW_K)).clip(0, 1) ** 2
    liquid_share = {"ice": 0.0, "water": 1.0, "mixed": blend}[phase]
    over_water_pa, over_ice_pa = thermo.e_sat_liquid(temperature_k), thermo.e_sat_ice(temperature_k)
    saturation_pa = liquid_share * over_water_pa + (1 - liquid_share) * over_ice_pa
    vapour_pa = relative_humidity * saturation_pa
    return _WATER_TO_AIR_MASS * vapour_pa / (100 * pressure_hpa - (1 - _WATER_TO_AIR_MASS) * vapour_pa)


def widen_single_level(weather: xr.Dataset, ledger: Ledger) -> xr.Dataset:
    if weather.sizes["pressure_hpa"] > 1:
        return weather
    level = weather["pressure_hpa"].item()
    ledger.warn(
        f"The weather has one level, {level:g} hPa, which is held for {_SINGLE_LEVEL_HOLD_HPA:g} hPa around it."
    )
    levels = level + np.array([-_SINGLE_LEVEL_HOLD_HPA, 0, _SINGLE_LEVEL_HOLD_HPA])
    weather = weather.isel(pressure_hpa=[0, 0, 0]).assign_coords(pressure_hpa=levels)
    rise_m = standard_altitude_m(weather["pressure_hpa"]) - standard_altitude_m(level)
    return weather.assign(height_m=weather["height_m"] + rise_m.astype("f4"))


def hold_in_time(weather: xr.Dataset, window: Window | None, settings: WeatherSettings, ledger: Ledger) -> xr.Dataset:
    """Repeat the outer steps a little beyond the data, and put a step of NaN into each gap that is too long."""
    times = pd.DatetimeIndex(weather["time"].to_numpy())
    single_step = len(times) == 1
    hold_s = settings.single_step_hold_s if single_step else settings.edge_hold_s
    hold, held = pd.Timedelta(seconds=hold_s), f"the nearest step is held for up to {hold_s / 3600:g} h"
    if single_step:
        ledger.warn(f"The weather has one time step, {iso(times[0])}; it is held for {hold_s / 3600:g} h either side.")
    early, late = window and window.start < times[0], window and window.end > times[-1] + pd.Timedelta(seconds=1)
    if window and early:
        ledger.gap("weather", window.start, times[0], held)
    if window and late:
        ledger.gap("weather", times[-1], window.end, held)
    step_at = {time: step for step, time in enumerate(times)}
    if early or single_step:
        step_at[times[0] - hold] = 0
    if late or single_step:
        step_at[times[-1] + hold] = len(times) - 1
    holes = _find_holes(times, settings, ledger)
    if len(step_at) > len(times):
        nodes = sorted(step_at)
        weather = weather.isel(time=[step_at[time] for time in nodes]).assign_coords(time=_as_nodes(nodes))
    return weather.reindex(time=_as_nodes(sorted([*step_at, *holes]))) if holes else weather


def _find_holes(times: pd.DatetimeIndex, settings: WeatherSettings, ledger: Ledger) -> list[pd.Timestamp]:
    holes = []
    spacing = times[1:] - times[:-1]
    for start, length in zip(times, spacing, strict=False):
        if length.total_seconds() > settings.max_gap_s:
            ledger.gap("weather", start, start + length, "the steps are too far apart to interpolate")
            holes.append(start + length / 2)
        elif length > 1.5 * spacing.min():
            ledger.gap("weather", start, start + length, "it is interpolated between the steps on either side")
    return holes


def _as_nodes(times: list[pd.Timestamp]) -> np.ndarray:
    return pd.DatetimeIndex(times).to_numpy("datetime64[ns]")
