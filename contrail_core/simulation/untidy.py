"""What makes real contrails harder than ideal ones: variety, drift of their own, beads, misplaced images and streaks.

`untidiness` scales each effect, from 0 (none) to 1 (as measured on real contrails by
benchmarks/real_contrails.py).
"""

import numpy as np
import pandas as pd

from contrail_core.base.geometry.extent import Window
from contrail_core.base.geometry.geodesy import displace, wrap_longitude
from contrail_core.simulation.sky import CRUISE_M, Points, Sky

_OWN_DRIFT_M_S = 1.3
_PATCH_S = 600.0  # of flight, from one thick part of a contrail to the next
_MISPLACED_KM = (1.0, 2.0)
_JITTER_KM = 0.3
_BEAD_STEPS = 3  # points from one waypoint to the next, which puts them about a pixel apart
_BEAD_WAYPOINTS = (1.5, 7.0)  # the range of the beads' spacing: 10 to 50 km
_STREAK_POINTS, _STREAK_STEP_KM = 24, 7.0


def varied(born: pd.DataFrame, untidiness: float, rng: np.random.Generator) -> pd.DataFrame:
    """Points of `form_contrails`, with contrails that differ widely: many are faint, late to show or short-lived."""
    contrail = born.contrail.to_numpy()

    def each_normal() -> np.ndarray:
        return rng.normal(size=contrail.max(initial=0) + 1)[contrail]

    def each(median: float, spread: float) -> np.ndarray:
        return median * np.exp(spread * each_normal())

    patchy = 1 + untidiness * np.sin(2 * np.pi * (born.birth_s / each(_PATCH_S, 0.4) + each_normal()))
    return born.assign(
        life_s=(born.life_s * each(0.85 + 0.25 * untidiness, 0.4)).clip(900, 9000),
        growth_s=born.growth_s * each(0.9 + 0.3 * untidiness, 0.55),
        spreading_km_s=born.spreading_km_s * each(1.4 + 0.4 * untidiness, 0.45),
        peak_depth=born.peak_depth * each(0.48 - 0.18 * untidiness, 0.5 - 0.15 * untidiness) * patchy,
        own_east_m_s=untidiness * _OWN_DRIFT_M_S * each_normal(),
        own_north_m_s=untidiness * _OWN_DRIFT_M_S * each_normal(),
        own_up_m_s=born.own_up_m_s * each(1.5, 0.6),
    )


def form_streaks(sky: Sky, window: Window, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Curved streaks of natural ice, in the columns of `form_contrails`. Most lie in humid air and along the wind."""
    box, tries = sky.box, 4 * count
    middle = Points(
        box.west + rng.uniform(0, box.width_deg, tries),
        rng.uniform(box.south, box.north, tries),
        CRUISE_M + rng.uniform(-2000, 500, tries),
        rng.uniform(sky.elapsed_s(window.start) - 3600, sky.elapsed_s(window.end), tries),
    )
    chosen = np.argsort(-sky.rhi(middle) + rng.normal(0, 0.2, tries))[:count]
    streak, step = np.divmod(np.arange(count * _STREAK_POINTS), _STREAK_POINTS)

    def each(low: float, high: float) -> np.ndarray:
        return rng.uniform(low, high, count)[streak]

    lon, lat, altitude_m, birth_s = (values[chosen][streak] for values in middle)
    along_km = (step - _STREAK_POINTS / 2) * _STREAK_STEP_KM
    course = np.arctan2(*sky.air.mean_wind_m_s) + each(-0.9, 0.9) + along_km / 300 * each(-1, 1)
    lon, lat = displace(lon, lat, along_km * np.sin(course), along_km * np.cos(course))
    return pd.DataFrame(
        {
            "lon": lon,
            "lat": lat,
            "pressure_altitude_m": altitude_m,
            "contrail": streak,
            "waypoint": np.arange(len(streak)),
            "birth_s": birth_s,
            "life_s": each(1800, 7200),
            "growth_s": each(600, 2400),
            "spreading_km_s": each(1, 4) / 3600,
            "peak_depth": each(0.02, 0.09) * np.maximum(1 - (along_km / each(20, 80)) ** 2, 0),
            "own_east_m_s": each(-2, 2),
            "own_north_m_s": each(-2, 2),
            "own_up_m_s": each(-0.2, 0),
        }
    )


def misplacements_km(frames: int, untidiness: float, rng: np.random.Generator) -> np.ndarray:
    """East and north for each frame: an error of navigation that stays, and a little jitter."""
    direction = rng.uniform(0, 2 * np.pi)
    lasting_km = rng.uniform(*_MISPLACED_KM) * np.array([np.sin(direction), np.cos(direction)])
    return untidiness * (lasting_km + rng.normal(0, _JITTER_KM, (frames, 2)))


def beaded(plumes: pd.DataFrame, untidiness: float, seed: int) -> pd.DataFrame:
    """One frame of `drift` at finer steps, with its ice gathered into beads that stay with the air and grow with age.

    The mean optical depth along a contrail is kept. The result is only for drawing: `waypoint` counts the finer steps.
    """
    start = np.flatnonzero((np.diff(plumes.waypoint) == 1) & (np.diff(plumes.contrail) == 0)).repeat(_BEAD_STEPS)
    step = np.arange(len(start)) % _BEAD_STEPS
    columns = ["lon", "lat", "age_s", "sigma_km", "optical_depth"]
    values = plumes[columns].to_numpy()
    change = values[start + 1] - values[start]
    change[:, 0] = wrap_longitude(change[:, 0])
    fine = pd.DataFrame(values[start] + change * step[:, None] / _BEAD_STEPS, columns=columns)
    contrail, waypoint = plumes.contrail.to_numpy()[start], plumes.waypoint.to_numpy()[start] * _BEAD_STEPS + step

    # Each contrail must draw the same numbers in every frame, however many contrails are alive.
    draws = np.random.default_rng([seed, 8]).random((contrail.max(initial=0) + 1, 4))[contrail]
    strength, spacings = draws[:, 0], np.interp(draws[:, 1:], (0, 1), _BEAD_WAYPOINTS) * _BEAD_STEPS
    pattern = np.sin(2 * np.pi * waypoint[:, None] / spacings).sum(axis=1) / 2
    depth = np.minimum(untidiness * 1.3 * strength * (1 - np.exp(-fine.age_s / 1200)), 1)
    factor = 1 + depth * np.tanh(1.5 * pattern)
    return fine.assign(contrail=contrail, waypoint=waypoint, optical_depth=fine.optical_depth * factor)
