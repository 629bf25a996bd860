"""A user's table of flights, whose columns become keys: a trial's groups, say, or the airports."""

import os
from dataclasses import dataclass

import numpy as np
import pandas as pd

from contrail_core.base.columns import Kind
from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.read.tables import Column, read_table
from contrail_core.read.tables.frames import NamedFrame
from contrail_core.read.tables.headers import missing_columns
from contrail_core.read.traffic import ADDRESS, CALLSIGN
from contrail_core.read.traffic.flight_names import callsigns_for, comparable_names
from contrail_core.store.legs import dated_ids

_DEPARTURE = ("departure_time", "date", "day", "flight_date", "time", "first_position_time")
_COLUMNS = (
    Column("flight_id", Kind.TEXT, required=False),
    ADDRESS,
    CALLSIGN,
    Column("departure_utc", Kind.TIME, _DEPARTURE, required=False),
)
_LONGEST_AFTER_DEPARTURE = pd.Timedelta(days=1) - pd.Timedelta(1, "ns")


@dataclass(frozen=True)
class JoinedTable:
    name: str
    names: list[str]  # the columns that name a flight
    columns: list[str]  # those that it adds
    rows: pd.DataFrame  # with `flight`, made of the names, and `departure_utc` where that tells legs apart

    def rows_of(self, flights: pd.DataFrame) -> np.ndarray:
        """For each flight the position of its row, or -1."""
        flight, spelt = _flight_names(flights, self.names), self._spellings()
        if "departure_utc" not in self.rows:
            known = spelt.drop_duplicates("flight").set_index("flight")["row"]
            rows = flight.map(known)
            if self.names == ["flight_id"]:  # an export dates an id that recurs
                rows = rows.fillna(dated_ids(flights).str.upper().map(known))
            return rows.fillna(-1).to_numpy(int)
        flown = pd.DataFrame({"flight": flight.array, "departure_utc": flights["first_position_time"].to_numpy()})
        flown = flown.sort_values("departure_utc")
        departures = spelt.join(self.rows["departure_utc"], on="row").sort_values("departure_utc")
        found = pd.merge_asof(flown, departures, on="departure_utc", by="flight", tolerance=_LONGEST_AFTER_DEPARTURE)
        return found["row"].set_axis(flown.index).sort_index().fillna(-1).to_numpy(int)

    def _spellings(self) -> pd.DataFrame:
        """Each `row` with each `flight` that it may be in a store, where DL 123 is DAL123."""
        flight = callsigns_for(self.rows["flight"]) if self.names == ["callsign"] else self.rows["flight"]
        return pd.DataFrame({"flight": flight.array, "row": flight.index})


def read_joined(source: pd.DataFrame | str | os.PathLike[str], settings: Settings, ledger: Ledger) -> JoinedTable:
    """Flights are named by `flight_id`, or else by `icao24`, `callsign` or both, perhaps with their departure."""
    name = "the table of flights" if isinstance(source, pd.DataFrame) else str(source)
    given = NamedFrame(name, source) if isinstance(source, pd.DataFrame) else source
    table = read_table(given, _COLUMNS, settings.tables, ledger, settings.limits, keep_others=True)
    headers = table.attrs["headers"]
    names = ["flight_id"] if "flight_id" in headers else [key for key in ("icao24", "callsign") if key in headers]
    if not names:
        raise missing_columns(name, ["callsign"], table.attrs["all_headers"])
    columns = [column for column in table if column not in {wanted.name for wanted in _COLUMNS}]
    if not columns:
        raise InputError(name, "has no column besides those that name a flight.", "Add the columns to group by.")
    is_dated = "departure_utc" in headers and (names != ["flight_id"] or table["flight_id"].duplicated().any())
    identity = ["flight", "departure_utc"] if is_dated else ["flight"]
    tidied = {column: _one_spelling(table[column], name, ledger) for column in table[columns].select_dtypes("str")}
    rows = table.assign(flight=_flight_names(table, names), **tidied)[[*identity, *columns]]
    complete = (table[names] != "").all(axis=1) & rows[identity].notna().all(axis=1)
    if not complete.all():
        ledger.warn(f"{name}: {(~complete).sum():,} rows lack their {' or '.join(names)} or date, and are left out.")
    rows = rows[complete].drop_duplicates(ignore_index=True)
    if (twice := rows.duplicated(identity)).any():
        cure = "Keep one row for each flight, or add a column departure_time or date that tells the legs apart."
        raise InputError(name, f"has rows that differ for {rows['flight'][twice].iloc[0]}.", cure)
    return JoinedTable(name, names, columns, rows)


def _one_spelling(values: pd.Series, table_name: str, ledger: Ledger) -> pd.Series:
    """Values that differ only in case or spaces are one group, under its commonest spelling."""
    values = values.str.split().str.join(" ")
    spellings = values.value_counts().index
    commonest = pd.Series(spellings, spellings.str.casefold()).groupby(level=0).first()
    tidy = values.str.casefold().map(commonest).astype("str")
    if len(commonest) < len(spellings):
        row = (values.notna() & (values != tidy)).idxmax()
        ledger.note(f"{table_name}: case does not count in {values.name}, so {values[row]!r} is {tidy[row]!r}.")
    return tidy


def _flight_names(table: pd.DataFrame, names: list[str]) -> pd.Series:
    first, *others = (comparable_names(table[name], name) for name in names)
    return first.str.cat(others, sep=" ") if others else first
