"""Find the stretch in which each of a user's waypoints lies."""

from typing import Any

import numpy as np
import pandas as pd
from pycontrails import Fleet, GeoVectorDataset
from scipy.spatial import KDTree

from contrail_core.base.columns import FLIGHT_NAMES, STRETCHES, conform
from contrail_core.base.errors import InputError
from contrail_core.base.geometry.atmosphere import METRES_PER_FLIGHT_LEVEL
from contrail_core.base.geometry.extent import Window
from contrail_core.base.geometry.geodesy import to_earth_centred_m
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.flights.interpolation import seconds
from contrail_core.flights.resampling import positions_at
from contrail_core.products.summary.scope import describe_lacking, describe_poor, open_scope
from contrail_core.read.traffic.flight_names import comparable_names
from contrail_core.store.stretches import MINUTE_S, UNKNOWN, merge_repeated

PLACE = ("longitude", "latitude", "altitude")
_NOT_IN_RESULT = "not in the result"
_LABELS = {"observation": UNKNOWN, "reason": _NOT_IN_RESULT, "contrail_id": "", "confidence": np.nan}
# Two aircraft keep 9 km or 300 m apart, so what is this close at one instant is the same aircraft.
_SAME_PLACE_M, _SAME_HEIGHT_M = 3_000.0, 150.0


def with_labels(observed: Any, waypoints: Any, settings: Settings) -> Any:
    """A copy of the waypoints, with what `observed` says of each."""
    points, ledger = _as_points(waypoints), Ledger()
    flown = Window.around(points["time"].dropna()).widened(MINUTE_S)
    scope = open_scope(observed, points["time"].min(), points["time"].max()).judged(settings, include_poor=True)
    stored = (run.coded_stretches(list(STRETCHES)) for run in scope.observed_runs())
    stretches = pd.concat([conform(it[flown.contains(it["time"])], STRETCHES) for it in stored], ignore_index=True)
    labels = _labels_at(points, merge_repeated(stretches))
    for line in [*describe_poor(scope.poor), *describe_lacking(scope.lacking_days())]:
        ledger.warn(line)
    if (labels["reason"] == _NOT_IN_RESULT).all():
        ledger.warn(f"None of the waypoints is in {scope.name}: they were out of view, or not in its traffic.")
    labelled = waypoints.copy()
    for name, values in labels.items():
        labelled[name] = values.to_numpy()
    return labelled


def _as_points(waypoints: Any) -> pd.DataFrame:
    """A pycontrails Flight or Fleet, or a table, as a table with times in UTC."""
    if isinstance(waypoints, pd.DataFrame):
        points = waypoints.rename(columns={"timestamp": "time"} if "time" not in waypoints else {})
    elif isinstance(waypoints, GeoVectorDataset):
        points = waypoints.dataframe.assign(altitude=waypoints.altitude)
        for name in set(FLIGHT_NAMES) - set(points):
            if isinstance(waypoints, Fleet):
                points[name] = points["flight_id"].map({key: it.get(name) for key, it in waypoints.fl_attrs.items()})
            else:
                points[name] = waypoints.attrs.get(name)
    else:
        cure = "Give a pycontrails Flight or Fleet, or a DataFrame."
        raise InputError(f"the {type(waypoints).__name__}", "holds no waypoints.", cure)
    if "time" not in points or not (set(FLIGHT_NAMES) & set(points) or set(PLACE) <= set(points)):
        cure = f"Give the column time, and one of {', '.join(FLIGHT_NAMES)} or all of {', '.join(PLACE)}."
        raise InputError("the waypoints", f"have the columns {', '.join(map(str, points))}.", cure)
    time = pd.to_datetime(points["time"], utc=True, errors="coerce", format="ISO8601")
    if time.isna().all() or pd.api.types.is_numeric_dtype(points["time"]):
        raise InputError("the waypoints", "have no dates in the column time.", "Convert it with pandas.to_datetime.")
    return points.assign(time=time.dt.tz_localize(None).dt.as_unit("ns"))


def _labels_at(waypoints: pd.DataFrame, stretches: pd.DataFrame) -> pd.DataFrame:
    """`observation`, `reason`, `contrail_id` and `confidence` for each waypoint, in their order.

    The FLIGHT_NAMES that they have are tried in turn. A flight that is not found by name is found by its PLACE, with
    `altitude` as pressure altitude in metres.
    """
    waypoints = waypoints.reset_index(drop=True)
    names = pd.DataFrame(
        {name: comparable_names(waypoints[name], name) for name in FLIGHT_NAMES if name in waypoints}, waypoints.index
    )
    flight = names.groupby(list(names)).ngroup() if names.shape[1] else pd.Series(0, waypoints.index)
    minute = waypoints["time"].dt.floor("min")
    row = pd.Series(-1, waypoints.index)
    for name in names:
        known = pd.MultiIndex.from_arrays([comparable_names(stretches[name], name), stretches["time"]])
        usable = np.flatnonzero(~known.duplicated(keep=False) & (stretches[name] != ""))
        found = np.append(usable, -1)[known[usable].get_indexer(pd.MultiIndex.from_arrays([names[name], minute]))]
        row = row.mask(row.groupby(flight).transform("max") < 0, found)
    unfound = row.groupby(flight).transform("max") < 0
    if unfound.any() and len(stretches) and set(PLACE) <= set(waypoints):
        row.update(_rows_by_place(waypoints[unfound].dropna(subset=["time", *PLACE]), flight, stretches))
    labels = stretches[list(_LABELS)].reset_index(drop=True).reindex(row)
    return labels.fillna(_LABELS).reset_index(drop=True)


def _rows_by_place(waypoints: pd.DataFrame, flight: pd.Series, stretches: pd.DataFrame) -> pd.Series:
    """Each flight is put where it was at the start of each waypoint's minute."""
    level_m = stretches["flight_level"] * METRES_PER_FLIGHT_LEVEL
    tree = KDTree(_scaled(seconds(stretches["time"]), stretches["longitude"], stretches["latitude"], level_m))
    rows = [pd.Series([], dtype=int)]
    for _, own in waypoints.sort_values("time").groupby(flight):
        path = own[["time", *PLACE]].rename(
            columns={"longitude": "lon", "latitude": "lat", "altitude": "pressure_altitude_m"}
        )
        start = own["time"].dt.floor("min").to_numpy()
        then = positions_at(path, (own["time"].searchsorted(start, "right") - 1).clip(0), start)
        places = _scaled(seconds(start), then["lon"], then["lat"], then["pressure_altitude_m"])
        distance, row = tree.query(places, distance_upper_bound=1)
        rows.append(pd.Series(np.where(np.isfinite(distance), row, -1), own.index))
    return pd.concat(rows)


def _scaled(time_s: np.ndarray, lon: np.ndarray, lat: np.ndarray, altitude_m: np.ndarray) -> np.ndarray:
    """In units in which the same aircraft lies within 1."""
    return np.column_stack([time_s, to_earth_centred_m(lon, lat) / _SAME_PLACE_M, altitude_m / _SAME_HEIGHT_M])
