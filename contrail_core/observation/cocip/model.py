"""Call pycontrails' CoCiP on our waypoints and weather, in a humidity that the caller may change."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pycontrails import Fleet, Flight, GeoVectorDataset, MetDataset
from pycontrails.models.cocip import Cocip
from pycontrails.models.humidity_scaling import (
    ConstantHumidityScaling,
    ExponentialBoostLatitudeCorrectionHumidityScaling,
)
from pycontrails.models.ps_model import PSFlight
from pycontrails.physics import geo, thermo

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.geodesy import wrap_longitude
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.flights import corrects_humidity

STEP_S = 600
MEAN_ALBEDO = 0.3
PERFORMANCE = ["true_airspeed", "engine_efficiency", "fuel_flow", "aircraft_mass", "nvpm_ei_n", "wingspan"]
_MET_NAMES = {
    "u_m_s": "eastward_wind",
    "v_m_s": "northward_wind",
    "omega_pa_s": "lagrangian_tendency_of_air_pressure",
    "temperature_k": "air_temperature",
    "specific_humidity_kg_kg": "specific_humidity",
}
_AXIS_NAMES = {"lon": "longitude", "lat": "latitude", "pressure_hpa": "level"}
_HOUR, _SECOND = np.timedelta64(3600, "s"), np.timedelta64(1, "s")

# From the `waypoint`, `age_s`, `time`, `pressure_hpa`, `lon`, `lat` and `rhi` of some plumes to the rhi that they get.
HumidityRule = Callable[[dict[str, np.ndarray]], np.ndarray]


def known_types(types: pd.Series, settings: Settings, ledger: Ledger) -> pd.Series:
    """With a stand-in for each aircraft type that the performance model lacks."""
    performance, default = PSFlight(), settings.validation.cocip_aircraft_type.upper()
    if not performance.check_aircraft_type_availability(default, raise_error=False):
        cause = f"{default} is not a type that pycontrails' Poll-Schumann model knows."
        raise InputError("validation.cocip_aircraft_type", cause, "Give an ICAO designator such as B738 or A320.")
    known = types.isin([name for name in types.unique() if performance.check_aircraft_type_availability(name, False)])
    if not known.all():
        ledger.note(f"CoCiP takes aircraft of unknown type for a {default} (validation.cocip_aircraft_type).")
    return types.astype("str").where(known, default)


class CocipBatch:
    """Some flights, with their weather as pycontrails takes it. Its last step is held for as long as they need.

    `waypoints` are a minute apart, by `segment` and time, and have an index of rising whole numbers.
    """

    def __init__(self, waypoints: pd.DataFrame, weather: xr.Dataset, settings: Settings, max_age_s: float) -> None:
        self._settings, self._max_age_s = settings, max_age_s
        self._corrects_humidity = corrects_humidity(weather, settings)
        # pycontrails knows longitudes up to 180 only. The Earth is turned with the clock, so that the Sun stays put.
        turn_h = round(weather["lon"].mean().item() / 15) if weather["lon"].max() > 180 else 0
        self._turn_deg, self._turn = 15.0 * turn_h, turn_h * _HOUR
        self.waypoints = waypoints
        last = waypoints["time"].max() + pd.Timedelta(seconds=max_age_s + 3 * STEP_S)
        weather = _between(weather, waypoints["time"].min(), last)
        weather = weather.assign_coords(lon=weather["lon"] - self._turn_deg, time=weather["time"] + self._turn)
        self._met, self._radiation = _as_met(weather), _as_radiation(weather, settings)

    def plumes(self, rule: HumidityRule | None = None, chosen: Any = slice(None)) -> pd.DataFrame:
        """A row for each step in the life of the contrail from each `waypoint` to the next.

        The first call works out the aircraft's PERFORMANCE, which takes longest, and keeps it in `waypoints`. Later
        calls may leave out all but the `chosen` waypoints.
        """
        is_first = PERFORMANCE[0] not in self.waypoints
        if (waypoints := self.waypoints[chosen]).empty:
            return self._as_plumes(None)
        with warnings.catch_warnings(action="ignore"):  # of contrails that leave the weather, which the caller counts
            fleet = self._as_fleet(waypoints)
            model = Cocip(
                self._met,
                self._radiation,
                aircraft_performance=PSFlight() if is_first else None,
                process_emissions=is_first,
                humidity_scaling=_RuledHumidity(self._corrects_humidity, rule and self._in_our_terms(rule, fleet)),
                dt_integration=STEP_S * _SECOND,
                max_age=int(self._max_age_s + 2 * STEP_S) * _SECOND,  # or a batch's last flight would end early
                min_altitude_m=None,
                max_altitude_m=None,
            )
            flown = model.eval(fleet).dataframe.set_index("waypoint")
        if is_first:
            self.waypoints = self.waypoints.join(flown[PERFORMANCE])
        return self._as_plumes(model.contrail).loc[lambda it: it["age_s"] <= self._max_age_s]

    def _as_fleet(self, waypoints: pd.DataFrame) -> Fleet:
        columns = {
            "flight_id": waypoints["segment"],
            "waypoint": waypoints.index,
            "time": waypoints["time"] + self._turn,
            "longitude": wrap_longitude(waypoints["lon"] - self._turn_deg),
            "latitude": waypoints["lat"],
            "altitude": waypoints["pressure_altitude_m"],
            **waypoints.filter(PERFORMANCE),
        }
        load = {"passenger_load_factor": self._settings.validation.cocip_load_factor}
        types = waypoints.groupby("segment")["aircraft_type"].first()
        attributes = {flight: {"flight_id": flight, "aircraft_type": name} | load for flight, name in types.items()}
        return Fleet({name: np.array(values) for name, values in columns.items()}, fl_attrs=attributes)

    def _in_our_terms(self, rule: HumidityRule, fleet: Flight) -> Callable[[GeoVectorDataset], np.ndarray]:
        place = ["time", "longitude", "latitude"]
        numbers = fleet.dataframe.groupby(place)["waypoint"].first()

        def ruled(air: GeoVectorDataset) -> np.ndarray:
            # CoCiP numbers all its points but those at the bottom of the wake, which lie right under a waypoint.
            waypoint = air["waypoint"] if "waypoint" in air else numbers.reindex(air.dataframe.set_index(place).index)
            return rule(self._positions(air) | {"waypoint": np.asarray(waypoint), "rhi": air["rhi"]})

        return ruled

    def _positions(self, air: Any) -> dict[str, np.ndarray]:
        return {
            "age_s": (air["time"] - air.get("formation_time", air["time"])) / _SECOND,
            "time": air["time"] - self._turn,
            "pressure_hpa": air["air_pressure"] / 100,
            "lon": wrap_longitude(air["longitude"] + self._turn_deg),
            "lat": air["latitude"],
        }

    def _as_plumes(self, contrail: pd.DataFrame | None) -> pd.DataFrame:
        if contrail is None:
            contrail = _NO_CONTRAIL
        contrail = contrail[contrail["continuous"]]
        area_time = contrail["width"] * contrail["segment_length"] * STEP_S
        return pd.DataFrame(self._positions(contrail)).assign(
            waypoint=contrail["waypoint"],
            optical_depth=contrail["tau_contrail"],
            width_km=contrail["width"] / 1000,
            energy_j=contrail["ef"].astype(float),
            longwave_j=contrail["rf_lw"] * area_time,
            shortwave_j=contrail["rf_sw"] * area_time,
        )


_NUMBERS = ["air_pressure", "longitude", "latitude", "width", "segment_length", "tau_contrail", "ef", "rf_lw", "rf_sw"]
_NO_CONTRAIL = pd.DataFrame(columns=[*_NUMBERS, "waypoint", "time", "continuous"], dtype=float).astype(
    {"waypoint": int, "time": "datetime64[ns]", "continuous": bool}
)


class _RuledHumidity(ConstantHumidityScaling):
    """CoCiP hands every humidity that it has looked up to this. It gets Teoh's correction, and then the rule's."""

    def __init__(self, corrects: bool, rule: Callable[[GeoVectorDataset], np.ndarray] | None) -> None:
        super().__init__(rhi_adj=1.0)
        teoh = ExponentialBoostLatitudeCorrectionHumidityScaling(level_type="pressure")
        self._correction, self._rule = teoh if corrects else ConstantHumidityScaling(rhi_adj=1.0), rule

    def eval(self, source: Any = None, **params: Any) -> Any:
        air = self._correction.eval(source, **params)
        if self._rule:
            rhi = self._rule(air).astype(air["rhi"].dtype)
            air.update(rhi=rhi, specific_humidity=rhi * thermo.q_sat_ice(air["air_temperature"], air["air_pressure"]))
        return air


def _between(weather: xr.Dataset, first: pd.Timestamp, last: pd.Timestamp) -> xr.Dataset:
    times = weather["time"].to_index()
    steps = list(range(max(times.searchsorted(first) - 1, 0), min(times.searchsorted(last) + 1, len(times))))
    if last <= times[-1]:
        return weather.isel(time=slice(steps[0], steps[-1] + 1))
    return weather.isel(time=[*steps, steps[-1]]).assign_coords(time=times[steps].append(pd.DatetimeIndex([last])))


def _as_met(weather: xr.Dataset) -> MetDataset:
    met = weather[list(_MET_NAMES)].rename(_MET_NAMES | _AXIS_NAMES)
    met["tau_cirrus"] = xr.zeros_like(met["air_temperature"])
    return MetDataset(met.drop_attrs())


def _as_radiation(weather: xr.Dataset, settings: Settings) -> MetDataset:
    """Every half hour, since the sunlight changes also while the weather is held."""
    span = weather["time"].to_index()
    times = pd.date_range(span[0], span[-1] + _HOUR / 2, freq="30min", unit="ns")
    grid = xr.zeros_like(weather["u_m_s"].isel(time=0, pressure_hpa=0, drop=True)).expand_dims(time=times)

    def given_or(name: str, mean: float) -> xr.DataArray:
        if name not in weather:
            return grid + mean
        # The dark has no albedo, so dawn and dusk take that of the step beside them.
        field = weather[name].fillna(weather[name].shift(time=1)).fillna(weather[name].shift(time=-1)).fillna(mean)
        return field.interp(time=times.where(times <= span[-1], span[-1])).assign_coords(time=times)

    time, lat, lon = np.ix_(times.to_numpy(), weather["lat"].to_numpy(), weather["lon"].to_numpy())
    fluxes = {
        "toa_upward_shortwave_flux": given_or("toa_albedo", MEAN_ALBEDO) * geo.solar_direct_radiation(lon, lat, time),
        "toa_outgoing_longwave_flux": given_or(
            "outgoing_longwave_w_m2", settings.validation.cocip_outgoing_longwave_w_m2
        ),
    }
    radiation = xr.Dataset(fluxes).astype("f4").expand_dims(pressure_hpa=[-1.0]).rename(_AXIS_NAMES)
    return MetDataset(radiation.drop_attrs(), provider="ours")
