"""Turn the raw cells of matched columns into typed values."""

import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from contrail_core.base.columns import Kind
from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.tables import TablesSettings
from contrail_core.read.tables import numbers
from contrail_core.read.tables.headers import Column, Form, Match, check_matches, match_headers, words
from contrail_core.read.tables.times import TimeParser

_BLANKS = ("", "-", "--", "\u2013", "\u2014", "?", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "\\n")
_TEXT_BLANKS = ("nan", "NaN", "null", "NULL", "None", "N/A", "n/a", "#N/A", "<NA>", "\\N")
_YES = ("true", "t", "yes", "y", "1", "1.0", "1,0", "wahr", "ja", "vrai", "oui", "verdadero", "si", "sí")
_NO = ("false", "f", "no", "n", "0", "0.0", "0,0", "falsch", "nein", "faux", "non", "falso")
_SET = (*_YES, "-1")  # as BaseStation writes a flag that is set
_PADDING = " \t\n\0\u00a0\u202f\ufeff\u200b"
_TOLERATED_SHARE = 0.001  # a few garbled cells in a long log are noise; more are a misreading
_CURES = {
    Kind.TIME: "Write times as in 2024-03-05T15:00:30Z, or as seconds since 1970.",
    Kind.FLAG: "Write true or false.",
    Kind.GEOMETRY: "Write shapes as well-known text, as in LINESTRING (-90 35, -89 36).",
}


class Converter:
    """Converts the blocks of one table."""

    def __init__(
        self,
        source: str,
        headers: Sequence[str],
        form: Form,
        settings: TablesSettings,
        ledger: Ledger,
        delimiter: str = ",",
    ) -> None:
        self._source, self._form, self._ledger = source, form, ledger
        headers, self._parts, layout = form.translate(headers, settings.columns.values())
        self._headers = tuple(headers)
        self.matches = match_headers(headers, form.columns, settings)
        check_matches(source, headers, form.columns, self.matches)
        if layout:
            ledger.note(f"A table is read as {layout.name}.")
            settings = settings.model_copy(update={"date_order": settings.date_order or layout.date_order})
        self._times = {
            name: TimeParser(source, match.header, match.remark, settings, ledger)
            for name, match in self.matches.items()
            if match.column.kind is Kind.TIME
        }
        used = {match.position for match in self.matches.values()}
        free = {n: header.strip() for n, header in enumerate(headers) if n not in used and header.strip()}
        self._date = next((n for n, header in free.items() if self._times and words(header)[:1] == ["date"]), None)
        self._others = free if form.others else {}
        self._decimal = {"point": ".", "comma": ",", None: None}[settings.decimal]
        # Semicolons come from the countries in which 1.234 is a thousand and more.
        self._usual_mark = None if delimiter == ";" else "."
        self._rows_above = 0

    def convert(self, cells_at: Callable[[int], pa.Array], rows: int) -> pd.DataFrame:
        """From the cells by their column's position. `attrs` tells each column's header, and its unit in the file."""

        def raw(position: int) -> pa.Array:
            position, pattern = self._parts.get(position, (position, ""))
            cells = cells_at(position)
            return pc.replace_substring_regex(_as_arrow_text(cells), pattern, r"\1") if pattern else cells

        cells = {name: _tidy(raw(match.position), match.column) for name, match in self.matches.items()}
        values, units = self._read_numbers(cells)
        for name, match in self.matches.items():
            if match.column.kind is Kind.TIME:
                values[name] = self._times[name].parse(self._with_date(cells[name], raw))
            elif match.column.kind in _READERS:
                values[name] = _READERS[match.column.kind](cells[name])
            if match.column.kind is not Kind.TEXT:
                self._check_read(match, cells[name], pd.isna(values[name]))
        table = {column.name: _typed(values.get(column.name), column.kind, rows) for column in self._form.columns}
        others = {header: self._other(raw(n)) for n, header in self._others.items() if header not in table}
        self._rows_above += rows
        frame = pd.DataFrame(table | others, copy=False)
        found = {name: match.header for name, match in self.matches.items()}
        frame.attrs = {"headers": found, "units": units, "all_headers": self._headers}
        return frame

    def _other(self, cells: pa.Array) -> Any:
        if self._form.others == "text":
            return _as_text(pc.utf8_trim(_as_arrow_text(cells), _PADDING))
        return pd.arrays.ArrowExtensionArray(cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells)

    def _read_numbers(self, cells: Mapping[str, pa.Array]) -> tuple[dict[str, Any], dict[str, str]]:
        wanted = {name: match for name, match in self.matches.items() if match.column.kind in (Kind.NUMBER, Kind.COUNT)}
        plain = {name: numbers.cast_plain(cells[name]) for name in wanted}
        parts = {}
        if any(found is None for found in plain.values()) or (self._decimal or self._usual_mark) != ".":
            spelled = [name for name in wanted if plain[name] is None or pa.types.is_string(cells[name].type)]
            parts = {wanted[name].column: numbers.split_cells(_as_arrow_text(cells[name])) for name in spelled}
        marks = numbers.decimal_marks(self._source, parts, self._decimal, self._usual_mark)
        values, units = {}, {}
        for name, (column, _, _, unit) in wanted.items():
            found, factor = plain[name], column.units.get(unit, 1.0)
            if unit in column.units:
                units[name] = unit
            if column in parts:
                found, own = numbers.parse_numbers(parts[column], marks[column], column)
                if np.isfinite(own).any():
                    units.setdefault(name, "the units in its cells")
                    found = np.where(np.isnan(own) & (unit not in column.units), np.nan, found)
                    factor = np.where(np.isnan(own), factor, own)  # type: ignore[assignment]
            assert found is not None
            values[name] = np.where(np.isfinite(found), found * factor, np.nan)
        return values, units

    def _with_date(self, cells: pa.Array, raw: Callable[[int], pa.Array]) -> pa.Array:
        """Join a column of clock times to the table's column of dates."""
        if self._date is None or not (pa.types.is_string(cells.type) or pa.types.is_time(cells.type)):
            return cells
        text = cells.cast(pa.string())
        dates = pc.replace_substring_regex(_as_arrow_text(raw(self._date)), r"^\s+|([T ]00:00[0:.]*)?\s*$", "")
        is_clock = pc.match_substring_regex(text, r"^\d\d?:")
        if self._form.others == "typed" and pc.any(is_clock).as_py():
            self._others.pop(self._date, None)
        return pc.if_else(is_clock, pc.binary_join_element_wise(dates, text, " "), text)

    def _check_read(self, match: Match, cells: pa.Array, missing: np.ndarray) -> None:
        if match.column.kind is Kind.NUMBER and pa.types.is_floating(cells.type):
            return  # an infinity is taken as missing
        unread = np.flatnonzero(missing & cells.is_valid().to_numpy(zero_copy_only=False))
        unread = unread[~pd.isna(cells.take(unread).to_numpy(zero_copy_only=False))]
        if not len(unread):
            return
        example = str(cells[unread[0]])[:60]
        cause = f"{example!r} in row {self._rows_above + unread[0] + 1} of the column {match.header} cannot be read"
        if len(unread) > _TOLERATED_SHARE * len(cells):
            cure = _CURES.get(match.column.kind, "Write a number there, or leave the cell empty.")
            raise InputError(self._source, f"{cause}.", cure)
        self._ledger.warn(f"{self._source}: {cause}; {len(unread)} such cells are taken as empty.")


def compose_accents(texts: pa.Array) -> pa.Array:
    """A letter and its accent become one character, so that texts that look alike are equal."""
    if pc.all(pc.string_is_ascii(texts)).as_py() is not False:
        return texts
    return pa.array([text and unicodedata.normalize("NFC", text) for text in texts.to_pylist()], texts.type)


def _as_arrow_text(cells: pa.Array) -> pa.Array:
    try:
        return cells.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return pa.array([None if value is None else str(value) for value in cells.to_pylist()], pa.string())


def _tidy(cells: pa.Array, column: Column) -> pa.Array:
    """Text is trimmed and its blanks become null; other types stay as they are."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if column.kind is Kind.GEOMETRY and (pa.types.is_binary(cells.type) or pa.types.is_large_binary(cells.type)):
        return cells
    if column.kind is not Kind.TEXT and (pa.types.is_primitive(cells.type) or pa.types.is_decimal(cells.type)):
        return cells
    text = pc.utf8_trim(_as_arrow_text(cells), _PADDING)
    if column.kind is Kind.TEXT:
        if pc.any(pc.or_(pc.starts_with(text, "'"), pc.starts_with(text, '="'))).as_py():
            # The two ways in which a spreadsheet is told that a cell is text.
            text = pc.replace_substring_regex(text, r"""^(?:="(.*)"|'(.*)'|'(.*))$""", r"\1\2\3")
        text = compose_accents(text)
        blank = pc.is_in(text, pa.array(_TEXT_BLANKS))
    else:
        if column.yes_or_no:
            for digit, spellings in (("1", _YES), ("0", _NO)):
                text = pc.if_else(pc.is_in(pc.utf8_lower(text), pa.array(spellings)), digit, text)
        blank = pc.is_in(pc.ascii_lower(text), pa.array(_BLANKS + column.blanks))
    return pc.if_else(blank, None, text) if pc.any(blank).as_py() else text


def _as_text(cells: pa.Array) -> Any:
    return pd.array(cells.fill_null(""), dtype="str")


def _read_shapes(cells: pa.Array) -> np.ndarray:
    """From well-known text or binary, the hexadecimal that PostGIS writes, or GeoJSON; else None."""
    values = cells.to_numpy(zero_copy_only=False)
    if not pa.types.is_string(cells.type):
        return shapely.from_wkb(np.where([isinstance(it, bytes) for it in values], values, None), on_invalid="ignore")
    texts = pc.replace_substring_regex(cells, r"^SRID=\d+;", "").to_numpy(zero_copy_only=False)
    shapes = np.full(len(texts), None)
    for parse in (shapely.from_wkt, shapely.from_wkb, shapely.from_geojson):
        unread = shapely.is_missing(shapes)
        shapes[unread] = parse(texts[unread], on_invalid="ignore")
    return shapes


def _read_flags(cells: pa.Array) -> np.ndarray:
    """1, 0, or NaN for a cell that is neither."""
    if pa.types.is_boolean(cells.type):
        return cells.cast(pa.float32()).to_numpy(zero_copy_only=False)
    text = pc.utf8_lower(_as_arrow_text(cells))
    yes, no = (pc.is_in(text, pa.array(spellings)).to_numpy(zero_copy_only=False) for spellings in (_SET, _NO))
    return np.where(yes | no, yes, np.nan)


_READERS = {Kind.FLAG: _read_flags, Kind.TEXT: _as_text, Kind.GEOMETRY: _read_shapes}


def _typed(values: Any, kind: Kind, rows: int) -> Any:
    if values is None:
        if kind is Kind.TEXT:
            return _as_text(pa.nulls(rows, pa.string()))
        return np.full(rows, "NaT" if kind is Kind.TIME else kind.missing, kind.dtype)
    return np.nan_to_num(values).astype(kind.dtype) if kind in (Kind.FLAG, Kind.COUNT) else values
