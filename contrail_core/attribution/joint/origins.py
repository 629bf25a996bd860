"""Candidates as the likelihood reads them: each a flight that a track could begin with at that line."""

from typing import NamedTuple

import numpy as np

from contrail_core.advection.compiling import compiled
from contrail_core.attribution.candidates import Candidates, Reach
from contrail_core.attribution.joint import likelihood
from contrail_core.attribution.joint.births import AGES_S, Births
from contrail_core.attribution.joint.motion import LEVELS, Winds
from contrail_core.attribution.joint.watch import level_of, sum_by_level
from contrail_core.attribution.joint.wind_error import LOOKING_BACK_S
from contrail_core.attribution.lines import Lines, fit_straight

# Three times a poor reanalysis's error of 4 m/s, and of the turning that its small scales cause.
REACH = Reach(8.0, 0.012, 70.0, float(np.radians(12)), float(np.radians(12)) / 3600, float(np.radians(30)))
# Flights that share an airway, as seen some time later: standard deviations, and the mean age that counts.
_AIRWAY_KM, _AIRWAY_RAD, _AIRWAY_S = 15.0, np.radians(7), 3_600.0
_OVERHANG_KM = 10.0  # a line reaches past a trace's end by no more than the wind's error along it
_YOUNGEST_S = 300.0


class Fits(NamedTuple):
    """How each candidate's line departs from its trace."""

    offset_km: np.ndarray
    angle_rad: np.ndarray
    level: np.ndarray
    shape: np.ndarray  # 1 where the line bends as the trace does and lies wholly beside it, else less


def fits_of(candidates: Candidates, lines: Lines, winds: Winds) -> Fits:
    half_km = lines.half_km[candidates.line]
    offset_km, slope, rest_km = fit_straight(lines.bend_km[candidates.line] - candidates.across_km, half_km)
    # One end is older and has drifted further, which turns the line even in an even wind error.
    angle_rad = np.arctan(slope) + candidates.pace_s_km * offset_km / np.maximum(candidates.age_s, _YOUNGEST_S)
    misfit = np.mean(rest_km**2, 1) / (1 + 0.02 * half_km) ** 2 + (candidates.overhang_km / _OVERHANG_KM) ** 2
    level = level_of(candidates.height_m - winds.lift_m[candidates.line])
    return Fits(*(values.astype(np.float32) for values in (offset_km, angle_rad, level, (1 + misfit) ** -2)))


def airway_flux(candidates: Candidates, fits: Fits, lines: int) -> np.ndarray:
    """(line, level): km of listed flight along each line, a km2, second and radian. Unlisted flights fly there too."""
    nearness = (fits.offset_km / _AIRWAY_KM) ** 2 / 2 + (fits.angle_rad / _AIRWAY_RAD) ** 2 / 2
    density = np.exp(-nearness - candidates.age_s / _AIRWAY_S) / (2 * np.pi * _AIRWAY_KM * _AIRWAY_RAD * _AIRWAY_S)
    return sum_by_level(candidates.line, fits.level, density, lines)


def origins_of(
    rows: np.ndarray,
    candidates: Candidates,
    fits: Fits,
    births: Births,
    suitable: np.ndarray,
    correction: np.ndarray,
    shear: np.ndarray,
) -> np.ndarray:
    """`Evidence.origins` for some rows of the candidates."""
    line, age_s, level = candidates.line[rows], candidates.age_s[rows], fits.level[rows]
    below = np.minimum(level.astype(int), LEVELS - 2)
    per_km = births.per_km[line, below] + (level - below) * (
        births.per_km[line, below + 1] - births.per_km[line, below]
    )
    timely = sum(births.age_mix[line, n] * np.interp(age_s, AGES_S, births.by_age[n]) for n in range(2))
    drift, turn, drift_doubt, turn_doubt = _since_formation(correction, line, level, age_s)
    origins = np.empty((len(rows), 8), np.float32)
    origins[:, likelihood.RATE] = per_km * suitable[candidates.waypoint[rows]] * timely * fits.shape[rows]
    origins[:, likelihood.LEVEL], origins[:, likelihood.AGE] = level, age_s
    origins[:, likelihood.STEP] = fits.offset_km[rows] - drift * age_s
    origins[:, likelihood.ANGLE] = fits.angle_rad[rows] - turn * age_s
    origins[:, likelihood.DRIFT_DOUBT], origins[:, likelihood.TURN_DOUBT] = drift_doubt, turn_doubt
    origins[:, likelihood.SHEAR] = shear[line, np.rint(level).astype(int)]
    return origins


@compiled
def _since_formation(correction: np.ndarray, line: np.ndarray, level: np.ndarray, age_s: np.ndarray) -> np.ndarray:
    """The correction at each candidate's height, averaged over its life by Gauss's two-point rule."""
    mean = np.zeros((4, len(line)), np.float32)
    for n in range(len(line)):
        below = min(int(level[n]), LEVELS - 2)
        up = level[n] - below
        for ago_s in (0.211 * age_s[n], 0.789 * age_s[n]):
            node = 0 if ago_s < LOOKING_BACK_S[1] else 1
            back = min((ago_s - LOOKING_BACK_S[node]) / (LOOKING_BACK_S[node + 1] - LOOKING_BACK_S[node]), 1.0)
            for i, weight in ((node, (1 - back) / 2), (node + 1, back / 2)):
                for k in range(4):
                    low, high = correction[line[n], i, below, k], correction[line[n], i, below + 1, k]
                    mean[k, n] += weight * (low + up * (high - low))
    return mean
