"""Cut delimited text into cells: find the header and the delimiter, then read block by block."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from typing import IO, NamedTuple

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


def read_blocks(
    source: str, text: IO[str], dialect: Dialect, positions: Sequence[int], ledger: Ledger
) -> Iterator[dict[int, pa.Array]]:
    """The cells of some columns, as text, by the column's position."""
    first_line = dialect.lines_above + 1
    while block := text.read(_BLOCK_CHARACTERS):
        block += text.readline(_LONGEST_LINE)
        if block.count('"') % 2:
            block += _rest_of_quote(text)
        block = block.rstrip("\x1a\0")
        yield _cut_regular(block, dialect, positions) or _cut_irregular(
            source, block, dialect, positions, first_line, ledger
        )
        first_line += block.count("\n")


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


def _rest_of_quote(text: IO[str]) -> str:
    lines = []
    for _ in range(100):
        lines.append(text.readline(_LONGEST_LINE))
        if lines[-1].count('"') % 2:
            break
    return "".join(lines)


def _cut_regular(block: str, dialect: Dialect, positions: Sequence[int]) -> dict[int, pa.Array] | None:
    """The fast way, for a block in which every line is a full row."""
    delimiter = dialect.delimiter
    repeats_header = max(dialect.headers, key=len) in block
    has_remarks = block.startswith("#") or "\n#" in block or delimiter * (len(dialect.headers) - 1) + "\n" in block
    has_remarks |= bool(re.search(r"(?im)^(total|sum)", block[-4096:]))
    if delimiter == " " or f'{delimiter} "' in block or repeats_header or has_remarks or block.count('"') % 2:
        return None
    wanted = [str(position) for position in positions]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block.encode()),
            pyarrow.csv.ReadOptions(column_names=[str(n) for n in range(len(dialect.headers))], use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values='"' in block),
            pyarrow.csv.ConvertOptions(include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    return {position: table[str(position)].combine_chunks() for position in positions}


def _cut_irregular(
    source: str, block: str, dialect: Dialect, positions: Sequence[int], first_line: int, ledger: Ledger
) -> dict[int, pa.Array]:
    """The slow way, past empty rows, comments, repeated headers and rows without their last empty cells."""
    width, rows = len(dialect.headers), []
    shortest, unended_line = width, first_line + block.count("\n")
    header = [name.strip() for name in dialect.headers]
    for line, cells in _numbered_rows(source, block, dialect.delimiter, first_line):
        filled = [cell for cell in cells if cell.strip()]
        if not filled:
            continue
        if [cell.strip("\ufeff #") for cell in cells] == header or _is_remark(cells, filled, width):
            ledger.drop("tables: comment or repeated header", 1)
            continue
        is_too_wide = any(cell.strip() for cell in cells[width:])
        if dialect.is_log and (is_too_wide or (line == unended_line and len(cells) < width)):
            ledger.warn(f"{source} has lines that are cut off or run together; they are passed over.")
            ledger.drop("tables: damaged line", 1)
            continue
        if is_too_wide:
            cure = "Put quotes around cells that hold the delimiter, such as numbers with a decimal comma."
            raise InputError(source, f"line {line} has {len(cells)} cells, but the header has {width}.", cure)
        if line == unended_line and len(cells) < shortest == width:
            cause = f"is cut off: its last line, {line}, ends after {len(cells)} of {width} cells."
            raise InputError(source, cause, "Copy it again, or remove that line.")
        shortest = min(shortest, len(cells))
        rows.append(cells)
    return {
        position: pa.array([row[position] if position < len(row) else "" for row in rows], pa.string())
        for position in positions
    }


def _is_remark(cells: Sequence[str], filled: Sequence[str], width: int) -> bool:
    is_sentence = len(filled) == 1 and width > 1 and bool(re.match(r"\W*[^\W\d]{2,}[ :]|[-=_`]{3}", filled[0]))
    is_total = width > 1 and cells[0].strip(" :").lower() in ("total", "totals", "sum")
    return is_sentence or is_total or (cells[0].lstrip().startswith("#") and (len(filled) == 1 or len(cells) != width))


def _numbered_rows(source: str, block: str, delimiter: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
    lines = (line.strip(" ") for line in io.StringIO(block))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line, odd_quotes = first_line, block.count('"') % 2
    try:
        for cells in reader:
            if odd_quotes and any("\n" in cell for cell in cells):
                raise csv.Error("a quote is not closed")
            yield line, cells
            line = first_line + reader.line_num
    except csv.Error as error:
        raise InputError(source, f"line {line} cannot be read ({error}).", "Mend the quotes in that line.") from error
