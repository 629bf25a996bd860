"""Which aircraft, and which of its flights, each row of a table belongs to."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from contrail_core.base.geometry.geodesy import distance_km
from contrail_core.base.ledger import Ledger
from contrail_core.read.tables.headers import missing_columns
from contrail_core.read.tables.reading import Source
from contrail_core.read.traffic.positions import BEFORE_ID, sample_steps

_IDENTIFIERS = ("icao24", "flight_id", "aircraft_id", "callsign")
_FASTER_THAN_ANY_M_S = 1000
_JUMP_M = 20_000  # more than any error of a position
_CALLSIGN_HOLDS = pd.Timedelta(minutes=10)


class _Path(NamedTuple):
    """One position of an aircraft for each minute."""

    minute: np.ndarray
    lon: np.ndarray
    lat: np.ndarray

    @classmethod
    def of(cls, table: pd.DataFrame, placed: np.ndarray) -> "_Path":
        time, lon, lat = (table[name].to_numpy()[placed] for name in ("time", "lon", "lat"))
        minute, rows = np.unique(time.astype("datetime64[m]"), return_index=True)
        return cls(minute, lon[rows], lat[rows])

    def is_elsewhere_than(self, other: "_Path") -> bool:
        _, own, theirs = np.intersect1d(self.minute, other.minute, assume_unique=True, return_indices=True)
        apart_m = 1000 * distance_km(self.lon[own], self.lat[own], other.lon[theirs], other.lat[theirs])
        return bool((apart_m > 2 * _JUMP_M).sum() > len(own) / 2)


@dataclass
class Identities:
    """Remembers the names that were given to flights without an identifier, so that no two get the same."""

    given: dict[tuple[str, str, int], str] = field(default_factory=dict)
    uses: Counter[str] = field(default_factory=Counter)
    paths_by_callsign: dict[str, list[_Path]] = field(default_factory=dict)

    def of_rows(self, source: Source, table: pd.DataFrame, placed: np.ndarray, ledger: Ledger) -> pd.Series:
        """Each row's address, or what stands in for it, followed by the flight's own id if it has one."""
        headers = table.attrs["headers"]
        filled = [name for name in _IDENTIFIERS if name in headers and (table[name] != "").any()]
        if not filled:
            ledger.note("Traffic without any identifier is read as one flight for each file, and named after the file.")
        if not filled or (filled == ["callsign"] and self._shares_its_callsign(table, placed, ledger)):
            names = self._named_after_file(source, table, placed, ledger)
            return names + BEFORE_ID + names
        address = table[filled[0]]
        if filled[0] != "icao24":
            ledger.note(f"Traffic has no transponder address, so {headers[filled[0]]} stands in for icao24.")
            # A file of one flight may give its callsign only once it is airborne.
            if (address == "").any() and address.nunique() == 2 and _follows_paths(table, placed):
                address = address.replace("", address.max())
        if "flight_id" not in filled:
            return address
        flight_id = address if filled[0] == "flight_id" else table["flight_id"]
        if flight_id.is_unique and len(table) > 2 * address.nunique():
            ledger.note(f"The traffic's {headers['flight_id']} differs in every row, so it names no flight.")
            return address
        return address.mask(address == "", flight_id) + BEFORE_ID + flight_id

    def _shares_its_callsign(self, table: pd.DataFrame, placed: np.ndarray, ledger: Ledger) -> bool:
        """Whether this is one flight, and an earlier file had its callsign elsewhere at the same time."""
        callsigns = set(table["callsign"].unique()) - {""}
        if len(callsigns) > 1:
            return False
        path, earlier = _Path.of(table, placed), self.paths_by_callsign.setdefault(callsign := callsigns.pop(), [])
        if any(map(path.is_elsewhere_than, earlier)) and _follows_paths(table, placed):
            ledger.note(f"Several aircraft have the callsign {callsign} at once; the others take their files' names.")
            return True
        earlier.append(path)
        return False

    def _named_after_file(self, source: Source, table: pd.DataFrame, placed: np.ndarray, ledger: Ledger) -> pd.Series:
        if not _follows_paths(table, placed):
            raise missing_columns(source.name, ["icao24"], table.attrs["all_headers"])
        names = {}
        for number in table["document_number"].unique().tolist():
            place = source.name, table.attrs.get("sheet", ""), number
            if place not in self.given:
                self.uses[source.stem] += 1
                self.given[place] = source.stem + (f"-{uses}" if (uses := self.uses[source.stem]) > 1 else "")
            names[number] = self.given[place]
        return table["document_number"].map(names).astype("str")


def lend_callsigns(callsigns: np.ndarray, aircraft: np.ndarray, time: np.ndarray, placed: np.ndarray) -> np.ndarray:
    """A receiver logs the callsign in messages of its own. Each position takes it from the nearest of them."""
    lending, borrowing = ~placed & (callsigns != 0) & ~np.isnat(time), placed & (callsigns == 0)
    if not (lending.any() and borrowing.any()):
        return callsigns
    rows = pd.DataFrame({"time": time, "aircraft": aircraft, "callsign": callsigns, "row": np.arange(len(time))})
    borrowers = rows.loc[borrowing, ["time", "aircraft", "row"]].sort_values("time")
    lenders = rows.loc[lending, ["time", "aircraft", "callsign"]].sort_values("time")
    found = pd.merge_asof(borrowers, lenders, on="time", by="aircraft", tolerance=_CALLSIGN_HOLDS, direction="nearest")
    lent = callsigns.copy()
    lent[found["row"]] = found["callsign"].fillna(0)
    return lent


def _follows_paths(table: pd.DataFrame, placed: np.ndarray) -> bool:
    """Whether each document's rows can be of one aircraft. The rows of several jump to and fro."""
    document, time, lon, lat = (table[name].to_numpy() for name in ("document_number", "time", "lon", "lat"))
    sample = sample_steps(document, time, lon, lat, placed)
    jumps = sample.metres > _FASTER_THAN_ANY_M_S * sample.seconds + _JUMP_M
    return bool(jumps.sum() <= max(2, 0.05 * len(jumps)))
