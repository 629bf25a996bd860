"""What is observed of a stretch, and how stretches add up, within a flight and between partitions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from contrail_core.base.columns import ENERGIES

CONTRAIL, CLEAR, UNKNOWN = "contrail", "clear", "unknown"
OBSERVATIONS = (CONTRAIL, CLEAR, UNKNOWN)  # where two runs tell of one stretch, the earlier word holds

BEFORE_FRAMES = "too long before the first frame"
NEAR_LAST_FRAME = "too near the last frame"
MISSING_FRAMES = "missing frames"
OUTSIDE_WEATHER = "outside the weather"
LEFT_VIEW = "left the view"
COLD_CLOUD = "over cold cloud"
TOO_COARSE = "too faint for pixels this coarse"
BESIDE_CONTRAIL = "beside a contrail without a sure flight"

MINUTE_S = 60
MINUTE = pd.Timedelta(seconds=MINUTE_S)
DISTANCES = ["flown_in_view_km", "watched_km", "contrail_km", "edge_km"]


def is_watched(stretches: pd.DataFrame) -> pd.Series:
    """The stretches that could have gone either way, which alone count in a share or a score.

    A contrail may be seen where its absence could not have been, as at the edge of the frames.
    """
    return (stretches["observation"] != UNKNOWN) & (stretches["frames_watched"] > 0)


def distances_km(stretches: pd.DataFrame) -> pd.DataFrame:
    """What each stretch adds to the DISTANCES. The contrail share is `contrail_km` over `watched_km`."""
    length_km, watched = stretches["length_km"].to_numpy(), is_watched(stretches).to_numpy()
    contrail = (stretches["observation"] == CONTRAIL).to_numpy()
    parts = length_km, length_km * watched, length_km * (contrail & watched), length_km * (contrail & ~watched)
    return pd.DataFrame(dict(zip(DISTANCES, parts, strict=True)), stretches.index, copy=False)


def known_energies_j(of_contrails: pd.DataFrame, totals: pd.DataFrame) -> pd.DataFrame:
    """Zero where flying was watched and left no contrail. Missing where none was watched or no contrail measured."""
    left_none = (totals["watched_km"] > 0) & (totals[["contrail_km", "edge_km"]].sum(axis=1) == 0)
    return of_contrails[ENERGIES].mask(left_none, 0.0, axis=0)


def repeated_rows(partitions: Sequence[Any]) -> list[np.ndarray]:
    """For each partition, in time order, the rows of its stretches of which another tells more, or told first.

    There are such rows only where a run was given no frame before its window, and so tells of earlier stretches too.
    """
    starts = pd.DatetimeIndex([partition.contents.earliest_stretch() for partition in partitions]).to_numpy()
    ends = pd.DatetimeIndex([partition.window.end for partition in partitions]).to_numpy()
    repeated = []
    for own in range(len(partitions)):
        sharing = np.flatnonzero((starts < ends[own]) & (starts[own] < ends))
        rows = np.zeros(0, int)
        if len(sharing) > 1:
            told = {}
            for part in sharing.tolist():
                stretches = partitions[part].coded_stretches(["icao24", "time", "observation"])
                time, others = stretches["time"].to_numpy()[:, None], sharing[sharing != part]
                told[part] = stretches[((starts[others] <= time) & (time < ends[others])).any(1)]
            shared = pd.concat(told, names=["part", "row"]).reset_index()
            rows = shared["row"][_is_repeated(shared) & (shared["part"] == own)].to_numpy(int)
        repeated.append(rows)
    return repeated


def merge_repeated(stretches: pd.DataFrame) -> pd.DataFrame:
    """One row for each stretch. Two runs saw its contrail in different frames, so their energies add up."""
    of_contrails = stretches[ENERGIES].where(stretches["observation"] == CONTRAIL, axis=0)
    summed_j = of_contrails.groupby(_stretch_numbers(stretches)).transform("sum", min_count=1)
    return stretches.assign(**summed_j.fillna(stretches[ENERGIES]))[~_is_repeated(stretches)]


def _is_repeated(stretches: pd.DataFrame) -> np.ndarray:
    """All but the most telling row of each stretch."""
    order = pd.Index(OBSERVATIONS).get_indexer(stretches["observation"]).argsort(kind="stable")
    return _stretch_numbers(stretches).iloc[order].duplicated().to_numpy()[order.argsort()]


def _stretch_numbers(stretches: pd.DataFrame) -> pd.Series:
    """By aircraft, since two runs may know one flight by two ids."""
    return stretches.groupby(["icao24", "time"]).ngroup()
