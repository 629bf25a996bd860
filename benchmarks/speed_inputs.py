"""Simulated inputs for the speed benchmarks. Each is made once and kept in the work folder."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from contrail_core import Settings
from contrail_core.base.files import written_whole
from contrail_core.base.frame import ASH_BANDS, Band
from contrail_core.base.geometry.extent import Window
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.geometry.parallax import GEOSTATIONARY_HEIGHT_M
from contrail_core.base.geometry.regions import REGIONS
from contrail_core.base.ledger import Ledger
from contrail_core.base.progress import with_progress
from contrail_core.read.imagery import find_scans
from contrail_core.read.imagery.reading import read_image
from contrail_core.simulation import write_demo_scene
from contrail_core.simulation.imager import Imager
from contrail_core.simulation.plumes import drift_plumes
from contrail_core.simulation.scene import scan_dataset
from contrail_core.simulation.sky import Sky, simulate_weather
from contrail_core.simulation.traffic import listed_traffic, simulate_flights

DAY = Window.of_day(pd.Timestamp("2024-03-05").date())
SCANS = 180  # every ten minutes, with three hours before and after the day
CONUS_SHAPE = (1500, 2500)
_CORNER_RAD, _STEP_RAD = (-0.101332, 0.128212), 56e-6  # of the CONUS sector of GOES-East
_CHANNELS = {Band.PHASE: 11, Band.WINDOW: 14, Band.DIRTY_WINDOW: 15}
_PLANCK_C1, _PLANCK_C2 = 1.191042e-5, 1.4387752
_FILL = 4095
_HUMID_SHARE = 0.06  # contrails then cover several times the 0.24 % that Duda et al. find over the USA
_FRAMES_PER_BACKGROUND = 12  # rendering clouds takes longer than the whole pipeline
_PROJECTION = {
    "semi_major_axis": 6378137.0,
    "semi_minor_axis": 6356752.31414,
    "perspective_point_height": GEOSTATIONARY_HEIGHT_M,
    "longitude_of_projection_origin": -75.0,
    "latitude_of_projection_origin": 0.0,
    "sweep_angle_axis": "x",
}


def conus_day(work: Path) -> Path:
    """The CONUS scans of a day and its margins as ABI level 1b files, hourly weather, and 27,000 flights a day."""
    folder = work / "day"
    if (folder / "finished").exists():
        return folder
    (folder / "imagery").mkdir(parents=True, exist_ok=True)
    box, seen = REGIONS["conus"], DAY.widened(3 * 3600, 3 * 3600)
    around = seen.widened(before_s=3 * 3600)
    sky, flights = Sky(box, seen, humid_share=_HUMID_SHARE), simulate_flights(box, around, 37_000, unlisted_share=0)
    simulate_weather(sky, around).to_netcdf(folder / "weather.nc")
    listed_traffic(flights).to_parquet(folder / "traffic.parquet")
    imager = Imager(sky, *_conus_lonlat())
    times = pd.date_range(seen.start + pd.Timedelta(seconds=77), periods=SCANS, freq="10min")
    drifting = drift_plumes(sky, flights, times, -75.2)
    for number, (time, plumes) in enumerate(with_progress(drifting, SCANS, "Simulating")):
        if number % _FRAMES_PER_BACKGROUND == 0:
            clouds = {band: kelvin for band, kelvin in imager.render(time, plumes[:2]).items() if band in ASH_BANDS}
        for band, kelvin in imager.add_contrails(clouds, plumes).items():
            _write_abi(folder / "imagery", time, band, kelvin)
    (folder / "finished").touch()
    return folder


def abi_files(work: Path, frames: int) -> list[Path]:
    return sorted((conus_day(work) / "imagery").iterdir(), key=lambda path: path.name.split("_")[3])[: 3 * frames]


def gridded_frames(work: Path) -> Path:
    """The pixels of the day's first twelve scans, declared to lie on a 2 km grid, so that none is resampled."""
    folder, settings = work / "gridded", Settings()
    grid = replace(Grid.covering(REGIONS["conus"]), height=CONUS_SHAPE[0], width=CONUS_SHAPE[1])
    for scan in find_scans(list(map(str, abi_files(work, 12))), ASH_BANDS, settings, Ledger()):
        if not (path := folder / f"{scan.time:%H%M}.nc").exists():
            kelvin = read_image(scan, ASH_BANDS, (), settings).kelvin
            with written_whole(path) as scratch:
                scan_dataset(kelvin, scan.time, grid, -75.2).to_netcdf(scratch)
    return folder


def paper_sized_scene(work: Path) -> Path:
    """26,000 detections over the USA, with about 12,000 flights and 1.3 million positions."""
    folder = work / "lines"
    if not (folder / "detections.geojson").exists():
        scene = write_demo_scene(
            folder, 0, frames=36, step_s=900, box=REGIONS["conus"], flights=13_000, with_imagery=False
        )
        lines = json.loads(scene.true_lines.read_text())
        contrail = pd.read_parquet(scene.truth).contrail.to_numpy()
        # Whole contrails are left out, so that the others keep all their sightings.
        rank = np.random.default_rng(0).random(contrail.max() + 1)[contrail]
        lines["features"] = [lines["features"][row] for row in np.sort(rank.argsort()[:26_000])]
        (folder / "detections.geojson").write_text(json.dumps(lines))
    return folder


def tenfold_scene(work: Path) -> Path:
    """The paper-sized scene ten times over, one after another, each time with other aircraft."""
    source, folder = paper_sized_scene(work), work / "tenfold"
    if not (folder / "detections.geojson").exists():
        folder.mkdir(exist_ok=True)
        weather, traffic = xr.load_dataset(source / "weather.nc"), pd.read_parquet(source / "traffic.parquet")
        lines, period = json.loads((source / "detections.geojson").read_text()), pd.Timedelta(hours=len(weather.u))
        weathers = [weather.assign_coords(valid_time=weather.valid_time + copy * period) for copy in range(10)]
        xr.concat(weathers, "valid_time").to_netcdf(folder / "weather.nc")
        pd.concat(
            traffic.assign(
                time=traffic.time + copy * int(period.total_seconds()), icao24=str(copy) + traffic.icao24.str[1:]
            )
            for copy in range(10)
        ).to_parquet(folder / "traffic.parquet")
        lines["features"] = [_later(line, copy, period) for copy in range(10) for line in lines["features"]]
        (folder / "detections.geojson").write_text(json.dumps(lines))
    return folder


def _later(line: dict, copy: int, period: pd.Timedelta) -> dict:
    given = line["properties"]
    time = (pd.Timestamp(given["time"]) + copy * period).isoformat()
    return line | {"properties": given | {"time": time, "detection_id": f"{copy}-{given['detection_id']}"}}


def _conus_lonlat() -> tuple[np.ndarray, np.ndarray]:
    rows, columns = np.indices(CONUS_SHAPE) * _STEP_RAD
    view = pyproj.Proj(proj="geos", h=GEOSTATIONARY_HEIGHT_M, lon_0=-75, sweep="x", ellps="GRS80")
    return view(
        (_CORNER_RAD[0] + columns) * GEOSTATIONARY_HEIGHT_M,
        (_CORNER_RAD[1] - rows) * GEOSTATIONARY_HEIGHT_M,
        inverse=True,
    )


def _write_abi(folder: Path, start: pd.Timestamp, band: Band, kelvin: np.ndarray) -> None:
    """Twelve bits in compressed chunks of 250 by 250, as NOAA writes them."""
    fk1, fk2 = _PLANCK_C1 * (1e4 / band.value) ** 3, _PLANCK_C2 * 1e4 / band.value
    scale = np.float32(fk1 / np.expm1(fk2 / 340) / _FILL)
    counts = np.nan_to_num(fk1 / np.expm1(fk2 / kelvin) / scale, nan=_FILL).round().astype("i2")
    end = start + pd.Timedelta(seconds=157)
    packing = {"scale_factor": scale, "add_offset": np.float32(0), "_FillValue": np.int16(_FILL), "_Unsigned": "true"}
    scan = xr.Dataset(
        {
            "Rad": (("y", "x"), counts, packing | {"units": "mW m-2 sr-1 (cm-1)-1"}),
            "DQF": (("y", "x"), np.where(counts == _FILL, 3, 0).astype("i1")),
            "goes_imager_projection": ((), 0, _PROJECTION),
            "nominal_satellite_subpoint_lon": np.float32(-75.2),
            "nominal_satellite_subpoint_lat": 0.0,
            "nominal_satellite_height": ((), GEOSTATIONARY_HEIGHT_M / 1000, {"units": "km"}),
            **{"yaw_flip_flag": 0, "planck_fk1": fk1, "planck_fk2": fk2, "planck_bc1": 0.0, "planck_bc2": 1.0},
        },
        {
            "x": (
                "x",
                np.arange(CONUS_SHAPE[1], dtype="i2"),
                {"scale_factor": _STEP_RAD, "add_offset": _CORNER_RAD[0]},
            ),
            "y": (
                "y",
                np.arange(CONUS_SHAPE[0], dtype="i2"),
                {"scale_factor": -_STEP_RAD, "add_offset": _CORNER_RAD[1]},
            ),
        },
        {
            "time_coverage_start": f"{start:%Y-%m-%dT%H:%M:%S}.0Z",
            "time_coverage_end": f"{end:%Y-%m-%dT%H:%M:%S}.0Z",
            "spatial_resolution": "2km at nadir",
            "simulated": "true",
        },
    )
    name = f"OR_ABI-L1b-RadC-M6C{_CHANNELS[band]}_G16_s{start:%Y%j%H%M%S}0_e{end:%Y%j%H%M%S}0_c{end:%Y%j%H%M%S}0.nc"
    chunked = {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": (250, 250)}
    scan.to_netcdf(folder / name, encoding={"Rad": chunked, "DQF": chunked})
