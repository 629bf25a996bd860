"""What a reader wants of a table, and the layouts of other programs in which it may come."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from contrail_core.read.tables.headers import Column, header_key
from contrail_core.read.tables.records import Record, records_in


@dataclass(frozen=True)
class TableLayout:
    """A program's way of writing a table, where its headers do not speak for themselves.

    It is known by having all the headers in `marks` and none in `unless`. `meanings` gives a header the name and unit
    under which it is read; an empty name leaves it out. Several names share a cell, each by a pattern whose first
    group is its part. A file
    without a header line is known by `first_row`, a pattern for its cells joined by commas, and is given `headers`.
    """

    name: str
    marks: tuple[str, ...]
    meanings: Mapping[str, str | Mapping[str, str]] = field(default_factory=dict, hash=False)
    unless: tuple[str, ...] = ()
    date_order: Literal["day-first", "month-first"] | None = None
    first_row: str = ""
    headers: tuple[str, ...] = ()


class Part(NamedTuple):
    """One of the values that share a cell: the position of that cell's column, and the value's pattern."""

    position: int
    pattern: str


class Translation(NamedTuple):
    """Headers by their meaning. Each value that shares a cell gets a header at the end, with its entry in `parts`."""

    headers: list[str]
    parts: dict[int, Part]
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
            translated[position] = meaning if isinstance(meaning, str) else ""
            for name, pattern in () if isinstance(meaning, str) else meaning.items():
                parts[len(translated)] = Part(position, pattern)
                translated.append(name)
        return Translation(translated, parts, layout)

    def headers_for(self, cells: Sequence[str]) -> tuple[str, ...]:
        """The headers of a known layout that has no header line, or none."""
        first_row = ",".join(cell.strip() for cell in cells)
        fitting = (layout for layout in self.layouts if layout.first_row and re.match(layout.first_row, first_row))
        return next((layout.headers for layout in fitting), ())
