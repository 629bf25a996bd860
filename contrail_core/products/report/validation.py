"""The results of `contrail validate`, as the page shows them."""

from pathlib import Path
from typing import Any

import pandas as pd

from contrail_core.products.validation.results import read_scores
from contrail_core.products.wording import records

_MODEL_NAMES = {
    "schmidt_appleman": "Schmidt-Appleman alone",
    "ice_supersaturated_raw": "With supersaturation, raw humidity",
    "ice_supersaturated_corrected": "With supersaturation, corrected humidity",
    "cocip": "CoCiP",
}


def describe_validation(path: str | Path) -> dict[str, Any]:
    """Each table as a list of rows, with None for what is undefined."""
    by_level = read_scores(path, "by_flight_level").sort_values("flight_level", kind="stable")
    tables = {
        "models": read_scores(path, "models"),
        "byAltitude": by_level.assign(band=[f"FL{level:.0f}" for level in by_level["flight_level"]]),
        "byHumidity": _with_bands(read_scores(path, "by_humidity")),
        "curve": read_scores(path, "humidity_curve"),
    }
    rows = {name: records(table.replace({"model": _MODEL_NAMES}), decimals=4) for name, table in tables.items()}
    return {"file": Path(path).name, **rows}


def _with_bands(table: pd.DataFrame) -> pd.DataFrame:
    table = table.sort_values("rhi_from", na_position="first", kind="stable")
    return table.assign(band=list(map(_band, 100 * table["rhi_from"], 100 * table["rhi_to"])))


def _band(low: float, high: float) -> str:
    if pd.isna(low):
        return f"under {high:.3g}"
    return f"over {low:.3g}" if pd.isna(high) else f"{low:.3g} to {high:.3g}"
