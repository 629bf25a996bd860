"""Carry the user's own columns, such as an engine or a route, through to the flights for which they are constant."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from contrail_core.base.columns import FLIGHTS, STRETCHES, WAYPOINTS
from contrail_core.base.ledger import Ledger
from contrail_core.read.tables.cells import compose_accents
from contrail_core.read.traffic.formats import COLUMNS
from contrail_core.read.traffic.positions import FAR_APART_S, Sample, changes

_READ = {column.name for column in COLUMNS}
_TAKEN = {*WAYPOINTS, *FLIGHTS, *STRETCHES}
# These describe a moment and not a flight, also where they happen to stay the same.
_MOMENTARY = {"velocity", "groundspeed", "heading", "vertrate", "vertical_rate", "alert", "spi"}
_TOLERATED_SHARE = 0.5  # of flights with several values, since the user may have split legs elsewhere than we do
_PLAIN_NUMBER = r"-?(0|[1-9]\d{0,14})(\.\d+)?([eE][+-]\d+)?"  # neither 0421 nor 12e345, which are codes


@dataclass
class OwnColumns:
    """Each combination of values is kept once, and a position holds only its number. Number 0 has no values."""

    count: int = 1
    values: dict[str, list[tuple[int, pa.Array]]] = field(default_factory=dict)
    """For each column and batch: the number of the first combination, and the value in each."""
    varying: set[str] = field(default_factory=set)
    untyped: set[str] = field(default_factory=set)

    def encode(self, table: pd.DataFrame, wanted: np.ndarray, sample: Sample) -> np.ndarray:
        """The number of each wanted row's combination. Columns that plainly vary are left out, to spare memory."""
        headers = {name: name for name in table.columns.tolist() if name not in _READ}
        if "aircraft_id" in table.attrs["headers"]:
            headers["aircraft_id"] = table.attrs["headers"]["aircraft_id"]
        constant = {}
        for name, header in headers.items():
            if header not in self.varying:
                cells = _cells(table[name])
                if header in _MOMENTARY or pa.types.is_nested(cells.type) or _keeps_changing(cells, sample):
                    self.varying.add(header)
                elif not pa.types.is_null(cells.type):
                    constant[header] = cells.filter(wanted)
        combination = np.zeros(wanted.sum(), "i8")
        if not constant:
            return combination
        for cells in constant.values():
            codes = cells.dictionary_encode(null_encoding="encode").indices.to_numpy()
            combination = pd.factorize(combination * len(codes) + codes)[0]
        firsts, start = np.unique(combination, return_index=True)[1], self.count
        for header, cells in constant.items():
            self.values.setdefault(header, []).append((start, cells.take(firsts)))
        self.untyped |= set(constant) if table.attrs.get("untyped") else set()
        self.count += len(firsts)
        return start + combination

    def of_flights(self, flight: np.ndarray, combination: np.ndarray, ledger: Ledger) -> pd.DataFrame:
        """One row for each flight, from the flight's number and the combination at each waypoint."""
        first = changes(flight, combination)
        columns, varying = {}, set(self.varying)
        for header in (header for header in self.values if header not in self.varying):
            by_flight = pd.Series(self._decode(header)[combination[first]], dtype=object).groupby(flight[first])
            varies = by_flight.nunique() > 1
            if varies.mean() > _TOLERATED_SHARE:
                varying.add(header)
                continue
            if varies.any():
                ledger.warn(f"The traffic's {header} is left empty for {varies.sum()} flights, within which it varies.")
            name = self._free_name(header, ledger)
            columns[name] = _typed(by_flight.first().mask(varies), header in self.untyped)
        if varying:
            ledger.note(
                f"These columns of the traffic vary within a flight, and are not kept: {', '.join(sorted(varying))}."
            )
        return pd.DataFrame(columns, index=range(flight[-1] + 1))

    def _decode(self, header: str) -> np.ndarray:
        values = np.full(self.count, None)
        for start, cells in self.values[header]:
            # By way of text, 0.8 in single precision stays 0.8.
            exact = cells.cast(pa.string()).cast(pa.float64()) if pa.types.is_float32(cells.type) else cells
            values[start : start + len(cells)] = exact.to_pylist()
        return values

    def _free_name(self, header: str, ledger: Ledger) -> str:
        name = header
        while name in _TAKEN or (name != header and name in self.values):
            name = f"own_{name}"
        if name != header:
            ledger.note(f"The traffic's {header} is kept as {name}, since the results have a column of that name.")
        return name


def _cells(values: pd.Series) -> pa.Array:
    """Blank text is missing, and blanks or accents that only look alike are made the same."""
    cells = pa.array(values.array)
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    if pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type):
        coded = cells.dictionary_encode()
        texts = pc.replace_substring_regex(coded.dictionary, r"[\p{Zs}\t]+", " ")
        texts = pc.utf8_trim_whitespace(pc.replace_substring_regex(texts, r"[\x{200b}\x{feff}\x{ad}]", ""))
        texts = compose_accents(texts)
        return pc.if_else(pc.equal(texts, ""), None, texts).take(coded.indices)
    return pc.if_else(pc.is_nan(cells), None, cells) if pa.types.is_floating(cells.type) else cells


def _keeps_changing(cells: pa.Array, sample: Sample) -> bool:
    if pa.types.is_null(cells.type):
        return False
    close = sample.seconds <= FAR_APART_S
    differs = pc.not_equal(cells.take(sample.before[close]), cells.take(sample.after[close]))
    return bool((pc.sum(differs).as_py() or 0) > 2 * sample.aircraft_count)


def _typed(values: pd.Series, from_text: bool) -> Any:
    """Numbers, times and switches stay what they are. All else is categorical text, which takes a byte a waypoint."""
    known = values.dropna()
    kind = pd.api.types.infer_dtype(known)
    is_spelled_number = from_text and len(known) and known.astype("str").str.fullmatch(_PLAIN_NUMBER).all()
    if is_spelled_number or kind in ("integer", "floating", "mixed-integer-float", "decimal"):
        return pd.to_numeric(values)
    if kind == "datetime":
        return pd.to_datetime(values, utc=True).dt.tz_convert(None).astype("datetime64[ns]")
    if kind == "boolean" and len(known) == len(values):
        return values.astype(bool)
    return values.astype("str").fillna("").astype("category")
