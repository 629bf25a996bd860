"""The probability of each explanation of each track, once rivals for a span of flight have competed."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from contrail_core.attribution.lines.chains import (
    find_conflicts,
    penalty_for_straying,
    spans_of,
    summarise_spans,
)
from contrail_core.attribution.lines.likelihood import Evidence, weigh_tracks
from contrail_core.attribution.lines.marginals import chain_probabilities
from contrail_core.attribution.lines.motion import sum_by_level
from contrail_core.attribution.lines.observations import Observations
from contrail_core.attribution.lines.tracking import Tracks
from contrail_core.attribution.parameters import SIZES_KM, Parameters, Rates
from contrail_core.attribution.scene import best_rows
from contrail_core.attribution.sightings import Lines
from contrail_core.base.settings import Settings

_LEAST_CHAIN_SHARE = 1e-3
_LEAST_SHARE, _HIGHEST_ODDS = 1e-12, 1e6


class Posterior(NamedTuple):
    """For each track, `listed`, `unlisted`, `cloud` and `ground` add up to one."""

    tracks: Tracks
    chains: pd.DataFrame  # a track with a flight: the candidate that fits best, the `odds` and the `probability`
    conflicts: np.ndarray  # rows of two chains that exclude each other
    listed: np.ndarray  # (track, level)
    unlisted: np.ndarray  # (track, level)
    on_airways: np.ndarray  # (track, level): a part of the unlisted
    cloud: np.ndarray  # (track, level)
    ground: np.ndarray


def infer(
    seen: Observations,
    tracks: Tracks,
    evidence: Evidence,
    p: Parameters,
    rates: Rates,
    settings: Settings,
    power: float = 1.0,
) -> Posterior:
    """Eqs. 20 and 21, with the odds of a steady track raised to a power."""
    weights = weigh_tracks(tracks.members, tracks.starts, tracks.stops, evidence, p)
    unlisted, cloud, ground = (each + _LEAST_SHARE for each in (weights.unlisted, weights.cloud, weights.ground))
    not_listed, of_track = unlisted.sum(1) + cloud.sum(1) + ground, tracks.label[evidence.flights.line]
    prior = rates.listed_by_size[size_classes(seen.lines, tracks)] / not_listed / rates.counts.listed
    steady = weights.listed * (prior * rates.counts.steady)[of_track]
    unsteady = _line_by_line(tracks, evidence, p) * (prior * rates.counts.unsteady * unlisted.sum(1))[of_track]
    chains = gather_chains(seen, tracks, evidence.flights.row, steady + unsteady, steady=steady, unsteady=unsteady)
    spans, track = spans_of(chains, tracks, seen), chains["track"].to_numpy()
    chains = chains.join(summarise_spans(spans))
    straying = penalty_for_straying(chains, tracks, seen.lines.time_s, settings.advection.max_age_s)
    steady, unsteady = straying * chains["steady"].to_numpy(), chains["unsteady"].to_numpy()
    odds = np.minimum(steady**power + unsteady, _HIGHEST_ODDS)
    conflicts = find_conflicts(chains, spans, settings)
    probability = chain_probabilities(track, odds, conflicts)
    listed = sum_by_level(track, chains["level"].to_numpy(), probability, len(tracks.first))
    scale = np.maximum(1 - listed.sum(1), 1e-9) / not_listed
    chains = chains.assign(
        odds=steady + unsteady,
        unsteady_share=unsteady / (steady + unsteady),
        probability=probability,
        # Conflicts have halved the chain's odds against the explanations that are no listed flight.
        contested=probability < odds * (scale * not_listed)[track] / 2,
    )
    unlisted, births = unlisted * scale[:, None], evidence.births[tracks.first]
    on_airways = unlisted * births.on_airways / births.unlisted
    return Posterior(tracks, chains, conflicts, listed, unlisted, on_airways, cloud * scale[:, None], ground * scale)


def size_classes(lines: Lines, tracks: Tracks) -> np.ndarray:
    return SIZES_KM.searchsorted(np.bincount(tracks.label, 2 * lines.half_km))


def _line_by_line(tracks: Tracks, evidence: Evidence, p: Parameters) -> np.ndarray:
    """For each candidate: its odds against an unlisted flight by its line alone, times that line's share of the track.

    Real lines fuse with their neighbours and part again, so that one line may show the contrail and the next may not.
    """
    flights, births, every = evidence.flights.copy(), evidence.births.copy(), np.arange(len(tracks.label))
    flights.birth, births.unlisted = flights.birth_at_any_age, births.unlisted_at_any_age
    alone = weigh_tracks(every, every, every + 1, evidence._replace(flights=flights, births=births), p)
    share = evidence.lines.half_km / np.bincount(tracks.label, evidence.lines.half_km)[tracks.label]
    return alone.listed * (share / (alone.unlisted.sum(1) + _LEAST_SHARE))[flights.line]


def gather_chains(
    seen: Observations, tracks: Tracks, row: np.ndarray, weight: np.ndarray, **summed: np.ndarray
) -> pd.DataFrame:
    """Gather rows of the candidates by track and flight, and keep the chains whose `weight` gives them a chance."""
    track = tracks.label[seen.aligned.line[row]]
    flight = seen.flight[seen.aligned.waypoint[row]]
    _, chain = np.unique(track * np.int64(len(seen.flight)) + flight, return_inverse=True)
    best = best_rows(chain, weight)
    chains = pd.DataFrame(seen.aligned.take(row[best])._asdict()).astype({"age_s": float})
    since_first_s = seen.lines.time_s[chains["line"]] - seen.lines.time_s[tracks.first[track[best]]]
    chains = chains.assign(
        track=track[best],
        flight=flight[best],
        row=row[best],
        first_age_s=chains["age_s"] - since_first_s,
        **{name: np.bincount(chain, values) for name, values in summed.items()},
    )
    share = np.bincount(chain, weight) / (1 + np.bincount(track, weight))[track[best]]
    return chains[share > _LEAST_CHAIN_SHARE].reset_index(drop=True)
