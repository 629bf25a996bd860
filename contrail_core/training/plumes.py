"""Contrails as CoCiP (Schumann 2012) grows them: random flights through idealised, patchily supersaturated air."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from pycontrails import Fleet, Flight, MetDataset
from pycontrails.models.cocip import Cocip
from pycontrails.physics import thermo, units
from scipy.ndimage import gaussian_filter

from contrail_core.base.geometry.geodesy import KM_PER_DEGREE

START = pd.Timestamp("2020-03-20 12:00")
AGES_MIN = (10, 120)
AIRSPEED_M_S = 235.0
WAYPOINT_STEP_S = 20
WAYPOINTS = 100
# Mass in kg, wingspan in m and fuel flow in kg/s, typical of a narrow-body, a wide-body and a large wide-body.
AIRCRAFT = ((65e3, 35.0, 0.7), (190e3, 60.0, 1.5), (290e3, 65.0, 2.2))


@dataclass(frozen=True)
class Plume:
    """An unbroken contrail at one moment, in a frame whose first axis runs from one end to the other."""

    along_km: np.ndarray
    across_km: np.ndarray
    width_km: np.ndarray
    optical_depth: np.ndarray  # at 550 nm
    age_s: float


def simulate_plumes(rng: np.random.Generator, atmospheres: int, flights: int = 25) -> list[Plume]:
    """Every contrail of `flights` flights in each atmosphere, every ten minutes of its life."""
    plumes = []
    for _ in range(atmospheres):
        with warnings.catch_warnings():
            # CoCiP warns that the humidity is not corrected for a forecast's bias; ours has none.
            warnings.filterwarnings("ignore", module="pycontrails")
            model = Cocip(
                _draw_atmosphere(rng),
                _radiation(),
                process_emissions=False,
                dt_integration=np.timedelta64(10, "m"),
                max_age=np.timedelta64(AGES_MIN[1], "m"),
            )
            model.eval(Fleet.from_seq([_draw_flight(str(number), rng) for number in range(flights)]))
        if model.contrail is not None:
            plumes += _cut_into_plumes(model.contrail)
    return plumes


def _axes(levels_hpa: list[float]) -> dict[str, np.ndarray]:
    degrees = np.arange(-7, 7.01, 0.2)
    times = pd.date_range(START, periods=2, freq="4h").to_numpy()
    return {"longitude": degrees, "latitude": degrees, "level": np.array(levels_hpa), "time": times}


def _as_met(axes: dict[str, np.ndarray], fields: dict[str, np.ndarray | float], unit: str = "") -> MetDataset:
    shape = [len(axis) for axis in axes.values()]
    variables = {name: (tuple(axes), np.full(shape, values), {"units": unit}) for name, values in fields.items()}
    return MetDataset(xr.Dataset(variables, axes, {"provider": "idealised"}))


def _draw_atmosphere(rng: np.random.Generator) -> MetDataset:
    axes = _axes([175.0, 200.0, 225.0, 250.0, 300.0, 350.0])
    level_hpa = axes["level"][:, None]
    height_m = units.pl_to_m(level_hpa)

    def eddies(size_cells: float) -> np.ndarray:
        field = gaussian_filter(rng.normal(size=(len(axes["longitude"]),) * 2), size_cells, mode="wrap")
        return (field / field.std())[..., None, None]

    def wind_m_s() -> np.ndarray:
        shear_per_s = rng.choice([-1, 1]) * rng.uniform(0.002, 0.007)
        return rng.normal(0, 8) + shear_per_s * (height_m - 11_000) + 2.5 * eddies(5) + 0.4 * eddies(1)

    temperature_k = units.m_to_T_isa(height_m) + rng.uniform(-4, 3)
    humidity_over_ice = rng.uniform(1.08, 1.25) + 0.1 * eddies(2.5)
    fields = {
        "air_temperature": temperature_k,
        "specific_humidity": humidity_over_ice * thermo.q_sat_ice(temperature_k, level_hpa * 100),
        "eastward_wind": wind_m_s(),
        "northward_wind": wind_m_s(),
        "lagrangian_tendency_of_air_pressure": 0.03 * eddies(4),
        "mass_fraction_of_cloud_ice_in_air": 0.0,
        "geopotential_height": height_m,
    }
    return _as_met(axes, fields)


def _radiation() -> MetDataset:
    """CoCiP needs these for the forcing, which is not used."""
    return _as_met(
        _axes([-1.0]), {"toa_net_downward_shortwave_flux": 0.0, "toa_outgoing_longwave_flux": 250.0}, "W m**-2"
    )


def _draw_flight(name: str, rng: np.random.Generator) -> Flight:
    """Straight, or with one turn of some ten degrees."""
    steps = np.arange(WAYPOINTS)
    turn = rng.normal(0, 0.2) * (rng.random() < 0.25) * (steps > rng.integers(WAYPOINTS))
    track = np.cumsum(np.exp(1j * (rng.uniform(0, 2 * np.pi) + turn))) * AIRSPEED_M_S * WAYPOINT_STEP_S / 1000
    degrees = (track - track.mean()) / KM_PER_DEGREE + complex(*rng.uniform(-2, 2, 2))
    mass_kg, wingspan_m, fuel_flow_kg_s = AIRCRAFT[rng.integers(len(AIRCRAFT))]
    performance = {
        "true_airspeed": AIRSPEED_M_S,
        "aircraft_mass": mass_kg,
        "fuel_flow": fuel_flow_kg_s,
        "engine_efficiency": 0.33,
        "nvpm_ei_n": 10 ** rng.uniform(14.6, 15.4),
    }
    return Flight(
        {key: np.full(WAYPOINTS, value) for key, value in performance.items()},
        longitude=degrees.real,
        latitude=degrees.imag,
        altitude=np.full(WAYPOINTS, rng.uniform(10_300, 12_000)),
        time=START + pd.to_timedelta(steps * WAYPOINT_STEP_S, "s"),
        flight_id=name,
        wingspan=wingspan_m,
    )


def _cut_into_plumes(contrail: pd.DataFrame) -> list[Plume]:
    contrail = contrail.assign(age_s=contrail["age"].dt.total_seconds()).dropna(subset=["width", "tau_contrail"])
    contrail = contrail[contrail["age_s"] >= AGES_MIN[0] * 60].sort_values(["flight_id", "time", "waypoint"])
    plumes = []
    for _, piece in contrail.groupby(["flight_id", "time", (contrail["waypoint"].diff() != 1).cumsum()]):
        if len(piece) < 6:
            continue
        km = (piece["longitude"].to_numpy() + 1j * piece["latitude"].to_numpy()) * KM_PER_DEGREE
        km = (km - km[0]) * np.exp(-1j * np.angle(km[-1] - km[0]))
        width_km, depth = piece["width"].to_numpy() / 1000, piece["tau_contrail"].to_numpy()
        plumes.append(Plume(km.real, km.imag, width_km, depth, piece["age_s"].mean()))
    return plumes
