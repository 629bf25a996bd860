"""Documents: JSON, one or one a line, and the usual ways of laying a table out in it; and the tracks of KML."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import IO, Any
from xml.etree.ElementTree import Element, ParseError

import pyarrow as pa
from defusedxml import ElementTree
from pydantic_core import from_json

from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.read.archives import Member
from contrail_core.read.paths import WrongKindError

Record = dict[str, Any]

_REMARK = re.compile(r"^[ \t]*(//|#|```).*", re.MULTILINE)
_PADDING = "\ufeff\x1a\x1e\0 \t\n,"
_NOT_PADDING = re.compile(f"[^{_PADDING}]")


def looks_like_json(text: IO[str]) -> bool:
    start = "".join(_REMARK.sub("", text.read(4096).lstrip("\ufeff\x1e")).split())
    text.seek(0)
    return start.startswith(('{"', "{}", "[{", "[]", "[["))


def read_documents(source: str, text: IO[str], ledger: Ledger) -> Iterator[Any]:
    stripped = enumerate((line.strip(_PADDING) for line in text), 1)
    lines = ((number, line) for number, line in stripped if line and not _REMARK.match(line))
    _, first = next(lines, (0, ""))
    try:
        document = from_json(first)
    except ValueError:
        text.seek(0)
        yield from _parse_whole(source, _REMARK.sub("", text.read().lstrip("\ufeff")).strip(_PADDING))
        return
    del first
    yield document
    for number, line in lines:
        try:
            yield from_json(line)
        except ValueError as error:
            # A recording that was interrupted has a half-written line, at its end or where it was resumed.
            ledger.warn(f"{source}: line {number} is cut off or damaged, and is passed over ({error}).")
            ledger.drop("tables: damaged line", 1)


def records_in(source: str, document: Any) -> list[Record]:
    """Rows from a list of objects, a single object, or any of the layouts of pandas' `to_json`."""
    if isinstance(document, dict):
        values = list(document.values())
        lists = [value for value in values if isinstance(value, list) and value and isinstance(value[0], dict)]
        if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
            document = [document["columns"], *document["data"]]
        elif len(lists) == 1:
            document = lists[0]
        elif values and all(isinstance(value, list) and len(value) == len(values[0]) for value in values):
            document = [list(document), *map(list, zip(*values, strict=True))]
        elif values and all(isinstance(value, dict) for value in values):
            by_column = [{name: cells.get(row) for name, cells in document.items()} for row in values[0]]
            document = values if all(map(str.isdigit, document)) else by_column
        else:
            document = [document]
    if isinstance(document, list) and document and all(isinstance(row, list) for row in document):
        return [dict(zip(map(str, document[0]), row, strict=False)) for row in document[1:]]
    if not isinstance(document, list) or not all(isinstance(row, dict) for row in document):
        raise WrongKindError(source, "is JSON, but holds no table.", "Give a list with one object for each row.")
    return document


def keys_of(records: Sequence[Record]) -> list[str]:
    return list(dict.fromkeys(key for keys in dict.fromkeys(map(tuple, records)) for key in keys))


def cells_from(values: list[Any], as_text: bool) -> pa.Array:
    """Values of several types become text."""
    try:
        return pa.array(values, pa.string() if as_text else None)
    except (pa.ArrowException, OverflowError):
        return pa.array([_spell(value, as_text) for value in values], pa.string())


def _spell(value: Any, as_text: bool) -> str | None:
    if value is None or value != value:
        return None
    return str(int(value) if as_text and isinstance(value, float) and value.is_integer() else value)


def _parse_whole(source: str, text: str) -> Iterator[Any]:
    """One document of many lines, or several that were written one after the other."""
    start = 0
    try:
        while start < len(text):
            document, end = json.JSONDecoder().raw_decode(text, start)
            yield document
            start = following.start() if (following := _NOT_PADDING.search(text, end)) else len(text)
    except (ValueError, RecursionError) as error:
        raise InputError(source, f"is cut off or is not valid JSON ({error}).", "Mend it or copy it again.") from None


def looks_like_kml(head: bytes) -> bool:
    return b"<kml" in head.replace(b"\0", b"")


def read_tracks(member: Member) -> list[Record]:
    """A document with `positions` for each placemark that holds a track, and one for all points with a time stamp."""
    try:
        root = ElementTree.parse(member.stream).getroot()
    except (ParseError, ValueError) as error:
        raise InputError(member.name, f"is cut off or is not valid KML ({error}).", "Download it again.") from error
    tracks: list[Record] = []
    points: list[Record] = []
    for placemark in root.iterfind(".//{*}Placemark"):
        if times := _texts(placemark, ".//{*}Track/{*}when"):
            positions = list(map(_position, times, _texts(placemark, ".//{*}Track/{*}coord")))
            tracks.append({"callsign": _callsign(placemark.findtext("{*}name", "")), "positions": positions})
        else:
            times = _texts(placemark, "{*}TimeStamp/{*}when")
            points += map(_position, times, _texts(placemark, ".//{*}Point/{*}coordinates"))
    if not tracks and not points:
        cure = "Export the track with its times, or as CSV."
        raise WrongKindError(member.name, "is KML, but has no point with a time.", cure)
    return tracks or [{"callsign": _callsign(root.findtext("{*}Document/{*}name", "")), "positions": points}]


def _texts(element: Element, path: str) -> list[str]:
    return [(found.text or "").strip() for found in element.iterfind(path)]


def _position(time: str, coordinates: str) -> Record:
    return {"time": time} | dict(zip(("lon", "lat", "altitude_m"), re.split(r"[,\s]+", coordinates), strict=False))


def _callsign(name: str) -> str | None:
    """Flightradar24 names a flight by its number and its callsign, as in `BA117/BAW117`."""
    found = re.fullmatch(r"(?:.*/)?([A-Z][A-Z0-9]{2,7})", name.strip())
    return found[1] if found else None
