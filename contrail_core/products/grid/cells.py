"""Share the stretches out among the cells that contrail forecasts use, an hour at a time.

A cell is centred on a multiple of a quarter degree, on a full hour and on a flight level in tens.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csc_array

from contrail_core.base.geometry.extent import Window
from contrail_core.products.summary.scope import Scope
from contrail_core.store.legs import REACH
from contrail_core.store.result import Result
from contrail_core.store.stretches import DISTANCES, MINUTE, distances_km, repeated_rows

CELL_DEG = 0.25
LEVELS_APART = 10
FORECAST_LEVELS = range(270, 441, LEVELS_APART)
HALF_HOUR = pd.Timedelta(minutes=30)
COLUMNS, ROWS = 1440, 721  # from 180 W and from 90 S

_STEPS = np.arange(6) / 6  # ten seconds each, so that no cell is skipped
_PLACE = ["longitude", "latitude", "flight_level"]


def cell_numbers(longitude: Any, latitude: Any, flight_level: Any) -> np.ndarray:
    """One whole number for each place's cell within its hour. They ascend by level, then longitude, then latitude."""
    column = np.floor(np.asarray(longitude) / CELL_DEG + (COLUMNS // 2 + 0.5)).astype(np.int32) % COLUMNS
    row = np.floor(np.asarray(latitude).clip(-90, 90) / CELL_DEG + (ROWS // 2 + 0.5)).astype(np.int32)
    return (nearest_level(flight_level) // LEVELS_APART * COLUMNS + column) * ROWS + row


def cell_centres(cell: Any) -> pd.DataFrame:
    """The inverse of `cell_numbers`."""
    level, place = np.divmod(np.asarray(cell), COLUMNS * ROWS)
    column, row = np.divmod(place, ROWS)
    centres = column * CELL_DEG - 180, row * CELL_DEG - 90, level * LEVELS_APART
    return pd.DataFrame(dict(zip(_PLACE, centres, strict=True)))


def nearest_level(flight_level: Any) -> np.ndarray:
    return np.floor(np.asarray(flight_level) / LEVELS_APART + 0.5).astype(np.int32) * LEVELS_APART


def hour_of(times: Any) -> np.ndarray:
    """Half past belongs to the next hour."""
    return (np.asarray(times, "datetime64[ns]") + HALF_HOUR.to_timedelta64()).astype("datetime64[h]")


def hours_of(scope: Scope) -> pd.DatetimeIndex:
    """Those that its runs tell of, wholly or in part."""
    runs = scope.observed_runs()
    spans = (Window(min(run.window.start, run.contents.earliest_stretch()), run.window.end) for run in runs)
    ends = (hour_of([span.start, span.end - pd.Timedelta(1, "ns")]) for span in spans)
    hours = np.concatenate([np.arange(first, last + 1) for first, last in ends])
    return pd.DatetimeIndex(np.unique(hours)).as_unit("ns")


def stretches_by_hour(scope: Scope, hours: pd.DatetimeIndex) -> Iterator[tuple[pd.Timestamp, pd.DataFrame]]:
    """Each of the hours with its stretches. A run is read when it is needed, and forgotten afterwards."""
    runs = scope.observed_runs()
    unread = list(zip(runs, repeated_rows(runs), strict=True))
    waiting: dict[pd.Timestamp, list[pd.DataFrame]] = {}
    none = pd.DataFrame(columns=[*_PLACE, *(f"{name}_change" for name in _PLACE), *DISTANCES], dtype=float)
    for hour in hours:
        while unread and unread[0][0].window.start - REACH < hour + HALF_HOUR:
            run, repeated = unread.pop(0)
            if run.window.end > hour - HALF_HOUR:
                stretches = _with_changes(run).drop(index=repeated)
                for its_hour, rows in stretches.groupby(hour_of(stretches.pop("time"))):
                    if its_hour in hours:
                        waiting.setdefault(its_hour, []).append(rows)
        yield hour, pd.concat(waiting.pop(hour, [none]), ignore_index=True)


def sum_by_cell(stretches: pd.DataFrame, within_levels: float = LEVELS_APART / 2) -> pd.DataFrame:
    """The DISTANCES of an hour's stretches, by cell number. Flying further from a cell's level is left out."""
    longitude, latitude, level = (
        stretches[name].to_numpy()[:, None] + stretches[f"{name}_change"].to_numpy()[:, None] * _STEPS
        for name in _PLACE
    )
    codes, distinct = pd.factorize(cell_numbers(longitude, latitude, level).ravel())
    shares = (np.abs(level - nearest_level(level)) <= within_levels).ravel() / len(_STEPS)
    starts = np.arange(len(stretches) + 1) * len(_STEPS)
    share_in_cell = csc_array((shares, codes, starts), (len(distinct), len(stretches)))
    return pd.DataFrame(share_in_cell @ stretches[DISTANCES].to_numpy(), distinct, DISTANCES)


def _with_changes(run: Result) -> pd.DataFrame:
    """With how its place changes over each stretch. The last of a row of stretches goes on as the one before it."""
    stretches = run.coded_stretches(["flight_id", "time", *_PLACE, "length_km", "observation", "frames_watched"])
    flight, time = stretches["flight_id"].cat.codes.to_numpy(), stretches["time"].to_numpy()
    goes_on = (flight[1:] == flight[:-1]) & (np.diff(time) == MINUTE.to_timedelta64())
    changes = {}
    for name in _PLACE:
        steps, change = np.diff(stretches[name].to_numpy()), np.zeros(len(stretches))
        if name == "longitude":
            steps -= 360 * np.round(steps / 360)
        for rows in (change[1:], change[:-1]):
            np.copyto(rows, steps, where=goes_on)
        changes[f"{name}_change"] = change
    return stretches[["time", *_PLACE]].assign(**changes, **distances_km(stretches))
