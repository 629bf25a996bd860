"""What the known sources call their columns, and where the rows are in their JSON."""

import re
from typing import Any

from contrail_core.columns import Kind
from contrail_core.errors import InputError
from contrail_core.sources.tables import METRES, Column
from contrail_core.sources.tables.records import Record, records_in

TIME = Column("time", Kind.TIME, ("timestamp", "datetime", "time_position", "utc", "unix_time", "epoch", "ts", "date"))
ADDRESS = Column(
    "icao24",
    Kind.TEXT,
    ("icao_address", "icao", "hex", "hexid", "hexident", "icao_hex", "mode_s", "address", "transponder"),
    required=False,
)
CALLSIGN = Column("callsign", Kind.TEXT, ("flight", "ident", "flight_number"), required=False)
_BAROMETRIC = ("baroaltitude", "barometric_altitude", "altitude_baro", "alt_baro", "baro_alt", "altitude", "alt")
_GEOMETRIC = ("geoaltitude", "altitude_geom", "alt_geom", "gps_altitude", "gnss_altitude", "altitude_gnss", "height")

COLUMNS = (
    TIME,
    Column("lat", aliases=("latitude",), largest=90),
    Column("lon", aliases=("longitude", "long", "lng"), largest=360),
    Column(
        "pressure_altitude_m",
        aliases=(*_BAROMETRIC, "flight_level", "fl"),
        required=False,
        units=METRES,
        blanks=("ground",),
    ),
    Column("geometric_altitude_m", aliases=_GEOMETRIC, required=False, units=METRES),
    ADDRESS,
    CALLSIGN,
    Column("flight_id", Kind.TEXT, ("registration", "aircraft_id", "id"), required=False),
    Column("aircraft_type", Kind.TEXT, ("typecode", "aircraft_type_icao", "icao_type", "actype"), required=False),
    Column("on_ground", Kind.FLAG, ("is_on_ground",), required=False),
    Column("position_time", Kind.TIME, ("lastposupdate", "last_position", "time_position"), required=False),
)

_STATE_FIELDS = {"icao24": 0, "callsign": 1, "position_time": 3, "lon": 5, "lat": 6, "altitude_m": 7, "on_ground": 8}
_TRACK_FIELDS = {"time": 0, "lat": 1, "lon": 2, "altitude_m": 3, "on_ground": 5}
_GEOMETRIC_ALTITUDE_FLAG = 8


def tidy_address(text: str) -> str:
    """Lower case, with the leading zeros that a spreadsheet strips. What is no address stays as it is."""
    return text.lower().zfill(6) if re.fullmatch(r"~?[0-9a-fA-F]{6}|\d{4,5}", text) else text


def find_rows(source: str, document: Any) -> list[Record]:
    """The positions in one JSON document."""
    try:
        match document:
            case {"states": list() | None as states, "time": time}:
                return [{"time": time, **_pick(state, _STATE_FIELDS)} for state in states or ()]
            case {"path": list() as path, "icao24": address}:
                aircraft = {"icao24": address, "callsign": document.get("callsign", document.get("calllsign"))}
                return [aircraft | _pick(point, _TRACK_FIELDS) for point in path]
            case {"trace": list() as trace, "icao": _, "timestamp": _}:
                return [_trace_row(document, point) for point in trace]
            case [{"states": _}, *_]:
                return [row for reply in document for row in find_rows(source, reply)]
    except (TypeError, IndexError, KeyError, ValueError) as error:
        cause = f"looks like an OpenSky reply or a readsb trace, but a row is malformed ({error})."
        raise InputError(source, cause, "Download it again.") from error
    return records_in(source, document)


def _pick(row: list[Any], fields: dict[str, int]) -> Record:
    return {name: row[index] for name, index in fields.items()}


def _trace_row(trace: Record, point: list[Any]) -> Record:
    seconds, lat, lon, altitude_ft, _, _, flags = point[:7]
    details = point[8] if len(point) > 8 and isinstance(point[8], dict) else {}
    barometric = altitude_ft != "ground" and not (flags or 0) & _GEOMETRIC_ALTITUDE_FLAG
    return {
        "time": float(trace["timestamp"]) + float(seconds),
        "icao24": trace["icao"],
        "callsign": details.get("flight"),
        "aircraft_type": trace.get("t"),
        "lat": lat,
        "lon": lon,
        "altitude_ft": altitude_ft if barometric else None,
        "on_ground": altitude_ft == "ground",
    }
