"""The priors: how often each kind of track begins at a line, and in which frames it is then seen.

Births are densities of a Poisson process, in new tracks a frame, km2 and radian, so that listed flights, unlisted ones
and false lines can be weighed against each other.
"""

from typing import NamedTuple

import numpy as np

from contrail_core.attribution.lines.alignment import Alignment
from contrail_core.attribution.lines.coverage import NEAR_KM, NEAR_S, Coverage
from contrail_core.attribution.lines.false_lines import Crowding
from contrail_core.attribution.lines.likelihood import UNLISTED_AGES_S
from contrail_core.attribution.lines.motion import LEVELS, LEVELS_M, sum_by_level
from contrail_core.attribution.lines.observations import Observations
from contrail_core.attribution.lines.pairs import MOST_FRAMES_APART
from contrail_core.attribution.lines.parameters import Parameters
from contrail_core.attribution.lines.rates import (
    AGE_STEP_S,
    AGES_S,
    GUESS_TRACKS,
    Neighbours,
    Rates,
    cloud_mixture,
    suitability,
)
from contrail_core.base.compiling import as_records

_LAYER_DEPTH_M = 400.0  # standard deviation; supersaturated layers are about a kilometre deep
_LAYERS = np.exp(-(((LEVELS_M[:, None] - LEVELS_M) / _LAYER_DEPTH_M) ** 2) / 2)
_NEIGHBOURHOOD_KM2_S_RAD = 2 * np.pi * NEAR_KM**2 * np.sqrt(2 * np.pi) * NEAR_S * np.pi
_OFF_AIRWAY = 0.1  # the share of unlisted flights that follow no listed one's heading
_MOST_PER_KM = 0.02  # a flight can hold one contrail in 50 km


class Births(NamedTuple):
    listed: np.ndarray  # for each candidate that was asked about, before the density of its offset and angle
    unlisted: np.ndarray  # (line, level)
    unlisted_ages: np.ndarray  # (line, age): the probability of each of UNLISTED_AGES_S
    cloud: np.ndarray  # (line, level)
    ground: np.ndarray


def birth_densities(
    seen: Observations,
    candidates: Alignment,
    rates: Rates,
    neighbours: Neighbours | None,
    crowding: Crowding,
    p: Parameters,
) -> Births:
    """Eqs. 12 and 14 to 16."""
    coverage, exposure, counts = seen.coverage, seen.exposure, rates.counts
    suitable = suitability(seen.air, rates)
    suitable_km = exposure.km * suitable[exposure.waypoint]
    near_km, near_suitable_km = (
        exposure.nearness @ sum_by_level(exposure.cell, exposure.level, km, exposure.nearness.shape[1])
        for km in (exposure.km, suitable_km)
    )
    per_km, unlisted_ratio = _contrails_per_km(rates, neighbours, suitable_km.sum(), near_suitable_km)

    # Eq. 12: a new track has either appeared since the last frame, or was there before and has gone unseen.
    missed, missed_again = _miss_probabilities(p)
    interval_s, in_view = coverage.interval_s[seen.lines.frame], coverage.frames_in_view
    unseen = np.where(in_view, missed * missed_again ** np.maximum(in_view - 1, 0), 1.0)
    appearing = rates.first_sight / AGE_STEP_S
    lasting = np.convolve(rates.first_sight, np.exp(-AGES_S / p.contrail_life_s))[: len(AGES_S)]

    line, age_s = candidates.line, candidates.age_s
    timely = interval_s[line] * np.interp(age_s, AGES_S, appearing) + unseen[line] * np.interp(age_s, AGES_S, lasting)
    listed = (
        _at_level(per_km, line, candidates.level) * suitable[candidates.waypoint] * timely * candidates.shape_factor
    )

    def anywhere(tracks: np.ndarray | float, life_s: float) -> np.ndarray:
        in_view_km2_s = coverage.area_km2 * (coverage.interval_s.sum() + life_s)
        return tracks / (in_view_km2_s * np.pi) * (interval_s + unseen * life_s)

    nearest_age = np.abs(np.log(AGES_S[:, None] / UNLISTED_AGES_S)).argmin(1)
    by_age_s = np.outer(interval_s, np.bincount(nearest_age, appearing * AGE_STEP_S))
    by_age_s += np.outer(unseen, np.bincount(nearest_age, lasting * AGE_STEP_S))
    mean_suitable = (near_suitable_km + 10 * suitable.mean() if len(suitable) else 1.0) / (near_km + 10)
    flux = (1 - _OFF_AIRWAY) * seen.airway_flux + _OFF_AIRWAY * near_km / _NEIGHBOURHOOD_KM2_S_RAD
    with_traffic = (unlisted_ratio * flux * mean_suitable * per_km) @ (_LAYERS / _LAYERS.sum(0))
    far_from_traffic = anywhere(_OFF_AIRWAY * counts.unlisted, p.contrail_life_s) / LEVELS
    return Births(
        listed=listed,
        unlisted=with_traffic * by_age_s.sum(1, keepdims=True) + far_from_traffic[:, None],
        unlisted_ages=by_age_s / by_age_s.sum(1, keepdims=True),
        cloud=anywhere(cloud_mixture(seen.winds, rates, crowding).sum(1), p.streak_life_s)[:, None]
        * rates.cloud_by_level,
        ground=anywhere(counts.ground, p.still_life_s),
    )


def _contrails_per_km(
    rates: Rates, neighbours: Neighbours | None, all_suitable_km: float, near_suitable_km: np.ndarray
) -> tuple[np.ndarray, np.ndarray | float]:
    """For Eq. 14, as (line, level): listed contrails a km of suitable flying, and unlisted ones for each of them."""
    listed, unlisted = rates.counts.listed, rates.counts.unlisted
    per_km = np.full(near_suitable_km.shape, listed / (all_suitable_km + 1 / _MOST_PER_KM))
    if neighbours is None:
        return np.minimum(per_km, _MOST_PER_KM), unlisted / listed
    near_listed, near_unlisted = (
        by_level.sum(1, keepdims=True) for by_level in (neighbours.listed, neighbours.unlisted)
    )
    # A guess is so many listed and unlisted tracks. The scene's serves a region, and the region's a neighbourhood.
    guess = GUESS_TRACKS / (listed + unlisted) * np.array([[listed, unlisted]])
    if neighbours.in_region is not None:
        guess = guess + neighbours.in_region
        guess *= GUESS_TRACKS / guess.sum(1, keepdims=True)
    unlisted_ratio = (near_unlisted + guess[:, 1:]) / (near_listed + guess[:, :1])
    # How many more contrails than expected begin around a line: at any height, and then at each.
    found, expected = neighbours.listed + neighbours.unlisted, per_km * (1 + unlisted_ratio) * near_suitable_km
    at_any_height = (found.sum(1, keepdims=True) + 1) / (expected.sum(1, keepdims=True) + 1)
    per_km *= (found @ _LAYERS + 1) / (expected @ _LAYERS + 1 / at_any_height)
    return np.minimum(per_km, _MOST_PER_KM), unlisted_ratio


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
