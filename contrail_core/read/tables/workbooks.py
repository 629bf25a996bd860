"""The sheets of an Excel workbook, as delimited text, so that they are read like any other table."""

import csv
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import IO, Any

from contrail_core.base.errors import InputError
from contrail_core.read.archives import Member

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, KeyError, ValueError, TypeError, SyntaxError)
_MERGED_DOWN = re.compile(rb'mergeCell ref="([A-Z]+)\d+:\1\d+"')


def read_sheets(member: Member) -> Iterator[tuple[str, IO[str]]]:
    """The title and the cells of each visible sheet that holds any. A formula gives the value that was saved."""
    import openpyxl

    try:
        # Only openpyxl's slower way of reading knows merged cells.
        has_merged = _has_cells_merged_down(member.stream)
        # openpyxl warns of each style and extension that it passes over.
        with warnings.catch_warnings(action="ignore"):
            sheets = openpyxl.load_workbook(member.stream, read_only=not has_merged, data_only=True).worksheets
        for sheet in (sheet for sheet in sheets if sheet.sheet_state == "visible"):
            if not has_merged:
                sheet.reset_dimensions()  # some programs state a wrong size
            with warnings.catch_warnings(action="ignore"):
                cells = _filled_down(sheet) if has_merged else sheet.iter_rows(values_only=True)
                rows = [_without_trailing_blanks(row) for row in cells]
            if width := max(map(len, rows), default=0):
                text = io.StringIO()
                csv.writer(text, lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in rows)
                text.seek(0)
                yield sheet.title, text
    except _DAMAGE as error:
        raise InputError(member.name, f"is a damaged workbook ({error}).", "Save or copy it again.") from error


def _has_cells_merged_down(stream: IO[bytes]) -> bool:
    with zipfile.ZipFile(stream) as workbook:
        for name in (name for name in workbook.namelist() if "worksheets/" in name):
            with workbook.open(name) as sheet:
                while block := sheet.read(1 << 24):
                    if _MERGED_DOWN.search(block):
                        return True
    return False


def _filled_down(sheet: Any) -> list[list[object]]:
    """A cell that is merged over several rows, as pandas saves an index, holds for each. A header is left alone."""
    rows = [list(row) for row in sheet.iter_rows(values_only=True)]
    for merged in sheet.merged_cells.ranges:
        first, column = merged.min_row - 1, merged.min_col - 1
        if merged.min_col == merged.max_col and any(rows[above][column] is not None for above in range(first)):
            for row in rows[first : merged.max_row]:
                row[column] = rows[first][column]
    return rows


def _without_trailing_blanks(row: Sequence[object]) -> list[str]:
    cells = ["" if cell is None else " ".join(str(cell).splitlines()) for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells
