"""What would have avoided a contrail: what other flights left there and then, a little higher or lower."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from contrail_core.base.geometry.geodesy import to_earth_centred_m
from contrail_core.store.stretches import CLEAR, CONTRAIL, OBSERVATIONS, distances_km

THERE_KM, THEN = 50.0, pd.Timedelta(minutes=30)
NOBODY = "nobody flew"
STEPS_FT = {"lower_4000_ft": -4000, "lower_2000_ft": -2000, "higher_2000_ft": 2000, "higher_4000_ft": 4000}
_PLACE = ["time", "longitude", "latitude", "flight_level"]
COLUMNS = [*_PLACE, "observation", "length_km", "frames_watched"]
NOTE = (
    f"A contrail is avoidable where other flights were seen clear 2,000 or 4,000 ft higher or lower, within "
    f"{THERE_KM:g} km and {THEN.seconds // 60} minutes, and none left a contrail at that level."
)
_CELL_NUMBERING = 1024 ** np.arange(4)  # of three axes of space, and time
_NEIGHBOURING_CELLS = np.array(list(product((-1, 0, 1), repeat=4))) @ _CELL_NUMBERING


def as_witnesses(stretches: pd.DataFrame, leg: np.ndarray) -> pd.DataFrame:
    """Coded stretches, with `seen` as a position in OBSERVATIONS. `leg` is -1 where nobody asks about the flight."""
    return stretches[_PLACE].assign(leg=leg, seen=stretches["observation"].cat.set_categories(OBSERVATIONS).cat.codes)


def find_reports(flown: pd.DataFrame) -> pd.DataFrame:
    """For each contrail stretch that is asked about, by `leg` and `time`: what was `seen` at each `step_ft`."""
    leg, seen, level = (flown[name].to_numpy() for name in ("leg", "seen", "flight_level"))
    asking = np.flatnonzero((leg >= 0) & (seen == OBSERVATIONS.index(CONTRAIL)))
    own = other = asking
    if len(asking):
        place = to_earth_centred_m(flown["longitude"].to_numpy(), flown["latitude"].to_numpy()) / (1000 * THERE_KM)
        own, other = _pairs_within_one(np.column_stack([place, (flown["time"] - flown["time"].min()) / THEN]), asking)
    step_ft = np.rint((level[other] - level[own]) / 10).astype(int) * 1000
    reports = flown.iloc[own][["leg", "time"]].assign(step_ft=step_ft, seen=seen[other])
    return reports[np.isin(step_ft, list(STEPS_FT.values())) & (leg[own] != leg[other])].drop_duplicates()


def with_other_levels(stretches: pd.DataFrame, reports: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """With a column for each of STEPS_FT, empty but for contrails, and `avoidable_km`.

    One flight's contrail at a level outweighs any number that were seen clear there.
    """
    seen = pd.concat(reports).groupby(["leg", "time", "step_ft"])["seen"].min() if reports else pd.Series()
    words, levels = pd.Series(OBSERVATIONS), {}
    left = stretches[stretches["observation"] == CONTRAIL]
    for name, step_ft in STEPS_FT.items():
        asked = pd.MultiIndex.from_frame(left[["leg", "time"]].assign(step_ft=step_ft))
        levels[name] = seen.reindex(asked).map(words).astype("str").fillna(NOBODY).set_axis(left.index)
    told = pd.DataFrame(levels).reindex(stretches.index, fill_value="")
    return stretches.join(told).assign(avoidable_km=distances_km(stretches)["contrail_km"] * told.eq(CLEAR).any(axis=1))


def sum_avoidable(stretches: pd.DataFrame) -> pd.DataFrame:
    """By `leg`: `avoidable_km`, and in `avoidable_by` the change of level that was clear along most of it."""
    clear_km = (
        stretches[list(STEPS_FT)].eq(CLEAR).mul(stretches["avoidable_km"], axis=0).groupby(stretches["leg"]).sum()
    )
    clear_km = clear_km[sorted(STEPS_FT, key=lambda name: abs(STEPS_FT[name]))]  # of two as good, the smaller change
    best = [
        f"{name_step(STEPS_FT[name])} was clear along {most_km:,.0f} km" if most_km else ""
        for name, most_km in zip(clear_km.idxmax(axis=1), clear_km.max(axis=1), strict=True)
    ]
    return stretches.groupby("leg")[["avoidable_km"]].sum().round(2).assign(avoidable_by=pd.array(best, "str"))


def name_step(step_ft: int) -> str:
    return f"{abs(step_ft):,} ft {'higher' if step_ft > 0 else 'lower'}"


def _pairs_within_one(points: np.ndarray, asking: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows `asking`, each with the rows within 1 of it both in space and in time, which is the last axis."""
    # A tree of a continent's day takes seconds to build, and few of its stretches lie in a cell beside an asking one.
    cell = np.floor(points).astype(int) @ _CELL_NUMBERING
    near = np.flatnonzero(pd.Index(cell).isin((np.unique(cell[asking])[:, None] + _NEIGHBOURING_CELLS).ravel()))
    pairs = KDTree(points[asking]).sparse_distance_matrix(KDTree(points[near]), 1, np.inf, "ndarray")
    own, other = asking[pairs["i"]], near[pairs["j"]]
    is_there = np.linalg.norm(points[own, :3] - points[other, :3], axis=1) <= 1
    return own[is_there], other[is_there]
