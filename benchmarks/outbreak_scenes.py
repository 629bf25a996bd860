"""Simulated outbreaks, taken as far as attribution's inputs."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd
import xarray as xr

from contrail_core import Settings
from contrail_core.base.frame import Frame, FrameResult
from contrail_core.base.geometry.extent import Box
from contrail_core.base.ledger import Ledger
from contrail_core.detection.registry import make_detector
from contrail_core.detection.result import summarise_frame
from contrail_core.detection.tiling import map_contrails
from contrail_core.flights.traffic import read_traffic
from contrail_core.read.weather import read_weather
from contrail_core.simulation import Outbreak
from contrail_core.store.masks import frame_row


@dataclass(frozen=True)
class Case:
    images: list[FrameResult]
    waypoints: pd.DataFrame
    weather: xr.Dataset
    truth: pd.DataFrame
    wind_error_m_s: float

    @property
    def detections(self) -> pd.DataFrame:
        return pd.concat([image.detections for image in self.images], ignore_index=True)

    @property
    def frames(self) -> pd.DataFrame:
        return pd.DataFrame(map(frame_row, self.images))


def detect(frames: Sequence[Frame]) -> list[FrameResult]:
    settings = Settings()
    detector = make_detector(settings)
    maps = (map_contrails(frame, detector, settings.detection.tile_px) for frame in frames)
    return [summarise_frame(frame, found, detector.name, settings) for frame, found in zip(frames, maps, strict=True)]


def case_of(sky: Outbreak) -> Case:
    inputs = read_back(sky.traffic(), sky.weather(margin_km=400), sky.box)
    return Case(detect(sky.frames), *inputs, sky.truth, sky.sky.wind_error_m_s)


def read_back(traffic: pd.DataFrame, weather: xr.Dataset, box: Box) -> tuple[pd.DataFrame, xr.Dataset]:
    """Simulated traffic and weather as the readers hand them on."""
    with tempfile.TemporaryDirectory() as folder:
        traffic.to_parquet(traffic_path := f"{folder}/traffic.parquet")
        weather.to_netcdf(weather_path := f"{folder}/weather.nc")
        waypoints = read_traffic([traffic_path], Settings(), Ledger.silent())
        return waypoints, read_weather([weather_path], Settings(), Ledger.silent(), box=box.widened(350))


def mirrored(case: Case) -> Case:
    """With the traffic mirrored from east to west, and under other addresses, so that no name can be right."""
    middle_lon = case.images[0].grid.box.centre[0]
    return replace(case, waypoints=case.waypoints.assign(lon=2 * middle_lon - case.waypoints["lon"], icao24="mirror"))


def with_some_aircraft(case: Case, share: float) -> Case:
    """As an airline has it that knows only its own."""
    addresses = case.waypoints["icao24"].drop_duplicates().sample(frac=share, random_state=0)
    return replace(case, waypoints=case.waypoints[case.waypoints["icao24"].isin(addresses)].reset_index(drop=True))


def without_evidence(case: Case) -> Case:
    """As if only the probability masks had been given."""
    return replace(case, images=[replace(image, packed_evidence=None, packed_window=None) for image in case.images])
