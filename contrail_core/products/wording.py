"""Numbers and tables as they are printed, or written as JSON."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

ENERGY_NOTE = (
    "Energy forcing covers each contrail's visible life only; positive warms. Its range carries the errors of crystal "
    "size, optical depth and albedo, which all contrails share."
)


def per_cent(share: float) -> str:
    return "-" if np.isnan(share) else f"{100 * share:.1f} %"


def round_down(confidence: Any, decimals: int) -> Any:
    """So that 0.996 is not shown as certainty."""
    return np.floor(confidence * 10**decimals + 1e-9) / 10**decimals


def probability(value: float) -> str:
    return f"{round_down(value, 2):.2f}"


def terajoules(energy_j: float) -> str:
    """With its sign. A contrail has a few to a few thousand."""
    return "-" if np.isnan(energy_j) else f"{energy_j / 1e12:+,.1f}" if energy_j else "0"


def joules(energy_j: float) -> str:
    return terajoules(energy_j) + ("" if np.isnan(energy_j) else " TJ")


def printable(text: object) -> str:
    """A user's text, without what a terminal would take for a command."""
    return "".join(letter if letter.isprintable() else "?" for letter in str(text))


def in_columns(columns: Mapping[str, Iterable[str]], left: int) -> list[str]:
    """The lines of a table, with the first `left` columns flush left and the others flush right."""
    padded = []
    for number, (heading, values) in enumerate(columns.items()):
        cells = [printable(cell) for cell in (heading, *values)]
        pad, width = str.ljust if number < left else str.rjust, max(map(len, cells))
        padded.append([pad(cell, width) for cell in cells])
    return ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]


def records(table: pd.DataFrame, decimals: int = 6) -> list[dict[str, Any]]:
    """Plain rows, with None for what is missing."""
    return list(json.loads(table.to_json(orient="records", double_precision=decimals)))
