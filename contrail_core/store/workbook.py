"""Write a table as an Excel workbook in which text stays text: no formula, no link, no number made of an id."""

from collections.abc import Iterable, Mapping
from datetime import date, datetime, time, timedelta
from numbers import Real
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xlsxwriter

from contrail_core.base.columns import Schema
from contrail_core.store.encoding import geometry_columns, with_long_numbers_as_text

ROWS_A_SHEET = 1_048_575  # Excel's limit, less the heading
_WIDEST_COLUMN = 40
_TIME_FORMATS = {datetime: "yyyy-mm-dd hh:mm:ss", date: "yyyy-mm-dd", time: "hh:mm:ss", timedelta: "[h]:mm:ss"}


class Label(NamedTuple):
    """What an exported table says of itself."""

    name: str
    about: Mapping[str, str]
    fields: Schema


def write_workbook(pieces: Iterable[pd.DataFrame], path: Path, label: Label) -> None:
    """A long table goes on in further sheets. Times are in UTC. The last sheets give the columns and the sources."""
    name, about, fields = label
    with (
        TemporaryDirectory() as scratch,
        xlsxwriter.Workbook(path, {"constant_memory": True, "tmpdir": scratch}) as book,
    ):
        sheets: list[_Sheet] = []
        for piece in pieces:
            table = with_long_numbers_as_text(piece.drop(columns=geometry_columns(piece)))
            table = table.replace([np.inf, -np.inf], np.nan)
            sheets = sheets or [_Sheet(book, name or "table", table)]
            while len(table := sheets[-1].fill(table)):
                sheets.append(_Sheet(book, f"{name or 'table'} {len(sheets) + 1}", table))
        if known := [(column, fields[column].meaning, fields[column].units) for column in table if column in fields]:
            meanings = pd.DataFrame(known, columns=["column", "meaning", "units"])
            _Sheet(book, "columns", meanings).fill(meanings)
        lines = [(key, line) for key, text in about.items() if key != "Conventions" for line in text.splitlines()]
        sources = pd.DataFrame(lines, columns=["about", "this workbook"])
        _Sheet(book, "about", sources).fill(sources)


class _Sheet:
    def __init__(self, book: Any, title: str, table: pd.DataFrame) -> None:
        self._sheet, self._rows = book.add_worksheet(title), 0
        self._styles = {kind: book.add_format({"num_format": it}) for kind, it in (_TIME_FORMATS | {str: "@"}).items()}
        bold = book.add_format({"bold": True})
        for column, (heading, values) in enumerate(table.items()):
            longest = (
                11 if pd.api.types.is_float_dtype(values) else max(map(len, map(str, values.head(1000))), default=0)
            )
            self._sheet.set_column(column, column, min(max(longest, len(str(heading)) + 2) + 2, _WIDEST_COLUMN))
            _write_text(self._sheet, 0, column, heading, bold)
        self._sheet.freeze_panes(1, 0)

    def fill(self, table: pd.DataFrame) -> pd.DataFrame:
        """Returns the rows for which there is no room."""
        fitting = table.iloc[: ROWS_A_SHEET - self._rows]
        filled = (fitting.notna() & (fitting != "")).to_numpy(bool)
        for row, cells in enumerate(fitting.itertuples(index=False, name=None)):
            for column in np.flatnonzero(filled[row]).tolist():
                self._write(self._rows + row + 1, column, cells[column])
        self._rows += len(fitting)
        self._sheet.autofilter(0, 0, self._rows, table.shape[1] - 1)
        return table.iloc[len(fitting) :]

    def _write(self, row: int, column: int, cell: Any) -> None:
        """By its own type, since a user's column may hold several. Excel knows no time zones."""
        if isinstance(cell, bool | np.bool_):
            self._sheet.write_boolean(row, column, cell)
        elif isinstance(cell, float | Real):
            self._sheet.write_number(row, column, cell)
        elif isinstance(cell, tuple(_TIME_FORMATS)) and not getattr(cell, "tzinfo", None):
            kind = next(kind for kind in _TIME_FORMATS if isinstance(cell, kind))
            self._sheet.write_datetime(row, column, cell, self._styles[kind])
        else:
            _write_text(self._sheet, row, column, cell, self._styles[str])


def _write_text(sheet: Any, row: int, column: int, value: object, style: Any) -> None:
    text = str(value)
    if text.startswith("<r>"):  # which XlsxWriter would take for its own markup, unless it comes in pieces
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], style)
    else:
        sheet.write_string(row, column, text, style)
