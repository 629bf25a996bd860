"""Numbers as people write them: either decimal mark, grouped digits, a unit or a hemisphere in the cell."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from contrail_core.base.errors import InputError
from contrail_core.read.tables.headers import Column

_CELL = (
    r"^(?P<before>fl|[nsew]|)(?P<number>[+-]?[\d.,]*\d[.,]?(?:e[+-]?\d+)?)[°º]?"
    r"(?:(?P<minutes>[\d.,]+)'(?:(?P<seconds>[\d.,]+)\")?)?(?P<after>[a-z%]*)$"
)
_HEMISPHERES = {"n": 1.0, "e": 1.0, "s": -1.0, "w": -1.0}
_EITHER_WAY = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
_OTHER_MARK = {".": ",", ",": "."}


def cast_plain(cells: pa.Array) -> np.ndarray | None:
    """The fast way, for a column that holds nothing but plain numbers and nulls."""
    try:
        return cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def split_cells(cells: pa.Array) -> pd.DataFrame:
    """Each cell's number, still as text, and what stands before and after it."""
    text = pd.Series(pd.array(cells.cast(pa.string()), dtype=pd.ArrowDtype(pa.string()))).str.lower()
    text = text.str.replace("[\u2212\u2013]", "-", regex=True).str.replace("[\\s\u00a0\u202f\u2009]", "", regex=True)
    text = text.str.replace("[\u2019\u2032]", "'", regex=True).str.replace("\u2033", '"')
    text = text.where(text.str.contains("[°º]").fillna(False), text.str.replace("'", ""))
    return text.str.extract(_CELL).astype("str")


def decimal_marks(
    source: str, parts: Mapping[Column, pd.DataFrame], chosen: str | None, usual: str | None
) -> dict[Column, str]:
    """Each column's mark: what its own cells show, else the setting, else what the other columns show."""
    shown = {column: _marks_shown(cells["number"].dropna(), column) for column, cells in parts.items()}
    in_table = set().union(*shown.values())
    marks = {}
    for column, cells in parts.items():
        undecided = cells["number"][cells["number"].str.fullmatch(_EITHER_WAY)]
        only_points = usual and not in_table and not undecided.str.contains(",").any()
        candidates: list[set[Any]] = [shown[column], {chosen}, in_table, {usual if only_points else None}]
        mark = next((mark for found in candidates if len(found) == 1 for mark in found if mark), None)
        if mark is None and len(undecided):
            raise InputError(
                source,
                f"{undecided.iloc[0]!r} in the column {column.name} may have a decimal mark or a thousands mark.",
                "Say which is the decimal mark: --set tables.decimal=comma or --set tables.decimal=point.",
            )
        marks[column] = mark or ("," if cells["number"].str.contains(",").all() else ".")
    return marks


def parse_numbers(cells: pd.DataFrame, mark: str, column: Column) -> tuple[np.ndarray, np.ndarray]:
    """Values, NaN where a cell is no number; and the factor of each cell's own unit, NaN where it states none."""
    group, point = f"[{_OTHER_MARK[mark]}]", f"[{mark}]"
    number = cells["number"]
    well_formed = number.str.fullmatch(rf"[+-]?(\d*|[1-9]\d{{0,2}}({group}\d{{3}})+)({point}\d*)?(e[+-]?\d+)?")
    # Where one column mixes the marks, a cell that cannot hold grouped digits has a decimal mark.
    values = _to_float(number.where(~well_formed, number.str.replace(group, "", regex=True)))
    sixtieths = np.nan_to_num(_to_float(cells["minutes"])) / 60 + np.nan_to_num(_to_float(cells["seconds"])) / 3600
    values = values + np.copysign(sixtieths, values)
    unit = cells["before"] + cells["after"]
    signs = {"": 1.0, "px": 1.0, "deg": 1.0, "%": 0.01} | (_HEMISPHERES if column.largest <= 360 else {})
    scale = unit.map(signs | dict.fromkeys(column.units, 1.0)).to_numpy(float, na_value=np.nan)
    return values * scale, unit.map(dict(column.units)).to_numpy(float, na_value=np.nan)


def _to_float(text: pd.Series) -> np.ndarray:
    text = text.str.replace(",", ".").str.removeprefix("+")
    valid = text.where(text.str.fullmatch(r"-?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?"))
    return pa.array(valid).cast(pa.float64()).to_numpy(zero_copy_only=False)


def _marks_shown(numbers: pd.Series, column: Column) -> set[str]:
    marks = set()
    either_way = numbers.str.fullmatch(_EITHER_WAY)
    telling = numbers if column.largest < 1000 else numbers[~either_way]
    for mark, other in _OTHER_MARK.items():
        ends_in_decimals = telling.str.fullmatch(rf"[^{mark}]*[{mark}]\d*(e[+-]?\d+)?")
        if ends_in_decimals.any() or numbers.str.contains(rf"[{other}]\d{{3}}[{other}]\d{{3}}").any():
            marks.add(mark)
    return marks
