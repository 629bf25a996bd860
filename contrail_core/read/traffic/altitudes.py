"""Pressure altitudes in metres, from whichever heights a table has and in whatever unit."""

import numpy as np
import pandas as pd

from contrail_core.base.geometry.atmosphere import METRES_PER_FOOT, standard_altitude_m
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.traffic import TrafficSettings
from contrail_core.read.tables import METRES
from contrail_core.read.tables.headers import missing_columns, words
from contrail_core.read.traffic.positions import steps

_ABOVE_ALL_AIRLINERS_M = 20_000
_JET_SPEED_M_S = 190  # faster than aircraft fly at 13,000 ft, which is what the highest cruise in metres would be
_TRANSPONDER_STEP_FT = 25
_UNIT_NAMES = {"m": "metres", "ft": "feet", "hft": "hundreds of feet", "fl": "flight levels", "km": "kilometres"}
_CELL_DEG = 5  # within this, a pressure level's height varies by about 100 m
_USUAL_UNITS = {"baroaltitude": "m", "geoaltitude": "m", "altbaro": "ft", "altgeom": "ft", "altitudebaro": "ft"}


def altitudes_of(
    source: str, table: pd.DataFrame, aircraft: np.ndarray
) -> tuple[dict[tuple[str, str], np.ndarray], np.ndarray]:
    """Altitudes by their header and stated unit, with each row's under one of them; and which rows' are geometric."""
    headers, units = table.attrs["headers"], table.attrs["units"]
    barometric, geometric = table["pressure_altitude_m"].to_numpy(), table["geometric_altitude_m"].to_numpy()
    keys = {name: (header, units.get(name, "")) for name, header in headers.items()}
    if "pressure_altitude_m" not in headers and "pressure_level_hpa" in headers:
        barometric = standard_altitude_m(table["pressure_level_hpa"].where(lambda hpa: hpa > 0).to_numpy())
        keys["pressure_altitude_m"] = headers["pressure_level_hpa"], "hPa"
    if not keys.keys() & {"pressure_altitude_m", "geometric_altitude_m"}:
        raise missing_columns(source, ["pressure_altitude_m"], table.attrs["all_headers"])
    if (stands_in := np.isnan(barometric) & ~np.isnan(geometric)).any():
        # A few rows without a barometric altitude are better bridged.
        period = table["time"].to_numpy().astype("datetime64[5m]").view("i8")
        period = period * (np.int64(aircraft.max()) + 1) + aircraft
        stands_in &= ~pd.Index(period).isin(period[~np.isnan(barometric)])
    if stands_in.any():
        barometric = np.where(stands_in, geometric * _scale(table, barometric, geometric, aircraft), barometric)
    found = {
        "pressure_altitude_m": barometric,
        "geometric_altitude_m": np.where(stands_in & np.isnan(barometric), geometric, np.nan),
    }
    return {keys[name]: values for name, values in found.items() if name in keys}, stands_in


def _scale(table: pd.DataFrame, barometric: np.ndarray, geometric: np.ndarray, aircraft: np.ndarray) -> np.ndarray:
    """Barometric over geometric altitude: of each row's aircraft nearby, else of the others nearby, else of all."""
    is_high = geometric > max(np.nanquantile(geometric, 0.9) / 2, 0)
    ratio, scale = pd.Series(barometric / np.where(is_high, geometric, np.nan)), np.full(len(table), np.nan)
    cell = table["lon"].to_numpy() // _CELL_DEG * 100 + table["lat"].to_numpy() // _CELL_DEG
    for group in (cell + 1e5 * aircraft, cell, np.zeros(len(table))):
        scale = np.where(np.isnan(scale), ratio.groupby(group).transform("median"), scale)
    return scale


def metres_per_unit(
    parts: list[np.ndarray], header: str, stated: str, settings: TrafficSettings, ledger: Ledger
) -> float:
    """NaN if nothing tells. `parts` are sorted by aircraft and time, and in metres already if a unit is `stated`."""
    if not sum(map(len, parts)):
        return 1.0 if stated else np.nan
    if stated:
        ledger.note(f"Traffic altitudes are in {_UNIT_NAMES.get(stated, stated)}, as the file states.")
        return 1.0
    unit, reason = (
        (settings.altitude_unit, "as the settings say") if settings.altitude_unit else _find_unit(parts, header)
    )
    if unit:
        ledger.note(f"The traffic's {header} is read as {_UNIT_NAMES[unit]}, {reason}.")
    return METRES.get(unit, np.nan)


def _find_unit(parts: list[np.ndarray], header: str) -> tuple[str, str]:
    """Tables with OpenSky's names are sometimes saved in feet, so a name decides last."""
    name = "".join(words(header))
    altitudes = np.concatenate([part["altitude"] for part in parts])
    distinct = np.unique(altitudes[altitudes > 0]).astype(float)
    typical = float(np.quantile(altitudes, 0.95))
    if name in ("flightlevel", "fl") and typical < 700:
        return ("fl", "as its name says")
    if typical > _ABOVE_ALL_AIRLINERS_M:
        return ("ft", "since its values pass 20,000")
    if _in_transponder_steps(distinct / METRES_PER_FOOT, 0.06 / METRES_PER_FOOT):
        return ("m", "since its values come in steps of 7.62, a transponder's 25 ft")
    at_jet_speed = _altitudes_at_jet_speed(parts)
    cruise = float(np.median(at_jet_speed)) if len(at_jet_speed) > 0.1 * len(altitudes) else np.nan
    if typical < 700 and cruise > 5:
        return ("km" if typical < 20 else "fl", "which alone puts jets at cruise")
    if 6000 < cruise < 14_000:
        return ("m", "which alone puts jets at cruise")
    if _in_transponder_steps(distinct, 0.01):
        return ("ft", "since its values come in steps of 25, as a transponder's do")
    if name in _USUAL_UNITS:
        return (_USUAL_UNITS[name], "as is usual for that name")
    return "", ""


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
