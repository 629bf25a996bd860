"""Find the unit of altitudes whose header states none. Tables with OpenSky's names are sometimes saved in feet."""

from typing import NamedTuple

import numpy as np

from contrail_core.base.geometry.atmosphere import METRES_PER_FOOT
from contrail_core.read.tables.headers import words
from contrail_core.read.traffic.positions import steps

_ABOVE_ALL_AIRLINERS_M = 20_000
_JET_SPEED_M_S = 190  # faster than aircraft fly at 13,000 ft, which is what the highest cruise in metres would be
_TRANSPONDER_STEP_FT = 25
_USUAL_UNITS = {"baroaltitude": "m", "geoaltitude": "m", "altbaro": "ft", "altgeom": "ft", "altitudebaro": "ft"}


class Unit(NamedTuple):
    name: str
    reason: str
    certain: bool = True


def find_unit(parts: list[np.ndarray], header: str) -> Unit:
    """`parts` are sorted by aircraft and time, with altitudes as the file has them."""
    name = "".join(words(header))
    altitudes = np.concatenate([part["altitude"] for part in parts])
    distinct = np.unique(altitudes[altitudes > 0]).astype(float)
    typical = float(np.quantile(altitudes, 0.95))
    if name in ("flightlevel", "fl") and typical < 700:
        return Unit("fl", "as its name says")
    if typical > _ABOVE_ALL_AIRLINERS_M:
        return Unit("ft", "since its values pass 20,000")
    if _in_transponder_steps(distinct / METRES_PER_FOOT, 0.06 / METRES_PER_FOOT):
        return Unit("m", "since its values come in steps of 7.62, a transponder's 25 ft")
    at_jet_speed = _altitudes_at_jet_speed(parts)
    cruise = float(np.median(at_jet_speed)) if len(at_jet_speed) > 0.1 * len(altitudes) else np.nan
    if typical < 700 and cruise > 5:
        return Unit("km" if typical < 20 else "fl", "which alone puts jets at cruise")
    if 6000 < cruise < 14_000:
        return Unit("m", "which alone puts jets at cruise")
    if _in_transponder_steps(distinct, 0.01):
        return Unit("ft", "since its values come in steps of 25, as a transponder's do")
    if name in _USUAL_UNITS:
        return Unit(_USUAL_UNITS[name], "as is usual for that name")
    return Unit("m", "though nothing in the file shows it", certain=False)


def _altitudes_at_jet_speed(parts: list[np.ndarray]) -> np.ndarray:
    found = []
    for part in parts:
        seconds, metres, _ = steps(part[:-1], part[1:])
        found.append(part["altitude"][1:][(np.diff(part["aircraft"]) == 0) & (metres > _JET_SPEED_M_S * seconds)])
    return np.concatenate(found)


def _in_transponder_steps(feet: np.ndarray, tolerance_ft: float) -> bool:
    """Round numbers are multiples of 25 as well, so it takes several odd multiples."""
    multiples = np.round(feet / _TRANSPONDER_STEP_FT)
    fits = np.abs(feet - multiples * _TRANSPONDER_STEP_FT) <= tolerance_ft
    return bool((multiples[fits] % 2 == 1).sum() >= 5 and fits.mean() > 0.8)
