"""Ask pycontrails' CoCiP (Schumann 2012) which stretches leave a contrail that is old and thick enough to be seen."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
from pycontrails import Fleet, Flight, MetDataset
from pycontrails.models.cocip import Cocip
from pycontrails.models.humidity_scaling import (
    ConstantHumidityScaling,
    ExponentialBoostLatitudeCorrectionHumidityScaling,
)
from pycontrails.models.ps_model import PSFlight

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.atmosphere import GRAVITY_M_S2
from contrail_core.base.geometry.geodesy import wrap_longitude
from contrail_core.base.ledger import Ledger
from contrail_core.base.progress import with_progress
from contrail_core.base.settings.validation import ValidationSettings

_TOO_DRY_RHI = 0.9  # CoCiP's contrails do not outlive the wake in drier air, so such flights need not be run
_STEP_S = 600
_MET_NAMES = {
    "u_m_s": "eastward_wind",
    "v_m_s": "northward_wind",
    "omega_pa_s": "lagrangian_tendency_of_air_pressure",
    "temperature_k": "air_temperature",
    "specific_humidity_kg_kg": "specific_humidity",
}


def predict_cocip(
    waypoints: pd.DataFrame,
    wanted: np.ndarray,
    weather: xr.Dataset,
    settings: ValidationSettings,
    ledger: Ledger,
    correct_humidity: bool,
) -> np.ndarray:
    """1 or 0 for the wanted waypoints whose humidity, `rhi`, is known; NaN for the others."""
    predicted = np.where(wanted & waypoints["rhi"].notna(), 0.0, np.nan)
    humid = waypoints.loc[wanted & (waypoints["rhi"] >= _TOO_DRY_RHI), "segment"]
    candidates = waypoints.reset_index(drop=True)
    candidates = candidates[candidates["segment"].isin(humid) & candidates["rhi"].notna()]
    candidates = candidates[candidates.groupby("segment")["time"].transform("size") > 2]
    candidates = candidates.assign(aircraft_type=_known_types(candidates, settings, ledger))
    ledger.note(
        f"CoCiP assumes {settings.cocip_load_factor:.0%} of the seats taken, no natural cirrus, no sunlight, and "
        f"{settings.cocip_outgoing_longwave_w_m2:g} W/m2 of outgoing longwave radiation."
    )
    # pycontrails knows longitudes up to 180 only. Without sunlight, CoCiP is the same at every longitude.
    turn_deg = weather["lon"].mean().item() if weather["lon"].max() > 180 else 0.0
    candidates = candidates.assign(lon=wrap_longitude(candidates["lon"] - turn_deg))
    weather = weather.assign_coords(lon=weather["lon"] - turn_deg)
    sizes = candidates.groupby("segment")["time"].agg(["min", "size"]).sort_values("min", kind="stable")["size"]
    batches = list(candidates.groupby(candidates["segment"].map(sizes.cumsum() // settings.cocip_batch_waypoints)))
    for number in with_progress(range(len(batches)), len(batches), "Running CoCiP"):
        with warnings.catch_warnings(action="ignore"):
            predicted[_visible_rows(batches[number][1], weather, settings, correct_humidity)] += 1
    return predicted


def _known_types(waypoints: pd.DataFrame, settings: ValidationSettings, ledger: Ledger) -> pd.Series:
    performance, default = PSFlight(), settings.cocip_aircraft_type.upper()
    if not performance.check_aircraft_type_availability(default, raise_error=False):
        cause = f"{default} is not a type that pycontrails' Poll-Schumann model knows."
        raise InputError("validation.cocip_aircraft_type", cause, "Give an ICAO designator such as B738 or A320.")
    types = waypoints["aircraft_type"]
    known = types.isin([name for name in types.unique() if performance.check_aircraft_type_availability(name, False)])
    if not known.all():
        ledger.note(f"CoCiP takes aircraft of unknown type for a {default} (validation.cocip_aircraft_type).")
    return types.where(known, default)


def _visible_rows(
    waypoints: pd.DataFrame, weather: xr.Dataset, settings: ValidationSettings, correct_humidity: bool
) -> np.ndarray:
    met = _as_met(weather, waypoints["time"], settings)
    teoh = ExponentialBoostLatitudeCorrectionHumidityScaling(level_type="pressure")
    model = Cocip(
        met,
        _constant_radiation(met, settings),
        aircraft_performance=PSFlight(
            fill_low_altitude_with_isa_temperature=True, fill_low_altitude_with_zero_wind=True
        ),
        humidity_scaling=teoh if correct_humidity else ConstantHumidityScaling(rhi_adj=1.0),
        dt_integration=np.timedelta64(_STEP_S, "s"),
        max_age=np.timedelta64(int(settings.watch_until_s), "s"),
        min_altitude_m=None,
        max_altitude_m=None,
    )
    flights = [_as_flight(rows, settings) for _, rows in waypoints.groupby("segment")]
    model.eval(Fleet.from_seq(flights))
    if model.contrail is None:
        return np.array([], int)
    age_s = (model.contrail["time"] - model.contrail["formation_time"]).dt.total_seconds()
    watched = age_s.between(settings.watch_from_s, settings.watch_until_s)
    visible = model.contrail[watched & (model.contrail["tau_contrail"] >= settings.cocip_min_optical_depth)]
    formed = pd.MultiIndex.from_arrays([visible["flight_id"].astype(int), visible["formation_time"]])
    return waypoints.index[pd.MultiIndex.from_frame(waypoints[["segment", "time"]]).isin(formed)].to_numpy()


def _as_flight(rows: pd.DataFrame, settings: ValidationSettings) -> Flight:
    return Flight(
        longitude=rows["lon"].to_numpy(),
        latitude=rows["lat"].to_numpy(),
        altitude=rows["pressure_altitude_m"].to_numpy(),
        time=rows["time"].to_numpy(),
        flight_id=int(rows["segment"].iloc[0]),
        aircraft_type=rows["aircraft_type"].iloc[0],
        passenger_load_factor=settings.cocip_load_factor,
    )


def _as_met(weather: xr.Dataset, times: pd.Series, settings: ValidationSettings) -> MetDataset:
    last = times.max() + pd.Timedelta(seconds=settings.watch_until_s + _STEP_S)
    steps = weather["time"].to_index()
    weather = weather.isel(time=slice(max(steps.searchsorted(times.min()) - 1, 0), steps.searchsorted(last) + 1))
    met = weather[list(_MET_NAMES)].rename(_MET_NAMES)
    met["geopotential"] = weather["height_m"] * GRAVITY_M_S2
    met["mass_fraction_of_cloud_ice_in_air"] = xr.zeros_like(weather["height_m"])
    return MetDataset(met.rename(lon="longitude", lat="latitude", pressure_hpa="level").drop_attrs())


def _constant_radiation(met: MetDataset, settings: ValidationSettings) -> MetDataset:
    grid = xr.zeros_like(met.data["air_temperature"].isel(level=0).reset_coords(drop=True)).expand_dims(level=[-1.0])
    fluxes = {
        "toa_net_downward_shortwave_flux": grid,
        "toa_outgoing_longwave_flux": grid + settings.cocip_outgoing_longwave_w_m2,
    }
    radiation = xr.Dataset({name: flux.assign_attrs(units="W m**-2") for name, flux in fluxes.items()})
    return MetDataset(radiation, provider="constant", dataset="constant", product="constant")
