"""Write a table as an Excel workbook in which text stays text: no formula, no link, no number made of an id."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter

from contrail_core.base.columns import FLIGHTS, TABLES
from contrail_core.store.encoding import geometry_columns

ROWS_A_SHEET = 1_048_575  # Excel's limit, less the heading
_WIDEST_COLUMN = 40


def write_workbook(table: pd.DataFrame, path: Path, name: str) -> None:
    """A long table goes on in further sheets. Times are in UTC. A last sheet says what the columns mean."""
    table = table.drop(columns=geometry_columns(table)).replace([np.inf, -np.inf], np.nan)
    with xlsxwriter.Workbook(path, {"constant_memory": True}) as book:
        for number, first in enumerate(range(0, max(len(table), 1), ROWS_A_SHEET), 1):
            title = (name or "table") + f" {number}" * (number > 1)
            _write_sheet(book, title, table.iloc[first : first + ROWS_A_SHEET])
        fields = TABLES.get(name, FLIGHTS)  # a summary has the flights' distances and energy
        if known := [(column, fields[column].meaning, fields[column].units) for column in table if column in fields]:
            _write_sheet(book, "columns", pd.DataFrame(known, columns=["column", "meaning", "units"]))


def _write_sheet(book: Any, title: str, table: pd.DataFrame) -> None:
    sheet, bold = book.add_worksheet(title), book.add_format({"bold": True})
    writers = []
    for column, (heading, values) in enumerate(table.items()):
        write, number_format, width = _cell_writer(sheet, values)
        style = book.add_format({"num_format": number_format})
        sheet.set_column(column, column, min(max(width, len(str(heading)) + 2) + 2, _WIDEST_COLUMN), style)
        _write_text(sheet, 0, column, heading, bold)
        writers.append((write, style))
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(table), table.shape[1] - 1)
    filled = (table.notna() & (table != "")).to_numpy(bool)
    for row, cells in enumerate(table.itertuples(index=False, name=None)):
        for column in np.flatnonzero(filled[row]).tolist():
            write, style = writers[column]
            write(row + 1, column, cells[column], style)


def _cell_writer(sheet: Any, values: pd.Series) -> tuple[Callable[..., Any], str, int]:
    """What writes a cell of this column, Excel's format for it, and its width in letters."""
    if pd.api.types.is_datetime64_any_dtype(values):
        return sheet.write_datetime, "yyyy-mm-dd hh:mm:ss", 19
    if pd.api.types.is_bool_dtype(values):
        return sheet.write_boolean, "General", 5
    if pd.api.types.is_numeric_dtype(values):
        return sheet.write_number, "General", 11
    return lambda *cell: _write_text(sheet, *cell), "@", max(map(len, map(str, values.head(1000))), default=0)


def _write_text(sheet: Any, row: int, column: int, value: object, style: Any) -> None:
    text = str(value)
    if text.startswith("<r>"):  # which XlsxWriter would take for its own markup, unless it comes in pieces
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], style)
    else:
        sheet.write_string(row, column, text, style)
