"""How each line lies against the traces of its candidate flights, before and after the wind is corrected."""

from typing import NamedTuple

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from contrail_core.attribution.candidates import Candidates, Reach
from contrail_core.attribution.lines.motion import Winds, level_of, sum_by_level
from contrail_core.attribution.lines.wind_error import LAGS_S
from contrail_core.attribution.parameters import LEVELS
from contrail_core.attribution.sightings import Lines, fit_straight
from contrail_core.base.compiling import as_records

# Three times a poor reanalysis's error of 4 m/s, and of the turning that its small scales cause.
REACH = Reach(8.0, 0.012, 70.0, float(np.radians(12)), float(np.radians(12)) / 3600, float(np.radians(30)))
# Flights that share an airway, as seen some time later: standard deviations, and the mean age that counts.
_AIRWAY_KM, _AIRWAY_RAD, _AIRWAY_S = 6.0, np.radians(4), 3_600.0
_OVERHANG_KM = 10.0  # a line reaches past a trace's end by no more than the wind's error along it
_YOUNGEST_S = 300.0


class Alignment(NamedTuple):
    """One value for each candidate."""

    line: np.ndarray
    waypoint: np.ndarray
    age_s: np.ndarray
    offset_km: np.ndarray
    angle_rad: np.ndarray
    level: np.ndarray
    shape_factor: np.ndarray  # how much better the line bends with the trace, and lies beside it, than a straight one

    def take(self, rows: np.ndarray) -> "Alignment":
        return Alignment(*(column[rows] for column in self))


def align(candidates: Candidates, lines: Lines, winds: Winds) -> Alignment:
    """Eq. 3."""
    line, age_s, half_km = candidates.line, candidates.age_s, lines.half_km[candidates.line]
    offset_km, slope, rest_km = fit_straight(lines.bend_km[line] - candidates.across_km, half_km)
    # One end is older and has drifted further, which turns the line even in an even wind error.
    angle_rad = np.arctan(slope) + candidates.pace_s_km * offset_km / np.maximum(age_s, _YOUNGEST_S)
    allowed_km2, overhang = (1 + 0.02 * half_km) ** 2, (candidates.overhang_km / _OVERHANG_KM) ** 2
    # A line that bends fits an unlisted flight no better, since that is taken to fly straight.
    from_straight = 1 + np.mean(lines.bend_km**2, 1)[line] / allowed_km2
    shape_factor = (from_straight / (1 + np.mean(rest_km**2, 1) / allowed_km2 + overhang)) ** 2
    measures = offset_km, angle_rad, level_of(candidates.height_m - winds.lift_m[line]), shape_factor
    return Alignment(line, candidates.waypoint, age_s, *(values.astype(np.float32) for values in measures))


def airway_flux(aligned: Alignment, suitable: np.ndarray, lines: int) -> np.ndarray:
    """For Eq. 15, as (line, level): suitable km of listed flight along each line, a km2, second and radian."""
    distance = (aligned.offset_km / _AIRWAY_KM) ** 2 / 2 + (aligned.angle_rad / _AIRWAY_RAD) ** 2 / 2
    density = np.exp(-distance - aligned.age_s / _AIRWAY_S) / (2 * np.pi * _AIRWAY_KM * _AIRWAY_RAD * _AIRWAY_S)
    return sum_by_level(aligned.line, aligned.level, density * suitable[aligned.waypoint], lines)


def flight_hypotheses(
    aligned: Alignment, row: np.ndarray, births: np.ndarray, correction: np.ndarray, shear_km_s_m: np.ndarray
) -> np.recarray:
    """What Eq. 7 needs of some candidates, which are these rows among all, with `Births.listed`."""
    error = _since_formation(correction, aligned.line, aligned.level, aligned.age_s)
    return as_records(
        np.float32,
        row=row,
        line=aligned.line,
        birth=births[0],
        birth_at_any_age=births[1],
        level=aligned.level,
        age_s=aligned.age_s,
        offset_km=aligned.offset_km - error.drift_km_s * aligned.age_s,
        angle_rad=aligned.angle_rad,
        turned_rad=error.turn_rad_s * aligned.age_s,
        drift_variance=error.drift_variance,
        turn_variance=error.turn_variance,
        shear_km_s_m=shear_km_s_m[aligned.line, np.rint(aligned.level).astype(int)],
    )


def _since_formation(correction: np.ndarray, line: np.ndarray, level: np.ndarray, age_s: np.ndarray) -> np.recarray:
    """The correction at each candidate's height, averaged over its life by Gauss's two-point rule."""
    fields, below = structured_to_unstructured(correction), np.minimum(level.astype(int), LEVELS - 2)
    lags = np.interp(np.outer([0.211, 0.789], age_s), LAGS_S, range(len(LAGS_S)))
    means, above = np.zeros((len(line), fields.shape[-1]), np.float32), (level - below)[:, None].astype(np.float32)
    for lag in range(len(LAGS_S)):
        weight = (1 - np.abs(lags - lag)).clip(0).mean(0)[:, None].astype(np.float32)
        means += weight * (fields[line, lag, below] * (1 - above) + fields[line, lag, below + 1] * above)
    return as_records(np.float32, **dict(zip(correction.dtype.names or (), means.T, strict=True)))
