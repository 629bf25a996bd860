"""Chains, each a track with a flight: which span of the flight each needs, and which exclude each other."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from contrail_core.attribution.lines.observations import Observations
from contrail_core.attribution.lines.tracking import Tracks
from contrail_core.base.settings import Settings

_SAME_PASSAGE_S = 1_500.0  # two sightings of one contrail formed no further apart: 350 km of flight
_NOT_BESIDE = 0.2  # what a sighting with no trace beside it leaves of a chain's odds
_END_NOISE_S = 45.0  # 10 km of flight
# Two parts of one contrail lie this close, with more room for each second between them and each second of flight.
_SAME_LINE_KM, _KM_PER_SECOND_LATER, _KM_PER_SECOND_FLOWN = 2.5, 0.0015, 0.015
_ADJOINING_S = 180.0  # 40 km of flight


def follow_traces(
    chains: pd.DataFrame, tracks: Tracks, seen: Observations
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each sighting of each chain: the chain, the line, and the candidate of its flight beside it, or -1."""
    candidates, track = seen.candidates, chains["track"].to_numpy()
    sizes = (tracks.stops - tracks.starts)[track]
    chain = np.repeat(np.arange(len(chains)), sizes)
    line = tracks.members[np.arange(len(chain)) + (tracks.stops[track] - sizes.cumsum())[chain]]
    first_row, waypoints = chains["row"].to_numpy()[chain], np.int64(len(seen.flight))
    keys = candidates.line * waypoints + candidates.waypoint
    after = np.minimum(keys.searchsorted(line * waypoints + candidates.waypoint[first_row]), len(keys) - 1)
    before = np.maximum(after - 1, 0)

    def formed_apart_s(row: np.ndarray) -> np.ndarray:
        same_flight = seen.flight[candidates.waypoint[row]] == seen.flight[candidates.waypoint[first_row]]
        formed_s, first_s = (seen.lines.time_s[candidates.line[at]] - candidates.age_s[at] for at in (row, first_row))
        return np.where(same_flight & (candidates.line[row] == line), np.abs(formed_s - first_s), np.inf)

    before_s, after_s = formed_apart_s(before), formed_apart_s(after)
    row = np.where(before_s < after_s, before, after)
    return chain, line, np.where(np.minimum(before_s, after_s) <= _SAME_PASSAGE_S, row, -1)


def spans_of(chains: pd.DataFrame, tracks: Tracks, seen: Observations) -> pd.DataFrame:
    """For each sighting of a chain that has the flight's trace beside it: the span of flight that made it."""
    lines, (chain, line, row) = seen.lines, follow_traces(chains, tracks, seen)
    chain, line, row = chain[row >= 0], line[row >= 0], row[row >= 0]
    age_s, pace_s_km = seen.candidates.age_s[row], seen.candidates.pace_s_km[row]
    formed_s, half_span_s = lines.time_s[line] - age_s, np.abs(pace_s_km) * lines.half_km[line]
    return pd.DataFrame(
        {
            "chain": chain,
            "frame": lines.frame[line],
            "seen_s": lines.time_s[line],
            "from_s": formed_s - half_span_s,
            "until_s": formed_s + half_span_s,
            "distance_km": np.abs(seen.aligned.offset_km[row]),
            "angle_deg": np.degrees(np.abs(seen.aligned.angle_rad[row])),
            "leftwards_km_s": seen.aligned.offset_km[row] * np.sign(pace_s_km) / age_s,
        }
    )


def summarise_spans(spans: pd.DataFrame) -> pd.DataFrame:
    """For each chain: its usual and widest span, its mean misfit, and its drift at the first and last sighting."""
    by_chain = spans.groupby("chain")
    ends = by_chain[["seen_s", "leftwards_km_s"]]
    usual = by_chain[["from_s", "until_s"]].median()
    usual = usual.assign(
        earliest_s=by_chain["from_s"].min(), latest_s=by_chain["until_s"].max(), beside=by_chain.size()
    )
    means = by_chain[["distance_km", "angle_deg"]].mean()
    return pd.concat([usual, means, ends.first().add_prefix("first_"), ends.last().add_prefix("last_")], axis=1)


def penalty_for_straying(chains: pd.DataFrame, tracks: Tracks, time_s: np.ndarray, max_age_s: float) -> np.ndarray:
    """The factor in Eq. 20 for sightings that have left the flight's trace while it is still followed."""
    track, track_apart_s = chains["track"].to_numpy(), 1e7  # so that one ascending clock runs through all tracks
    clock_s = (tracks.label * track_apart_s + time_s - time_s[tracks.first[tracks.label]])[tracks.members]
    followed_s = (max_age_s - _SAME_PASSAGE_S - chains["first_age_s"].to_numpy()).clip(0)
    due = clock_s.searchsorted(track * track_apart_s + followed_s) - tracks.starts[track]
    return _NOT_BESIDE ** (due - chains["beside"].to_numpy()).clip(0, 2)


def find_conflicts(chains: pd.DataFrame, spans: pd.DataFrame, settings: Settings) -> np.ndarray:
    """The exclusions of Eq. 21, as rows of two chains: of different tracks, on one span of a flight, either in the
    same frames or in different places. Those that follow each other in one place may be parts of a broken track."""
    if not settings.attribution.use_exclusion:
        return np.zeros((0, 2), np.int64)
    first, second = _neighbours(chains, 0.0)
    a, b = ({name: values.to_numpy()[side] for name, values in chains.items()} for side in (first, second))
    later_s = b["first_seen_s"] - a["last_seen_s"]
    towards_last = (1 + later_s / np.maximum(a["last_seen_s"] - a["first_seen_s"], 1)).clip(0, 1)
    leftwards_km_s = a["first_leftwards_km_s"] + towards_last * (a["last_leftwards_km_s"] - a["first_leftwards_km_s"])
    flown_s = np.abs(a["from_s"] + a["until_s"] - b["from_s"] - b["until_s"]) / 2
    allowed_km = _SAME_LINE_KM + _KM_PER_SECOND_LATER * later_s.clip(0) + _KM_PER_SECOND_FLOWN * flown_s
    elsewhere = np.abs(leftwards_km_s - b["first_leftwards_km_s"]) * np.abs(b["first_age_s"]) > allowed_km

    spans = spans[["chain", "frame", "from_s", "until_s"]]
    both = pd.DataFrame({"pair": np.arange(len(first)), "a": first, "b": second})
    both = both.merge(spans, left_on="a", right_on="chain")
    both = both.merge(spans, left_on=["b", "frame"], right_on=["chain", "frame"], suffixes=("_a", "_b"))
    clash = _overlap(both["from_s_a"], both["until_s_a"], both["from_s_b"], both["until_s_b"])
    share_of_frames = clash.groupby([both["pair"], both["frame"]]).max().groupby(level=0).mean()
    at_once = share_of_frames.reindex(range(len(first)), fill_value=0).to_numpy() >= 0.5
    in_conflict = at_once | (elsewhere & _overlap(a["from_s"], a["until_s"], b["from_s"], b["until_s"]))
    return np.column_stack([first, second])[in_conflict]


def join_parts(named: pd.DataFrame, tracks: int, longest_gap_s: float) -> np.ndarray:
    """A contrail for each track. Tracks on adjoining spans of one flight are one contrail: its shape, which the
    flight explains, is what kept them apart."""
    a, b = (named.iloc[side] for side in _neighbours(named, _ADJOINING_S))
    soon = b["first_seen_s"].to_numpy() - a["last_seen_s"].to_numpy() <= longest_gap_s
    joins = sparse.coo_array((np.ones(soon.sum()), (a["track"][soon], b["track"][soon])), (tracks, tracks))
    return connected_components(joins, directed=False)[1]


def _neighbours(chains: pd.DataFrame, within_s: float) -> np.ndarray:
    """Two rows: chains of different tracks whose widest spans of one flight come this close, first seen first."""
    track, seen_s = chains["track"].to_numpy(), chains["first_seen_s"].to_numpy()
    # One ascending clock runs through all flights.
    start_s, end_s = ((chains["flight"] * 1e10 + chains[name]).to_numpy() for name in ("earliest_s", "latest_s"))
    order = np.lexsort((chains["earliest_s"], chains["flight"]))
    following = start_s[order].searchsorted(end_s[order] + within_s) - np.arange(len(order)) - 1
    first = np.repeat(np.arange(len(order)), following.clip(0))
    a, b = order[first], order[first + 1 + np.arange(len(first)) - first.searchsorted(first)]
    return np.where(seen_s[a] <= seen_s[b], [a, b], [b, a])[:, track[a] != track[b]]


def _overlap(from_a: Any, until_a: Any, from_b: Any, until_b: Any) -> Any:
    """By more than the noise of the ends."""
    shorter_s = np.minimum(until_a - from_a, until_b - from_b)
    return np.minimum(until_a, until_b) - np.maximum(from_a, from_b) > np.minimum(_END_NOISE_S, shorter_s / 2)
