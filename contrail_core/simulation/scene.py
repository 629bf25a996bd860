"""A whole scene on disk: imagery, weather, traffic and the known answer."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.files import written_whole
from contrail_core.base.geometry.extent import Box, Window, utc
from contrail_core.base.geometry.grid import Grid
from contrail_core.simulation.imager import Imager, Kelvin
from contrail_core.simulation.plumes import drift_plumes
from contrail_core.simulation.sky import Sky, simulate_weather
from contrail_core.simulation.traffic import listed_traffic, simulate_flights
from contrail_core.simulation.truth import on_grid, true_sightings, write_true_lines

DEMO_BOX = Box(-80.0, 35.6, -69.0, 42.6)  # the coast from Cape Hatteras to Boston
DEMO_START = utc("2024-04-12T15:00")
DEMO_SEED = 6  # spreads the contrails over the whole picture
LEAD_IN_S = 3 * 3600  # a run asks for weather and traffic from this long before its first frame
_GEOSTATIONARY_LONGITUDES = np.array([-137.0, -75.2, 0.0, 45.5, 140.7])
_PACKING = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 260.0, "_FillValue": -32768}


@dataclass(frozen=True)
class DemoScene:
    imagery: Path  # a folder, which stays empty if no imagery was asked for
    weather: Path
    traffic: Path
    truth: Path
    true_lines: Path  # the truth's lines as detections in GeoJSON, with the same `detection_id`
    window: Window
    box: Box


def write_demo_scene(
    folder: Path,
    seed: int = DEMO_SEED,
    start: pd.Timestamp | None = None,
    *,
    frames: int = 12,
    step_s: float = 600,
    box: Box = DEMO_BOX,
    flights: int = 200,
    wind_error_m_s: float = 2.5,
    with_imagery: bool = True,
) -> DemoScene:
    """Simulate a scene. The flights are spread over the frames' time and the three hours before it."""
    times = pd.date_range(utc(start or DEMO_START), periods=frames, freq=pd.Timedelta(seconds=step_s))
    window = Window(times[0], times[-1] + pd.Timedelta(seconds=step_s))
    names = ("imagery", "weather.nc", "traffic.parquet", "truth.parquet", "true-lines.geojson")
    imagery, weather, traffic, truth_path, true_lines = (Path(folder) / name for name in names)
    satellite_longitude = nearest_satellite(box)

    surrounding = window.widened(LEAD_IN_S, step_s)
    sky = Sky(box, window, seed, wind_error_m_s)
    flown = simulate_flights(box, surrounding, flights, seed)
    with written_whole(weather) as path:
        simulate_weather(sky, surrounding).to_netcdf(path)
    with written_whole(traffic) as path:
        listed_traffic(flown).to_parquet(path)

    imagery.mkdir(exist_ok=True)
    grid = Grid.covering(box)
    imager = Imager(sky, *grid.lonlat(*np.indices(grid.shape)), seed) if with_imagery else None
    sightings = []
    for time, plumes in drift_plumes(sky, flown, times, satellite_longitude, seed):
        sightings.append(true_sightings(time, plumes[on_grid(plumes, grid)], flown))
        if imager:
            with written_whole(imagery / f"simulated-{time:%Y%m%dT%H%M%S}.nc") as path:
                scan_dataset(imager.render(time, plumes), time, grid, satellite_longitude).to_netcdf(path)

    truth = pd.concat(sightings, ignore_index=True).reset_index(names="detection_id")
    truth.attrs["simulated"] = "true"
    with written_whole(truth_path) as path:
        truth.to_parquet(path)
    with written_whole(true_lines) as path:
        write_true_lines(truth, path, satellite_longitude)
    return DemoScene(imagery, weather, traffic, truth_path, true_lines, window, box)


def scan_dataset(kelvin: Kelvin, time: pd.Timestamp, grid: Grid, satellite_longitude: float) -> xr.Dataset:
    """One frame as CF NetCDF imagery."""
    scan = xr.Dataset(
        {"crs": ((), 0, grid.crs.to_cf())},
        coords={
            "time": [time],
            "y": ("y", grid.y_m, {"standard_name": "projection_y_coordinate", "units": "m"}),
            "x": ("x", grid.x_m, {"standard_name": "projection_x_coordinate", "units": "m"}),
        },
        attrs={"Conventions": "CF-1.8", "satellite_longitude": satellite_longitude, "simulated": "true"},
    )
    for band, values in kelvin.items():
        attributes = {"standard_name": "toa_brightness_temperature", "units": "K", "grid_mapping": "crs"}
        scan[band.name.lower()] = xr.Variable(
            ("time", "y", "x"), values[None], {**attributes, "wavelength": band.value}, dict(_PACKING)
        )
    return scan


def nearest_satellite(box: Box) -> float:
    return float(_GEOSTATIONARY_LONGITUDES[np.cos(np.radians(_GEOSTATIONARY_LONGITUDES - box.centre[0])).argmax()])
