"""Join the partitions' tables so that what crosses midnight is counted once."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from contrail_core.base.columns import (
    ENERGIES,
    OF_COCIP,
    TABLES,
    Kind,
    conform_keeping_own,
    empty,
    is_among,
    own_columns,
)
from contrail_core.store.encoding import with_long_numbers_as_text
from contrail_core.store.legs import REACH, renamed, store_flight_ids
from contrail_core.store.result import Result
from contrail_core.store.stretches import DISTANCES, distances_km, known_energies_j, merge_repeated, repeated_rows

# The tables of which a later partition may tell of a row too, with the column that says until when.
_LAST_TIME = {"contrails": "last_seen", "flights": "last_position_time", "stretches": "time", "waypoints": "time"}


def join(name: str, partitions: Sequence[Result], columns: Sequence[str] | None = None) -> pd.DataFrame:
    """`columns` are the only ones that are read. They must include those by which the rows are joined."""
    if len(partitions) <= 1:
        return partitions[0].table(name, columns) if partitions else empty(TABLES[name])
    repeated = _repeated_rows(name, partitions)
    tables = list(_tables_to_join(name, partitions, columns, repeated))
    table = _merged(name, tables, any(map(len, repeated)))
    return table[list(columns)] if columns else table


def join_in_pieces(name: str, partitions: Sequence[Result]) -> Iterator[pd.DataFrame]:
    """The rows of `join`, as a piece for each partition. A row waits only while a later partition may tell of it."""
    if len(partitions) <= 1:
        yield join(name, partitions)
        return
    repeated = _repeated_rows(name, partitions)
    waiting: list[pd.DataFrame] = []
    has_repeats = any(map(len, repeated))
    for number, own in enumerate(_tables_to_join(name, partitions, None, repeated), 1):
        table = _merged(name, [*waiting, own], has_repeats)
        settled = len(table)
        if name in _LAST_TIME and number < len(partitions):
            settled = int((table[_LAST_TIME[name]] < partitions[number].window.start - REACH).cumprod().sum())
        waiting = [table.iloc[settled:].copy()]
        yield table.iloc[:settled]


def _repeated_rows(name: str, partitions: Sequence[Result]) -> list[np.ndarray]:
    return repeated_rows(partitions) if name in ("flights", "stretches") else []


def _tables_to_join(
    name: str, partitions: Sequence[Result], columns: Sequence[str] | None, repeated: list[np.ndarray]
) -> Iterator[pd.DataFrame]:
    store_ids = store_flight_ids(partitions)
    for number, partition in enumerate(partitions):
        table = partition.table(name, columns)
        if name == "waypoints":
            table = table.assign(segment=table.segment + (number << 32))
        elif name == "flights":
            table = with_long_numbers_as_text(without_repeated_km(table, partition, repeated[number]))
        elif name == "rivals":
            table = table[is_among(table.contrail_id, _fullest_in(partition, partitions))]
        yield table if name == "frames" else with_store_ids(table, next(store_ids))


def _merged(name: str, tables: list[pd.DataFrame], has_repeats: bool) -> pd.DataFrame:
    table = pd.concat(tables, ignore_index=True)
    if name == "contrails":
        table = fullest_contrails(table)
    elif name == "waypoints":
        table = table.drop_duplicates(["flight_id", "time"])
    elif name == "flights":
        table = sum_legs(table)
    elif name == "stretches" and has_repeats:
        table = merge_repeated(table)
    return conform_keeping_own(table, TABLES[name])


def with_store_ids(table: pd.DataFrame, store_ids: pd.Series) -> pd.DataFrame:
    named = {"flight_id", "runner_up_flight_id"} & set(table)
    return table.assign(**{column: renamed(table[column], store_ids) for column in named})


def without_repeated_km(flights: pd.DataFrame, partition: Result, repeated: np.ndarray) -> pd.DataFrame:
    if not len(repeated):
        return flights
    stretches = partition.table("stretches").drop(index=repeated)
    parts = distances_km(stretches).join(stretches[OF_COCIP]).groupby(stretches["flight_id"])
    totals = parts.sum().reindex(flights["flight_id"], fill_value=0).set_axis(flights.index)
    return flights.assign(**totals.where(flights[totals.columns].notna()))


def fullest_contrails(contrails: pd.DataFrame) -> pd.DataFrame:
    by_sightings = contrails.sort_values("sightings", ascending=False, kind="stable")
    return by_sightings.drop_duplicates("contrail_id").sort_index()


def _fullest_in(own: Result, partitions: Sequence[Result]) -> pd.Series:
    """The contrails of which this partition tells more than its neighbours."""
    reach_s = REACH.total_seconds()
    near = [it for it in partitions if it.window.overlaps(own.window.widened(reach_s, reach_s))]
    listed = (it.table("contrails", ["contrail_id", "sightings"]).assign(is_own=it is own) for it in near)
    return fullest_contrails(pd.concat(listed, ignore_index=True)).query("is_own").contrail_id


def of_one_type(values: pd.Series) -> pd.Series:
    """A user's column may hold numbers on one day and text on another. Then it is text, with 7.0 as 7."""
    if values.dtype not in (object, "category"):
        return values
    return (
        values.astype(object).map(lambda it: f"{it:.15g}" if isinstance(it, float) else str(it), "ignore").astype("str")
    )


def sum_legs(flights: pd.DataFrame) -> pd.DataFrame:
    """A distance that one part of a flight lacks is missing for the whole."""
    schema = TABLES["flights"]
    own = own_columns(flights, schema)
    flights = flights.assign(**{name: of_one_type(flights[name]) for name in own})
    texts = [name for name in flights.select_dtypes("str") if name != "flight_id"]
    parts = flights.assign(
        **flights[ENERGIES].mask(flights["energy_forcing_j"] == 0, axis=0),  # a clear part says nothing of the others
        **{name: flights[name].mask(flights[name] == "") for name in texts},
    ).groupby("flight_id", sort=False)
    names = [name for name, field in schema.items() if field.kind is Kind.TEXT and name != "flight_id"]
    totals = parts[[*DISTANCES, *OF_COCIP]].sum(skipna=False)
    whole = parts[[*names, *own]].first().join(totals)
    return (
        whole.fillna(dict.fromkeys(texts, ""))
        .assign(
            first_position_time=parts["first_position_time"].min(),
            last_position_time=parts["last_position_time"].max(),
            **known_energies_j(parts[ENERGIES].sum(min_count=1), totals),
        )
        .reset_index()
    )
