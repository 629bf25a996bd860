"""Positions in 48 bytes each, so that a continent's day fits in memory, and in an order that the file has no say in."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from contrail_core.base.geometry.geodesy import KM_PER_DEGREE, distance_km
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.traffic import TrafficSettings
from contrail_core.read.traffic.formats import tidy_address

POSITION = np.dtype(
    [
        ("time_ms", "i8"),
        ("lon", "f8"),
        ("lat", "f8"),
        ("altitude", "f4"),  # in the file's unit until that is known, then in metres
        ("aircraft", "i4"),  # an address, together with the flight's own id where it came with one
        ("callsign", "i4"),
        ("own_values", "i4"),
        ("reported_after_s", "u2"),
        ("track", "u2"),  # tells apart the aircraft that share an address
        ("bridged_s", "u2"),  # in a sparse track, the longest step to or from here that is interpolated
    ],
    align=True,  # numpy copies a field that is not, before any arithmetic
)
BEFORE_ID = "\x1f"  # stands between an address and a flight's own id
FAR_APART_S = 300
SLOWEST_PROGRESS_M_S = 120  # slower than this over a long gap, an airliner has been on the ground
SPARSE_SHARE = 0.1  # of steps that are far apart; holes in the coverage of ADS-B make a few in a hundred
ALOFT_M = 6_000  # only balloons and gliders are slow up here
LONGEST_LAG_S = 600  # of a second feed
_ECHO_ROWS, _ECHO_M = 8, 1_000  # a later echo is far enough behind to be told apart as a second path
_CELLS_PER_DEGREE = 2
_SAMPLE_ROWS = 20_000
_BLOCK_ROWS = 200_000  # so that the steps of cleaning find a block in the cache


@dataclass
class Codes:
    """Numbers that stand for texts. The empty text is 0."""

    tidy: Callable[[str], str]
    numbers: dict[str, int] = field(default_factory=lambda: {"": 0})
    _as_spelled: dict[str, int] = field(default_factory=dict)  # each batch of a file has most texts again

    def encode(self, texts: pd.Series) -> np.ndarray:
        places, distinct = pd.factorize(texts)
        known, spellings = self._as_spelled, distinct.to_numpy().tolist()
        for text in spellings:
            if text not in known:
                known[text] = self.numbers.setdefault(self.tidy(text), len(self.numbers))
        return np.array([known[text] for text in spellings], "i4")[places]

    def decode(self, codes: np.ndarray) -> pd.api.extensions.ExtensionArray:
        texts = list(self.numbers)
        return pd.array([texts[code] for code in codes.tolist()], dtype="str")

    def ranks(self, codes: np.ndarray) -> np.ndarray:
        """Numbers that sort as the texts do, whichever text was met first."""
        places, distinct = pd.factorize(codes)
        texts = list(self.numbers)
        return np.argsort(np.argsort([texts[code] for code in distinct]))[places]


def _tidy_aircraft(text: str) -> str:
    address, _, flight_id = text.partition(BEFORE_ID)
    return tidy_address(address) + (flight_id and BEFORE_ID + flight_id)


@dataclass
class Names:
    aircraft: Codes = field(default_factory=lambda: Codes(_tidy_aircraft))
    callsigns: Codes = field(default_factory=lambda: Codes(str.strip))
    types: dict[int, str] = field(default_factory=dict)

    def addresses(self, codes: np.ndarray) -> pd.Series:
        return pd.Series(self.aircraft.decode(codes)).str.replace(f"(?s){BEFORE_ID}.*", "", regex=True)

    def count_addresses(self) -> int:
        return len({text.partition(BEFORE_ID)[0] for text in self.aircraft.numbers if text})


def by_aircraft(parts: Sequence[np.ndarray], names: Names) -> Iterator[np.ndarray]:
    """Blocks that each hold all positions of some aircraft, sorted by aircraft and time."""
    count = sum(map(len, parts)) // _BLOCK_ROWS + 1
    rows = [_rows_by_owner(part["aircraft"] % count, count) for part in parts]
    for number in range(count):
        yield _sort(join([part.take(own[number]) for part, own in zip(parts, rows, strict=True)]), names)


def _rows_by_owner(owner: np.ndarray, count: int) -> list[np.ndarray]:
    order = owner.astype(np.min_scalar_type(count)).argsort(kind="stable").astype(np.min_scalar_type(len(owner)))
    return np.split(order, np.bincount(owner, minlength=count).cumsum()[:-1])


def join(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Records, as plain bytes: numpy would copy them field by field."""
    kind = parts[0].dtype
    return np.concatenate([part.view(f"V{kind.itemsize}") for part in parts]).view(kind)


def keep(positions: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    # `compress` copies whole records, many times faster than a boolean index does.
    return positions if wanted.all() else positions.compress(wanted)


def changes(*keys: np.ndarray) -> np.ndarray:
    """True at the first row, and wherever a key differs from the row before."""
    changed = np.zeros(len(keys[0]), bool)
    changed[:1] = True
    for key in keys:
        changed[1:] |= key[1:] != key[:-1]
    return changed


def steps(before: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Seconds, metres over the ground and change of altitude between positions."""
    metres = 1000 * distance_km(before["lon"], before["lat"], after["lon"], after["lat"])
    return (after["time_ms"] - before["time_ms"]) / 1000, metres, after["altitude"] - before["altitude"]


def _sort(block: np.ndarray, names: Names) -> np.ndarray:
    aircraft_step = np.diff(block["aircraft"])
    if ((aircraft_step < 0) | ((aircraft_step == 0) & (np.diff(block["time_ms"]) < 0))).any():
        block = block.take(np.lexsort((block["time_ms"], block["aircraft"])))
    first = changes(block["aircraft"], block["time_ms"])
    tied = np.flatnonzero(~first | ~np.append(first[1:], True))
    if len(tied):
        rows = block.take(tied)
        keys = [names.callsigns.ranks(rows["callsign"]), rows["callsign"] == 0]
        keys += [rows[name] for name in ("altitude", "lat", "lon", "reported_after_s")]
        block[tied] = rows.take(np.lexsort((*keys, np.cumsum(first)[tied])))
    return block


def thin(positions: np.ndarray, settings: TrafficSettings, ledger: Ledger, by_place: bool) -> np.ndarray:
    """Drop repeats, and keep the first position of each half step, which is all that resampling needs.

    Feeds repeat an aircraft's last position, under its old time or a new one, until a fresh one arrives. While an
    address may still stand for several aircraft, the first is kept `by_place`, for each part of the map.
    """
    fresh = _keep_callsigns(positions, ~_echoes(positions, settings)) if by_place else positions
    fresh = _keep_firsts(fresh, fresh["time_ms"], by_place)
    moved = _keep_callsigns(fresh, changes(fresh["aircraft"], fresh["track"], fresh["lon"], fresh["lat"]))
    thinned = _keep_firsts(moved, moved["time_ms"] // (500 * settings.step_s), by_place)
    ledger.drop("traffic: stale or repeated position", len(positions) - len(moved))
    ledger.drop("traffic: thinned out between steps", len(moved) - len(thinned))
    return thinned


def _echoes(positions: np.ndarray, settings: TrafficSettings) -> np.ndarray:
    """A second feed repeats a position later and rounds it otherwise, so that the aircraft seems to come back to it."""
    lon, lat = ((1000 * KM_PER_DEGREE * positions[name]).astype("f4") for name in ("lon", "lat"))
    time_s, narrowing = running_s(positions), np.cos(np.radians(positions["lat"], dtype="f4"))
    echoes = np.zeros(len(positions), bool)
    for back in range(1, _ECHO_ROWS + 1):
        squared_m2 = ((lon[back:] - lon[:-back]) * narrowing[back:]) ** 2 + (lat[back:] - lat[:-back]) ** 2
        near = np.flatnonzero(squared_m2 < _ECHO_M**2)
        lag_s = time_s[near + back] - time_s[near]
        is_too_slow = squared_m2[near] < (settings.min_speed_m_s / 2 * lag_s) ** 2
        echoes[back + near[is_too_slow & (lag_s <= LONGEST_LAG_S)]] = True
    return echoes


def running_s(positions: np.ndarray) -> np.ndarray:
    """Seconds that ascend through all positions, with a day between one aircraft and the next."""
    steps_ms = np.where(same_aircraft(positions), np.diff(positions["time_ms"]), 86_400_000)
    return np.append(0, steps_ms.cumsum())[: len(positions)] / 1000


def count_frozen(positions: np.ndarray) -> int:
    """Positions aloft that have been repeated for longer than a feed repeats a stale one."""
    moves = changes(positions["aircraft"], positions["lon"], positions["lat"])
    still_ms = positions["time_ms"] - positions["time_ms"][moves][moves.cumsum() - 1]
    return int(((still_ms > 1000 * FAR_APART_S) & (positions["altitude"] >= ALOFT_M)).sum())


def _keep_firsts(positions: np.ndarray, period: np.ndarray, by_place: bool) -> np.ndarray:
    first = changes(positions["aircraft"], positions["track"], period)
    if by_place and not first.all():
        column, row = (np.floor(positions[name] * _CELLS_PER_DEGREE).astype(np.int64) for name in ("lon", "lat"))
        place = (np.cumsum(first) << 24) + (column << 12) + row
        arrivals = np.flatnonzero(changes(place))
        first[arrivals] = ~pd.Index(place[arrivals]).duplicated()
    return _keep_callsigns(positions, first)


def same_aircraft(positions: np.ndarray) -> np.ndarray:
    """For each step from one position to the next."""
    return ~changes(positions["aircraft"], positions["track"])[1:]


def _keep_callsigns(positions: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Some sources give the callsign only now and then, so a kept row takes it from those dropped after it."""
    if kept.all():
        return positions
    result = positions.compress(kept)
    heir = np.cumsum(kept) - 1
    donors = np.flatnonzero((positions["callsign"] != 0) & (result["callsign"] == 0)[heir])
    donors = donors[changes(heir[donors])]
    result["callsign"][heir[donors]] = positions["callsign"][donors]
    return result


class Sample(NamedTuple):
    """The steps from one position to the next of some aircraft in a table. `before` and `after` are its rows."""

    before: np.ndarray
    after: np.ndarray
    seconds: np.ndarray
    metres: np.ndarray
    aircraft_count: int

    @property
    def is_sparse(self) -> bool:
        return bool(_is_long_in_flight(self.seconds, self.metres).sum() > SPARSE_SHARE * len(self.seconds))

    @property
    def longest_s(self) -> float:
        return float(self.seconds[_is_long_in_flight(self.seconds, self.metres)].max(initial=0))


def sample_steps(
    aircraft: np.ndarray, time: np.ndarray, lon: np.ndarray, lat: np.ndarray, usable: np.ndarray
) -> Sample:
    """Follow enough aircraft through a table, whatever the order of its rows, to learn what it is like."""
    rows = np.flatnonzero(usable)
    group = aircraft[rows] % (len(rows) // _SAMPLE_ROWS + 1)
    rows = rows[group == group[:1]]
    rows = rows[np.lexsort((time[rows], aircraft[rows]))]
    same = np.diff(aircraft[rows]) == 0
    before, after = rows[:-1][same], rows[1:][same]
    seconds = (time[after] - time[before]) / np.timedelta64(1, "s")
    metres = 1000 * distance_km(lon[before], lat[before], lon[after], lat[after])
    return Sample(before, after, seconds, metres, len(rows) - len(before))


def _is_long_in_flight(seconds: np.ndarray, metres: np.ndarray) -> np.ndarray:
    return (seconds > FAR_APART_S) & (metres > SLOWEST_PROGRESS_M_S * seconds)
