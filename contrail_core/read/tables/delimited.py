"""Cut delimited text into cells: find the header and the delimiter, then read block by block."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import IO, NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.tables import TablesSettings
from contrail_core.read.tables.headers import Column, Form, match_headers, words

_DELIMITERS = ",;\t| "
_HEADER_SEARCH_LINES = 200
_LONGEST_LINE = 1 << 16
_BLOCK_CHARACTERS = 1 << 24
_LONGEST_QUOTE_LINES = 100
_SENTENCE = r"\W*[^\W\d]{2,}[ :]|[-=_`]{3}"


class Dialect(NamedTuple):
    headers: list[str]
    delimiter: str
    lines_above: int
    is_log: bool = False  # has no header line, and may end wherever the recording was stopped


def find_dialect(text: IO[str], form: Form, settings: TablesSettings) -> Dialect:
    """The header is the first line that names the most wanted columns. The stream is left at the first row."""
    best, best_score, columns = Dialect([], ",", 0), (0, 0, 0), form.columns
    for number in range(1, _HEADER_SEARCH_LINES):
        line = text.readline(_LONGEST_LINE).lstrip("\ufeff#")
        if best_score[0] == 2 and (number > best.lines_above + 4 or re.search(r"\d{3}.*\d{3}", line)):
            break
        for delimiter in [mark for mark in _DELIMITERS if mark in f"{line.strip()},"]:
            cells = _split(line, delimiter)
            if headers := form.headers_for(cells):
                _skip_to(text, number - 1)
                return Dialect([*headers, *[""] * (len(cells) - len(headers))], delimiter, number - 1, is_log=True)
            found = match_headers(form.translate(cells).headers, columns, settings)
            complete = all(column.name in found for column in columns if column.required)
            # A title in plain words may name columns too, so blanks are the last resort.
            score = (complete * (1 if delimiter == " " else 2), len(found) * (delimiter != " "), int(bool(words(line))))
            if score > best_score:
                best, best_score = Dialect(cells, delimiter, number), score
    _skip_to(text, best.lines_above)
    return _with_units_row(text, best, columns)


def read_blocks(source: str, text: IO[str], dialect: Dialect, ledger: Ledger) -> Iterator[pd.DataFrame]:
    """At least one block of cells, as text, without empty rows, comments, totals and repeated headers."""
    first_line, block = dialect.lines_above + 1, _next_block(text)
    while True:
        cells, sizes = _cut(source, block, dialect, first_line)
        filled = (cells != "").sum(axis=1)
        is_remark = _is_remark(cells, sizes, filled, dialect.headers)
        ledger.drop("tables: comment or repeated header", is_remark.sum())
        is_row, first_line = (filled > 0) & ~is_remark, first_line + block.count("\n")
        yield _without_damaged(source, cells[is_row], sizes[is_row], first_line, dialect, ledger)
        if not (block := _next_block(text)):
            return


def _skip_to(text: IO[str], lines_above: int) -> None:
    text.seek(0)
    for _ in range(lines_above):
        text.readline(_LONGEST_LINE)


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.strip("\n ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _with_units_row(text: IO[str], dialect: Dialect, columns: Sequence[Column]) -> Dialect:
    start = text.tell()
    cells = _split(text.readline(_LONGEST_LINE), dialect.delimiter)
    units = {"deg", "degrees", "utc"}.union(*(column.units for column in columns))
    if any(units & set(words(cell)) for cell in cells) and not any(re.search(r"\d\d|^\d", cell) for cell in cells):
        cells += [""] * len(dialect.headers)
        headers = [f"{name} ({unit})" if unit else name for name, unit in zip(dialect.headers, cells, strict=False)]
        return Dialect(headers, dialect.delimiter, dialect.lines_above + 1)
    text.seek(start)
    return dialect


def _next_block(text: IO[str]) -> str:
    """It ends with a line, and not inside quotes."""
    lines = [text.read(_BLOCK_CHARACTERS) + text.readline(_LONGEST_LINE)]
    quotes = lines[0].count('"')
    while quotes % 2 and len(lines) < _LONGEST_QUOTE_LINES:
        lines.append(text.readline(_LONGEST_LINE))
        quotes += lines[-1].count('"')
    return "".join(lines).rstrip("\x1a\0")


def _cut(source: str, block: str, dialect: Dialect, first_line: int) -> tuple[pd.DataFrame, pd.Series]:
    """The cells of each line, by its number, and how many it has. Short rows are filled up with empty cells."""
    delimiter, names = dialect.delimiter, [str(number) for number in range(len(dialect.headers))]
    if f"{delimiter} " in block or "\n " in f"\n{block}":  # padding, outside quotes
        block = re.sub(rf'("[^"]*")|(?<![^\n{delimiter}]) +', r"\1", block)
    content, uneven = f"\n{block}".encode(), {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        uneven[row.number] = {str(number): cell for number, cell in enumerate(_split(row.text, delimiter))}
        return "skip"

    even = pyarrow.csv.read_csv(
        pa.BufferReader(content),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(content) + 1),
        pyarrow.csv.ParseOptions(
            delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=set_aside
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
    ).to_pandas(use_threads=False)
    numbers, lines = pd.RangeIndex(1, len(even) + len(uneven) + 1), block.split("\n") if block.count('"') % 2 else []
    if len(numbers) <= len(lines) - block.endswith("\n"):
        line = first_line + [text.count('"') % 2 for text in lines].index(1)
        raise InputError(
            source, f"line {line} cannot be read (a quote is not closed).", "Mend the quotes in that line."
        )
    others = pd.DataFrame(list(uneven.values()), pd.Index(list(uneven), int), dtype="str")
    cells = pd.concat([even.set_axis(numbers.difference(others.index)), others]).sort_index().fillna("")
    sizes = others.count(axis=1).reindex(numbers, fill_value=len(names))
    return cells.set_axis(numbers + first_line - 2), sizes.set_axis(numbers + first_line - 2)


def _is_remark(cells: pd.DataFrame, sizes: pd.Series, filled: pd.Series, headers: list[str]) -> pd.Series:
    width, header = len(headers), [name.strip(" #") for name in headers]
    is_remark = cells["0"].str.startswith("#") & ((filled == 1) | (sizes != width))
    is_remark |= cells["0"].str.strip(" :").str.lower().isin(["total", "totals", "sum"]) & (width > 1)
    longest = header.index(max(header, key=len))
    may_be_header, is_lone = cells[str(longest)].str.strip("\ufeff #") == header[longest], (filled == 1) & (width > 1)
    for line, *row in cells[(may_be_header & (filled > 0)) | is_lone].itertuples():
        is_sentence = is_lone[line] and bool(re.match(_SENTENCE, "".join(row)))
        is_remark[line] |= is_sentence or [cell.strip("\ufeff #") for cell in row[:width]] == header
    return is_remark


def _without_damaged(
    source: str, rows: pd.DataFrame, sizes: pd.Series, unended_line: int, dialect: Dialect, ledger: Ledger
) -> pd.DataFrame:
    """Lines with too many cells, and a last one that stops short, are passed over in a log and refused in a table."""
    width = len(dialect.headers)
    too_wide, short = rows.index[(rows.iloc[:, width:] != "").any(axis=1)], rows.index[sizes < width]
    if dialect.is_log and len(damaged := too_wide.union(short[short == unended_line])):
        ledger.warn(f"{source} has lines that are cut off or run together; they are passed over.")
        ledger.drop("tables: damaged line", len(damaged))
        return rows.drop(damaged)
    if len(too_wide):
        cure = "Put quotes around cells that hold the delimiter, such as numbers with a decimal comma."
        raise InputError(
            source, f"line {too_wide[0]} has {sizes[too_wide[0]]} cells, but the header has {width}.", cure
        )
    if short[:1].tolist() == [unended_line]:
        cause = f"is cut off: its last line, {unended_line}, ends after {sizes[unended_line]} of {width} cells."
        raise InputError(source, cause, "Copy it again, or remove that line.")
    return rows
