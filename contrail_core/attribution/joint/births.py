"""How often each kind of track begins, before its lines are looked at, and how that is learnt from the scene.

All are densities of a Poisson process, so listed flights, unlisted ones and false lines can be weighed against each
other. Every estimate is a ratio of counts, pulled towards a first guess while the counts are small.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from contrail_core.attribution.joint.likelihood import AGE_NODES_S, GROUND, LISTED, STREAK, UNLISTED
from contrail_core.attribution.joint.motion import CRUISE_LEVEL, DRIFT, LEVELS, LEVELS_M, SLIDE, Winds
from contrail_core.attribution.joint.pairs import MOST_FRAMES_APART
from contrail_core.attribution.joint.parameters import Parameters
from contrail_core.attribution.joint.watch import NEAR_KM, NEAR_S, ONSET_S, Exposure, Watch, sum_by_level

AGES_S = np.arange(30.0, 21_600.0, 60.0)
_RHI = np.arange(0.3, 1.51, 0.1)
_TEMPERATURES_K = np.arange(205.0, 251.0, 5.0)
_WIND_ANGLES = 6
_GUESS_TRACKS = 20.0  # a first guess counts as much as this many tracks
_LAYER_DEPTH_M = 400.0  # standard deviation; supersaturated layers are about a kilometre deep
_LAYERS = np.exp(-(((LEVELS_M[:, None] - LEVELS_M) / _LAYER_DEPTH_M) ** 2) / 2)
_OFF_AIRWAY = 0.15  # the share of unlisted flights that follow no listed one's heading
_MOST_PER_KM = 0.02  # a flight can hold one contrail in 50 km


def _first_sight_guess() -> np.ndarray:
    """Mostly 10 to 45 minutes; a few come out of cloud or another contrail much later."""
    density = 0.95 * stats.lognorm.pdf(AGES_S, 0.55, scale=ONSET_S) + 0.05 * stats.expon.pdf(AGES_S, scale=7_200)
    return density / (density.sum() * 60)


def _weather_guesses() -> tuple[np.ndarray, np.ndarray]:
    """Soft steps at saturation, blurred by the humidity's error, and at the usual Schmidt-Appleman threshold."""
    return 0.05 + special.expit((_RHI - 0.9) / 0.1), 0.03 + special.expit((231 - _TEMPERATURES_K) / 3)


class Rates(NamedTuple):
    tracks: np.ndarray  # expected numbers: listed, unlisted, streaks, ground
    first_sight: np.ndarray = _first_sight_guess()  # density over AGES_S
    by_humidity: np.ndarray = _weather_guesses()[0]
    by_temperature: np.ndarray = _weather_guesses()[1]
    streaks_by_wind_angle: np.ndarray = np.ones(_WIND_ANGLES)
    # (line, listed or unlisted, level): contrails that began near the line, other than its own
    neighbours: np.ndarray | None = None


class Births(NamedTuple):
    others: np.ndarray  # `Evidence.births`
    unlisted_ages: np.ndarray
    per_km: np.ndarray  # (line, level): contrails for each km of a listed flight in air of suitability one
    by_age: np.ndarray  # (new or there before, age): the chance of being first seen, to be weighted by `age_mix`
    age_mix: np.ndarray  # (line, new or there before)


def first_rates(lines: int, watch: Watch) -> Rates:
    sightings = min(1 + 0.5 * Parameters().contrail_life_s / np.median(watch.interval_s), len(watch.frame_s))
    return Rates(lines / sightings * np.array([0.6, 0.15, 0.2, 0.05]))


def suitability(waypoints: pd.DataFrame, rates: Rates) -> np.ndarray:
    """How much likelier than elsewhere a contrail is at each waypoint. Unknown weather gives no hint."""
    humid = np.interp(waypoints["rhi"], _RHI, rates.by_humidity)
    cold = np.interp(waypoints["temperature_k"], _TEMPERATURES_K, rates.by_temperature)
    return np.nan_to_num(humid, nan=rates.by_humidity.mean()) * np.nan_to_num(cold, nan=rates.by_temperature.mean())


def wind_angle_bin(winds: Winds) -> np.ndarray:
    """Streaks of cirrus tend to lie along the wind."""
    angle = np.arctan2(*np.abs(winds.motion[:, CRUISE_LEVEL, [DRIFT, SLIDE]]).T)
    return np.minimum(angle / (np.pi / 2) * _WIND_ANGLES, _WIND_ANGLES - 1).astype(int)


def births_of(
    rates: Rates,
    p: Parameters,
    watch: Watch,
    exposure: Exposure,
    suitable: np.ndarray,
    airway_flux: np.ndarray,
    frame: np.ndarray,
    wind_angle: np.ndarray,
) -> Births:
    """`airway_flux` (line, level) is the listed traffic along each line, in km of flight a km2, second and radian."""
    listed, unlisted, streaks, ground = rates.tracks
    suitable_km = exposure.km * suitable[exposure.waypoint]
    near_km, near_suitable_km = (
        exposure.nearness @ sum_by_level(exposure.cell, exposure.level, km, exposure.nearness.shape[1])
        for km in (exposure.km, suitable_km)
    )
    per_km = np.full(near_km.shape, listed / (suitable_km.sum() + 1 / _MOST_PER_KM))
    unlisted_ratio = np.full((len(frame), 1), unlisted / listed)
    if rates.neighbours is not None:
        seen_listed, seen_unlisted = rates.neighbours.sum(2, keepdims=True).transpose(1, 0, 2)
        guess = _GUESS_TRACKS / (listed + unlisted)
        unlisted_ratio = (seen_unlisted + guess * unlisted) / (seen_listed + guess * listed)
        per_km *= _layer_factor(rates.neighbours.sum(1), per_km * (1 + unlisted_ratio) * near_suitable_km)
    per_km = np.minimum(per_km, _MOST_PER_KM)

    missed, missed_again = _missed(p)
    unseen_so_far = np.where(watch.looks, missed * missed_again ** np.maximum(watch.looks - 1, 0), 1.0)
    age_mix = np.column_stack([watch.interval_s[frame], unseen_so_far])
    lasting = np.convolve(rates.first_sight * 60, np.exp(-AGES_S / p.contrail_life_s))[: len(AGES_S)]
    by_age = np.stack([rates.first_sight, lasting])
    node = np.abs(np.log(AGES_S[:, None] / AGE_NODES_S)).argmin(1)
    node_s = age_mix @ np.stack([np.bincount(node, row * 60, len(AGE_NODES_S)) for row in by_age])

    def uniform(tracks: float, life_s: float) -> np.ndarray:
        watched_km2_s = watch.area_km2 * (watch.interval_s.sum() + life_s)
        return tracks / (watched_km2_s * np.pi * LEVELS) * (age_mix @ [1, life_s])[:, None]

    mean_suitable = (near_suitable_km + 10 * suitable.mean() if len(suitable) else 1.0) / (near_km + 10)
    any_heading_flux = near_km / (2 * np.pi * NEAR_KM**2 * np.sqrt(2 * np.pi) * NEAR_S * np.pi)
    flux = ((1 - _OFF_AIRWAY) * airway_flux + _OFF_AIRWAY * any_heading_flux) * mean_suitable * per_km
    others = np.empty((len(frame), LISTED))
    others[:, UNLISTED:STREAK] = unlisted_ratio * flux @ (_LAYERS / _LAYERS.sum(0)) * node_s.sum(1, keepdims=True)
    others[:, UNLISTED:STREAK] += uniform(_OFF_AIRWAY * unlisted, p.contrail_life_s)
    others[:, STREAK:GROUND] = uniform(streaks, p.streak_life_s) * rates.streaks_by_wind_angle[wind_angle, None]
    others[:, GROUND:] = uniform(ground, p.still_life_s) * LEVELS
    return Births(others, node_s / node_s.sum(1, keepdims=True), per_km, by_age, age_mix)


def _layer_factor(seen: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """How many more contrails than expected begin around a line: at any height, and then at each."""
    column = (seen.sum(1, keepdims=True) + 1) / (expected.sum(1, keepdims=True) + 1)
    return (seen @ _LAYERS + 1) / (expected @ _LAYERS + 1 / column)


def _missed(p: Parameters) -> tuple[float, float]:
    return p.missed_odds / (1 + p.missed_odds), p.missed_again_odds / (1 + p.missed_again_odds)


def log_next_sighting(p: Parameters, frame_s: np.ndarray, longest_gap_s: float) -> np.ndarray:
    """`Evidence.log_next`. Lines end at a constant rate, and are missed now and then while they last."""
    missed, missed_again = _missed(p)
    steps = np.arange(1, MOST_FRAMES_APART + 2)
    later_s = (
        np.append(frame_s, np.full(len(steps), np.inf))[np.arange(len(frame_s))[:, None] + steps] - frame_s[:, None]
    )
    found = np.where(steps == 1, 1 - missed, missed * missed_again ** (steps - 2.0) * (1 - missed_again))
    lives_s = np.array([p.contrail_life_s, p.streak_life_s, p.still_life_s])[:, None, None]
    next_seen = found * np.exp(-later_s / lives_s) * (later_s <= longest_gap_s + 1) * (steps <= MOST_FRAMES_APART)
    return np.log(np.concatenate([1 - next_seen.sum(2, keepdims=True), next_seen], 2) + 1e-30)


def count_kinds(shares: np.ndarray, before: np.ndarray) -> np.ndarray:
    """The numbers of tracks of each kind, by expectation-maximisation from their shares (track, kind)."""
    counts = before
    for _ in range(10):
        reweighted = shares * (counts / before)
        counts = (reweighted / reweighted.sum(1, keepdims=True)).sum(0) + 0.5
    return counts


def learn_first_sight(age_s: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """A histogram of ages, smoothed over a fifth of the age."""
    counts = np.bincount((age_s // 60).astype(int).clip(0, len(AGES_S) - 1), weight, len(AGES_S))
    kernel = stats.norm.pdf(AGES_S, AGES_S[:, None], 60 + 0.2 * AGES_S[:, None])
    density = (
        counts @ (kernel / kernel.sum(1, keepdims=True))
        + (_GUESS_TRACKS + 0.1 * counts.sum()) * 60 * _first_sight_guess()
    )
    return density / (density.sum() * 60)


def learn_weather(
    waypoints: pd.DataFrame, exposure: Exposure, rates: Rates, formed: np.ndarray, weight: np.ndarray
) -> Rates:
    """Compare the air in which contrails `formed` (waypoints, with weights) with all the air that was flown through."""
    tables = {}
    suitable_km = exposure.km * suitability(waypoints.iloc[exposure.waypoint], rates)
    for name, column, nodes, guess in (
        ("by_humidity", "rhi", _RHI, _weather_guesses()[0]),
        ("by_temperature", "temperature_k", _TEMPERATURES_K, _weather_guesses()[1]),
    ):
        values = waypoints[column].to_numpy()
        seen = _histogram(values[formed], weight, nodes)
        expected = _histogram(values[exposure.waypoint], suitable_km, nodes) * guess / getattr(rates, name)
        expected *= seen.sum() / max(expected.sum(), 1e-9)
        tables[name] = guess * (seen + _GUESS_TRACKS / 4) / (expected + _GUESS_TRACKS / 4)
    return rates._replace(**tables)


def _histogram(values: np.ndarray, weight: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    known = np.isfinite(values)
    return np.bincount(((nodes[1:] + nodes[:-1]) / 2).searchsorted(values[known]), weight[known], len(nodes)).astype(
        float
    )


def learn_wind_angles(wind_angle: np.ndarray, weight: np.ndarray) -> np.ndarray:
    counts = np.bincount(wind_angle, weight, _WIND_ANGLES) + _GUESS_TRACKS / _WIND_ANGLES
    return counts / counts.mean()


def count_neighbours(exposure: Exposure, label: np.ndarray, first: np.ndarray, begun: np.ndarray) -> np.ndarray:
    """`Rates.neighbours`, from each track's chance (track, listed or unlisted, level) of being such a contrail."""
    cell = exposure.line_cell[first]
    in_cells = np.zeros((exposure.nearness.shape[1], 2 * LEVELS))
    np.add.at(in_cells, cell, begun.reshape(len(first), -1))
    own = exposure.nearness[np.arange(len(label)), cell[label]][:, None, None] * begun[label]
    return np.maximum((exposure.nearness @ in_cells).reshape(own.shape) - own, 0)
