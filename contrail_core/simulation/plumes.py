"""The true contrails: where they form, and how they drift, sink, spread and fade.

This shares no code with the product's advection, so that a fault there cannot hide itself.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from contrail_core.base.geometry.geodesy import KM_PER_DEGREE
from contrail_core.base.geometry.parallax import apparent_position
from contrail_core.simulation.sky import HEIGHT_OVER_PRESSURE_ALTITUDE, Points, Sky

_LONGEST_LIFE_S = 7200
_WARMEST_K = 225.0
_FEWEST_POINTS = 6
_WAKE_SINKING_M = 90.0
_FALL_SPEED_M_S = 0.02
_LONGEST_STEP_S = 300
_YOUNG_SIGMA_KM = 1.1  # a young contrail is narrower, but the imager blurs it to about this


def drift_plumes(
    sky: Sky, flights: pd.DataFrame, times: Iterable[pd.Timestamp], satellite_longitude: float, seed: int = 0
) -> Iterator[tuple[pd.Timestamp, pd.DataFrame]]:
    """For each of the rising times, the points along every live contrail, in order.

    Columns: `contrail`, `waypoint` (row position in `flights`), `lon` and `lat` as seen, `altitude_m` (geometric),
    `age_s`, `sigma_km` (of the Gaussian cross-section) and `optical_depth` (on the axis, near 11 micrometres).
    """
    return drift(sky, form_contrails(sky, flights, seed), times, satellite_longitude)


def drift(
    sky: Sky, born: pd.DataFrame, times: Iterable[pd.Timestamp], satellite_longitude: float
) -> Iterator[tuple[pd.Timestamp, pd.DataFrame]]:
    """As `drift_plumes`, for points that are given in the columns of `form_contrails`."""
    own_m_s = born[["own_east_m_s", "own_north_m_s", "own_up_m_s"]].to_numpy().T
    position = born[["lon", "lat", "pressure_altitude_m"]].to_numpy().T.copy()
    position[2] -= _WAKE_SINKING_M
    moved_until_s = born.birth_s.to_numpy(copy=True)
    for time in times:
        now_s = sky.elapsed_s(time)
        alive = ((born.birth_s < now_s) & (now_s < born.birth_s + born.life_s)).to_numpy()
        position[:, alive] = _carry(sky, position[:, alive], own_m_s[:, alive], moved_until_s[alive], now_s)
        moved_until_s[alive] = now_s
        yield time, _appearance(born[alive], position[:, alive], now_s, satellite_longitude)


def form_contrails(sky: Sky, flights: pd.DataFrame, seed: int = 0) -> pd.DataFrame:
    """One contrail for each unbroken stretch of a flight in cold, supersaturated air, as a row for each waypoint.

    A row holds where and when the point forms, how it will grow and fade, and its own motion through the air.
    """
    rng = np.random.default_rng([seed, 3])
    birth_s = sky.elapsed_s(flights.time).to_numpy()
    points = Points(flights.lon.to_numpy(), flights.lat.to_numpy(), flights.pressure_altitude_m.to_numpy(), birth_s)
    excess = sky.rhi(points) - 1
    persists = (excess > 0) & (sky.temperature_k(points) < _WARMEST_K)
    stretch = np.cumsum((np.diff(persists, prepend=False)) | (np.diff(flights.flight, prepend=-1) != 0))
    waypoint = np.flatnonzero(persists & (np.bincount(stretch)[stretch] >= _FEWEST_POINTS))
    stretches, contrail = np.unique(stretch[waypoint], return_inverse=True)

    def each(median: float, spread: float) -> np.ndarray:
        return median * rng.lognormal(0, spread, len(stretches))[contrail]

    moist = np.tanh(excess[waypoint] / 0.04)
    patchy = 1 + 0.15 * np.sin(birth_s[waypoint] / each(40, 0.3)) + rng.normal(0, 0.08, len(waypoint))
    return flights.iloc[waypoint][["lon", "lat", "pressure_altitude_m"]].assign(
        contrail=contrail,
        waypoint=waypoint,
        birth_s=birth_s[waypoint],
        life_s=np.minimum(each(5200, 0.3) * (0.6 + 0.4 * moist), _LONGEST_LIFE_S),
        growth_s=each(900, 0.25),
        spreading_km_s=each(1.0, 0.35) / 3600,
        peak_depth=each(0.17, 0.3) * moist * patchy,
        own_east_m_s=0.0,
        own_north_m_s=0.0,
        own_up_m_s=-_FALL_SPEED_M_S,
    )


def _carry(sky: Sky, position: np.ndarray, own_m_s: np.ndarray, from_s: np.ndarray, until_s: float) -> np.ndarray:
    """Heun's method on longitude, latitude and pressure altitude."""

    def rate(at: np.ndarray, elapsed_s: np.ndarray) -> np.ndarray:
        east, north, up = sky.wind_m_s(Points(at[0], at[1], at[2], elapsed_s)) + own_m_s
        degree_m = KM_PER_DEGREE * 1000
        return np.stack([east / (degree_m * np.cos(np.radians(at[1]))), north / degree_m, up])

    steps = max(1, int(np.ceil((until_s - from_s).max(initial=0) / _LONGEST_STEP_S)))
    step_s = (until_s - from_s) / steps
    for step in range(steps):
        before = rate(position, from_s + step * step_s)
        after = rate(position + step_s * before, from_s + (step + 1) * step_s)
        position = position + step_s * (before + after) / 2
    return position


def _appearance(live: pd.DataFrame, position: np.ndarray, now_s: float, satellite_longitude: float) -> pd.DataFrame:
    age_s = now_s - live.birth_s
    altitude_m = position[2] * HEIGHT_OVER_PRESSURE_ALTITUDE
    lon, lat = apparent_position(position[0], position[1], altitude_m, satellite_longitude)
    sigma_km = _YOUNG_SIGMA_KM + live.spreading_km_s * age_s
    grown, left = 1 - np.exp(-((age_s / live.growth_s) ** 2)), 1 - (age_s / live.life_s) ** 3
    seen = live[["contrail", "waypoint"]].assign(
        lon=lon,
        lat=lat,
        altitude_m=altitude_m,
        age_s=age_s,
        sigma_km=sigma_km,
        optical_depth=live.peak_depth * grown * left * np.sqrt(_YOUNG_SIGMA_KM / sigma_km),
    )
    return seen.dropna().reset_index(drop=True)
