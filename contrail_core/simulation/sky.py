"""A made-up atmosphere that can be asked about any point, and the imperfect weather file that describes it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.geometry import atmosphere
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.geometry.geodesy import EARTH_RADIUS_KM, KM_PER_DEGREE, wrap_longitude

CRUISE_M = 11_000.0
HEIGHT_OVER_PRESSURE_ALTITUDE = 1.02
ERA5_LEVELS_HPA = (400.0, 350.0, 300.0, 250.0, 225.0, 200.0, 175.0, 150.0)
ERA5_STEP_DEG = 0.25
WEATHER_MARGIN_KM = 850.0  # a run asks for this much around its imagery
_WAVES = 24


class Points(NamedTuple):
    """Places and times; the four broadcast against each other."""

    lon: Any
    lat: Any
    pressure_altitude_m: Any
    elapsed_s: Any  # since the sky's epoch


@dataclass(frozen=True)
class Air:
    """The character of an air mass. Pairs are east and north."""

    mean_wind_m_s: tuple[float, float] = (21.0, 7.0)
    shear_per_s: tuple[float, float] = (0.002, 0.0)
    jet_m_s: float = 6.0  # how much the wind varies over some hundred kilometres
    eddy_m_s: float = 0.4  # too small for the weather file to hold; they bend contrails
    waves_of_all_sizes: bool = False  # otherwise eddies have one size, and the wind error another
    humidity_error: float = 0.06  # of the weather file, in relative humidity over ice
    dry_bias: float = 0.0


STEADY_AIR = Air()


@dataclass(frozen=True)
class _Waves:
    """A smooth random field of unit variance, as a sum of plane waves."""

    wavenumbers: np.ndarray
    phases: np.ndarray
    amplitudes: np.ndarray

    @classmethod
    def draw(cls, rng: np.random.Generator, across_km: float, up_m: float, lasting_h: float) -> "_Waves":
        scales = np.array([across_km, across_km, up_m, lasting_h * 3600])
        wavenumbers = rng.normal(size=(4, _WAVES)) / scales[:, None]
        return cls._with_random_phases(rng, wavenumbers, np.full(_WAVES, np.sqrt(2 / _WAVES)))

    @classmethod
    def of_all_sizes(cls, rng: np.random.Generator, shortest_km: float, longest_km: float) -> "_Waves":
        """Energy falls as the wavenumber to the power -5/3 (Nastrom and Gage 1985). Short waves are brief."""
        wavelength_km = np.geomspace(shortest_km, longest_km, _WAVES)
        size = (wavelength_km / 100) ** (1 / 3)
        direction = rng.uniform(0, 2 * np.pi, _WAVES)
        across = 2 * np.pi / wavelength_km * np.stack([np.sin(direction), np.cos(direction)])
        up_and_in_time = rng.normal(size=(2, _WAVES)) / np.stack([700 * size, 3600 * size**2])
        return cls._with_random_phases(rng, np.vstack([across, up_and_in_time]), size * np.sqrt(2 / (size**2).sum()))

    @classmethod
    def _with_random_phases(cls, rng: np.random.Generator, wavenumbers: np.ndarray, amplitudes: np.ndarray) -> "_Waves":
        phases = rng.uniform(0, 2 * np.pi, _WAVES)
        return cls(*(values.astype(np.float32) for values in (wavenumbers, phases, amplitudes)))

    def __call__(self, coordinates: np.ndarray) -> np.ndarray:
        flat = coordinates.reshape(-1, 4)
        blocks = np.array_split(flat, len(flat) // 8192 + 1)
        sums = [np.cos(block @ self.wavenumbers + self.phases) @ self.amplitudes for block in blocks]
        return np.concatenate(sums).reshape(coordinates.shape[:-1])


class Sky:
    """The true wind, temperature and humidity around a box. `humid_share` of the air at cruise is supersaturated."""

    def __init__(
        self,
        box: Box,
        window: Window,
        seed: int = 0,
        wind_error_m_s: float = 2.5,
        humid_share: float = 0.16,
        air: Air = STEADY_AIR,
    ) -> None:
        self.box, self.epoch, self.wind_error_m_s, self.air = box, window.start, wind_error_m_s, air
        rng = np.random.default_rng([seed, 1])
        self._jet = [_Waves.draw(rng, 600, 5000, 12) for _ in "uv"]
        if air.waves_of_all_sizes:
            self._eddies = [_Waves.of_all_sizes(rng, 25, 150) for _ in "uv"]
            self._wind_error = [_Waves.of_all_sizes(rng, 150, 4000) for _ in "uv"]
        else:
            self._eddies = [_Waves.draw(rng, 18, 1500, 2) for _ in "uv"]
            self._wind_error = [_Waves.draw(rng, 300, 2500, 4) for _ in "uv"]
        self._lift = _Waves.draw(rng, 200, 3000, 4)
        self._warmth = _Waves.draw(rng, 500, 3000, 12)
        self._moisture = _Waves.draw(rng, 170, 900, 8)
        self._moisture_error = _Waves.draw(rng, 120, 700, 4)
        sample = Points(
            box.west + rng.uniform(0, box.width_deg, 4000),
            rng.uniform(box.south, box.north, 4000),
            CRUISE_M + rng.uniform(-1000, 1000, 4000),
            rng.uniform(-3600, self.elapsed_s(window.end), 4000),
        )
        self._saturating_moisture = np.quantile(self._moisture(self._coordinates(sample)), 1 - humid_share)

    def elapsed_s(self, time: Any) -> Any:
        return (time - self.epoch) / pd.Timedelta(seconds=1)

    def plane_km(self, lon: Any, lat: Any) -> tuple[Any, Any]:
        """East and north of the box's centre, on the flat map that patterns are drawn on."""
        lon_0, lat_0 = self.box.centre
        return wrap_longitude(lon - lon_0) * KM_PER_DEGREE * np.cos(np.radians(lat_0)), (lat - lat_0) * KM_PER_DEGREE

    def wind_m_s(self, points: Points) -> np.ndarray:
        """The true wind: east, north and up, on a first axis."""
        at = self._coordinates(points)
        eddies = np.stack([*(eddy(at) for eddy in self._eddies), 0 * at[..., 0]])
        return self._resolved_wind_m_s(at) + self.air.eddy_m_s * eddies

    def reported_wind_m_s(self, points: Points) -> np.ndarray:
        """The wind of the weather file, which lacks the eddies and is wrong by a smooth error."""
        at = self._coordinates(points)
        error = np.stack([*(error(at) for error in self._wind_error), 0 * at[..., 0]])
        return self._resolved_wind_m_s(at) + self.wind_error_m_s * error

    def temperature_k(self, points: Points) -> np.ndarray:
        standard_k = atmosphere.standard_temperature_k(points.pressure_altitude_m)
        return standard_k - 1 + 1.5 * self._warmth(self._coordinates(points))

    def rhi(self, points: Points) -> np.ndarray:
        """The true relative humidity over ice."""
        return (1 + 0.24 * (self._moisture(self._coordinates(points)) - self._saturating_moisture)).clip(0.05, 1.5)

    def reported_rhi(self, points: Points) -> np.ndarray:
        """Misplaced a little and, like ERA5's, too close to saturation where it is above it."""
        error = self.air.humidity_error * self._moisture_error(self._coordinates(points))
        rhi = self.rhi(points) + error - self.air.dry_bias
        return np.minimum(rhi, 1 + (rhi - 1) / 2).clip(0.02)

    def _resolved_wind_m_s(self, at: np.ndarray) -> np.ndarray:
        mean, shear, above_cruise_m = self.air.mean_wind_m_s, self.air.shear_per_s, at[..., 2]
        east = mean[0] + shear[0] * above_cruise_m + self.air.jet_m_s * self._jet[0](at)
        north = mean[1] + shear[1] * above_cruise_m + 7 / 6 * self.air.jet_m_s * self._jet[1](at)
        return np.stack([east, north, 0.02 * self._lift(at)])

    def _coordinates(self, points: Points) -> np.ndarray:
        """In a frame that moves with the mean wind, so that humid regions travel with their contrails."""
        east_km, north_km = self.plane_km(points.lon, points.lat)
        axes = np.broadcast_arrays(
            east_km - self.air.mean_wind_m_s[0] * points.elapsed_s / 1000,
            north_km - self.air.mean_wind_m_s[1] * points.elapsed_s / 1000,
            points.pressure_altitude_m - CRUISE_M,
            points.elapsed_s,
        )
        return np.stack(axes, axis=-1, dtype=np.float32)


def simulate_weather(sky: Sky, window: Window, margin_km: float = WEATHER_MARGIN_KM) -> xr.Dataset:
    """Hourly weather around the sky's box, in the layout of an ERA5 pressure-level download."""
    box = sky.box.widened(margin_km)
    coordinates = {
        "valid_time": pd.date_range(window.start.floor("h"), window.end.ceil("h"), freq="h"),
        "pressure_level": ("pressure_level", np.array(ERA5_LEVELS_HPA), {"units": "hPa"}),
        "latitude": ("latitude", _nodes(box.south, box.north)[::-1], {"units": "degrees_north"}),
        "longitude": ("longitude", _nodes(box.west, box.west + box.width_deg), {"units": "degrees_east"}),
    }
    weather = xr.Dataset(coords=coordinates, attrs={"simulated": "true", "Conventions": "CF-1.8"})
    pressure_hpa, lat, lon = np.ix_(weather.pressure_level.values, weather.latitude.values, weather.longitude.values)
    hours = [_hour(sky, lon, lat, pressure_hpa, sky.elapsed_s(time)) for time in weather.indexes["valid_time"]]
    for name, (standard_name, units) in _ERA5_VARIABLES.items():
        values = np.stack([hour[name] for hour in hours], dtype=np.float32)
        weather[name] = (tuple(coordinates), values, {"standard_name": standard_name, "units": units})
    return weather


_ERA5_VARIABLES = {
    "u": ("eastward_wind", "m s**-1"),
    "v": ("northward_wind", "m s**-1"),
    "w": ("lagrangian_tendency_of_air_pressure", "Pa s**-1"),
    "t": ("air_temperature", "K"),
    "q": ("specific_humidity", "kg kg**-1"),
    "z": ("geopotential", "m**2 s**-2"),
}


def _nodes(low_deg: float, high_deg: float) -> np.ndarray:
    return np.arange(np.floor(low_deg / ERA5_STEP_DEG), np.ceil(high_deg / ERA5_STEP_DEG) + 1) * ERA5_STEP_DEG


def _hour(sky: Sky, lon: Any, lat: Any, pressure_hpa: Any, elapsed_s: float) -> dict[str, np.ndarray]:
    points = Points(lon, lat, atmosphere.standard_altitude_m(pressure_hpa), elapsed_s)
    east, north, up = sky.reported_wind_m_s(points)
    temperature_k = sky.temperature_k(points)
    density_kg_m3 = pressure_hpa * 100 / (atmosphere.DRY_AIR_GAS_CONSTANT_J_KG_K * temperature_k)
    height_m = np.broadcast_to(points.pressure_altitude_m * HEIGHT_OVER_PRESSURE_ALTITUDE, east.shape)
    return {
        "u": east,
        "v": north,
        "w": -density_kg_m3 * atmosphere.GRAVITY_M_S2 * up,
        "t": temperature_k,
        "q": 0.622 * sky.reported_rhi(points) * _ice_saturation_hpa(temperature_k) / pressure_hpa,
        "z": atmosphere.GRAVITY_M_S2 * height_m / (1 + height_m / (EARTH_RADIUS_KM * 1000)),
    }


def _ice_saturation_hpa(temperature_k: np.ndarray) -> np.ndarray:
    """The Magnus formula over ice."""
    celsius = temperature_k - 273.15
    return 6.112 * np.exp(22.46 * celsius / (272.62 + celsius))
