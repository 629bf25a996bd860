"""Give flights and contrails the lines by which a GIS shows them."""

import numpy as np
import pandas as pd
import shapely

from contrail_core.base.columns import ENDS
from contrail_core.base.geometry.geodesy import wrap_longitude
from contrail_core.store.encoding import FLIGHT_PATH
from contrail_core.store.legs import renamed, store_flight_ids
from contrail_core.store.minutes import MINUTE
from contrail_core.store.reading import Store
from contrail_core.store.result import Result

_TOLERANCE_DEG = 0.002  # some 200 m, within which a straight leg needs no points between its ends


def with_lines(table: pd.DataFrame, name: str, store: Store) -> pd.DataFrame:
    """A contrail gets the `centre_line` of its longest sighting, and a flight its path. Other tables get none."""
    if table.empty or name not in ("contrails", "flights"):
        return table
    if name == "contrails":
        longest = _longest(pd.concat(_longest(_sighting_lines(partition)) for partition in store.partitions))
        return table.assign(
            centre_line=_lined_up(longest.set_index("contrail_id")["centre_line"], table["contrail_id"])
        )
    parts = zip(map(_path_pieces, store.partitions), store_flight_ids(store.partitions), strict=True)
    pieces = pd.concat(lines.set_axis(renamed(lines.index.to_series(), ids)) for lines, ids in parts)
    pieces = pieces.sort_index(kind="stable")
    flight, flight_ids = pd.factorize(pieces.index)
    paths = shapely.multilinestrings(pieces.to_numpy(), indices=flight) if len(pieces) else []
    return table.assign(**{FLIGHT_PATH: _lined_up(pd.Series(paths, flight_ids, object), table["flight_id"])})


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
    """A line for each unbroken run of minutes, by flight. A flight without minutes takes its stored waypoints."""
    minutes = partition.table("stretches", ["flight_id", "time", "longitude", "latitude"])
    breaks = (minutes["time"].diff() != MINUTE) | (minutes["flight_id"] != minutes["flight_id"].shift())
    waypoints = partition.table("waypoints")
    waypoints = waypoints[~waypoints["flight_id"].isin(minutes["flight_id"].unique())]
    return pd.concat(
        [
            _lines_through(minutes["flight_id"], minutes["longitude"], minutes["latitude"], breaks),
            _lines_through(
                waypoints["flight_id"], waypoints["lon"], waypoints["lat"], waypoints["segment"].diff() != 0
            ),
        ]
    )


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
