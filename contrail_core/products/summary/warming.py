"""Warming with its parts and its range: ranked, and put into words."""

from typing import Any

import pandas as pd

from contrail_core.base.columns import ENERGIES
from contrail_core.products.wording import joules, terajoules

SIGN_NOT_KNOWN = "sign not known"
RANGES = {
    "energy_forcing_j": ("energy_forcing_low_j", "energy_forcing_high_j"),
    **dict.fromkeys(("co2e_t", "co2e_t_per_1000_km"), ("co2e_low_t", "co2e_high_t")),
}


def is_sign_known(energies: Any) -> Any:
    """Of a row or a table. Without a range it is not known; flying that left no contrail has a range of just zero."""
    return _excludes_zero(energies["energy_forcing_low_j"], energies["energy_forcing_high_j"])


def rankable(table: pd.DataFrame, column: str) -> pd.Series:
    """The column; if it is one of warming, only where the sign is known."""
    if column not in RANGES:
        return table[column]
    low, high = RANGES[column]
    return table[column].where(_excludes_zero(table[low], table[high]))


def describe_warming(energies: pd.Series) -> str:
    """As in "+2.0 TJ (-1.0 to +5.0, sign not known; longwave +9.0, shortwave -7.0)"."""
    net = energies["energy_forcing_j"]
    return "not known" if pd.isna(net) else f"{joules(net)} ({qualify_warming(energies)})"


def qualify_warming(energies: pd.Series) -> str:
    """The range and the parts."""
    _, longwave, shortwave, low, high = energies[ENERGIES]
    if pd.isna(low):
        return f"stored without a range, {SIGN_NOT_KNOWN}"
    doubt = "" if is_sign_known(energies) else f", {SIGN_NOT_KNOWN}"
    parts = f"longwave {terajoules(longwave)}, shortwave {terajoules(shortwave)}"
    return f"{terajoules(low)} to {terajoules(high)}{doubt}; {parts}"


def warming_columns(table: pd.DataFrame) -> dict[str, pd.Series]:
    """As they are printed in a table; none if no row has an energy."""
    if table["energy_forcing_j"].isna().all():
        return {}
    net, longwave, shortwave, low, high = (table[name].map(terajoules) for name in ENERGIES)
    in_doubt = table["energy_forcing_j"].notna() & ~is_sign_known(table)
    return {
        "longwave TJ": longwave,
        "shortwave TJ": shortwave,
        "net TJ": net,
        "range": (low + " to " + high).where(table["energy_forcing_low_j"].notna(), "-"),
        "": in_doubt.map({True: SIGN_NOT_KNOWN, False: ""}),
    }


def describe_tonnes(tonnes: pd.Series) -> str:
    """As in "+12 t CO2e (-3.5 to +40, sign not known)"."""
    net = tonnes["co2e_t"]
    return "not known" if pd.isna(net) else f"{spell_tonnes(net)} t CO2e ({qualify_tonnes(tonnes)})"


def qualify_tonnes(tonnes: pd.Series) -> str:
    low, high = tonnes["co2e_low_t"], tonnes["co2e_high_t"]
    spread = "stored without a range" if pd.isna(low) else f"{spell_tonnes(low)} to {spell_tonnes(high)}"
    return spread if _excludes_zero(low, high) else f"{spread}, {SIGN_NOT_KNOWN}"


def tonnes_columns(table: pd.DataFrame, is_whole_life: bool) -> dict[str, pd.Series]:
    """As they are printed in a table; none if no row has tonnes."""
    if table["co2e_t"].isna().all():
        return {}
    if is_whole_life:  # then they may have another sign than the terajoules beside them, and a doubt of their own
        return {"whole-life t CO2e": table["co2e_t"].map(spell_tonnes), "range t": table.apply(qualify_tonnes, axis=1)}
    net, low, high = (table[name].map(spell_tonnes) for name in ("co2e_t", "co2e_low_t", "co2e_high_t"))
    return {"t CO2e": net, "range t": (low + " to " + high).where(table["co2e_low_t"].notna(), "-")}


def spell_tonnes(co2e_t: float) -> str:
    if pd.isna(co2e_t):
        return "-"
    decimals = 1 if abs(co2e_t) < 10 else 0
    return f"{co2e_t:+,.{decimals}f}" if co2e_t else "0"


def _excludes_zero(low: Any, high: Any) -> Any:
    return (low > 0) | (high < 0) | (low == high)
