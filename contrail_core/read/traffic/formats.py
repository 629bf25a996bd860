"""What the known sources of traffic call their columns."""

import re
from functools import partial
from itertools import count

from contrail_core.base.columns import Kind
from contrail_core.read.tables import METRES, Column, Form, TableLayout
from contrail_core.read.traffic.documents import find_rows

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
    Column("pressure_level_hpa", required=False),
    ADDRESS,
    CALLSIGN,
    Column("flight_id", Kind.TEXT, ("fa_flight_id", "fr24_id", "ectrl_id"), required=False),
    Column("aircraft_id", Kind.TEXT, ("registration", "tail_number", "id"), required=False),
    Column("aircraft_type", Kind.TEXT, ("typecode", "aircraft_type_icao", "icao_type", "actype"), required=False),
    Column("on_ground", Kind.FLAG, ("is_on_ground",), required=False),
    Column("position_time", Kind.TIME, ("lastposupdate", "last_position", "time_position"), required=False),
    Column("document_number", Kind.COUNT, required=False),
)

_PAIR, _NUMBER = r"^[\s(\[]*{}[\s,;]+{}[\s)\]]*$", r"[^\s,;()\[\]]+"  # as in 41.9,-92.0 or (41.9; -92.0)
_LATITUDE_FIRST = {"lat": _PAIR.format(f"({_NUMBER})", _NUMBER), "lon": _PAIR.format(_NUMBER, f"({_NUMBER})")}
_GNSS_MARKED = {"altitude_ft": r"^().*H\s*$", "gnss_altitude_ft": r"^(?:(.*)H\s*|.*)$"}  # 34900H is geometric
_LAYOUTS = (
    TableLayout(
        "a flight of Flightradar24",
        marks=("Position", "Altitude", "Speed", "Direction"),
        meanings={"Position": _LATITUDE_FIRST, "Altitude": "altitude_ft"},
        unless=("lat", "latitude"),
    ),
    TableLayout(
        "having the latitude, then the longitude, in its column Position",
        marks=("Position",),
        meanings={"Position": _LATITUDE_FIRST},
        unless=("lat", "latitude", "lat_deg", "latitude_deg"),
    ),
    TableLayout(
        "positions of Flightradar24's API",
        marks=("fr24_id", "alt"),
        meanings={"alt": "altitude_ft", "type": "aircraft_type"},
    ),
    TableLayout(
        "a track of FlightAware's AeroAPI, with altitudes in hundreds of feet",
        marks=("altitude", "altitude_change", "update_type"),
        meanings={"altitude": "altitude_hft"},
    ),
    TableLayout(
        "flight points of Eurocontrol",
        marks=("ECTRL ID", "Time Over"),
        meanings={"Time Over": "time", "Sequence Number": ""},
        date_order="day-first",
    ),
    TableLayout(
        "a receiver's BaseStation messages, which are timed by its own clock; tables.time_zone names that clock's zone",
        marks=("transmission_type", "hexident"),
        meanings={"altitude": _GNSS_MARKED} | dict.fromkeys(("transmission_type", "aircraft_id", "flight_id"), ""),
        first_row=r"(MSG|SEL|ID|AIR|STA|CLK),[\d.]*,[^,]*,[^,]*,~?\w*,[^,]*,\d+[/.-]",
        headers=(
            *("", "transmission_type", "", "", "hexident", "", "date", "time", "", "", "callsign", "altitude"),
            *("", "", "lat", "lon", "", "", "", "", "", "on_ground"),
        ),
    ),
    TableLayout(
        "a receiver's log of one aircraft a line",
        marks=("now", "hex", "alt_baro"),
        meanings={"now": "time", "alt_baro": "altitude_ft", "alt_geom": "alt_geom_ft", "t": "aircraft_type"},
        unless=("time", "timestamp"),
    ),
    TableLayout(
        "a flight of pycontrails, whose level is a pressure in hPa",
        marks=("longitude", "latitude", "time", "level"),
        meanings={"level": "pressure_level_hpa"},
        unless=("altitude", "altitude_ft", "altitude_m", "flight_level"),
    ),
    TableLayout("exported waypoints", marks=("flight_id", "segment", "pressure_altitude_m"), meanings={"segment": ""}),
)


def traffic_form() -> Form:
    """What is wanted of one file. Its documents are numbered from 1."""
    return Form(COLUMNS, _LAYOUTS, partial(find_rows, numbers=count(1)), others="typed")


def tidy_address(text: str) -> str:
    """Lower case, with the leading zeros that a spreadsheet strips. What is no address stays as it is."""
    return text.lower().zfill(6) if re.fullmatch(r"~?[0-9a-fA-F]{6}|\d{4,5}", text) else text
