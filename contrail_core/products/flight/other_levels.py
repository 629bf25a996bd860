"""What would have avoided a contrail: what other flights left there and then, a little higher or lower."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from contrail_core.base.compiling import compiled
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
_STEPS, _AT_LEVEL = tuple(step_ft // 100 for step_ft in STEPS_FT.values()), 5  # in flight levels
_NOBODY_SEEN = len(OBSERVATIONS)
_CELL_NUMBERING = 1024 ** np.arange(4)  # of three axes of space, and time
_ROWS_OF_CELLS = np.array(list(product([0], *[(-1, 0, 1)] * 3))) @ _CELL_NUMBERING  # of three each, around a cell


def as_witnesses(stretches: pd.DataFrame, leg: np.ndarray) -> pd.DataFrame:
    """Coded stretches, with `seen` as a position in OBSERVATIONS. `leg` is -1 where nobody asks about the flight."""
    return stretches[_PLACE].assign(leg=leg, seen=stretches["observation"].cat.set_categories(OBSERVATIONS).cat.codes)


def find_reports(flown: pd.DataFrame) -> pd.DataFrame:
    """For each contrail stretch that is asked about, by `leg` and `time`: what was seen at each of STEPS_FT."""
    is_asking = ((flown["leg"] >= 0) & (flown["seen"] == OBSERVATIONS.index(CONTRAIL))).to_numpy()
    place = to_earth_centred_m(flown["longitude"].to_numpy(), flown["latitude"].to_numpy()) / (1000 * THERE_KM)
    points = np.column_stack([place, (flown["time"] - flown["time"].min()) / THEN])
    cell = np.floor(points).astype(np.int64) @ _CELL_NUMBERING
    # Only what lies in a cell beside an asking one is sorted, which is little where a few flights are asked about.
    beside = np.unique(cell[is_asking])[:, None, None] + _ROWS_OF_CELLS[:, None] + np.array([-1, 0, 1])
    near = np.flatnonzero(pd.Index(cell).isin(beside.ravel()))
    order = near[np.argsort(cell[near])]
    facts = (flown[name].to_numpy(float)[order] for name in ("flight_level", "leg", "seen"))
    asking = np.flatnonzero(is_asking[order])
    seen = pd.DataFrame(_worst_seen(asking, cell[order], points[order], *facts), columns=list(STEPS_FT))
    return flown.iloc[order[asking]][["leg", "time"]].reset_index(drop=True).join(seen)


@compiled
def _worst_seen(
    asking: np.ndarray, cell: np.ndarray, points: np.ndarray, level: np.ndarray, leg: np.ndarray, seen: np.ndarray
) -> np.ndarray:
    """Rows are sorted by `cell`. `points` are in units of THERE_KM and THEN. A busy day has 100 million pairs."""
    worst = np.full((len(asking), len(_STEPS)), _NOBODY_SEEN, np.int8)
    for n, own in enumerate(asking):
        x, y, z, time = points[own]
        for middle in cell[own] + _ROWS_OF_CELLS:
            for other in range(np.searchsorted(cell, middle - 1), np.searchsorted(cell, middle + 2)):
                away = (points[other, 0] - x) ** 2 + (points[other, 1] - y) ** 2 + (points[other, 2] - z) ** 2
                if away <= 1 and abs(points[other, 3] - time) <= 1 and leg[other] != leg[own]:
                    for step, levels in enumerate(_STEPS):
                        if abs(level[other] - level[own] - levels) <= _AT_LEVEL:
                            worst[n, step] = min(worst[n, step], seen[other])
    return worst


def with_other_levels(stretches: pd.DataFrame, reports: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """With a column for each of STEPS_FT, empty but for contrails, and `avoidable_km`.

    One flight's contrail at a level outweighs any number that were seen clear there.
    """
    left = stretches.loc[stretches["observation"] == CONTRAIL, ["leg", "time"]]
    seen = pd.concat([left.assign(**dict.fromkeys(STEPS_FT, _NOBODY_SEEN)), *reports]).groupby(list(left)).min()
    words = np.array([*OBSERVATIONS, NOBODY])[seen.loc[pd.MultiIndex.from_frame(left)].to_numpy(int)]
    told = pd.DataFrame(words, left.index, list(STEPS_FT), "str").reindex(stretches.index, fill_value="")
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
