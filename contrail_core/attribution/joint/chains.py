"""Chains, each a track with a flight: which stretch of the flight each claims, and which exclude each other."""

import numpy as np
import pandas as pd

from contrail_core.attribution.candidates import Candidates
from contrail_core.attribution.joint.origins import Fits
from contrail_core.attribution.joint.tracking import Tracks
from contrail_core.attribution.scene import Scene

_SAME_PASSAGE_S = 1_500.0  # two sightings of one contrail formed no further apart: 350 km of flight
_NOT_BESIDE = 0.2  # what a sighting with no trace beside it leaves of a chain's odds
_END_NOISE_S = 45.0  # 10 km of flight
_SAME_LINE_KM, _SAME_LINE_KM_S = 2.5, 0.0015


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


def with_claims(
    chains: pd.DataFrame, tracks: Tracks, candidates: Candidates, fits: Fits, scene: Scene, max_age_s: float
) -> pd.DataFrame:
    """Add the stretch of flight that each chain claims, and lower the odds of those that leave their trace."""
    lines, (chain, line, row) = scene.lines, follow_traces(chains, tracks, candidates, scene)
    age_s = chains["age_s"].to_numpy()[chain] + lines.time_s[line] - lines.time_s[chains["line"].to_numpy()[chain]]
    astray = np.bincount(chain, (row < 0) & (age_s < max_age_s - _SAME_PASSAGE_S), len(chains))
    chain, line, row = chain[row >= 0], line[row >= 0], row[row >= 0]
    formed_s, pace_s_km = lines.time_s[line] - candidates.age_s[row], candidates.pace_s_km[row]
    links = pd.DataFrame(
        {
            "from_s": formed_s - np.abs(pace_s_km) * lines.half_km[line],
            "until_s": formed_s + np.abs(pace_s_km) * lines.half_km[line],
            "seen_s": lines.time_s[line],
            "frame": lines.frame[line],
            "leftwards_km_s": fits.offset_km[row] * np.sign(pace_s_km) / candidates.age_s[row],
        }
    ).groupby(chain)
    ends = links[["seen_s", "frame", "leftwards_km_s"]]
    claims = [links[["from_s", "until_s"]].median(), ends.first().add_prefix("first_"), ends.last().add_prefix("last_")]
    return pd.concat([chains.assign(odds=chains["odds"] * _NOT_BESIDE ** np.minimum(astray, 2)), *claims], axis=1)


def find_rivals(chains: pd.DataFrame) -> np.ndarray:
    """(pair, chain): chains of different tracks on one stretch of a flight, unless they are seen one after the other
    in the same place, as the parts of a broken track are."""
    order = np.lexsort((chains["from_s"], chains["flight"]))
    c = {name: values.to_numpy()[order] for name, values in chains.items()}
    clock_s = c["flight"] * 1e7 - (c["from_s"].min() if len(order) else 0)
    later = (clock_s + c["from_s"]).searchsorted(clock_s + c["until_s"]) - np.arange(len(order)) - 1
    a = np.repeat(np.arange(len(order)), np.maximum(later, 0))
    b = a + 1 + np.arange(len(a)) - a.searchsorted(a)
    overlap_s = np.minimum(c["until_s"][a], c["until_s"][b]) - c["from_s"][b]
    shorter_s = np.minimum(*(c["until_s"][n] - c["from_s"][n] for n in (a, b)))
    shared = (c["track"][a] != c["track"][b]) & (overlap_s > np.minimum(_END_NOISE_S, shorter_s / 2))
    a, b = np.where(c["first_seen_s"][a] <= c["first_seen_s"][b], [a, b], [b, a])
    apart_km = np.abs(c["last_leftwards_km_s"][a] - c["first_leftwards_km_s"][b]) * c["age_s"][b]
    allowed_km = _SAME_LINE_KM + _SAME_LINE_KM_S * (c["first_seen_s"][b] - c["last_seen_s"][a])
    continues = (c["first_frame"][b] > c["last_frame"][a]) & (apart_km < allowed_km)
    return order[np.column_stack([a, b])[shared & ~continues]]
