"""The results of `contrail validate`, as the page shows them."""

from pathlib import Path
from typing import Any

import pandas as pd

from contrail_core.products.validation.results import read_results
from contrail_core.products.wording import records

_MODEL_NAMES = {
    "schmidt_appleman": "Schmidt-Appleman alone",
    "ice_supersaturated_raw": "With supersaturation, raw humidity",
    "ice_supersaturated_corrected": "With supersaturation, corrected humidity",
    "cocip": "CoCiP",
}


def describe_validation(path: str | Path) -> dict[str, Any]:
    """Each table as a list of rows, with None for what is undefined."""
    results = read_results(path)
    tables = {
        "models": results.models,
        "byAltitude": _with_bands(results.by_altitude, "altitude_from_m", "altitude_to_m", 0.001),
        "byHumidity": _with_bands(results.by_humidity, "rhi_from", "rhi_to", 100),
        "curve": results.humidity_curve,
    }
    rows = {name: records(table.replace({"model": _MODEL_NAMES}), decimals=4) for name, table in tables.items()}
    return {"file": Path(path).name, **rows}


def _with_bands(table: pd.DataFrame, low: str, high: str, factor: float) -> pd.DataFrame:
    table = table.sort_values(low, na_position="first", kind="stable")
    return table.assign(band=list(map(_band, table[low] * factor, table[high] * factor)))


def _band(low: float, high: float) -> str:
    if pd.isna(low):
        return f"under {high:.3g}"
    return f"over {low:.3g}" if pd.isna(high) else f"{low:.3g} to {high:.3g}"
