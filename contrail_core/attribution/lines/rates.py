"""How many tracks of each kind a scene has, at which ages and heights, and how that is estimated.

Every estimate is a ratio of counts, pulled towards a first guess while the counts are small (Eq. 24).
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from contrail_core.attribution.lines.coverage import Exposure
from contrail_core.attribution.lines.false_lines import fit_scores
from contrail_core.attribution.lines.observations import Observations
from contrail_core.attribution.lines.posterior import Posterior, size_classes
from contrail_core.attribution.lines.tracking import Tracks
from contrail_core.attribution.parameters import (
    AGE_STEP_S,
    AGES_S,
    EVEN_LEVELS,
    FIRST_SHARES,
    FIRST_SIGHT,
    GUESS_TRACKS,
    SIZES_KM,
    Parameters,
    Rates,
    TrackCounts,
    log_normal,
)


class Neighbours(NamedTuple):
    """What the other tracks say of the place of each line."""

    crowding: np.ndarray  # (line, anywhere or beside or parallel): see `crowding_of`
    listed: np.ndarray | None = None  # (line, level): the contrails that began near it, if layers are learnt
    on_airways: np.ndarray | None = None


def first_counts(seen: Observations) -> TrackCounts:
    """The first guess of Eq. 24."""
    interval_s = seen.coverage.interval_s
    sightings_of_a_track = min(1 + 0.75 * Parameters().contrail_life_s / np.median(interval_s), len(interval_s))
    return TrackCounts.of(np.hstack(FIRST_SHARES) * len(seen.lines.lon) / sightings_of_a_track)


def kinds_of_tracks(posterior: Posterior, counts: TrackCounts, crowding: np.ndarray, steps: int) -> np.ndarray:
    """As (track, kind of `TrackCounts`): probabilities, after so many steps of expectation-maximisation on the
    `counts` under which the posterior was worked out."""
    chains, tracks, on_airways = posterior.chains, posterior.tracks, posterior.on_airways.sum(1)
    unsteady = np.bincount(chains["track"], chains["probability"] * chains["unsteady_share"], len(on_airways))
    off_airways, cloud = (crowding[tracks.first] * each for each in (counts.off_airways, counts.cloud))
    off_airways *= ((posterior.unlisted.sum(1) - on_airways) / off_airways.sum(1))[:, None]
    cloud *= (posterior.cloud.sum(1) / cloud.sum(1))[:, None]
    steady = posterior.listed.sum(1) - unsteady
    kinds = first = np.column_stack([steady, unsteady, on_airways, off_airways, cloud, posterior.ground]).clip(0)
    for _ in range(steps):
        kinds = first * (_count(kinds) / np.hstack(counts))
        kinds /= kinds.sum(1, keepdims=True)
    return kinds


def _count(kinds: np.ndarray) -> np.ndarray:
    return kinds.sum(0) + 0.5 + GUESS_TRACKS * np.hstack(FIRST_SHARES)


def fit_rates(seen: Observations, posterior: Posterior, kinds: np.ndarray) -> Rates:
    """Eq. 24, with each track and chain counted by its probability."""
    chains, tracks, by_track = posterior.chains, posterior.tracks, TrackCounts.of(kinds.T)
    appeared_in_view = seen.coverage.frames_in_view[tracks.first[chains["track"]]] >= 2
    mean_score = pd.Series(seen.score).groupby(tracks.label).mean().to_numpy()
    size = size_classes(seen.lines, tracks)
    listed, unlisted = (np.bincount(size, each, len(SIZES_KM) + 1) for each in (by_track.listed, by_track.unlisted))
    alike = listed + unlisted + 1
    return Rates(
        counts=TrackCounts.of(_count(kinds)),
        scores=fit_scores(mean_score, by_track.listed + by_track.unlisted, seen.score_guess),
        first_sight=_first_sight(chains["first_age_s"].to_numpy(), chains["probability"].to_numpy() * appeared_in_view),
        contrails_by_level=_shares((posterior.listed + posterior.unlisted).sum(0), EVEN_LEVELS),
        cloud_by_level=_shares(posterior.cloud.sum(0), EVEN_LEVELS),
        listed_by_size=_shares(listed, alike) / _shares(unlisted, alike),
    )


def _shares(counts: np.ndarray, guess: np.ndarray) -> np.ndarray:
    return (counts + GUESS_TRACKS * guess / guess.sum()) / (counts.sum() + GUESS_TRACKS)


def _first_sight(age_s: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """A histogram of ages, smoothed over a fifth of the age."""
    counts = np.bincount((age_s // AGE_STEP_S).astype(int).clip(0, len(AGES_S) - 1), weight, len(AGES_S))
    smoothing = np.exp(log_normal(AGES_S, AGES_S[:, None], AGE_STEP_S + 0.2 * AGES_S[:, None]))
    smoothed = counts @ (smoothing / smoothing.sum(1, keepdims=True))
    return _shares(smoothed + 0.1 * counts.sum() * FIRST_SIGHT, FIRST_SIGHT)


def count_nearby(exposure: Exposure, tracks: Tracks, by_level: np.ndarray, count: np.ndarray) -> np.ndarray:
    """For Eq. 14, as (line, level): the `count` of each track that began near a line, but for the line's own, shared
    among the levels as in `by_level` (track, level)."""
    by_level, cell = by_level * (count / (by_level.sum(1) + 1e-30))[:, None], exposure.line_cell[tracks.first]
    in_cells = np.zeros((exposure.nearness.shape[1], by_level.shape[1]))
    np.add.at(in_cells, cell, by_level)
    own = exposure.nearness[np.arange(len(tracks.label)), cell[tracks.label]][:, None] * by_level[tracks.label]
    return np.maximum(exposure.nearness @ in_cells - own, 0)
