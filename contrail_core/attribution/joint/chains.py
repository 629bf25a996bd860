"""Chains, each a track with a flight: which stretch of the flight each claims, and which exclude each other."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from contrail_core.attribution.candidates import Candidates
from contrail_core.attribution.joint.origins import Fits
from contrail_core.attribution.joint.tracking import Tracks
from contrail_core.attribution.scene import Scene

_SAME_PASSAGE_S = 1_500.0  # two sightings of one contrail formed no further apart: 350 km of flight
_NOT_BESIDE = 0.2  # what a sighting with no trace beside it leaves of a chain's odds
_END_NOISE_S = 45.0  # 10 km of flight
# Two parts of one contrail lie this close, with more room for each second between them and each second of flight.
_SAME_LINE_KM, _KM_PER_SECOND_LATER, _KM_PER_SECOND_FLOWN = 2.5, 0.0015, 0.015
_ADJOINING_S = 180.0  # 40 km of flight


def follow_traces(
    chains: pd.DataFrame, tracks: Tracks, candidates: Candidates, scene: Scene
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each sighting of each chain: the chain, the line, and the row of the chain's flight beside it, or -1."""
    track = chains["track"].to_numpy()
    sizes = np.diff(tracks.starts)[track]
    chain = np.repeat(np.arange(len(chains)), sizes)
    line = tracks.members[np.arange(len(chain)) + (tracks.starts[track] - sizes.cumsum() + sizes)[chain]]
    origin, span = chains["row"].to_numpy()[chain], len(scene.waypoints)
    keys, wanted = candidates.line * np.int64(span) + candidates.waypoint, line * span + candidates.waypoint[origin]
    after = np.minimum(keys.searchsorted(wanted), len(keys) - 1)
    before = np.maximum(after - 1, 0)
    flight, time_s = scene.waypoints["flight"].to_numpy(), scene.lines.time_s

    def apart_s(row: np.ndarray) -> np.ndarray:
        same = (candidates.line[row] == line) & (
            flight[candidates.waypoint[row]] == flight[candidates.waypoint[origin]]
        )
        formed_s, first_formed_s = (time_s[candidates.line[at]] - candidates.age_s[at] for at in (row, origin))
        return np.where(same, np.abs(formed_s - first_formed_s), np.inf)

    row = np.where(apart_s(before) < apart_s(after), before, after)
    return chain, line, np.where(apart_s(row) <= _SAME_PASSAGE_S, row, -1)


def claims_of(chains: pd.DataFrame, tracks: Tracks, candidates: Candidates, fits: Fits, scene: Scene) -> pd.DataFrame:
    """For each sighting of a chain that has the flight's trace beside it: the stretch of flight that it claims."""
    lines, (chain, line, row) = scene.lines, follow_traces(chains, tracks, candidates, scene)
    chain, line, row = chain[row >= 0], line[row >= 0], row[row >= 0]
    formed_s, pace_s_km = lines.time_s[line] - candidates.age_s[row], candidates.pace_s_km[row]
    return pd.DataFrame(
        {
            "chain": chain,
            "frame": lines.frame[line],
            "seen_s": lines.time_s[line],
            "from_s": formed_s - np.abs(pace_s_km) * lines.half_km[line],
            "until_s": formed_s + np.abs(pace_s_km) * lines.half_km[line],
            "leftwards_km_s": fits.offset_km[row] * np.sign(pace_s_km) / candidates.age_s[row],
        }
    )


def with_claims(
    chains: pd.DataFrame, claims: pd.DataFrame, tracks: Tracks, time_s: np.ndarray, max_age_s: float
) -> pd.DataFrame:
    """Add each chain's usual and widest claim, and lower the odds of one that leaves its trace while there is one."""
    track, by_chain = chains["track"].to_numpy(), claims.groupby("chain")
    since_first_s = (time_s - time_s[tracks.first[tracks.label]])[tracks.members]
    traced_s = (max_age_s - _SAME_PASSAGE_S - chains["age_s"].to_numpy()).clip(0)
    due = (tracks.label[tracks.members] * 1e7 + since_first_s).searchsorted(track * 1e7 + traced_s) - tracks.starts[
        track
    ]
    ends = by_chain[["seen_s", "leftwards_km_s"]]
    chains = chains.assign(
        odds=chains["odds"] * _NOT_BESIDE ** (due - by_chain.size().to_numpy()).clip(0, 2),
        earliest_s=by_chain["from_s"].min(),
        latest_s=by_chain["until_s"].max(),
    )
    parts = by_chain[["from_s", "until_s"]].median(), ends.first().add_prefix("first_"), ends.last().add_prefix("last_")
    return pd.concat([chains, *parts], axis=1)


def find_rivals(chains: pd.DataFrame, claims: pd.DataFrame) -> np.ndarray:
    """(pair, chain): chains of different tracks that claim one stretch of a flight, either in the same frames or in
    different places. Those that follow each other in one place may be the parts of a broken track."""
    pairs = _neighbours(chains, 0.0)
    a, b = ({name: values.to_numpy()[side] for name, values in chains.items()} for side in pairs.T)
    later_s = b["first_seen_s"] - a["last_seen_s"]
    towards_last = (1 + later_s / np.maximum(a["last_seen_s"] - a["first_seen_s"], 1)).clip(0, 1)
    leftwards_km_s = a["first_leftwards_km_s"] + towards_last * (a["last_leftwards_km_s"] - a["first_leftwards_km_s"])
    flown_s = np.abs(a["from_s"] + a["until_s"] - b["from_s"] - b["until_s"]) / 2
    allowed_km = _SAME_LINE_KM + _KM_PER_SECOND_LATER * later_s.clip(0) + _KM_PER_SECOND_FLOWN * flown_s
    elsewhere = np.abs(leftwards_km_s - b["first_leftwards_km_s"]) * b["age_s"] > allowed_km

    stretch = claims[["chain", "frame", "from_s", "until_s"]]
    both = pd.DataFrame({"pair": np.arange(len(pairs)), "a": pairs[:, 0], "b": pairs[:, 1]})
    both = both.merge(stretch, left_on="a", right_on="chain")
    both = both.merge(stretch, left_on=["b", "frame"], right_on=["chain", "frame"], suffixes=("_a", "_b"))
    clash = _overlap(both["from_s_a"], both["until_s_a"], both["from_s_b"], both["until_s_b"])
    in_frames = clash.groupby([both["pair"], both["frame"]]).max().groupby(level=0).mean()
    at_once = in_frames.reindex(range(len(pairs)), fill_value=0).to_numpy() >= 0.5
    return pairs[at_once | (elsewhere & _overlap(a["from_s"], a["until_s"], b["from_s"], b["until_s"]))]


def join_parts(named: pd.DataFrame, tracks: int, longest_gap_s: float) -> np.ndarray:
    """A contrail for each track. Tracks on adjoining stretches of one flight are one contrail: its shape, which the
    flight explains, is what kept them apart."""
    a, b = (named.iloc[side] for side in _neighbours(named, _ADJOINING_S).T)
    soon = b["first_seen_s"].to_numpy() - a["last_seen_s"].to_numpy() <= longest_gap_s
    joins = sparse.coo_array((np.ones(soon.sum()), (a["track"][soon], b["track"][soon])), (tracks, tracks))
    return connected_components(joins, directed=False)[1]


def _neighbours(chains: pd.DataFrame, within_s: float) -> np.ndarray:
    """(pair, first seen or other): chains of different tracks whose widest claims on one flight come this close."""
    flight, earliest_s, latest_s, track, seen_s = (
        chains[name].to_numpy() for name in ("flight", "earliest_s", "latest_s", "track", "first_seen_s")
    )
    order = np.lexsort((earliest_s, flight))
    clock_s = flight * 1e10
    later = (
        (clock_s + earliest_s)[order].searchsorted((clock_s + latest_s + within_s)[order]) - np.arange(len(order)) - 1
    )
    first = np.repeat(np.arange(len(order)), later.clip(0))
    a, b = order[first], order[first + 1 + np.arange(len(first)) - first.searchsorted(first)]
    return np.where(seen_s[a] <= seen_s[b], [a, b], [b, a]).T[track[a] != track[b]]


def _overlap(from_a: Any, until_a: Any, from_b: Any, until_b: Any) -> Any:
    """By more than the noise of the ends."""
    shorter_s = np.minimum(until_a - from_a, until_b - from_b)
    return np.minimum(until_a, until_b) - np.maximum(from_a, from_b) > np.minimum(_END_NOISE_S, shorter_s / 2)
