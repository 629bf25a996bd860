"""How many tracks of each kind a scene has, at which ages and in what air, and how that is estimated.

Every estimate is a ratio of counts, pulled towards a first guess while the counts are small (Eq. 24).
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from contrail_core.attribution.lines.coverage import ONSET_S, Exposure
from contrail_core.attribution.lines.false_lines import Crowding, ScoreModel, fit_scores
from contrail_core.attribution.lines.motion import CRUISE_LEVEL, LEVELS, Winds
from contrail_core.attribution.lines.observations import Observations
from contrail_core.attribution.lines.parameters import Parameters
from contrail_core.attribution.lines.posterior import Posterior
from contrail_core.attribution.lines.tracking import Tracks

AGE_STEP_S = 60.0
AGES_S = np.arange(AGE_STEP_S / 2, 21_600.0, AGE_STEP_S)
GUESS_TRACKS = 20.0  # a first guess counts as much as this many tracks
_RHI = np.arange(0.3, 1.51, 0.1)
_TEMPERATURES_K = np.arange(205.0, 251.0, 5.0)
_WIND_ANGLES = 6
# Mostly 10 to 45 minutes; a few come out of cloud or another contrail much later.
_FIRST_SIGHT = 0.95 * stats.lognorm.pdf(AGES_S, 0.55, scale=ONSET_S) + 0.05 * stats.expon.pdf(AGES_S, scale=7_200)
# Fitted to 76 real contrails over 10 km long (Woldhuis 2026), half of which ERA5 calls subsaturated.
_BY_HUMIDITY = 0.01 + special.expit((_RHI - 1.0) / 0.14)
# A soft step at the usual Schmidt-Appleman threshold.
_BY_TEMPERATURE = 0.03 + special.expit((231 - _TEMPERATURES_K) / 3)


class TrackCounts(NamedTuple):
    listed: float
    unlisted: float
    cloud_anywhere: float
    cloud_beside: float  # beside a contrail, with any heading
    cloud_parallel: float  # beside a contrail, with nearly its heading
    ground: float


# On real tiles 43 % of the network's lines are false. A fifth of the contrails are taken to be of unlisted flights.
_FIRST_SHARES = TrackCounts(0.46, 0.11, cloud_anywhere=0.14, cloud_beside=0.14, cloud_parallel=0.1, ground=0.05)


class Rates(NamedTuple):
    counts: TrackCounts
    scores: ScoreModel
    first_sight: np.ndarray = _FIRST_SIGHT / _FIRST_SIGHT.sum()  # the probability of each of AGES_S
    by_humidity: np.ndarray = _BY_HUMIDITY
    by_temperature: np.ndarray = _BY_TEMPERATURE
    cloud_by_wind_angle: np.ndarray = np.ones(_WIND_ANGLES)
    cloud_by_level: np.ndarray = np.full(LEVELS, 1 / LEVELS)


class Neighbours(NamedTuple):
    """As (line, level): the contrails that began near a line, other than its own."""

    listed: np.ndarray
    unlisted: np.ndarray
    in_region: np.ndarray | None = None  # (line, listed or unlisted): those much further around, in a large scene


def first_rates(seen: Observations) -> Rates:
    """The first guesses of Eq. 24."""
    interval_s = seen.coverage.interval_s
    sightings_of_a_track = min(1 + 0.5 * Parameters().contrail_life_s / np.median(interval_s), len(interval_s))
    tracks = len(seen.lines.lon) / sightings_of_a_track
    return Rates(TrackCounts(*(share * tracks for share in _FIRST_SHARES)), seen.score_guess)


def suitability(air: pd.DataFrame, rates: Rates) -> np.ndarray:
    """For Eq. 14: how much likelier than elsewhere a contrail is at each waypoint. Unknown weather gives no hint."""
    humid = np.interp(air["rhi"], _RHI, rates.by_humidity)
    cold = np.interp(air["temperature_k"], _TEMPERATURES_K, rates.by_temperature)
    return np.nan_to_num(humid, nan=rates.by_humidity.mean()) * np.nan_to_num(cold, nan=rates.by_temperature.mean())


def cloud_mixture(winds: Winds, rates: Rates, crowding: Crowding) -> np.ndarray:
    """For Eq. 16, as (line, kind of cloud): the number of such tracks that, spread evenly, would be as dense."""
    counts, by_angle = rates.counts, rates.cloud_by_wind_angle[_wind_angle_bin(winds)]
    anywhere, beside = counts.cloud_anywhere * by_angle, counts.cloud_beside * crowding.beside * by_angle
    return np.column_stack([anywhere, beside, counts.cloud_parallel * crowding.parallel])


def _wind_angle_bin(winds: Winds) -> np.ndarray:
    """Streaks of cirrus tend to lie along the wind."""
    wind = winds.motion[:, CRUISE_LEVEL]
    angle_rad = np.arctan2(np.abs(wind["across_km_s"]), np.abs(wind["along_km_s"]))
    return np.minimum(angle_rad / (np.pi / 2) * _WIND_ANGLES, _WIND_ANGLES - 1).astype(int)


def fit_rates(seen: Observations, posterior: Posterior, before: Rates, crowding: Crowding) -> Rates:
    """Eq. 24, with each track and chain counted by its probability."""
    chains, flown = posterior.chains, seen.air.iloc[seen.exposure.waypoint]
    probability, formed = chains["probability"].to_numpy(), seen.air.iloc[chains["waypoint"]]
    suitable_km = seen.exposure.km * suitability(flown, before)

    def against_flown(name: str, nodes: np.ndarray, guess: np.ndarray, last: np.ndarray) -> np.ndarray:
        """Compare the air in which contrails formed with all the air that was flown through."""
        found = _histogram(formed[name].to_numpy(), probability, nodes)
        expected = _histogram(flown[name].to_numpy(), suitable_km, nodes) * guess / last
        expected *= found.sum() / max(expected.sum(), 1e-9)
        return guess * (found + GUESS_TRACKS / 4) / (expected + GUESS_TRACKS / 4)

    appeared_in_view = seen.coverage.frames_in_view[chains["line"]] >= 2
    tracks = posterior.tracks
    mixture = cloud_mixture(seen.winds, before, crowding)[tracks.first]
    anywhere, beside, parallel = mixture.T / mixture.sum(1) * posterior.cloud.sum(1)
    listed, unlisted = posterior.listed.sum(1), posterior.unlisted.sum(1)
    by_angle = np.bincount(_wind_angle_bin(seen.winds)[tracks.first], anywhere + beside, _WIND_ANGLES)
    mean_score = pd.Series(seen.score).groupby(tracks.label).mean().to_numpy()
    return Rates(
        counts=_count_tracks(
            np.column_stack([listed, unlisted, anywhere, beside, parallel, posterior.ground]), before.counts
        ),
        scores=fit_scores(mean_score, listed + unlisted, seen.score_guess),
        first_sight=_first_sight(chains["age_s"].to_numpy(), probability * appeared_in_view),
        by_humidity=against_flown("rhi", _RHI, _BY_HUMIDITY, before.by_humidity),
        by_temperature=against_flown("temperature_k", _TEMPERATURES_K, _BY_TEMPERATURE, before.by_temperature),
        cloud_by_wind_angle=_towards_even(by_angle) * _WIND_ANGLES,
        cloud_by_level=_towards_even(posterior.cloud.sum(0)),
    )


def _towards_even(counts: np.ndarray) -> np.ndarray:
    return (counts + GUESS_TRACKS / len(counts)) / (counts.sum() + GUESS_TRACKS)


def _count_tracks(shares: np.ndarray, before: TrackCounts) -> TrackCounts:
    """By expectation-maximisation, from probabilities (track, kind) that were worked out under the counts before."""
    counts = np.array(before)
    for _ in range(10):
        reweighted = shares * (counts / before)
        counts = (reweighted / reweighted.sum(1, keepdims=True)).sum(0) + 0.5
    return TrackCounts(*counts.tolist())


def _first_sight(age_s: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """A histogram of ages, smoothed over a fifth of the age."""
    counts = _histogram(age_s, weight, AGES_S)
    smoothing = stats.norm.pdf(AGES_S, AGES_S[:, None], AGE_STEP_S + 0.2 * AGES_S[:, None])
    guessed = (GUESS_TRACKS + 0.1 * counts.sum()) * _FIRST_SIGHT / _FIRST_SIGHT.sum()
    smoothed = counts @ (smoothing / smoothing.sum(1, keepdims=True)) + guessed
    return smoothed / smoothed.sum()


def _histogram(values: np.ndarray, weight: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    known = np.isfinite(values)
    nearest = ((nodes[1:] + nodes[:-1]) / 2).searchsorted(values[known])
    return np.bincount(nearest, weight[known], len(nodes)).astype(float)


def count_nearby(exposure: Exposure, tracks: Tracks, by_level: np.ndarray) -> np.ndarray:
    """For Eq. 14: sum a value for each (track, level) over the tracks that began near each line, but for its own."""
    cell = exposure.line_cell[tracks.first]
    in_cells = np.zeros((exposure.nearness.shape[1], by_level.shape[1]))
    np.add.at(in_cells, cell, by_level)
    own = exposure.nearness[np.arange(len(tracks.label)), cell[tracks.label]][:, None] * by_level[tracks.label]
    return np.maximum(exposure.nearness @ in_cells - own, 0)
