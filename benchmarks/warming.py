"""Compare the energy forcing of contrails, as retrieved from simulated imagery, with that of CoCiP, which made them.

    python benchmarks/warming.py

CoCiP (Schumann 2012) grows each flight's contrail and works out its forcing. Its optical depth and width are drawn
into infrared frames by the simulator's own radiative transfer. The network finds the lines, and they are given their
true tracks, so that the figures measure the retrieval and not the tracking.
"""

import itertools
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
from contrail_core.base.columns import ENERGIES
from contrail_core.base.frame import ASH_BANDS, Band
from contrail_core.base.geometry.extent import Box
from contrail_core.base.geometry.geodesy import KM_PER_DEGREE
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.geometry.parallax import cos_view_zenith
from contrail_core.base.ledger import Ledger
from contrail_core.detection.optics import broadband_flux_w_m2
from contrail_core.observation.warming import add_warming
from contrail_core.read.weather import read_weather
from contrail_core.simulation.scene import scan_dataset

# In March at 100 degrees west, the Sun stands at 50, 15 and well under 0 degrees in the middle of these scenes.
STARTS = {"day": "2024-03-20 18:00", "low sun": "2024-03-20 22:50", "night": "2024-03-20 07:00"}
BOX = Box(-101.5, 39, -98.5, 41)
LATITUDES = {"A320": 39.45, "B789": 40.0, "B77W": 40.55}
STEP = np.timedelta64(600, "s")
FRAMES = 8
BLUR_KM = 1.0  # the standard deviation of the imager's blur
# Absorption by small ice crystals, as a share of the visible optical depth.
ABSORPTION = {Band.PHASE: 0.38, Band.WINDOW: 0.5, Band.DIRTY_WINDOW: 0.65}


class Case(NamedTuple):
    sun: str
    background_k: float = 288.0
    albedo: float = 0.15
    satellite_longitude: float = -75.2
    rhi: float = 1.2
    air_k: float = 218.0
    shear_per_s: float = 0.002


def simulate_air(case: Case) -> tuple[xr.Dataset, xr.Dataset]:
    """Even, supersaturated air in a shear, and its radiation in ERA5's hourly sums."""
    times = pd.date_range(pd.Timestamp(STARTS[case.sun]).floor("h") - pd.Timedelta("1h"), periods=6, freq="h")
    grid = {"longitude": np.arange(-106.0, -93), "latitude": np.arange(36.0, 45), "time": times}
    axes = xr.Dataset(coords=grid | {"level": ("level", [175.0, 200, 225, 250, 300, 350], {"units": "hPa"})})
    level = xr.broadcast(axes.longitude, axes.latitude, axes.level, axes.time)[2].drop_attrs()
    above_m = units.pl_to_m(level) - units.ft_to_m(35_000)
    temperature_k = case.air_k - 0.005 * above_m
    fields = {
        "air_temperature": temperature_k,
        "specific_humidity": case.rhi * thermo.q_sat_ice(temperature_k, 100 * level),
        "northward_wind": case.shear_per_s * above_m,
        "geopotential": 9.80665 * units.pl_to_m(level),
    }
    calm = ("eastward_wind", "lagrangian_tendency_of_air_pressure", "mass_fraction_of_cloud_ice_in_air")
    flat = level.isel(level=0, drop=True)
    lon, lat, time = np.ix_(*(flat[axis].values for axis in flat.dims))
    sunlight = np.mean([geo.solar_direct_radiation(lon, lat, time - STEP * (n + 0.5)) for n in range(6)], axis=0)
    fluxes = {
        "top_net_solar_radiation": flat.copy(data=(1 - case.albedo) * sunlight),
        "top_net_thermal_radiation": 0 * flat - broadband_flux_w_m2(case.background_k),
    }
    radiation = xr.Dataset({name: (3600 * flux).assign_attrs(units="J m**-2") for name, flux in fluxes.items()})
    return axes.assign(fields | dict.fromkeys(calm, 0 * level)), radiation


def run_cocip(case: Case, air: xr.Dataset, radiation: xr.Dataset) -> pd.DataFrame:
    """A row for each segment of each contrail in each frame."""
    start = pd.Timestamp(STARTS[case.sun])
    lon = np.linspace(-101.1, -98.9, 14)
    times = start - pd.Timedelta("14min") + pd.to_timedelta(np.arange(len(lon)), "min")
    flights = [
        Flight(
            longitude=lon,
            latitude=lat + 0 * lon,
            altitude_ft=35_000 + 0 * lon,
            time=times,
            flight_id=name,
            aircraft_type=name,
        )
        for name, lat in LATITUDES.items()
    ]
    era5 = {"provider": "ECMWF", "dataset": "ERA5", "product": "reanalysis"}
    with warnings.catch_warnings(action="ignore"):
        met, rad = MetDataset(air, **era5), MetDataset(radiation.expand_dims(level=[-1]), **era5)
        model = Cocip(met, rad, aircraft_performance=PSFlight(), dt_integration=STEP, max_age=(FRAMES + 3) * STEP)
        model.eval(Fleet.from_seq(flights))
    return model.contrail[model.contrail["time"].between(start + STEP, start + FRAMES * STEP)]


def draw_frames(case: Case, segments: pd.DataFrame) -> xr.Dataset:
    """Each segment is a Gaussian puff that holds its optical depth times its area."""
    grid, noise = Grid.covering(BOX), np.random.default_rng(0)
    lon, lat = grid.lonlat(*np.indices(grid.shape))
    scans = []
    for time, live in segments.groupby("time"):
        depth = np.zeros(grid.shape)
        for one in live[live["segment_length"] > 0].itertuples():
            along_km = (lon - one.longitude) * KM_PER_DEGREE * np.cos(np.radians(lat)) - one.segment_length / 2000
            across_km = (lat - one.latitude) * KM_PER_DEGREE
            sigma_km, length_km = np.hypot(one.width / 1000 / np.sqrt(8), BLUR_KM), one.segment_length / 1000
            shape = np.exp(-((across_km / sigma_km) ** 2 + (2 * along_km / length_km) ** 2) / 2)
            depth += one.tau_contrail * one.width / 1000 / (np.pi * sigma_km) * shape
        kelvin = {}
        for band in ASH_BANDS:
            through = np.exp(-ABSORPTION[band] * depth / cos_view_zenith(lon, lat, case.satellite_longitude))
            planck_k, behind_k = 14387.77 / band.value, case.background_k - (band is not Band.WINDOW)
            radiance = through / np.expm1(planck_k / behind_k) + (1 - through) / np.expm1(planck_k / case.air_k)
            kelvin[band] = (planck_k / np.log1p(1 / radiance) + noise.normal(0, 0.08, grid.shape)).astype("f4")
        scans.append(scan_dataset(kelvin, time, grid, case.satellite_longitude))
    return xr.concat(scans, "time", data_vars="minimal")


def compare(case: Case) -> dict[str, float]:
    """The error of the energy over CoCiP's longwave energy, summed over the frames in which each contrail is seen."""
    air, radiation = simulate_air(case)
    segments = run_cocip(case, air, radiation)
    found = cc.detect(cc.open_imagery(draw_frames(case, segments)))
    nearest = np.abs(found.detections["lat1"].to_numpy()[:, None] - list(LATITUDES.values())).argmin(axis=1)
    sightings = found.detections.assign(contrail_id=np.array(list(LATITUDES))[nearest], flight_level=350.0)
    ages = sightings.groupby("contrail_id")["frame_time"].agg(["min", "max"]).reindex(segments["flight_id"])
    seen = segments[segments["time"].between(ages["min"].to_numpy(), ages["max"].to_numpy())]
    area_time = seen["width"] * seen["segment_length"] * (STEP / np.timedelta64(1, "s"))
    longwave_j, net_j = ((seen[name] * area_time).sum() for name in ("rf_lw", "rf_net"))

    def energies(detections: pd.DataFrame, *given: xr.Dataset) -> pd.Series:
        settings, contrails = cc.Settings(), pd.DataFrame({"contrail_id": list(LATITUDES)})
        weather = read_weather(list(given), settings, Ledger.silent())
        return add_warming(detections, contrails, weather, found.images, settings, Ledger.silent())[1][ENERGIES].sum()

    ways = {
        "error_with_radiation": energies(sightings, air, radiation),
        "error_with_estimate": energies(sightings, air),
        "error_from_depth_alone": energies(sightings.assign(longwave_forcing_w_m2=np.nan), air, radiation),
    }
    return {
        "sightings": len(sightings),
        "cocip_net_over_longwave": net_j / longwave_j,
        **{name: (it["energy_forcing_j"] - net_j) / longwave_j for name, it in ways.items()},
        "ranges_that_hold_cocip": sum(
            it.energy_forcing_low_j < net_j < it.energy_forcing_high_j for it in ways.values()
        ),
    }


if __name__ == "__main__":
    scenes = [
        {},
        {"background_k": 268.0, "albedo": 0.5},
        {"satellite_longitude": -100.0, "rhi": 1.1, "air_k": 224.0},
        {"satellite_longitude": -150.0, "rhi": 1.35, "air_k": 212.0},
        {"background_k": 280.0, "albedo": 0.3, "rhi": 1.25, "air_k": 215.0, "shear_per_s": 0.005},
    ]
    cases = [Case(sun, **scene) for scene, sun in itertools.product(scenes, STARTS)]
    print(pd.DataFrame([case._asdict() | compare(case) for case in cases]).round(3).to_string(index=False))
