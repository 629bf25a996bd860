"""Join the partitions' tables so that what crosses midnight is counted once."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import pandas as pd

from contrail_core.base.columns import ENERGIES, TABLES, Kind, conform_keeping_own, empty, is_among, own_columns
from contrail_core.store.legs import renamed, store_flight_ids
from contrail_core.store.minutes import DISTANCES, distances_km, known_energies_j, merge_repeated, repeated_rows


class HasTables(Protocol):
    def table(self, name: str, columns: Sequence[str] | None = None) -> pd.DataFrame: ...


def join(name: str, partitions: Sequence[HasTables], columns: Sequence[str] | None = None) -> pd.DataFrame:
    """`columns` are the only ones that are read. They must include those by which the rows are joined."""
    tables = [partition.table(name, columns) for partition in partitions]
    if len(tables) <= 1:
        return tables[0] if tables else empty(TABLES[name])
    if name == "waypoints":
        tables = [table.assign(segment=table.segment + (number << 32)) for number, table in enumerate(tables)]
    elif name == "flights":
        tables = list(map(_without_repeated_km, tables, partitions, repeated_rows(partitions)))
    elif name == "rivals":
        tables = _rivals_of_fullest(tables, partitions)
    if name != "frames":
        tables = list(map(with_store_ids, tables, store_flight_ids(partitions)))
    table = pd.concat(tables, ignore_index=True)
    if name == "contrails":
        table = fullest_contrails(table)
    elif name == "waypoints":
        table = table.drop_duplicates(["flight_id", "time"])
    elif name == "flights":
        table = sum_legs(table)
    elif name == "stretches" and any(map(len, repeated_rows(partitions))):
        table = merge_repeated(table)
    table = conform_keeping_own(table, TABLES[name])
    return table[list(columns)] if columns else table


def with_store_ids(table: pd.DataFrame, store_ids: pd.Series) -> pd.DataFrame:
    named = {"flight_id", "runner_up_flight_id"} & set(table)
    return table.assign(**{column: renamed(table[column], store_ids) for column in named})


def _without_repeated_km(flights: pd.DataFrame, partition: HasTables, repeated: np.ndarray) -> pd.DataFrame:
    if not len(repeated):
        return flights
    minutes = partition.table("stretches").drop(index=repeated)
    totals = distances_km(minutes).groupby(minutes["flight_id"]).sum().reindex(flights["flight_id"], fill_value=0)
    return flights.assign(**{name: totals[name].to_numpy() for name in DISTANCES})


def fullest_contrails(contrails: pd.DataFrame) -> pd.DataFrame:
    by_sightings = contrails.sort_values("sightings", ascending=False, kind="stable")
    return by_sightings.drop_duplicates("contrail_id").sort_index()


def _rivals_of_fullest(rivals: list[pd.DataFrame], partitions: Sequence[HasTables]) -> list[pd.DataFrame]:
    listed = (partition.table("contrails", ["contrail_id", "sightings"]) for partition in partitions)
    kept = fullest_contrails(
        pd.concat([table.assign(partition=n) for n, table in enumerate(listed)], ignore_index=True)
    )
    return [table[is_among(table.contrail_id, kept.contrail_id[kept.partition == n])] for n, table in enumerate(rivals)]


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
    totals = parts[DISTANCES].sum(skipna=False)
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
