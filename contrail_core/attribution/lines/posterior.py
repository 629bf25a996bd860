"""The probability of each explanation of each track, once rivals for a stretch of flight have competed."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from contrail_core.attribution.lines.chains import (
    find_conflicts,
    penalty_for_straying,
    stretches_of,
    summarise_stretches,
)
from contrail_core.attribution.lines.likelihood import Evidence, weigh_tracks
from contrail_core.attribution.lines.marginals import chain_probabilities
from contrail_core.attribution.lines.motion import sum_by_level
from contrail_core.attribution.lines.observations import Observations
from contrail_core.attribution.lines.parameters import Parameters
from contrail_core.attribution.lines.tracking import Tracks
from contrail_core.base.settings import Settings

_LEAST_CHAIN_SHARE = 1e-3
_LEAST_SHARE, _HIGHEST_ODDS = 1e-12, 1e6


class Posterior(NamedTuple):
    """For each track, `listed`, `unlisted`, `cloud` and `ground` add up to one."""

    tracks: Tracks
    chains: pd.DataFrame  # a track with a candidate flight of its first line, its `odds` and `probability`
    conflicts: np.ndarray  # rows of two chains that exclude each other
    listed: np.ndarray  # (track, level)
    unlisted: np.ndarray  # (track, level)
    cloud: np.ndarray  # (track, level)
    ground: np.ndarray


def infer(
    seen: Observations, tracks: Tracks, evidence: Evidence, p: Parameters, settings: Settings, power: float = 1.0
) -> Posterior:
    """Eqs. 20 and 21, with each chain's odds raised to a power."""
    weights = weigh_tracks(tracks.members, tracks.starts, tracks.stops, evidence, p)
    unlisted, cloud = weights.unlisted + _LEAST_SHARE, weights.cloud + _LEAST_SHARE
    ground = weights.ground + _LEAST_SHARE
    not_listed = unlisted.sum(1) + cloud.sum(1) + ground
    likely = weights.listed > _LEAST_CHAIN_SHARE
    row = evidence.flights.row[likely]
    first = seen.aligned.take(row)
    track = tracks.label[first.line]
    chains = pd.DataFrame(first._asdict()).astype({"age_s": float})
    chains = chains.assign(track=track, row=row, flight=seen.flight[first.waypoint])
    stretches = stretches_of(chains, tracks, seen)
    chains = chains.join(summarise_stretches(stretches))
    odds = np.minimum(weights.listed[likely] / not_listed[track], _HIGHEST_ODDS)
    odds *= penalty_for_straying(chains, tracks, seen.lines.time_s, settings.advection.max_age_s)
    conflicts = find_conflicts(chains, stretches) if settings.attribution.use_exclusion else np.zeros((0, 2), np.int64)
    probability = chain_probabilities(track, odds**power, conflicts)
    listed = sum_by_level(track, first.level, probability, len(tracks.first))
    scale = np.maximum(1 - listed.sum(1), 1e-9) / not_listed
    # A chain is contested if conflicts have halved its odds against the explanations that are no listed flight.
    contested = probability < odds**power * (scale * not_listed)[track] / 2
    chains = chains.assign(odds=odds, probability=probability, contested=contested)
    return Posterior(
        tracks, chains, conflicts, listed, unlisted * scale[:, None], cloud * scale[:, None], ground * scale
    )
