"""Give flights and contrails the lines by which a GIS shows them."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import shapely

from contrail_core.base.columns import ENDS, is_among
from contrail_core.base.geometry.geodesy import wrap_longitude
from contrail_core.store.encoding import FLIGHT_PATH
from contrail_core.store.legs import renamed, store_flight_ids
from contrail_core.store.result import Result
from contrail_core.store.stretches import MINUTE

_TOLERANCE_DEG = 0.002  # some 200 m, within which a straight leg needs no points between its ends


def with_lines(pieces: Iterator[pd.DataFrame], name: str, partitions: Sequence[Result]) -> Iterator[pd.DataFrame]:
    """In each piece of `join_in_pieces`, a contrail gets its longest sighting's line, and a flight its path."""
    if name not in ("contrails", "flights") or not partitions:
        yield from pieces
        return
    waiting = None
    store_ids = store_flight_ids(partitions)
    for table, partition in zip(pieces, partitions, strict=True):
        if name == "contrails":
            waiting = _longest(pd.concat([waiting, _sighting_lines(partition)]))
            lines = waiting.set_index("contrail_id")["centre_line"]
            yield table.assign(centre_line=_lined_up(lines, table["contrail_id"]))
            waiting = waiting[~is_among(waiting["contrail_id"], table["contrail_id"])]
        else:
            own = _path_pieces(partition)
            waiting = pd.concat([waiting, own.set_axis(renamed(own.index.to_series(), next(store_ids)))])
            is_done = is_among(waiting.index, table["flight_id"])
            yield table.assign(**{FLIGHT_PATH: _lined_up(_paths(waiting[is_done]), table["flight_id"])})
            waiting = waiting[~is_done]


def _paths(lines: pd.Series) -> pd.Series:
    lines = lines.sort_index(kind="stable")
    flight, flight_ids = pd.factorize(lines.index)
    return pd.Series(
        shapely.multilinestrings(lines.to_numpy(), indices=flight) if len(lines) else [], flight_ids, object
    )


def _lined_up(lines: pd.Series, ids: pd.Series) -> np.ndarray:
    return np.append(lines.to_numpy(), np.array([None]))[lines.index.get_indexer(ids)]


def _sighting_lines(partition: Result) -> pd.DataFrame:
    sightings = partition.table("detections", ["contrail_id", "length_km", "centre_line", *ENDS])
    return sightings.assign(centre_line=centre_lines(sightings))


def centre_lines(sightings: pd.DataFrame) -> np.ndarray:
    """Where a sighting has no centre line, the straight one between its ends."""
    lon1, lat1, lon2, lat2 = sightings[ENDS].to_numpy(float).T
    chords = np.stack([lon1, lat1, lon1 + wrap_longitude(lon2 - lon1), lat2], -1).reshape(-1, 2, 2)
    lines = sightings["centre_line"].to_numpy(object).copy()
    bare = shapely.is_missing(lines) & np.isfinite(chords).all((1, 2))
    lines[bare] = shapely.linestrings(chords[bare])
    return lines


def _longest(sightings: pd.DataFrame) -> pd.DataFrame:
    return sightings.sort_values("length_km", ascending=False, kind="stable").drop_duplicates("contrail_id")


def _path_pieces(partition: Result) -> pd.Series:
    """A line for each unbroken run of stretches, by flight. A flight without stretches takes its stored waypoints."""
    stretches = partition.table("stretches", ["flight_id", "time", "longitude", "latitude"])
    breaks = (stretches["time"].diff() != MINUTE) | (stretches["flight_id"] != stretches["flight_id"].shift())
    waypoints = partition.table("waypoints")
    waypoints = waypoints[~waypoints["flight_id"].isin(stretches["flight_id"].unique())]
    flown = _lines_through(stretches["flight_id"], stretches["longitude"], stretches["latitude"], breaks)
    named = _lines_through(waypoints["flight_id"], waypoints["lon"], waypoints["lat"], waypoints["segment"].diff() != 0)
    return pd.concat([flown, named])


def _lines_through(flight_id: pd.Series, lon: pd.Series, lat: pd.Series, starts_line: pd.Series) -> pd.Series:
    if lon.empty:
        return pd.Series([], pd.Index([], dtype="str"), object)
    line = starts_line.to_numpy().cumsum() - 1
    # Longitudes run on across the antimeridian, from where each line begins.
    unwrapped = np.unwrap(lon.to_numpy(), period=360)
    points = np.column_stack([unwrapped - (unwrapped - lon.to_numpy())[starts_line][line], lat])
    copies = np.where(np.bincount(line)[line] == 1, 2, 1)  # a line needs two points
    lines = shapely.linestrings(points.repeat(copies, axis=0), indices=line.repeat(copies))
    return pd.Series(shapely.simplify(lines, _TOLERANCE_DEG), flight_id[starts_line].array, object)
