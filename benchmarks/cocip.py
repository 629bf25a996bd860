"""How far holding CoCiP to what was seen brings a flight's energy towards the truth.

    python benchmarks/cocip.py [--first-seed N] [--scenes N] [--unrelated]

The truth is pycontrails' CoCiP in the true weather. The product gets that weather with its humidity misplaced, and
observations with an imager's faults: faint contrails are missed, optical depths are noisy, whole contrails go unnamed,
a few are false, and a fifth of the flying is not watched. The method's constants were chosen on the seeds below 200.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pycontrails import Fleet, Flight, MetDataset
from pycontrails.models.cocip import Cocip
from pycontrails.models.ps_model import PSFlight
from pycontrails.physics import geo, thermo, units

import contrail_core as cc
from contrail_core.base.columns import DETECTIONS, FRAMES, STRETCHES, WAYPOINTS, conform
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.margins import Extent
from contrail_core.observation import tabulate_flights
from contrail_core.observation.stretches import cut_stretches
from contrail_core.simulation.traffic import simulate_flights
from contrail_core.store.record import Record
from contrail_core.store.result import Result

BOX, MAX_AGE_H, FLYING_H = Box(-101, 37, -94, 42), 8, 3
SETTINGS = {"advection.humidity_correction": "none", "warming.max_age_s": MAX_AGE_H * 3600}
STEP = pd.Timedelta("10min")
STRETCHES_A_LINE = 6


class Scene(NamedTuple):
    observed: Result
    weather: xr.Dataset
    true_weather: xr.Dataset
    true_energy_j: pd.Series


def simulate_weather(start: pd.Timestamp, rng: np.random.Generator, unrelated: bool) -> tuple[xr.Dataset, xr.Dataset]:
    """The true weather and ours, whose humidity lies 100 to 250 km off, and up to 500 m too high or low.

    The humidity is a sum of waves, 250 to 2,000 km long and 2 to 8 km deep, that drift with the wind and change.
    An `unrelated` one lies a hundred times as far off.
    """
    axes = {
        "longitude": np.arange(-103, -82, 0.4),
        "latitude": np.arange(33, 46, 0.4),
        "level": [150.0, 175, 200, 225, 250, 300, 350, 400],
        "time": pd.date_range(start, periods=FLYING_H + MAX_AGE_H + 2, freq="h", unit="ns"),
    }
    lon, lat, level, time = np.ix_(*map(np.asarray, axes.values()))
    hours, above_km = (time - time.min()) / np.timedelta64(1, "h"), units.pl_to_m(level) / 1000 - 10.7
    east_m_s, north_m_s = rng.uniform(10, 28), rng.uniform(-8, 8)
    east_km, north_km = 86 * lon - 3.6 * east_m_s * hours, 111 * lat - 3.6 * north_m_s * hours
    count = 40
    across = 2 * np.pi / np.exp(rng.uniform(np.log(250), np.log(2000), count)) * np.exp(2j * np.pi * rng.random(count))
    waves = across.real, across.imag, 2 * np.pi / rng.uniform(2, 8, count) * rng.choice([-1, 1], count)
    turning, phase, mean_rhi = rng.normal(0, 0.15, count), rng.uniform(0, 2 * np.pi, count), rng.uniform(0.8, 0.95)
    temperature_k, zeros = np.maximum(rng.uniform(215, 220) - 6 * above_km, 208), 0 * (lon + lat + level + hours)

    def weather(off_km: complex, off_up_km: float) -> xr.Dataset:
        places = east_km - off_km.real, north_km - off_km.imag, above_km - off_up_km
        angles = (sum(k[n] * x for k, x in zip(waves, places, strict=True)) + turning[n] * hours for n in range(count))
        pattern = sum(np.cos((angle + phase[n]).astype("f4")) for n, angle in enumerate(angles)) * np.sqrt(2 / count)
        rhi = (mean_rhi + 0.22 * pattern - 0.03 * above_km**2).clip(0.1, 1.45)
        fields = {
            "air_temperature": temperature_k,
            "specific_humidity": rhi * thermo.q_sat_ice(temperature_k, 100 * level),
            "eastward_wind": east_m_s + 2 * above_km,
            "northward_wind": north_m_s + 2 * above_km,
            "geopotential": 9.80665 * units.pl_to_m(level),
            "lagrangian_tendency_of_air_pressure": 0,
            "mass_fraction_of_cloud_ice_in_air": 0,
        }
        air = xr.Dataset(
            {name: (list(axes), (zeros + it).astype("f4")) for name, it in fields.items()}, axes, {"simulated": "true"}
        )
        air["level"].attrs["units"] = "hPa"
        sunlight = geo.solar_direct_radiation(lon, lat, time)[:, :, 0]
        fluxes = {"toa_net_downward_shortwave_flux": 0.72 * sunlight, "toa_outgoing_longwave_flux": 0 * sunlight + 255}
        flat = ["longitude", "latitude", "time"]
        return air.assign({name: (flat, it.astype("f4"), {"units": "W m**-2"}) for name, it in fluxes.items()})

    off_km = rng.uniform(100, 250) * np.exp(2j * np.pi * rng.random())
    return weather(0j, 0), weather(off_km * (100 if unrelated else 1), rng.uniform(-0.5, 0.5))


def true_contrails(waypoints: pd.DataFrame, weather: xr.Dataset) -> pd.DataFrame:
    flights = [
        Flight(
            {"longitude": rows.lon, "latitude": rows.lat, "altitude": rows.pressure_altitude_m, "time": rows.time},
            flight_id=name,
            aircraft_type=rows.aircraft_type.iloc[0],
            passenger_load_factor=0.83,
        )
        for name, rows in waypoints.groupby("flight_id")
    ]
    fluxes = [name for name in weather if "level" not in weather[name].dims]
    with warnings.catch_warnings(action="ignore"):
        met, radiation = (
            MetDataset(weather.drop_vars(fluxes)),
            MetDataset(weather[fluxes].expand_dims(level=[-1]), provider="simulated"),
        )
        ages = {"dt_integration": STEP.to_numpy(), "max_age": np.timedelta64(MAX_AGE_H, "h")}
        model = Cocip(met, radiation, aircraft_performance=PSFlight(), **ages)
        model.eval(Fleet.from_seq(flights))
    return model.contrail[model.contrail.continuous]


def sight(contrails: pd.DataFrame, frames: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each stretch and frame in which it is found. A line's stretches share one noisy measurement."""
    age_s = (contrails.time - contrails.formation_time).dt.total_seconds()
    shown = contrails[contrails.time.isin(frames.frame_time) & age_s.between(600, 10_800)]
    width_km = np.hypot(shown.width / 1000, 3.0)
    shown = shown.assign(width_km=width_km, optical_depth=shown.tau_contrail * shown.width / 1000 / width_km)
    piece = shown.groupby(["flight_id", shown.waypoint // STRETCHES_A_LINE]).ngroup().to_numpy()
    line = shown.groupby([piece, "time"]).ngroup().to_numpy()
    is_found = shown.optical_depth > 0.05 * rng.lognormal(0, 0.4, len(shown))[line]
    shown = shown.assign(line=line, piece=piece)[is_found & (rng.random(len(shown)) > 0.15)[line]]
    means = shown.groupby("line")[["optical_depth", "width_km"]].transform("mean")
    noise = rng.lognormal(0, 0.2, len(line))[shown.piece] * rng.lognormal(0, 0.25, len(line))[shown.line]
    return shown.assign(width_km=means.width_km, optical_depth=means.optical_depth * noise)


def simulate_scene(seed: int, flights: int = 100, unrelated: bool = False) -> Scene:
    rng, settings = np.random.default_rng(seed), cc.load_settings(overrides=SETTINGS)
    start = pd.Timestamp("2024-03-20") + pd.Timedelta(hours=7 * seed % 24)
    window = Window(start, start + pd.Timedelta(hours=FLYING_H))
    true_weather, weather = simulate_weather(start, rng, unrelated)
    flown = simulate_flights(BOX, window, flights, seed)
    flown = flown.assign(flight_id=flown.icao24.astype(str), segment=flown.flight)
    waypoints = cut_stretches(flown[BOX.contains(flown.lon, flown.lat)], settings)
    waypoints = waypoints[waypoints.groupby("segment").time.transform("size") > 8].reset_index(drop=True)
    waypoints = waypoints.astype(dict.fromkeys(["flight_id", "icao24", "callsign", "aircraft_type"], "str"))
    contrails = true_contrails(waypoints, true_weather)

    frames = pd.DataFrame({"frame_time": pd.date_range(start, window.end + 5 * STEP, freq=STEP)})
    # The last stretch has no contrail in CoCiP, for want of a speed at its end.
    stretches = waypoints[waypoints.groupby("flight_id").cumcount(ascending=False) > 1].reset_index(drop=True)
    piece = stretches.groupby(["flight_id", stretches.groupby("flight_id").cumcount() // STRETCHES_A_LINE]).ngroup()
    fate = pd.Series(rng.choice(["seen", "unwatched", "missed", "false"], len(piece), p=[0.7, 0.2, 0.08, 0.02])[piece])
    rows = stretches[["flight_id", "time"]].rename(columns={"time": "formation_time"}).reset_index(names="row")
    false = rows[fate == "false"].assign(time=lambda it: it.formation_time.dt.ceil(STEP) + 2 * STEP)
    sightings = pd.concat(
        [sight(contrails, frames, rng).merge(rows[fate == "seen"]), false.assign(optical_depth=0.06, width_km=4.0)]
    )
    times = sightings.groupby("row").time.agg(["min", "max"]).reindex(stretches.index)
    stretches = stretches.assign(
        longitude=stretches.lon,
        latitude=stretches.lat,
        flight_level=(units.m_to_ft(stretches.pressure_altitude_m) / 100).round(),
        observation=np.select([fate == "unwatched", times["max"].notna()], ["unknown", "contrail"], "clear"),
        frames_watched=4 * (fate != "unwatched"),
        visible_s=(times["max"] - times["min"]).dt.total_seconds(),
        cut_off=(times["max"] == frames.frame_time.max()) | (times["max"] - stretches.time > 17 * STEP),
    )
    formed = {"formed_from": sightings.formation_time, "formed_until": sightings.formation_time + STEP / 10}
    tables = {
        "stretches": conform(stretches, STRETCHES),
        "detections": conform(sightings.assign(frame_time=sightings.time, **formed).reset_index(drop=True), DETECTIONS),
        "frames": conform(frames, FRAMES),
    }
    tables["flights"] = tabulate_flights(tables["stretches"], waypoints[list(WAYPOINTS)], tables["detections"])
    observed = Result.of(Extent(window, window, BOX), settings, Record.following(settings), tables)
    energy_j = (
        contrails.ef.astype(float).groupby(contrails.flight_id).sum().reindex(tables["flights"].flight_id, fill_value=0)
    )
    return Scene(observed, weather, true_weather, energy_j)


def compare(scene: Scene) -> pd.DataFrame:
    """For each flight, the errors of both runs, and whether the range holds the truth."""
    flights = cc.run_cocip(scene.observed, scene.weather).flights.set_index("flight_id")
    true_j = scene.true_energy_j
    return pd.DataFrame(
        {
            "true_j": true_j,
            "free_error_j": flights.cocip_energy_j - true_j,
            "held_error_j": flights.life_energy_j - true_j,
            "is_held": true_j.between(flights.life_energy_low_j, flights.life_energy_high_j),
        }
    )


def score(flights: pd.DataFrame) -> dict[str, float]:
    errors = flights[["held_error_j", "free_error_j"]]
    return {
        "flights": len(flights),
        "mean_error_ratio": np.divide(*errors.abs().mean()),
        "rms_error_ratio": np.sqrt(np.divide(*(errors**2).mean())),
        "held_bias": flights.held_error_j.sum() / flights.true_j.abs().sum(),
        "in_range": flights.is_held.mean(),
        "with_contrail_in_range": flights.is_held[flights.true_j != 0].mean(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--first-seed", type=int, default=200)
    parser.add_argument("--scenes", type=int, default=8)
    parser.add_argument("--unrelated", action="store_true", help="our humidity tells nothing of the true one")
    asked = parser.parse_args()
    seeds = range(asked.first_seed, asked.first_seed + asked.scenes)
    scenes = {str(seed): compare(simulate_scene(seed, unrelated=asked.unrelated)) for seed in seeds}
    scenes["all"] = pd.concat(scenes)
    print(pd.DataFrame({name: score(flights) for name, flights in scenes.items()}).T.round(2).to_string())
