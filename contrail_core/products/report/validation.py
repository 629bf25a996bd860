"""The results of `contrail validate`, as the page shows them."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

_MODEL_NAMES = {
    "schmidt_appleman": "Schmidt-Appleman alone",
    "ice_supersaturated_raw": "With supersaturation, raw humidity",
    "ice_supersaturated_corrected": "With supersaturation, corrected humidity",
    "cocip": "CoCiP",
}


def describe_validation(path: str | Path) -> dict[str, Any]:
    """Each table as a list of rows, with None for what is undefined."""
    from contrail_core.products.validation.results import read_results

    results = read_results(path)
    by_altitude = _with_bands(results.by_altitude, "altitude_from_m", "altitude_to_m", 0.001)
    by_humidity = _with_bands(results.by_humidity, "rhi_from", "rhi_to", 100)
    return {
        "file": Path(path).name,
        "models": _rows(results.models),
        "byAltitude": _rows(by_altitude),
        "byHumidity": _rows(by_humidity),
        "curve": _rows(results.humidity_curve),
    }


def _with_bands(table: pd.DataFrame, low: str, high: str, factor: float) -> pd.DataFrame:
    if table.empty:
        return table
    table = table.sort_values(low, na_position="first", kind="stable")
    return table.assign(band=list(map(_band, table[low] * factor, table[high] * factor)))


def _band(low: float, high: float) -> str:
    if pd.isna(low):
        return f"under {high:.3g}"
    return f"over {low:.3g}" if pd.isna(high) else f"{low:.3g} to {high:.3g}"


def _rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    if "model" in table:
        table = table.assign(model=[_MODEL_NAMES.get(name, name) for name in table.model])
    return list(json.loads(table.to_json(orient="records", double_precision=4)))
