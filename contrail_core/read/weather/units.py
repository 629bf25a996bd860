"""Bring weather variables into SI units: by their metadata, else by the size of their values."""

import re
import unicodedata

import numpy as np

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.atmosphere import (
    DRY_AIR_GAS_CONSTANT_J_KG_K,
    GRAVITY_M_S2,
    METRES_PER_FOOT,
    standard_altitude_m,
    standard_temperature_k,
)
from contrail_core.base.ledger import Ledger
from contrail_core.read.weather.layout import Piece
from contrail_core.read.weather.names import FORECAST

ZERO_CELSIUS_K = 273.15
_KNOT_M_S = 1852 / 3600

_SPEEDS = {"m/s": 1.0, "km/h": 1 / 3.6, "cm/s": 0.01, "knots": _KNOT_M_S, "mph": 0.44704}
_HEIGHTS_M = {"m": 1.0, "dam": 10.0, "km": 1000.0, "ft": METRES_PER_FOOT}
_FLUXES = {"w/m2": 1.0, "j/m2": 1 / 3600}  # ERA5 sums over an hour
_PRESSURE_RATES = {"pa/s": 1.0, "hpa/s": 100.0, "hpa/h": 100 / 3600, "hpa/day": 100 / 86400, "ubar/s": 0.1}
_FACTORS = {
    "u": _SPEEDS,
    "v": _SPEEDS,
    "w": _PRESSURE_RATES | {"m/s": 1.0, "cm/s": 0.01},
    "t": {"k": 1.0, "c": 1.0},
    "q": {"kg/kg": 1.0, "g/g": 1.0, "1": 1.0, "g/kg": 1e-3},
    "r": {"%": 0.01, "1": 1.0},
    "z": {"m2/s2": 1.0} | {unit: metres * GRAVITY_M_S2 for unit, metres in _HEIGHTS_M.items()},
    "height": {"m": 1.0},
    "longwave": _FLUXES,
    "absorbed": _FLUXES,
    "reflected": _FLUXES,
    "albedo": {"1": 1.0, "%": 0.01},
}
_PLAUSIBLE = {"u": (-200, 200), "v": (-200, 200), "w": (-500, 500), "t": (150, 350), "q": (-0.001, 0.05),
              "r": (-0.5, 3), "z": (-2e4, 9e5), "height": (-2e3, 9e4), "longwave": (50, 500),
              "absorbed": (-1, 1450), "reflected": (-1, 1450), "albedo": (0, 1)}  # fmt: skip
_RESPELLINGS = (
    (r"[\s*^.(){}_°·]", ""),
    ("\N{MINUS SIGN}", "-"),
    (r"^(geopotential|gp(?=m))", ""),
    (r"^(micro|μ)bar", "ubar"),
    (r"^deg(rees?)?", ""),
    (r"met(er|re)s?", "m"),
    (r"per(?!cent)", "/"),
    (r"sec(ond)?", "s"),
    (r"(?<!/)(kg|g|s|h|day)-1$", r"/\1"),
    (r"(s|m)-2$", r"/\g<1>2"),
    (r"^wm-2s$", "j/m2"),
)
_SYNONYMS = {"kelvin": "k", "celsius": "c", "percent": "%", "0-1": "1", "fraction": "1", "pascal/s": "pa/s",
             "j/kg": "m2/s2", "gpdm": "dam", "feet": "ft", "mb/s": "hpa/s"}  # fmt: skip
_SYNONYMS |= dict.fromkeys(("kt", "kts", "kn", "knot"), "knots")
# A pressure level lies this close to its height in the standard atmosphere, even in the polar night.
_HEIGHT_SLACK_M, _HEIGHT_SLACK_SHARE = 900.0, 0.1
_TEMPERATURE_SLACK_K = 45.0  # and its mean temperature this close


def to_si(piece: Piece, values: np.ndarray, pressure_hpa: np.ndarray, ledger: Ledger) -> np.ndarray:
    """`values` are (time, pressure, lat, lon). Humidities become fractions, and heights geopotential."""
    if piece.name == FORECAST or np.isnan(values).all():
        return values
    pressure_hpa = pressure_hpa[:, None, None]
    stated = str(piece.values.attrs.get("units", ""))
    unit, subject = _respell(stated), f"The weather's {piece.values.name}"
    if unit not in _FACTORS[piece.name]:
        if unit not in ("", "unknown", "~", "1"):
            cure = f"Convert it to one of: {', '.join(_FACTORS[piece.name])}."
            raise InputError(piece.source, f"{piece.values.name} is in {stated!r}, which is not known.", cure)
        unit = _unit_from_values(piece.name, values, pressure_hpa)
        ledger.note(f"{subject} states no unit, and is read as {_spell(unit)} from its values.")
    converted = _converted(piece.name, values, unit, pressure_hpa)
    if _is_plausible(piece.name, converted, pressure_hpa):
        if _respell(stated) == unit != next(iter(_FACTORS[piece.name])):
            ledger.note(f"{subject} is converted from {stated}.")
        return converted
    if len(values) > 1:
        # A merged file may have the fault in only some of its steps.
        return np.concatenate([to_si(piece, step[None], pressure_hpa.ravel(), ledger) for step in values])
    # The units that a variable is confused between are so far apart that at most one can fit.
    likely = _unit_from_values(piece.name, values, pressure_hpa)
    corrected = _converted(piece.name, values, likely, pressure_hpa)
    if piece.name in ("t", "q", "r", "z") and _is_plausible(piece.name, corrected, pressure_hpa):
        ledger.warn(f"{subject} cannot be in {stated}, as it says; from its values it is read as {_spell(likely)}.")
        return corrected
    if piece.name in ("z", "height") and _is_in_range(piece.name, converted):
        if _is_plausible(piece.name, converted[:, ::-1], pressure_hpa):
            cause = "has heights that fit its levels only upside down, so its wind may be on the wrong levels too."
            raise InputError(piece.source, cause, "Reverse the values of the level axis alone, or download it again.")
        ledger.warn(
            f"{subject}, read as {stated or unit}, gives heights that do not fit its pressures; it is left out."
        )
        return np.full_like(values, np.nan)
    raise InputError(
        piece.source,
        f"{piece.values.name}, read as {stated or unit}, runs from {np.nanmin(converted):.4g} to "
        f"{np.nanmax(converted):.4g} in SI units, which no atmosphere does there.",
        "Correct its `units` attribute, mark missing values with `_FillValue`, and give no ensemble's spread.",
    )


def _converted(name: str, values: np.ndarray, unit: str, pressure_hpa: np.ndarray) -> np.ndarray:
    if _FACTORS[name][unit] != 1 or unit == "c":
        values = values * np.float32(_FACTORS[name][unit]) + np.float32(ZERO_CELSIUS_K * (unit == "c"))
    if name == "w" and unit.endswith("m/s"):
        return values * (-GRAVITY_M_S2 * _standard_density_kg_m3(pressure_hpa)).astype("f4")
    # ECMWF counts every flux downwards.
    return np.abs(values) if name == "longwave" else values


def _respell(unit: str) -> str:
    unit = unicodedata.normalize("NFKC", unit).lower()  # superscripts become digits
    for pattern, replacement in _RESPELLINGS:
        unit = re.sub(pattern, replacement, unit)
    return _SYNONYMS.get(unit, unit)


def _spell(unit: str) -> str:
    words = {"k": "kelvin", "c": "degrees Celsius", "pa/s": "Pa/s", "1": "a fraction"}
    return (words | {"m": "metres", "dam": "decametres", "ft": "feet"}).get(unit, unit)


def _unit_from_values(name: str, values: np.ndarray, pressure_hpa: np.ndarray) -> str:
    largest = np.nanmax(values)
    match name:
        case "t":
            return "c" if largest < 100 else "k"
        case "q":
            return "g/kg" if largest > 0.02 else "kg/kg"
        case "r":
            return "%" if largest > 3 else "1"
        case "z":
            factor = GRAVITY_M_S2 * standard_altitude_m(pressure_hpa).max() / max(largest, 1)
            return min(_FACTORS["z"], key=lambda unit: abs(np.log(_FACTORS["z"][unit] / factor)))
        case "longwave" | "absorbed" | "reflected":
            return "j/m2" if np.nanmax(np.abs(values)) > 2000 else "w/m2"
    return next(iter(_FACTORS[name]))


def _standard_density_kg_m3(pressure_hpa: np.ndarray) -> np.ndarray:
    temperature_k = standard_temperature_k(standard_altitude_m(pressure_hpa))
    return 100 * pressure_hpa / (DRY_AIR_GAS_CONSTANT_J_KG_K * temperature_k)


def _is_in_range(name: str, values: np.ndarray) -> bool:
    low, high = _PLAUSIBLE[name]
    return bool(low <= np.nanmin(values) and np.nanmax(values) <= high)


def _is_plausible(name: str, values: np.ndarray, pressure_hpa: np.ndarray) -> bool:
    if name == "t":
        sampled = np.ma.masked_invalid(values[:, :, ::4, ::4]).mean(axis=(2, 3))
        off_k = np.abs(sampled - standard_temperature_k(standard_altitude_m(np.ravel(pressure_hpa))))
        return _is_in_range(name, values) and not (off_k.filled(0) > _TEMPERATURE_SLACK_K).any()
    if name not in ("z", "height"):
        return _is_in_range(name, values)
    lowest_m, highest_m = (
        extreme.reduce(values, axis=(0, 2, 3)) / (GRAVITY_M_S2 if name == "z" else 1) for extreme in (np.fmin, np.fmax)
    )
    standard_m = standard_altitude_m(np.ravel(pressure_hpa))
    off_m = np.fmax(standard_m - lowest_m, highest_m - standard_m)
    # Pressures ascend, so heights must fall.
    return not (off_m > _HEIGHT_SLACK_M + _HEIGHT_SLACK_SHARE * standard_m).any() and not (np.diff(highest_m) > 0).any()
