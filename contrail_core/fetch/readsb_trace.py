"""Select the positions over a region from one aircraft's day, as the receiver software readsb writes it.

A trace is JSON: a few fields, and then under `trace` a row for each position, as in

    [36.24,40.127424,-75.402666,36000,385.0,256.9,0,0,{"type":"adsb_icao","flight":"SWA506  ",...},...]

with the seconds after `timestamp`, latitude, longitude, feet or "ground", speed, track, flags, rate of climb, and now
and then further details. Most rows are not wanted, and turning them into Python objects would take most of the time.
So a compiled scanner reads the first numbers of each row in place. A trace that is written in any other way than
readsb's goes through a JSON parser instead, with the same result.
"""

from typing import Any, NamedTuple

import numpy as np
import orjson
from numba import njit, types

from contrail_core.base.geometry.extent import Box
from contrail_core.base.settings import Settings
from contrail_core.fetch.traffic_hours import floor_m

POINT = np.dtype([("time", "f8"), ("lat", "f8"), ("lon", "f8"), ("altitude_m", "f8"), ("callsign", "u8")])
CALLSIGN_TEXT = np.dtype("S8")  # a callsign's eight characters are kept as one number, which is quick to compare

_CALLSIGN_BYTES = CALLSIGN_TEXT.itemsize
_FOOT_M = 0.3048
_GEOMETRIC_ALTITUDE_FLAG = 8
_TRACE_KEY = b'"trace":['
_FLIGHT_KEY = np.frombuffer(b'"flight":"', np.uint8)
_OPEN_ROW, _CLOSE_ROW, _OPEN_DETAILS, _CLOSE_DETAILS, _QUOTE, _COMMA, _MINUS, _POINT, _ZERO = b'[]{}",-.0'
_NULL = ord("n")
_SHORTEST_ROW_BYTES = len("[0,0,0,0,0,0,0]")
_POWERS_OF_TEN = 10.0 ** np.arange(16)  # a number of up to 15 digits divided by one of these is rounded correctly
_UNUSUAL = -1

_memchr = types.ExternalFunction("memchr", types.uintp(types.uintp, types.intc, types.uintp))
# Nothing compiled here allocates, and counting the references to the text would take most of the time.
_compiled = njit(cache=True, nogil=True, error_model="numpy", _nrt=False)
_inlined = njit(forceinline=True, error_model="numpy", _nrt=False)


class Selection(NamedTuple):
    """One position in each step of the clock, inside an area and not below a floor of pressure altitude."""

    west: float
    width_deg: float
    south: float
    north: float
    floor_m: float
    step_s: float

    @classmethod
    def over(cls, area: Box, settings: Settings) -> "Selection":
        edges = area.west, area.width_deg, area.south, area.north
        return cls(*map(float, (*edges, floor_m(settings), settings.providers.traffic_step_s)))


class Trace(NamedTuple):
    icao24: str
    aircraft_type: str
    points: np.ndarray  # of POINT, with times in Unix seconds


def read_trace(text: bytes, selection: Selection) -> Trace | None:
    """The selected positions, or None if the text is no trace."""
    try:
        return scan_trace(text, selection) or parse_trace(text, selection)
    except (ValueError, TypeError, LookupError):
        return None


def parse_trace(text: bytes, selection: Selection) -> Trace:
    """The plain way, for any JSON."""
    document = orjson.loads(text)
    points, callsign, last_step = [], "", None
    for seconds, lat, lon, altitude_ft, _, _, flags, *rest in document["trace"]:
        if len(rest) > 1 and isinstance(rest[1], dict):
            callsign = rest[1].get("flight") or callsign
        if altitude_ft in (None, "ground") or (flags or 0) & _GEOMETRIC_ALTITUDE_FLAG or None in (lat, lon):
            continue
        time, altitude_m = float(document["timestamp"]) + seconds, altitude_ft * _FOOT_M
        if altitude_m >= selection.floor_m and _is_inside.py_func(lat, lon, selection):
            if time // selection.step_s != last_step:
                packed = int.from_bytes(str(callsign).encode()[:_CALLSIGN_BYTES], "little")
                points.append((time, lat, lon, altitude_m, packed))
            last_step = time // selection.step_s
    return _trace(document, np.array(points, POINT))


def scan_trace(text: bytes, selection: Selection) -> Trace | None:
    """The quick way. None unless the rows come last and are written as readsb does."""
    rows_start = text.find(_TRACE_KEY) + len(_TRACE_KEY)
    if rows_start < len(_TRACE_KEY) or not b"".join(text[-16:].split()).endswith(b"]]}"):
        return None
    fields = orjson.loads(text[:rows_start] + b"]}")
    if not fields.keys() >= {"icao", "timestamp"}:
        return None
    points = np.empty(len(text) // _SHORTEST_ROW_BYTES + 1, POINT)
    count = _scan(np.frombuffer(text, np.uint8), rows_start, float(fields["timestamp"]), selection, points)
    return None if count == _UNUSUAL else _trace(fields, points[:count].copy())


def _trace(fields: dict[str, Any], points: np.ndarray) -> Trace:
    return Trace(str(fields["icao"]), str(fields.get("t") or ""), points)


@_inlined
def _is_inside(lat: float, lon: float, selection: Selection) -> bool:
    return selection.south <= lat <= selection.north and (lon - selection.west) % 360 <= selection.width_deg


@_compiled
def _scan(text: np.ndarray, at: int, timestamp: float, selection: Selection, points: np.ndarray) -> int:
    """Fill `points` and return their number, or _UNUSUAL. The text ends in brackets, at which every loop here stops."""
    count, last_step, callsign, searched_until = 0, -1.0, np.uint64(0), at
    while True:
        at = _find(text, _OPEN_ROW, at, len(text)) + 1
        if at > len(text):
            return count
        if _byte(text, at) in (_QUOTE, _CLOSE_ROW):
            continue  # a list among the details
        seconds, at = _number(text, at)
        lat, at = _number(text, at)
        lon, at = _number(text, at)
        altitude_ft, at = _number(text, at)
        if at == _UNUSUAL or np.isnan(seconds):
            return _UNUSUAL
        step = np.floor((timestamp + seconds) / selection.step_s)
        if not (altitude_ft * _FOOT_M >= selection.floor_m and step != last_step and _is_inside(lat, lon, selection)):
            continue
        flags, at = _number(text, _after_field(text, _after_field(text, at)))
        at = _after_field(text, at)
        if at == _UNUSUAL:
            return _UNUSUAL
        if flags > 0 and int(flags) & _GEOMETRIC_ALTITUDE_FLAG:
            continue
        callsign = _last_callsign(text, searched_until, at + 1, callsign)
        point = points[count]
        point.time, point.lat, point.lon, point.altitude_m = timestamp + seconds, lat, lon, altitude_ft * _FOOT_M
        point.callsign = callsign
        count, last_step, searched_until = count + 1, step, at + 1


@_inlined
def _byte(text: np.ndarray, at: int) -> int:
    # An unsigned index spares the test for a negative one.
    return int(np.intp(text[np.uintp(at)]))


@_inlined
def _find(text: np.ndarray, character: int, start: int, stop: int) -> int:
    """The first place of a character from `start`, or `stop` if it is not before that."""
    address = _memchr(text.ctypes.data + np.uintp(start), character, max(stop - start, 0))
    return int(np.intp(address - text.ctypes.data)) if address else stop


@_inlined
def _after_field(text: np.ndarray, at: int) -> int:
    """The place after the comma that ends a field, or _UNUSUAL if the row ends first."""
    if at == _UNUSUAL:
        return _UNUSUAL
    while _byte(text, at) not in (_COMMA, _CLOSE_ROW):
        at += 1
    return at + 1 if _byte(text, at) == _COMMA else _UNUSUAL


@_inlined
def _number(text: np.ndarray, start: int) -> tuple[float, int]:
    """A plain decimal, or NaN for null and "ground", and the place after its comma or else _UNUSUAL."""
    if start == _UNUSUAL or _byte(text, start) in (_NULL, _QUOTE):
        return np.nan, _after_field(text, start)
    is_negative = _byte(text, start) == _MINUS
    digits, end = _more_digits(text, start + is_negative, 0)
    decimals = 0
    if _byte(text, end) == _POINT:
        point = end
        digits, end = _more_digits(text, point + 1, digits)
        decimals = end - point - 1
    if _byte(text, end) != _COMMA or not 0 < end - start < len(_POWERS_OF_TEN):
        return np.nan, _UNUSUAL
    return (-digits if is_negative else digits) / _POWERS_OF_TEN[decimals], end + 1


@_inlined
def _more_digits(text: np.ndarray, at: int, number: int) -> tuple[int, int]:
    """The number with the digits from here appended, and the place after them."""
    while _ZERO <= _byte(text, at) <= _ZERO + 9:
        number, at = 10 * number + _byte(text, at) - _ZERO, at + 1
    return number, at


@_inlined
def _last_callsign(text: np.ndarray, start: int, stop: int, callsign: np.uint64) -> np.uint64:
    """The last one among the details that open between `start` and `stop`, or else the one given."""
    at = _find(text, _OPEN_DETAILS, start, stop)
    while at < stop:
        while _byte(text, at) != _CLOSE_DETAILS and not _is_flight_key(text, at):
            at += 1
        if _byte(text, at) != _CLOSE_DETAILS:
            callsign = _packed_text(text, at + len(_FLIGHT_KEY)) or callsign
        at = _find(text, _OPEN_DETAILS, at, stop)
    return callsign


@_inlined
def _is_flight_key(text: np.ndarray, at: int) -> bool:
    matched = 0
    while matched < len(_FLIGHT_KEY) and _byte(text, at + matched) == _FLIGHT_KEY[matched]:
        matched += 1
    return matched == len(_FLIGHT_KEY)


@_inlined
def _packed_text(text: np.ndarray, at: int) -> np.uint64:
    """Up to eight characters before the closing quote, as one number."""
    packed, length = np.uint64(0), 0
    while length < _CALLSIGN_BYTES and _byte(text, at + length) not in (_QUOTE, _CLOSE_DETAILS):
        packed |= np.uint64(_byte(text, at + length)) << np.uint64(8 * length)
        length += 1
    return packed
