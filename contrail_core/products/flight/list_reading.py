"""Read a user's list of flights: every row and cell as it stands, and beside them which flight each row means."""

import csv
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count, product, zip_longest
from typing import Any

import pandas as pd
import pyarrow as pa

from contrail_core.base.columns import Kind
from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.base.settings.tables import TablesSettings
from contrail_core.read.archives import ZIP_MARKS, Member, read_members
from contrail_core.read.tables import Column, Form, read_batches
from contrail_core.read.tables.delimited import find_dialect
from contrail_core.read.tables.headers import Match, match_headers, missing_columns
from contrail_core.read.tables.reading import check_row_count, is_text, open_text, read_sheets, spell_cell
from contrail_core.read.tables.records import looks_like_json
from contrail_core.read.tables.times import TimeParser
from contrail_core.read.traffic import ADDRESS


def _headers(*parts: str) -> tuple[str, ...]:
    """Every way of taking one word from each part. A dash stands for none."""
    return tuple(map("".join, product(*(part.split() for part in parts))))


_NUMBERED = _headers("flight flt fl flug", "number no nr num nbr nummer code designator -")
_NAMES = (
    Column("flight", Kind.TEXT, (*_NUMBERED, "op_carrier_fl_num", "vol", "vuelo"), required=False),
    Column("callsign", Kind.TEXT, ("atc_callsign", "ident", "acid"), required=False),
    Column("flight_id", Kind.TEXT, required=False),
    ADDRESS,
)
_AIRLINE = Column("airline", Kind.TEXT, _headers("- op op_unique", "airline carrier operator", "- code iata icao"))
_DATE = Column("date", Kind.TIME, (*_headers("- flight flt fl departure dep", "date day"), "dof", "datum", "fecha"))
_DEPARTURES = _headers("actual - scheduled sched planned crs", "departure dep takeoff off_block", "time datetime -")
_DEPARTURE = Column(
    "departure_time",
    Kind.TIME,
    ("atd", "aobt", *_DEPARTURES, "std", "etd", "sobt", "eobt", "departed", "abflug", "datetime", "timestamp", "time"),
)
_ANY_NAME = Column("flight", Kind.TEXT, tuple(name for column in _NAMES for name in (column.name, *column.aliases)))
_HEADER_WITHIN_ROWS = 50
_CLOCK = r"^(?:1899-12-3\d |1900-01-01 )?(\d\d?)[:.hH]?(\d\d)((?::\d\d)?(?:\s*[A-Za-z+-].*)?)(?:\.\d+)?$"
_PLAIN_NUMBER = r"0|-?[1-9]\d{0,14}|-?(0|[1-9]\d{0,7})\.\d{0,3}[1-9]"


@dataclass(frozen=True)
class FlightList:
    """All but `own` are indexed by the row's position."""

    own: pd.DataFrame  # the user's columns
    names: pd.DataFrame  # as text: those of `flight`, `callsign`, `flight_id` and `icao24` that the list has
    departure: pd.Series  # in UTC
    is_day: pd.Series  # whether that is only the start of the day on which it left
    unread_date: pd.Series  # the text of a date that could not be read


def read_flight_list(source: pd.DataFrame | str | os.PathLike[str], settings: Settings, ledger: Ledger) -> FlightList:
    name = "the list of flights" if isinstance(source, pd.DataFrame) else str(source)
    own = source if isinstance(source, pd.DataFrame) else _read_cells(name, settings, ledger)
    headers = list(map(str, own.columns))
    found = match_headers(headers, [*_NAMES, _AIRLINE], settings.tables)
    names = pd.DataFrame({key: _texts(own, match) for key, match in found.items() if key != "airline"})
    if names.columns.empty:
        raise missing_columns(name, ["flight"], headers)
    if {"airline", "flight"} <= set(found):
        is_bare = names["flight"].str.fullmatch(r"\d{1,4}[A-Za-z]?")
        names["flight"] = (
            names["flight"].mask(is_bare, _texts(own, found["airline"]) + " " + names["flight"]).str.strip()
        )
    ledger.note(f"Flights are named by: {', '.join(match.header for match in found.values())}.")
    return FlightList(own, names, *_read_departures(name, own, settings.tables, ledger))


def free_name(name: str, taken: Iterable[str]) -> str:
    """The name itself, or else with the first number that sets it apart."""
    taken = set(taken)
    return name if name not in taken else next(it for n in count(2) if (it := f"{name}_{n}") not in taken)


def _read_cells(path: str, settings: Settings, ledger: Ledger) -> pd.DataFrame:
    """The reader of other tables makes text of a workbook, and passes over rows that look like remarks."""
    tables: list[tuple[str, pd.DataFrame]] = []
    read_members([path], lambda member: tables.extend(_tables_in(member, settings, ledger)), settings.limits, ledger)
    if not tables:
        raise InputError(path, "is empty.", "Give a table with a column Flight.")
    named_by = [[it.header for it in _naming(table.columns, settings.tables)] for _, table in tables]
    wanted = next(filter(None, named_by), None)
    lists = {title: table for (title, table), own in zip(tables, named_by, strict=True) if own == wanted}
    if others := [title for title, _ in tables if lists and title not in lists]:
        ledger.note(f"Passed over {', '.join(others)}, for lack of the columns that name the flights.")
    table = pd.concat(lists.values() or [tables[0][1]], ignore_index=True)
    check_row_count(path, len(table), settings.limits)
    if len(lists) > 1:
        table[free_name("sheet", table.columns)] = [title for title, rows in lists.items() for _ in rows.index]
    return table


def _tables_in(member: Member, settings: Settings, ledger: Ledger) -> Iterator[tuple[str, pd.DataFrame]]:
    if member.head().startswith(ZIP_MARKS):
        for title, rows in read_sheets(member):
            cells = [[int(it) if isinstance(it, float) and it.is_integer() else it for it in row] for row in rows]
            yield title, _below_header(cells, settings.tables)
        return
    if is_text(member):
        with open_text(member, settings.tables, ledger) as text:
            if not looks_like_json(text):
                delimiter = find_dialect(text, Form([_ANY_NAME]), settings.tables).delimiter.replace(" ", ",")
                text.seek(0)
                lines = csv.reader((line.lstrip("\ufeff") for line in text), delimiter=delimiter, strict=True)
                try:
                    yield member.stem, _with_numbers(_below_header(list(lines), settings.tables))
                except csv.Error as error:
                    cause = f"cannot be read up to line {lines.line_num} ({error})."
                    raise InputError(member.name, cause, "Mend the quotes there, or save it as .xlsx.") from None
                return
    batches = read_batches(member, Form([], others="typed"), settings.tables, ledger, settings.limits)
    yield member.stem, pd.concat(batches).astype(object)


def _below_header(rows: list[list[Any]], settings: TablesSettings) -> pd.DataFrame:
    """The header is the first row that has most of the known columns.

    Empty rows stay up to the last filled one, so that the answers line up with the sheet.
    """
    is_filled = [any(str(cell).strip() for cell in row) for row in rows]
    kept = ([None if it == "" else it for it in row] * filled for row, filled in zip(rows, is_filled, strict=True))
    cells = pd.DataFrame(zip_longest(*kept), dtype=object).T.dropna(axis=1, how="all")
    if cells.empty:
        return cells
    cells = cells.loc[cells.first_valid_index() : cells.last_valid_index()]
    top = [["" if it is None else spell_cell(it) for it in row] for row in cells.to_numpy()[:_HEADER_WITHIN_ROWS]]
    known = [(bool(_naming(row, settings)), len(match_headers(row, [*_NAMES, _DATE], settings))) for row in top]
    header = known.index(max(known))
    names: list[str] = []
    for name in top[header]:
        names.append(free_name(name, names))
    return cells.iloc[header + 1 :].set_axis(names, axis=1)


def _with_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """Text has no types. A column is one of numbers if each would be written as it stands, unlike 0123."""
    numbers = table.loc[:, [table[name].dropna().astype("str").str.fullmatch(_PLAIN_NUMBER).all() for name in table]]
    typed = {name: [it and (float(it) if "." in it else int(it)) for it in numbers[name]] for name in numbers}
    return pd.DataFrame(dict(table) | typed, table.index, dtype=object)


def _naming(headers: Sequence[str], settings: TablesSettings) -> list[Match]:
    return list(match_headers(list(headers), _NAMES, settings).values())


def _texts(table: pd.DataFrame, match: Match) -> pd.Series:
    cells = ["" if pd.isna(cell) else spell_cell(cell) for cell in table.iloc[:, match.position]]
    return pd.Series(cells, dtype="str").str.normalize("NFKC").str.strip(" \t'\"=\u200b")


def _read_departures(
    source: str, table: pd.DataFrame, settings: TablesSettings, ledger: Ledger
) -> tuple[pd.Series, pd.Series, pd.Series]:
    """Each row takes the first column that gives it a time, or else its date."""

    without_zone = settings.model_copy(update={"time_zone": None})

    def parsed(texts: pd.Series, match: Match, in_its_zone: bool) -> pd.Series:
        remark, used = (match.remark, settings) if in_its_zone else ("", without_zone)
        cells = texts.str.replace(r"^(20\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", regex=True).mask(texts == "")
        parser = TimeParser(source, match.header, remark, used, Ledger.silent())
        return pd.Series(parser.parse(pa.array(cells.to_numpy(object, na_value=None), pa.string())))

    dates, times = (_columns_for(column, table, settings) for column in (_DATE, _DEPARTURE))
    departure, is_day = pd.Series(pd.NaT, range(len(table)), "datetime64[ns]"), pd.Series(False, range(len(table)))
    day = departure
    for match in dates:
        day = day.fillna(parsed(_texts(table, match), match, in_its_zone=False))
    unread, used = pd.Series("", departure.index, "str"), []
    for match in (*times, *dates):
        if not departure.hasnans:
            break
        texts = _texts(table, match)
        clock = _clocks(texts) if match in times else pd.Series(None, texts.index, "str")
        whole = (day.dt.strftime("%Y-%m-%d ").astype("str") + clock).fillna(texts.where(clock.isna(), ""))
        as_written = parsed(whole, match, in_its_zone=False)
        if (is_new := departure.isna() & as_written.notna()).any():
            departure = departure.fillna(parsed(whole, match, in_its_zone=True))
            is_day |= is_new & clock.isna() & (as_written == as_written.dt.normalize())
            used += [dates[0].header, match.header] if dates and clock.notna().any() else [match.header]
        if match.header in used or match in dates[:1]:
            unread = unread.mask(texts != "", texts)
    unread = unread.where(departure.isna(), "")
    if (unread != "").any() and not used:
        cause = f"has no date that can be read, such as {unread[unread != ''].iloc[0][:40]!r}."
        raise InputError(source, cause, "Write dates with their year, as in 2024-03-05.")
    zone = settings.time_zone or "UTC"
    dated = f"They are dated by: {', '.join(dict.fromkeys(used))}, in {zone} unless a header or a cell says otherwise."
    ledger.note(dated if used else "No column dates them, so each is looked for on every day.")
    return departure, is_day, unread


def _columns_for(column: Column, table: pd.DataFrame, settings: TablesSettings) -> list[Match]:
    """All that fit it, the likeliest first. Local times change zone with the airport, so others are preferred."""
    headers, found = list(map(str, table.columns)), []
    while match := match_headers(headers, [column], settings).get(column.name):
        found.append(match)
        headers[match.position] = "taken"
    return [match for match in found if not re.search(r"(?i)local|\blt\b", match.remark)] or found


def _clocks(texts: pd.Series) -> pd.Series:
    """Times of day, as in 9:05, 0905Z, 905 or a spreadsheet's share of a day. Missing for all other text."""
    share = pd.to_numeric(texts.where(texts.str.fullmatch(r"0\.\d{3,}")))
    texts = pd.to_datetime(share, unit="D").dt.round("min").dt.strftime("%H:%M").astype("str").fillna(texts)
    parts = texts.mask(texts.str.fullmatch(r"\d\d?"), texts.str.zfill(4)).str.extract(_CLOCK)
    is_date = texts.str.match(r"\d{4}-\d\d?-\d") & ~texts.str.match("1899|1900")
    return (parts[0].str.zfill(2) + ":" + parts[1] + parts[2]).mask(is_date)
