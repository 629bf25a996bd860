"""Outbreaks: skies in which many untidy contrails cross. A seed draws the winds, the airways and the ground."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.files import written_whole
from contrail_core.base.frame import Frame
from contrail_core.base.geometry.extent import Box, Window, utc
from contrail_core.base.geometry.geodesy import displace
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.sensors import SENSORS
from contrail_core.simulation import untidy
from contrail_core.simulation.coarse import as_measured
from contrail_core.simulation.imager import Imager, Scenery
from contrail_core.simulation.mosaic import read_mosaic
from contrail_core.simulation.plumes import drift, form_contrails
from contrail_core.simulation.scene import LEAD_IN_S, nearest_satellite, scan_dataset
from contrail_core.simulation.sky import WEATHER_MARGIN_KM, Air, Sky, simulate_weather
from contrail_core.simulation.traffic import listed_traffic, simulate_flights, size_km, with_reception_holes
from contrail_core.simulation.truth import as_seen, true_points

OUTBREAK_BOX = Box(-96.0, 35.0, -87.4, 42.0)  # 400 pixels square, around Missouri
EUROPE_BOX = Box(2.8, 43.5, 13.2, 50.5)  # as large, around Switzerland
OUTBREAK_START = utc("2024-03-05T15:00")
MODERATE, DENSE, VERY_DENSE = 0.4, 1.0, 2.0  # values for `density`
_FLIGHTS_PER_HOUR_AND_KM = 0.26  # for each kilometre of the box's side, at a density of 1
_HUMID_SHARE = 0.22
_STREAKS_PER_HOUR_AND_KM2 = 4e-5


@dataclass(frozen=True)
class Outbreak:
    """A simulated outbreak in memory."""

    frames: tuple[Frame, ...]
    truth: pd.DataFrame  # see `true_points`
    flown: pd.DataFrame  # every true waypoint, as from `simulate_flights`, with whether a contrail `persists` there
    sky: Sky
    window: Window

    @property
    def box(self) -> Box:
        return self.sky.box

    def traffic(self) -> pd.DataFrame:
        """What a receiver network heard, in the columns of OpenSky's history."""
        return listed_traffic(self.flown)

    def weather(self, margin_km: float = WEATHER_MARGIN_KM) -> xr.Dataset:
        """The imperfect weather, in the layout of ERA5."""
        return simulate_weather(self.sky, self.window.widened(LEAD_IN_S, 0), margin_km)

    def write(self, folder: Path) -> None:
        """Write `imagery/`, `weather.nc`, `traffic.parquet` and `truth.parquet` into a folder."""
        for frame in self.frames:
            with written_whole(Path(folder) / "imagery" / f"simulated-{frame.time:%Y%m%dT%H%M%S}.nc") as path:
                scan = scan_dataset(frame.kelvin, frame.time, frame.grid, frame.satellite_longitude)
                scan.assign_attrs({"sensor": frame.sensor} if frame.sensor else {}).to_netcdf(path)
        with written_whole(Path(folder) / "weather.nc") as path:
            self.weather().to_netcdf(path)
        zoned = {name: self.truth[name].dt.tz_localize("UTC") for name in ("time", "formation_time")}
        for name, table in (("traffic", self.traffic()), ("truth", self.truth.assign(**zoned))):
            with written_whole(Path(folder) / f"{name}.parquet") as path:
                table.to_parquet(path, index=False)


def simulate_outbreak(
    seed: int = 0,
    density: float = DENSE,
    *,
    untidiness: float = 1.0,
    wind_error_m_s: float = 2.2,
    unlisted_share: float = 0.08,
    unheard_area_share: float = 0.05,
    backgrounds: Path | None = None,
    box: Box = OUTBREAK_BOX,
    start: pd.Timestamp = OUTBREAK_START,
    frames: int = 15,
    step_s: float | None = None,
    sensor: str = "",
) -> Outbreak:
    """Simulate an outbreak and its known answer.

    `density` scales the kilometres of contrail, half through the traffic and half through the humid air.
    `untidiness`, from 0 to 1, scales eddies, beads, each contrail's own drift and the misplacement of the images.
    `wind_error_m_s` is the standard deviation of each component of the weather file's wind.
    `unlisted_share` of the flights are missing from the traffic, and so is every flight over `unheard_area_share` of
    the box. `backgrounds` is a folder of real tiles (see `read_mosaic`) to use in place of simulated ground.
    `sensor` (abi, fci or seviri) gives the images its channels, its noise, its footprint in the box and, without
    `step_s`, its cadence. By default they are sharp at 2 km and ten minutes apart; the truth is always judged so.
    """
    step_s = step_s or SENSORS[sensor or "abi"].cadence_s
    times = pd.date_range(utc(start), periods=frames, freq=pd.Timedelta(seconds=step_s))
    window = Window(times[0], times[-1] + pd.Timedelta(seconds=step_s))
    rng = np.random.default_rng([seed, 7])
    humid_share = min(_HUMID_SHARE * np.sqrt(density), 0.9)
    sky = Sky(box, window, seed, wind_error_m_s, humid_share, _draw_air(rng, untidiness))
    area_km2, flying = np.prod(size_km(box)), window.widened(LEAD_IN_S, 0)

    flights = round(_FLIGHTS_PER_HOUR_AND_KM * np.sqrt(density * area_km2) * _hours(flying))
    flown = simulate_flights(box, flying, flights, seed, unlisted_share, narrow_share=0.5, climbing_share=0.25)
    flown = with_reception_holes(flown, box, unheard_area_share, seed)
    born = untidy.varied(form_contrails(sky, flown, seed), untidiness, rng)
    flown = flown.assign(persists=flown.index.isin(born.waypoint))
    streaks = untidy.form_streaks(sky, window, round(_STREAKS_PER_HOUR_AND_KM2 * area_km2 * (_hours(window) + 1)), rng)
    misplaced_km = untidy.misplacements_km(frames, untidiness, rng)

    grid, satellite_longitude = Grid.covering(box), nearest_satellite(box)
    imager = Imager(sky, *grid.lonlat(*np.indices(grid.shape)), seed, _draw_scenery(rng, backgrounds))
    contrails, natural = (
        _misplace(drift(sky, points, times, satellite_longitude), misplaced_km) for points in (born, streaks)
    )
    scans, truths = [], []
    for time, plumes, wisps in zip(times, contrails, natural, strict=True):
        behind = imager.add_contrails(imager.background(time), wisps)
        kelvin = imager.add_contrails(behind, untidy.beaded(plumes, untidiness, seed))
        at_once = np.broadcast_to(np.float32(0), grid.shape)
        scan = Frame(time, grid, kelvin, at_once, satellite_longitude, simulated=True)
        scans.append(
            as_measured(scan, SENSORS[sensor], rng) if sensor else replace(scan, kelvin=imager.measure(kelvin))
        )
        truths.append(as_seen(plumes, behind, grid).assign(time=time))
    return Outbreak(tuple(scans), true_points(pd.concat(truths, ignore_index=True), flown), flown, sky, window)


def _draw_air(rng: np.random.Generator, untidiness: float) -> Air:
    speed_m_s, towards = rng.uniform(12, 50), rng.normal(np.radians(85), np.radians(35))
    return Air(
        mean_wind_m_s=(speed_m_s * np.sin(towards), speed_m_s * np.cos(towards)),
        shear_per_s=(rng.normal(0.001, 0.003), rng.normal(0, 0.002)),
        eddy_m_s=0.2 + 0.6 * untidiness,
        waves_of_all_sizes=True,
        humidity_error=rng.uniform(0.08, 0.2),
        dry_bias=rng.uniform(0, 0.15),
    )


def _draw_scenery(rng: np.random.Generator, backgrounds: Path | None) -> Scenery:
    return Scenery(
        surface_k=rng.uniform(270, 296),
        low_cloud=rng.uniform(-0.7, 1.3),
        cirrus=rng.uniform(0.2, 1.2),
        mosaic=None if backgrounds is None else read_mosaic(backgrounds, rng),
    )


def _misplace(drifted: Iterator[tuple[pd.Timestamp, pd.DataFrame]], by_km: np.ndarray) -> Iterator[pd.DataFrame]:
    for (_, plumes), (east_km, north_km) in zip(drifted, by_km, strict=True):
        lon, lat = displace(plumes.lon, plumes.lat, east_km, north_km)
        yield plumes.assign(lon=lon, lat=lat)


def _hours(window: Window) -> float:
    return (window.end - window.start) / pd.Timedelta(hours=1)
