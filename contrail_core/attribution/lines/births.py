"""The priors: how often each kind of track begins at a line, and in which frames it is then seen.

Births are densities of a Poisson process, in new tracks a frame, km2 and radian, so that listed flights, unlisted ones
and false lines can be weighed against each other.
"""

from typing import NamedTuple

import numpy as np

from contrail_core.attribution.lines.alignment import Alignment
from contrail_core.attribution.lines.coverage import Coverage, Exposure
from contrail_core.attribution.lines.likelihood import UNLISTED_AGES_S
from contrail_core.attribution.lines.observations import Observations
from contrail_core.attribution.lines.pairs import MOST_FRAMES_APART
from contrail_core.attribution.lines.rates import Neighbours
from contrail_core.attribution.parameters import (
    AGE_STEP_S,
    AGES_S,
    GUESS_TRACKS,
    LEVELS,
    LEVELS_M,
    Parameters,
    Rates,
    TrackCounts,
)
from contrail_core.base.compiling import as_records

_LAYER_DEPTH_M = 400.0  # standard deviation; supersaturated layers are about a kilometre deep
_LAYERS = np.exp(-(((LEVELS_M[:, None] - LEVELS_M) / _LAYER_DEPTH_M) ** 2) / 2)
_MOST_PER_KM = 0.02  # a flight can hold one contrail in 50 km


class Births(NamedTuple):
    """The first axis of the first three is for a track's first line, and then for a line at any age."""

    listed: np.ndarray  # (2, candidate), before the density of its offset and angle
    unlisted: np.ndarray  # (2, line, level)
    on_airways: np.ndarray  # (2, line, level): a part of the unlisted
    unlisted_ages: np.ndarray  # (line, age): the probability of each of UNLISTED_AGES_S
    cloud: np.ndarray  # (line, level)
    ground: np.ndarray


def birth_densities(
    seen: Observations, candidates: Alignment, rates: Rates, neighbours: Neighbours, p: Parameters
) -> Births:
    """Eqs. 12 and 14 to 16."""
    coverage, counts, line, age_s = seen.coverage, rates.counts, candidates.line, candidates.age_s
    per_km, on_airways_ratio = _contrails_per_km(counts, neighbours, seen.exposure)

    # Eq. 12: a new track has either appeared since the last frame, or was there before and has gone unseen.
    missed, missed_again = _miss_probabilities(p)
    interval_s, in_view = coverage.interval_s[seen.lines.frame], coverage.frames_in_view
    unseen = np.where([in_view, 0 * in_view], missed * missed_again ** np.maximum(in_view - 1, 0), 1.0)
    appearing = rates.first_sight / AGE_STEP_S
    lasting = np.convolve(rates.first_sight, np.exp(-AGES_S / p.contrail_life_s))[: len(AGES_S)]
    timely = interval_s[line] * np.interp(age_s, AGES_S, appearing) + unseen[:, line] * np.interp(
        age_s, AGES_S, lasting
    )
    nearest_age = np.abs(np.log(AGES_S[:, None] / UNLISTED_AGES_S)).argmin(1)
    by_age_s = np.outer(interval_s, np.bincount(nearest_age, appearing * AGE_STEP_S))
    by_age_s = by_age_s + unseen[..., None] * np.bincount(nearest_age, lasting * AGE_STEP_S)

    def spread_evenly(tracks: np.ndarray, life_s: float) -> np.ndarray:
        in_view_km2_s = coverage.area_km2 * (coverage.interval_s.sum() + life_s)
        return (tracks / (in_view_km2_s * np.pi) * (interval_s + unseen * life_s))[..., None]

    on_airways = (on_airways_ratio * per_km * seen.airway_flux) @ (_LAYERS / _LAYERS.sum(0))
    on_airways = on_airways * by_age_s.sum(2, keepdims=True)
    off_airways = spread_evenly(neighbours.crowding @ counts.off_airways, p.contrail_life_s) * rates.contrails_by_level
    flown_per_km = _at_level(per_km, line, candidates.level) * seen.suitable[candidates.waypoint]
    return Births(
        listed=flown_per_km * timely * candidates.shape_factor,
        unlisted=on_airways + off_airways,
        on_airways=on_airways,
        unlisted_ages=by_age_s[0] / by_age_s[0].sum(1, keepdims=True),
        cloud=spread_evenly(neighbours.crowding @ counts.cloud, p.streak_life_s)[0] * rates.cloud_by_level,
        ground=spread_evenly(counts.ground, p.still_life_s)[0, :, 0],
    )


def _contrails_per_km(counts: TrackCounts, near: Neighbours, exposure: Exposure) -> tuple[np.ndarray, np.ndarray]:
    """For Eq. 14, as (line, level): listed contrails a km of suitable flying, and unlisted ones for each of them."""
    per_km = np.full(exposure.near_km.shape, counts.listed / (exposure.km + 1 / _MOST_PER_KM))
    if near.listed is None or near.on_airways is None:
        return np.minimum(per_km, _MOST_PER_KM), counts.on_airways / counts.listed
    guess = GUESS_TRACKS / (counts.listed + counts.on_airways)
    ratio = (near.on_airways.sum(1) + guess * counts.on_airways) / (near.listed.sum(1) + guess * counts.listed)
    # How many more contrails than expected begin around a line: at any height, and then at each.
    found, expected = near.listed + near.on_airways, per_km * (1 + ratio[:, None]) * exposure.near_km
    at_any_height = (found.sum(1, keepdims=True) + 1) / (expected.sum(1, keepdims=True) + 1)
    per_km *= (found @ _LAYERS + 1) / (expected @ _LAYERS + 1 / at_any_height)
    return np.minimum(per_km, _MOST_PER_KM), ratio[:, None]


def _at_level(by_level: np.ndarray, line: np.ndarray, level: np.ndarray) -> np.ndarray:
    below = np.minimum(level.astype(int), LEVELS - 2)
    return by_level[line, below] * (below + 1 - level) + by_level[line, below + 1] * (level - below)


def _miss_probabilities(p: Parameters) -> tuple[float, float]:
    return p.missed_odds / (1 + p.missed_odds), p.missed_again_odds / (1 + p.missed_again_odds)


def log_persistence(coverage: Coverage, p: Parameters, longest_gap_s: float) -> np.recarray:
    """Eq. 11, as (frame, frames to the next sighting, or 0 for none)."""
    missed, missed_again = _miss_probabilities(p)
    frame_s, steps = coverage.frame_s, np.arange(1, MOST_FRAMES_APART + 2)
    padded_s = np.append(frame_s, np.full(len(steps), np.inf))
    later_s = padded_s[np.arange(len(frame_s))[:, None] + steps] - frame_s[:, None]
    found = np.where(steps == 1, 1 - missed, missed * missed_again ** (steps - 2.0) * (1 - missed_again))
    found = found * (later_s <= longest_gap_s + 1) * (steps <= MOST_FRAMES_APART)

    def living(life_s: float) -> np.ndarray:
        next_seen = found * np.exp(-later_s / life_s)
        return np.log(np.column_stack([1 - next_seen.sum(1), next_seen]) + 1e-30)

    lives_s = {"contrail": p.contrail_life_s, "cloud": p.streak_life_s, "ground": p.still_life_s}
    return as_records(np.float64, **{kind: living(life_s) for kind, life_s in lives_s.items()})
