"""What a reader wants of a table, and which header is which."""

import difflib
import json
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Literal, NamedTuple

from contrail_core.base.columns import Kind
from contrail_core.base.errors import InputError
from contrail_core.base.geometry.atmosphere import METRES_PER_FLIGHT_LEVEL, METRES_PER_FOOT
from contrail_core.base.settings.tables import TablesSettings
from contrail_core.read.paths import WrongKindError
from contrail_core.read.tables.records import Record, records_in

METRES: Mapping[str, float] = {
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0),
    **dict.fromkeys(("ft", "feet", "foot"), METRES_PER_FOOT),
    **dict.fromkeys(("km", "kilometres", "kilometers"), 1000.0),
    **dict.fromkeys(("fl", "hft"), METRES_PER_FLIGHT_LEVEL),
    "kft": 1000 * METRES_PER_FOOT,
}
KILOMETRES: Mapping[str, float] = {unit: factor / 1000 for unit, factor in METRES.items()} | {"nm": 1.852, "nmi": 1.852}

# Words after a name that do not change what it is, as in `lat_deg` and `Time UTC`.
_REMARKS = {"deg", "degree", "degrees", "dd", "north", "east", "wgs84", "px", "pixel", "pixels", "in", "msl", "amsl"}
_TIME_REMARKS = {"utc", "gmt", "z", "local", "s", "ms", "us", "ns", "unix", "epoch", "iso"}
_TURNED_ANGLES = {"w", "west", "degw", "s", "south", "degs", "rad", "radian", "radians"}


@dataclass(frozen=True)
class Column:
    """A wanted column. Headers are compared with `name`, then each alias, without regard to case, spaces or accents.

    `units` maps the units that a header or cell may state to the factor that converts them. Where `name` ends in
    one of them, as `altitude_m` does, the header `Altitude (ft)` is found too. No value is larger than `largest`,
    which shows that a latitude of 45,819 has a decimal comma. `blanks` are further words for a missing value.
    A number column with `yes_or_no` reads true as 1 and false as 0.
    """

    name: str
    kind: Kind = Kind.NUMBER
    aliases: tuple[str, ...] = ()
    required: bool = True
    units: Mapping[str, float] = field(default_factory=dict, hash=False)
    largest: float = math.inf
    blanks: tuple[str, ...] = ()
    yes_or_no: bool = False


class Match(NamedTuple):
    """Where a column is, its header, and what the header says besides: a unit, or a time zone."""

    column: Column
    position: int
    header: str
    remark: str


def words(text: str) -> list[str]:
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.findall(r"[a-z0-9]+", plain.lower())


@lru_cache(maxsize=4096)
def header_key(header: str) -> str:
    """What two spellings of one header have in common."""
    return "".join(words(header))


def match_headers(headers: Sequence[str], columns: Sequence[Column], settings: TablesSettings) -> dict[str, Match]:
    """The columns that are there. Each header serves one column, the first that asks for it."""
    matches: dict[str, Match] = {}
    for column in columns:
        taken = {match.position for match in matches.values()}
        promised = [settings.columns.get(other.name) for other in columns if other is not column]
        free = {n: header for n, header in enumerate(headers) if n not in taken and header.strip() not in promised}
        if match := _find(column, free, settings.columns.get(column.name)):
            matches[column.name] = match
    return matches


def check_matches(source: str, headers: Sequence[str], columns: Sequence[Column], matches: dict[str, Match]) -> None:
    """Refuse a table that lacks a column, has one twice, or states a unit that is not known."""
    if missing := [column.name for column in columns if column.required and column.name not in matches]:
        raise missing_columns(source, missing, headers, [match.header for match in matches.values()])
    for column, _, header, remark in matches.values():
        if header_key(header) and list(map(header_key, headers)).count(header_key(header)) > 1:
            raise InputError(source, f"has two columns named {header!r}.", "Remove or rename one of them.")
        is_angle = column.largest <= 360 and not column.units
        if (column.units and remark and remark not in column.units) or (is_angle and remark in _TURNED_ANGLES):
            known = ", ".join(column.units) or "degrees, with north and east positive"
            raise InputError(source, f"the unit of {header!r} is not known.", f"Use one of: {known}.")


def missing_columns(
    source: str, missing: Sequence[str], headers: Sequence[str], taken: Collection[str] = ()
) -> WrongKindError:
    """The cure proposes the likeliest header for each, but none of those that are `taken` by other columns."""
    headers = [header for header in headers if header]
    shown = ", ".join(repr(header[:40]) for header in headers[:20]) or "none"
    guesses: dict[str, str] = {}
    for name in missing:
        free = [header[:40] for header in headers if header.strip() not in (*taken, *guesses.values())]
        guesses[name] = next(iter(difflib.get_close_matches(name, free, 1)), "HEADER")
    return WrongKindError(
        source,
        f"has no column for {', '.join(missing)}. Its columns are: {shown}.",
        f"Rename the column, or name it with --set 'tables.columns={json.dumps(guesses, ensure_ascii=False)}'.",
    )


def _find(column: Column, headers: Mapping[int, str], chosen: str | None) -> Match | None:
    suffixes = frozenset(column.units) | (_TIME_REMARKS if column.kind is Kind.TIME else set())
    readings = {position: _readings(header, suffixes) for position, header in headers.items()}
    stem, _, unit = column.name.rpartition("_")
    names = [*([chosen] if chosen else []), column.name, *([stem] if unit in column.units else []), *column.aliases]
    for name in names:
        key = header_key(name)
        for position, reading in readings.items():
            if key in reading and (key or name == headers[position].strip()):
                remark = reading[key] if column.kind is Kind.TIME else _unit_in(reading[key], column)
                return Match(column, position, headers[position].strip(), remark)
    return None


def _unit_in(remark: str, column: Column) -> str:
    said = [word for word in words(remark) if word not in _REMARKS]
    return next((word for word in said if word in column.units), "".join(said))


@lru_cache(maxsize=4096)
def _readings(header: str, suffixes: frozenset[str]) -> dict[str, str]:
    """The names that a header may stand for, each with the rest of the header."""
    header = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)
    outside, *inside = re.split(r"[(\[{]|(?i:(?<![a-z])(?=(?:utc|gmt)\s*[+-]))", header, maxsplit=1)
    name, remark = words(outside), "".join(inside).strip(" )]}")
    shorter = {"".join(name): remark}
    while len(name) > 1 and (name[-1] in suffixes or name[-1] in _REMARKS):
        remark = f"{name.pop()} {remark}".strip()
        shorter["".join(name)] = remark
    stated = remark if suffixes & set(words(remark)) else ""
    # `Altitude (baro)` is a name as a whole; `altitude_ft` is too, and still states its unit.
    return {"".join(words(header)): stated} | {key: stated or rest for key, rest in shorter.items()}


@dataclass(frozen=True)
class TableLayout:
    """A program's way of writing a table, where its headers do not speak for themselves.

    It is known by having all the headers in `marks` and none in `unless`. `meanings` gives a header the name and unit
    under which it is read; an empty name leaves it out. Several names share a cell, each by a pattern whose first
    group is its part. A file without a header line is known by `first_row`, a pattern for its cells joined by commas,
    and is given `headers`.
    """

    name: str
    marks: tuple[str, ...]
    meanings: Mapping[str, str | Mapping[str, str]] = field(default_factory=dict, hash=False)
    unless: tuple[str, ...] = ()
    date_order: Literal["day-first", "month-first"] | None = None
    first_row: str = ""
    headers: tuple[str, ...] = ()


class Translation(NamedTuple):
    """Headers by their meaning. Each value that shares a cell gets a header at the end, and an entry in `parts`."""

    headers: list[str]
    parts: dict[int, tuple[int, str]]  # the position of the shared cell, and the pattern of the value
    layout: TableLayout | None


@dataclass(frozen=True)
class Form:
    """The wanted columns, the layouts that they may come in, and how to find the rows of a JSON document.

    With `others`, the remaining columns follow: as text, or in the type that the file gives them.
    """

    columns: Sequence[Column]
    layouts: Sequence[TableLayout] = ()
    find_rows: Callable[[str, Any], list[Record]] = records_in
    others: Literal["text", "typed"] | None = None

    def translate(self, headers: Sequence[str], named_by_user: Collection[str] = ()) -> Translation:
        keys = [header_key(header) for header in headers]
        for layout in self.layouts:
            if set(map(header_key, layout.marks)) <= set(keys) and set(map(header_key, layout.unless)).isdisjoint(keys):
                break
        else:
            return Translation(list(headers), {}, None)
        meanings = {header_key(theirs): ours for theirs, ours in layout.meanings.items() if theirs not in named_by_user}
        translated, parts = list(headers), {}
        for position, key in enumerate(keys):
            meaning = meanings.get(key, headers[position])
            if isinstance(meaning, str):
                translated[position] = meaning
                continue
            translated[position] = ""
            for name, pattern in meaning.items():
                parts[len(translated)] = position, pattern
                translated.append(name)
        return Translation(translated, parts, layout)

    def headers_for(self, cells: Sequence[str]) -> tuple[str, ...]:
        """The headers of a known layout that has no header line, or none."""
        first_row = ",".join(cell.strip() for cell in cells)
        fitting = (layout for layout in self.layouts if layout.first_row and re.match(layout.first_row, first_row))
        return next((layout.headers for layout in fitting), ())
