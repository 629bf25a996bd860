"""Follow flights from one partition to the next, so that one that crosses midnight stays one flight.

An id that we make holds the first position that was read, so two days may know one flight by two ids. And a user's own
id, such as LH400, may name another flight every day.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

LEG = ["flight_id", "icao24", "first_position_time", "last_position_time"]
REACH = pd.Timedelta(hours=6)  # how long before its window a partition may tell of a flight
_SHORTEST_STOP = pd.Timedelta(minutes=15)


class NumberedFlights(NamedTuple):
    table: pd.DataFrame  # indexed by the partition's own ids; `flight_id` and `first_position_time` are the first met
    number: np.ndarray  # of each row, counted from 0 over all partitions
    may_go_on: np.ndarray  # the numbers that a later partition may hold too


def numbered_flights(partitions: Sequence[Any], columns: Sequence[str] | None = None) -> Iterator[NumberedFlights]:
    """Only the flights that a later partition may hold too are remembered, so memory does not grow with the days."""
    carried, count = None, 0
    for partition in partitions:
        flights = partition.table("flights", columns).set_index("flight_id", drop=False).rename_axis(None)
        number = np.full(len(flights), -1)
        if carried is not None:
            rows, earlier = _met_before(flights, carried)
            number[rows] = earlier["number"]
            for name in ("flight_id", "first_position_time"):
                flights.iloc[rows, flights.columns.get_loc(name)] = earlier[name].to_numpy()
        new = np.flatnonzero(number < 0)
        number[new], count = count + np.arange(len(new)), count + len(new)
        carried = pd.concat([flights[LEG].assign(number=number), carried]).drop_duplicates("number")
        carried = carried[carried["last_position_time"] >= partition.window.end - REACH]
        yield NumberedFlights(flights, number, carried["number"].to_numpy())


def store_flight_ids(partitions: Sequence[Any]) -> Iterator[pd.Series]:
    """For each partition, the id by which the whole store knows each of its flights.

    An id that several flights bear gets their dates. To find those, eight bytes a flight are remembered.
    """
    hashes, count = [np.zeros(0, "u8")], 0
    for flights in numbered_flights(partitions, LEG):
        is_new = flights.number >= count
        hashes.append(_hashed(flights.table["flight_id"][is_new]))
        count += int(is_new.sum())
    distinct, counts = np.unique(np.concatenate(hashes), return_counts=True)
    recurring = distinct[counts > 1]
    for flights in numbered_flights(partitions, LEG):
        ids = flights.table["flight_id"].copy()
        recurs = np.isin(_hashed(ids), recurring)
        ids[recurs] = dated_ids(flights.table[recurs]).to_numpy()
        yield ids


def _hashed(ids: pd.Series) -> np.ndarray:
    return pd.util.hash_array(ids.to_numpy(object), categorize=False)


def dated_ids(flights: pd.DataFrame) -> pd.Series:
    return flights["flight_id"] + flights["first_position_time"].dt.strftime("-%Y%m%dT%H%M").fillna("").astype("str")


def renamed(ids: pd.Series, store_ids: pd.Series) -> pd.Series:
    """Ids that are not among `store_ids` stay as they are."""
    codes, distinct = pd.factorize(ids)
    known = store_ids[~store_ids.index.duplicated()].reindex(distinct).fillna(distinct.to_series())
    return pd.Series(known.array.take(codes), ids.index)


def _met_before(flights: pd.DataFrame, carried: pd.DataFrame) -> tuple[np.ndarray, pd.DataFrame]:
    """The positions of the flights that go on from carried ones, and those."""
    later = flights[LEG].assign(row=np.arange(len(flights)))
    later = later[later["first_position_time"] < carried["last_position_time"].max() + _SHORTEST_STOP]
    pairs = carried.merge(later, on="icao24", suffixes=("", "_later"))
    same_id = pairs["flight_id"] == pairs["flight_id_later"]
    apart = np.maximum(
        pairs["first_position_time_later"] - pairs["last_position_time"],
        pairs["first_position_time"] - pairs["last_position_time_later"],
    )
    pairs = pairs.assign(same_id=same_id)[(apart < pd.Timedelta(0)) | (same_id & (apart < _SHORTEST_STOP))]
    pairs = (
        pairs.sort_values("same_id", ascending=False, kind="stable").drop_duplicates("row").drop_duplicates("number")
    )
    return pairs["row"].to_numpy(), pairs
