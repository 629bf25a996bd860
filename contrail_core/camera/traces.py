"""The flights around a camera, and their contrails at the moment of a photograph (Sect. 3.4)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.geometry.atmosphere import standard_altitude_m, standard_pressure_hpa
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.geometry.geodesy import bearing_deg
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.camera.site import Site
from contrail_core.flights import advect, sample_weather
from contrail_core.flights.resampling import resample
from contrail_core.flights.traffic import read_traffic
from contrail_core.read.weather import read_weather

STEP_S = 4.0  # about 1 km of flight, so that tracks bend smoothly through a wide lens
TRAFFIC_STEP_S = 10
FASTEST_WIND_KM_S = 0.08
# The plume of Schumann (2012) once the wake has decayed. Assumed values, of the usual size for an airliner.
FIRST_WIDTH_M = 50.0
FIRST_DEPTH_M = 200.0
HORIZONTAL_DIFFUSIVITY_M2_S = 10.0
VERTICAL_DIFFUSIVITY_M2_S = 0.2
UNRESOLVED_SHEAR_PER_S = 0.002
_SHEAR_LAYER_M = 500.0


def read_winds(
    paths: Sequence[str], sites: Sequence[Site], times: Any, settings: Settings, ledger: Ledger
) -> xr.Dataset:
    return read_weather(paths, settings, ledger, *_surroundings(sites, times, settings))


def read_flights(
    paths: Sequence[str], sites: Sequence[Site], times: Any, settings: Settings, ledger: Ledger
) -> pd.DataFrame:
    """Read more finely than for a satellite, since a camera sees an aircraft cut a corner."""
    window, box = _surroundings(sites, times, settings)
    fine = settings.with_values("traffic", step_s=min(settings.traffic.step_s, TRAFFIC_STEP_S))
    return read_traffic(paths, fine, ledger, window.widened(after_s=TRAFFIC_STEP_S), box)


def _surroundings(sites: Sequence[Site], times: Any, settings: Settings) -> tuple[Window, Box]:
    """When and where an aircraft may have flown for its contrail to be in view."""
    box = Box.around([site.longitude for site in sites], [site.latitude for site in sites])
    reach_km = settings.camera.range_km + FASTEST_WIND_KM_S * settings.camera.max_age_s
    return Window.around(times).widened(before_s=settings.camera.max_age_s), box.widened(reach_km)


def tracks_until(waypoints: pd.DataFrame, time: pd.Timestamp, longest_s: float) -> pd.DataFrame:
    """Closely spaced waypoints that end exactly at `time`: the youngest contrail reaches up to its aircraft."""
    recent = resample(waypoints, STEP_S, origin=time)
    recent = recent[recent["time"].between(time - pd.Timedelta(seconds=longest_s), time, "right")]
    tracks = waypoints.iloc[recent["waypoint"]].assign(**{name: recent[name].to_numpy() for name in recent.columns[1:]})
    return tracks[tracks.duplicated("segment", keep=False)].reset_index(drop=True)


def traces_at(tracks: pd.DataFrame, weather: xr.Dataset, time: pd.Timestamp, settings: Settings) -> pd.DataFrame:
    """Where the air that the tracks passed through is at `time`; `waypoint` is the position in `tracks`."""
    young = settings.with_values("advection", max_age_s=settings.camera.max_age_s)
    ((_, traces),) = advect(tracks, weather, [time], young)
    return traces[traces.duplicated("segment", keep=False)].reset_index(drop=True)


def with_widths(traces: pd.DataFrame, weather: xr.Dataset, time: pd.Timestamp) -> pd.DataFrame:
    """Add each trace's heading and modelled width, from the shear across it."""
    ahead, behind = (
        traces.groupby("segment")[["lon", "lat"]].shift(step).fillna(traces[["lon", "lat"]]) for step in (-1, 1)
    )
    heading = np.radians(bearing_deg(behind["lon"], behind["lat"], ahead["lon"], ahead["lat"]).to_numpy())
    levels_m = standard_altitude_m(traces["pressure_hpa"].to_numpy()) + np.array([[-0.5], [0.5]]) * _SHEAR_LAYER_M
    place = standard_pressure_hpa(levels_m), traces["lon"].to_numpy(), traces["lat"].to_numpy()
    u, v = sample_weather(weather, ("u_m_s", "v_m_s"), time.to_datetime64(), *place).values()
    below, above = u * np.cos(heading) - v * np.sin(heading)
    shear_per_s = np.hypot(np.nan_to_num(above - below) / _SHEAR_LAYER_M, UNRESOLVED_SHEAR_PER_S)
    return traces.assign(heading_rad=heading, width_m=plume_width_m(traces["age_s"].to_numpy(), shear_per_s))


def plume_width_m(age_s: Any, shear_per_s: Any) -> Any:
    """Width of CoCiP's Gaussian plume in a steady shear."""
    sheared_m2 = (shear_per_s * age_s) ** 2 * (FIRST_DEPTH_M**2 / 8 + 2 / 3 * VERTICAL_DIFFUSIVITY_M2_S * age_s)
    return np.sqrt(FIRST_WIDTH_M**2 + 8 * (2 * HORIZONTAL_DIFFUSIVITY_M2_S * age_s + sheared_m2))
