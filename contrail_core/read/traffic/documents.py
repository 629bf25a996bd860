"""Where the positions are in the JSON documents of the known sources of traffic."""

from collections.abc import Callable, Iterator, Mapping
from itertools import count
from typing import Any, NamedTuple

from contrail_core.base.errors import InputError
from contrail_core.read.paths import WrongKindError
from contrail_core.read.tables.records import Record, records_in

_GEOMETRIC_ALTITUDE_FLAG = 8
_ENVELOPES = ("result", "response", "data", "flight")  # around a playback of Flightradar24


class DocumentLayout(NamedTuple):
    """A source's way of nesting positions.

    A document is known by its keys `rows`, which holds a list or null, and `mark`. `read_row` makes a record of the
    document and one entry of that list.
    """

    name: str
    rows: str
    mark: str
    read_row: Callable[[Record, Any], Record]


def _fields(of_document: Mapping[str, str], of_row: Mapping[str, str]) -> Callable[[Record, Any], Record]:
    """Read each column from the end of a path of keys, such as `aircraft.model.code`."""

    def at(node: Any, path: str) -> Any:
        for key in path.split("."):
            node = None if node is None else node.get(key)
        return node

    def read_row(document: Record, row: Record) -> Record:
        shared = {name: at(document, path) for name, path in of_document.items()}
        return shared | {name: at(row, path) for name, path in of_row.items()}

    return read_row


def _state_row(reply: Record, state: list[Any]) -> Record:
    address, callsign, _, position_time, _, lon, lat, altitude_m, on_ground = state[:9]
    heights = {"baro_altitude_m": altitude_m, "geo_altitude_m": state[13] if len(state) > 13 else None}
    place = {"lon": lon, "lat": lat, **heights, "on_ground": on_ground}
    return {"time": reply["time"], "icao24": address, "callsign": callsign, "time_position": position_time, **place}


def _track_row(track: Record, point: list[Any]) -> Record:
    time, lat, lon, altitude_m, _, on_ground = point[:6]
    aircraft = {"icao24": track["icao24"], "callsign": track.get("callsign", track.get("calllsign"))}
    return aircraft | {"time": time, "lat": lat, "lon": lon, "baro_altitude_m": altitude_m, "on_ground": on_ground}


def _trace_row(trace: Record, point: list[Any]) -> Record:
    seconds, lat, lon, altitude_ft, _, _, flags = point[:7]
    details = point[8] if len(point) > 8 and isinstance(point[8], dict) else {}
    on_ground, is_geometric = altitude_ft == "ground", (flags or 0) & _GEOMETRIC_ALTITUDE_FLAG
    return {
        "time": float(trace["timestamp"]) + float(seconds),
        "icao24": trace["icao"],
        "callsign": details.get("flight"),
        "aircraft_type": trace.get("t"),
        "lat": lat,
        "lon": lon,
        "altitude_ft": None if on_ground or is_geometric else altitude_ft,
        "geo_altitude_ft": altitude_ft if is_geometric and not on_ground else next(iter(point[10:]), None),
        "on_ground": on_ground,
    }


def _snapshot_row(snapshot: Record, aircraft: Record) -> Record:
    """`now` is in seconds, but in milliseconds from the aggregators' APIs. `seen_pos` is the position's age."""
    now = float(snapshot["now"])
    now_s = now / 1000 if now > 1e11 else now
    altitude_ft = aircraft.get("alt_baro", aircraft.get("altitude"))
    return {
        "time": now_s,
        "position_time": now_s - float(aircraft.get("seen_pos") or 0),
        "icao24": aircraft.get("hex"),
        "callsign": aircraft.get("flight"),
        "aircraft_type": aircraft.get("t"),
        "lat": aircraft.get("lat"),
        "lon": aircraft.get("lon"),
        "altitude_ft": None if altitude_ft == "ground" else altitude_ft,
        "geo_altitude_ft": aircraft.get("alt_geom"),
        "on_ground": altitude_ft == "ground",
    }


def _point_row(_collection: Record, feature: Record) -> Record:
    place = zip(("lon", "lat", "altitude_m"), _coordinates_of_point(feature), strict=False)
    properties = feature.get("properties") or {}
    return properties if {"lat", "latitude"} & set(properties) else dict(place) | properties


def _coordinates_of_point(feature: Record) -> list[float]:
    geometry = feature.get("geometry") or {}
    return list(geometry["coordinates"]) if geometry.get("type") == "Point" else []


_FLIGHTRADAR24 = {
    "flight_id": "identification.id",
    "callsign": "identification.callsign",
    "aircraft_type": "aircraft.model.code",
}
_playback_row = _fields(
    _FLIGHTRADAR24 | {"icao24": "aircraft.identification.modes"},
    {"time": "timestamp", "lat": "latitude", "lon": "longitude", "altitude_ft": "altitude.feet"},
)
_trail_row = _fields(
    _FLIGHTRADAR24 | {"icao24": "aircraft.hex"}, {"time": "ts", "lat": "lat", "lon": "lng", "altitude_ft": "alt"}
)
_virtual_radar_row = _fields(
    {},
    {"time": "PosTime", "lat": "Lat", "lon": "Long", "altitude_ft": "Alt", "on_ground": "Gnd"}
    | {"icao24": "Icao", "callsign": "Call", "aircraft_type": "Type"},
)
_LAYOUTS = (
    DocumentLayout("a readsb trace", "trace", "icao", _trace_row),
    DocumentLayout("an OpenSky reply", "states", "time", _state_row),
    DocumentLayout("an OpenSky track", "path", "icao24", _track_row),
    DocumentLayout("a receiver's aircraft.json", "aircraft", "now", _snapshot_row),
    DocumentLayout("an aggregator's reply", "ac", "now", _snapshot_row),
    DocumentLayout("a list of Virtual Radar Server", "acList", "acList", _virtual_radar_row),
    DocumentLayout("a playback of Flightradar24", "track", "identification", _playback_row),
    DocumentLayout("a trail of Flightradar24", "trail", "identification", _trail_row),
    DocumentLayout("GeoJSON", "features", "type", _point_row),
)


def find_rows(source: str, document: Any, numbers: Iterator[int] | None = None) -> list[Record]:
    """The positions in one JSON document. Those of a document that holds one flight get the next of `numbers`."""
    numbers = numbers or count(1)
    if isinstance(document, list) and document and _holds_positions(document[0]):
        return [row for inner in document for row in find_rows(source, inner, numbers)]
    if isinstance(document, dict) and len(document) > 1 and all(map(_holds_positions, document.values())):
        flights = ({"flight_id": key} | flight for key, flight in document.items())
        return [row for flight in flights for row in find_rows(source, flight, numbers)]
    if not _holds_positions(document):
        return records_in(source, document)
    if inner := _inside_envelope(document):
        return find_rows(source, inner, numbers)
    if not (layout := _layout_of(document)):
        return _rows_of_flight(source, document, next(numbers))
    try:
        if layout.read_row is _point_row and not any(map(_coordinates_of_point, document["features"])):
            cure = "Save the flight as a table, or as points that each have a `time`."
            raise WrongKindError(source, "is GeoJSON without points; a line has no time for each position.", cure)
        return [layout.read_row(document, row) for row in document[layout.rows] or ()]
    except (TypeError, AttributeError, KeyError, ValueError) as error:
        cause = f"looks like {layout.name}, but a row is malformed ({error})."
        raise InputError(source, cause, "Download it again.") from error


def _layout_of(document: Record) -> DocumentLayout | None:
    fitting = (it for it in _LAYOUTS if it.mark in document and isinstance(document.get(it.rows, ""), list | None))
    return next(fitting, None)


def _inside_envelope(document: Record) -> Record | None:
    return next((document[key] for key in _ENVELOPES if _holds_positions(document.get(key))), None)


def _holds_positions(document: Any) -> bool:
    """Whether this is an object with many positions, and not one row of a table."""
    if not isinstance(document, dict):
        return False
    if isinstance(document.get("time", document.get("timestamp")), list) or _layout_of(document):
        return True
    lists = [value for value in document.values() if isinstance(value, list)]
    has_objects = any(value and isinstance(value[0], dict) for value in lists) or document.get("positions") == []
    return (has_objects and not {"lat", "latitude"} & set(document)) or bool(_inside_envelope(document))


def _rows_of_flight(source: str, document: Record, number: int) -> list[Record]:
    """A list of positions, or a list for each column as pycontrails writes, beside what holds for all of them."""
    lists = {key: value for key, value in document.items() if isinstance(value, list)}
    shared = {key: value for key, value in document.items() if isinstance(value, str | int | float)}
    shared = {key: value for key, value in shared.items() if key not in ("id", "crs")} | {"document_number": number}
    if isinstance(times := lists.get("time", lists.get("timestamp")), list):
        lists = {key: value for key, value in lists.items() if len(value) == len(times)}
    elif tables := [value for value in lists.values() if value and isinstance(value[0], dict)]:
        # Beside the positions there may be a short list of something else, such as airports.
        columns = set(max(tables, key=len)[0])
        lists = {"rows": [row for table in tables if set(table[0]) == columns for row in table]}
    rows = records_in(source, lists)
    return [row | {key: value for key, value in shared.items() if row.get(key) is None} for row in rows]
