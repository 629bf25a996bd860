"""Positions in 48 bytes each, so that a continent's day fits in memory, and in an order that the file has no say in."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from contrail_core.base.geometry.geodesy import distance_km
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
        ("sparse", "?"),
    ],
    align=True,  # numpy copies a field that is not, before any arithmetic
)
BEFORE_ID = "\x1f"  # stands between an address and a flight's own id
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
