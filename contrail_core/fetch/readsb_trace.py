"""Select the positions over a region from one aircraft's day, as the receiver software readsb writes it.

A trace is JSON: a few fields, and then under `trace` a row for each position, as in

    [36.24,40.127424,-75.402666,36000,385.0,256.9,0,0,{"type":"adsb_icao","flight":"SWA506  ",...},...]

with the seconds after `timestamp`, latitude, longitude, feet or "ground", speed, track, flags, rate of climb, and now
and then further details. Most rows are not wanted, and turning them into Python objects would take most of the time.
So a compiled scanner reads the first numbers of each row in place.
"""

import re
from typing import NamedTuple

import numpy as np
import orjson
from numba import njit, types

from contrail_core.base.geometry.atmosphere import METRES_PER_FOOT
from contrail_core.base.geometry.extent import Box
from contrail_core.base.geometry.geodesy import KM_PER_DEGREE, wrap_longitude
from contrail_core.base.settings import Settings
from contrail_core.fetch.traffic_hours import floor_m

POINT = np.dtype([("time", "f8"), ("lat", "f8"), ("lon", "f8"), ("altitude_m", "f8"), ("callsign", "u8")])
CALLSIGN_TEXT = np.dtype("S8")  # a callsign's eight characters are kept as one number, which is quick to compare

_CALLSIGN_BYTES = CALLSIGN_TEXT.itemsize
_GEOMETRIC_ALTITUDE_FLAG = 8
_TRACE_KEY = re.compile(rb'"trace"\s*:\s*\[')
_FLIGHT_KEY = np.frombuffer(b'"flight"', np.uint8)
_OPEN_ROW, _CLOSE_ROW, _OPEN_DETAILS, _CLOSE_DETAILS, _QUOTE, _COMMA, _COLON, _SPACE = b'[]{}",: '
_MINUS, _PLUS, _POINT, _ZERO, _EXPONENT, _NULL = b"-+.0en"
_LOWER_CASE_BIT = 0x20
_SHORTEST_ROW_BYTES = len("[0,0,0,0]")
_MOST_DIGITS = 10**17  # further ones would overflow, and say nothing
_POWERS_OF_TEN = 10.0 ** np.arange(309)
_DAMAGED = -1
_MLAT_NEIGHBOURS, _MLAT_SPAN_S, _MLAT_OUTLIER_KM = 7, 150, 1.5  # a turn at cruise strays by less in that time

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
    """The selected positions, or None if the text is no whole trace."""
    opening, rows_end = _TRACE_KEY.search(text), text.rfind(b"]")
    last_row_end = text[max(rows_end - 99, 0) : rows_end].rstrip()
    if not opening or not (last_row_end.endswith(b"]") or not text[opening.end() : rows_end].strip()):
        return None
    try:
        fields = orjson.loads(text[: opening.end()] + text[rows_end:])
        address, timestamp = str(fields["icao"]), float(fields["timestamp"])
    except (ValueError, TypeError, LookupError):
        return None
    points = np.empty(len(text) // _SHORTEST_ROW_BYTES + 1, POINT)
    # An address with a ~ is no aircraft's own: it is a radar track or a rebroadcast, often of one that is listed too.
    rows = np.frombuffer(text, np.uint8)
    count = 0 if address.startswith("~") else _scan(rows, opening.end(), rows_end, timestamp, selection, points)
    if count == _DAMAGED:
        return None
    is_multilaterated = count >= _MLAT_NEIGHBOURS and b'"mlat",' in text
    selected = _without_outliers(points[:count]) if is_multilaterated else points[:count].copy()
    return Trace(address, str(fields.get("t") or ""), selected)


def _without_outliers(points: np.ndarray) -> np.ndarray:
    """Multilateration throws single positions off by kilometres, too few to be told by their speed.

    Each is compared with a straight line through its neighbours. Medians keep the outliers from moving that line.
    """
    first = np.clip(np.arange(len(points)) - _MLAT_NEIGHBOURS // 2, 0, len(points) - _MLAT_NEIGHBOURS)
    own, near = points[:, None], points[first[:, None] + np.arange(_MLAT_NEIGHBOURS)]
    seconds = near["time"] - own["time"]
    east_deg = wrap_longitude(near["lon"] - own["lon"]) * np.cos(np.radians(own["lat"]))
    km = KM_PER_DEGREE * np.stack([east_deg, near["lat"] - own["lat"]])
    km_s = np.median(np.diff(km) / np.diff(seconds), axis=-1, keepdims=True)
    miss_km = np.hypot(*np.median(km - km_s * seconds, axis=-1))
    return points[(miss_km <= _MLAT_OUTLIER_KM) | (np.ptp(seconds, axis=1) > _MLAT_SPAN_S)]


@_inlined
def _is_inside(lat: float, lon: float, selection: Selection) -> bool:
    return selection.south <= lat <= selection.north and (lon - selection.west) % 360 <= selection.width_deg


@_compiled
def _scan(text: np.ndarray, at: int, stop: int, timestamp: float, selection: Selection, points: np.ndarray) -> int:
    """Fill `points` and return their number, or _DAMAGED. The text ends in ] and }, at which every loop here stops."""
    count, last_step, callsign, searched_until = 0, -1.0, np.uint64(0), at
    while True:
        row = _find(text, _OPEN_ROW, at, stop)
        if row == stop:
            return count
        at = _after_spaces(text, row + 1)
        if _byte(text, at) in (_QUOTE, _CLOSE_ROW):
            continue  # a list among the details
        seconds, at = _number(text, at)
        lat, at = _number(text, at)
        lon, at = _number(text, at)
        altitude_ft, at = _number(text, at)
        if at == _DAMAGED or np.isnan(seconds):
            return _DAMAGED
        step, altitude_m = np.floor((timestamp + seconds) / selection.step_s), altitude_ft * METRES_PER_FOOT
        if not (altitude_m >= selection.floor_m and step != last_step and _is_inside(lat, lon, selection)):
            continue
        flags, at = _number(text, _after_field(text, _after_field(text, at)))
        at = _after_field(text, at)
        if at == _DAMAGED:
            return _DAMAGED
        if flags > 0 and int(flags) & _GEOMETRIC_ALTITUDE_FLAG:
            continue
        callsign = _last_callsign(text, searched_until, at + 1, callsign)
        point = points[count]
        point.time, point.lat, point.lon, point.altitude_m = timestamp + seconds, lat, lon, altitude_m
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
def _after_spaces(text: np.ndarray, at: int) -> int:
    while _byte(text, at) <= _SPACE:
        at += 1
    return at


@_inlined
def _after_field(text: np.ndarray, at: int) -> int:
    """The start of the next field, or the row's end."""
    if at == _DAMAGED:
        return _DAMAGED
    while _byte(text, at) not in (_COMMA, _CLOSE_ROW):
        at += 1
    return _after_spaces(text, at + 1) if _byte(text, at) == _COMMA else at


@_inlined
def _number(text: np.ndarray, start: int) -> tuple[float, int]:
    """A number, or NaN for null and "ground", and the start of the next field or else _DAMAGED."""
    if start == _DAMAGED or _byte(text, start) in (_NULL, _QUOTE):
        return np.nan, _after_field(text, start)
    is_negative = _byte(text, start) == _MINUS
    digits, taken, end = _more_digits(text, start + is_negative, 0)
    decimals, exponent = 0, 0
    if _byte(text, end) == _POINT:
        digits, decimals, end = _more_digits(text, end + 1, digits)
    if _byte(text, end) | _LOWER_CASE_BIT == _EXPONENT:
        sign = _byte(text, end + 1)
        exponent, _, end = _more_digits(text, end + 1 + (sign in (_MINUS, _PLUS)), 0)
        exponent = -exponent if sign == _MINUS else exponent
    if not taken or _byte(text, _after_spaces(text, end)) not in (_COMMA, _CLOSE_ROW):
        return np.nan, _DAMAGED
    scale = _POWERS_OF_TEN[min(abs(exponent - decimals), len(_POWERS_OF_TEN) - 1)]
    size = digits * scale if exponent > decimals else digits / scale
    return -size if is_negative else size, _after_field(text, end)


@_inlined
def _more_digits(text: np.ndarray, at: int, number: int) -> tuple[int, int, int]:
    """The number with the digits from here appended, how many it took, and the place after them."""
    taken = 0
    while _ZERO <= _byte(text, at) <= _ZERO + 9:
        if number < _MOST_DIGITS:
            number, taken = 10 * number + _byte(text, at) - _ZERO, taken + 1
        at += 1
    return number, taken, at


@_inlined
def _last_callsign(text: np.ndarray, start: int, stop: int, callsign: np.uint64) -> np.uint64:
    """The last one among the details that open between `start` and `stop`, or else the one given."""
    at = _find(text, _OPEN_DETAILS, start, stop)
    while at < stop:
        while _byte(text, at) != _CLOSE_DETAILS and not _is_flight_key(text, at):
            at += 1
        if _byte(text, at) != _CLOSE_DETAILS:
            at += len(_FLIGHT_KEY)
            while _byte(text, at) in (_COLON, _SPACE):
                at += 1
            if _byte(text, at) == _QUOTE:
                callsign = _packed_text(text, at + 1) or callsign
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
