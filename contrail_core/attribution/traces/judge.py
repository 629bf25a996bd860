"""Weigh each path: a small network turns what is known of every cell into the probability that it is the flight's."""

from collections.abc import Callable
from functools import partial
from importlib.resources import files
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from contrail_core.attribution.traces.neighbours import NEIGHBOURHOOD_FEATURES
from contrail_core.attribution.traces.paths import Paths, Prior
from contrail_core.attribution.traces.rivals import CLAIM_UNIT, OLDER, YOUNGER
from contrail_core.attribution.traces.stretches import with_neighbours
from contrail_core.attribution.traces.strips import EVIDENCE_UNIT, SHARP_UP_TO_KM, SLOTS, Strips, across
from contrail_core.base.frame import PROBABILITY_STEPS
from contrail_core.base.networks import open_session

SHIPPED_WEIGHTS = files("contrail_core.attribution.traces") / "strip-judge.onnx"
GAP = 4  # empty rows between segments: no layer of the network reaches further

Network = Callable[[np.ndarray], np.ndarray]
"""From features (feature, row, slot) to the logits of `right`, and of `shows` given `right`: (2, row, slot)."""

# The network's inputs. Those in SIGNED change sign when the strip is mirrored.
_PROFILES_KM = {
    "evidence": (0, 1, 2, 4, 7),
    "probability": (0, 2, 5),
    "older": (0, 3),
    "younger": (0, 3),
    "older_at_first": (0,),
    "younger_at_first": (0,),
}
FEATURES = (
    *("inside", "seen", "age", "youth", "born", "departure", "bend", "shift"),
    *("drift", "surprise", "spread", "log_ratio", "miss", "miss_size", "miss_doubt"),
    *("temperature", "coarseness", "has_evidence", "has_rivals"),
    *NEIGHBOURHOOD_FEATURES,
    *(
        f"{name}_{part}_{km}"
        for name, distances_km in _PROFILES_KM.items()
        for km in distances_km
        for part in (("mean", "difference") if km else ("mean",))
    ),
)
SIGNED = {"departure", "bend", "shift", "drift", "surprise", "miss", *(it for it in FEATURES if "difference" in it)}
_CELL_NOISE_KM, _MISS_PRIOR_KM = 1.5, 5.0


class Clues(NamedTuple):
    """All that the search knows of some whole segments before it judges them."""

    stretches: pd.DataFrame  # with `temperature_k`, `has_evidence` and, after the first round, their neighbourhood
    strips: Strips
    prior: Prior
    paths: Paths
    claims: np.ndarray | None = None  # from `rival_claims`, after the first round
    first_claims: np.ndarray | None = None  # those of the first round, in which no rival had yet given way


class Judgement(NamedTuple):
    """Probabilities for each cell."""

    right: np.ndarray  # that the flight's contrail lies on the path, however faint
    shows: np.ndarray  # that it lies there and is bright enough to see


def shipped_network() -> Network:
    return load_network(SHIPPED_WEIGHTS.read_bytes())


def load_network(content: bytes) -> Network:
    session = open_session(content)
    return lambda features: session.run(None, {"features": features[None]})[0][0]


def judge(clues: Clues, network: Network) -> Judgement:
    logits = network(features_of(clues))[:, rows_of(clues.strips.segment)]
    right, bright = expit(logits) * (clues.strips.seen & (clues.strips.age_s > 0))
    return Judgement(right, right * bright)


def rows_of(segment: np.ndarray) -> np.ndarray:
    """The network's row for each stretch."""
    return np.arange(len(segment)) + GAP * np.cumsum(np.diff(segment, prepend=segment[0]) != 0)


def features_of(clues: Clues) -> np.ndarray:
    """(FEATURES, row, slot). Each is scaled to lie within a few units of zero."""
    stretches, strips, prior, paths, claims, first_claims = clues
    age_ks, offset_km = strips.age_s / 1000, paths.offset_km - prior.shift_km
    miss_km, doubt_km = _miss_at_birth_km(clues)
    of_cell = {
        "seen": strips.seen,
        "age": age_ks / 3 - 1,
        "youth": np.exp(-np.abs(age_ks) / 0.6),
        "born": age_ks > 0,
        "departure": np.arcsinh(offset_km - prior.drift_m_s[:, None] * age_ks),
        "bend": np.arcsinh(offset_km - paths.drift_m_s[:, None] * age_ks),
        "shift": prior.shift_km / 2 * (claims is not None),  # or it would give a decoy away
    }
    of_stretch = {
        "inside": 1,
        "drift": np.arcsinh(paths.drift_m_s),
        "surprise": np.arcsinh((paths.drift_m_s - prior.drift_m_s) / prior.spread_m_s),
        "spread": np.log(prior.spread_m_s) * 2,
        "log_ratio": np.arcsinh(paths.log_ratio / 3),
        "miss": np.arcsinh(miss_km),
        "miss_size": np.abs(miss_km) / np.hypot(doubt_km, 1),
        "miss_doubt": np.log(doubt_km),
        "temperature": np.nan_to_num((stretches["temperature_k"].clip(222, 240) - 222) / 8),
        "coarseness": 2 * np.log(strips.pixel_km.clip(SHARP_UP_TO_KM, 3 * SHARP_UP_TO_KM) / SHARP_UP_TO_KM),
        "has_evidence": stretches["has_evidence"],
        "has_rivals": claims is not None,
    }
    profiles: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "evidence": lambda km: across(strips.evidence, km) * EVIDENCE_UNIT,
        "probability": lambda km: 2 * np.sqrt(across(strips.probability, km) / PROBABILITY_STEPS),
    }
    if claims is not None and first_claims is not None:
        of_stretch |= {name: stretches[name] for name in NEIGHBOURHOOD_FEATURES}
        for name, age in (("older", OLDER), ("younger", YOUNGER)):
            profiles[name] = partial(_claim_at, claims[:, :, age].copy())
            profiles[f"{name}_at_first"] = partial(_claim_at, first_claims[:, :, age])
    for name, read in profiles.items():
        of_cell[f"{name}_mean_0"] = read(paths.offset_km)
        for km in _PROFILES_KM[name][1:]:
            left, right = read(paths.offset_km + km), read(paths.offset_km - km)
            of_cell |= {f"{name}_mean_{km}": (left + right) / 2, f"{name}_difference_{km}": (left - right) / 2}

    row = rows_of(strips.segment)
    features = np.zeros((len(FEATURES), row[-1] + 1, SLOTS), np.float32)
    for name, values in (of_cell | {name: np.reshape(it, (-1, 1)) for name, it in of_stretch.items()}).items():
        features[FEATURES.index(name), row] = values
    return features


def _claim_at(claims: np.ndarray, offset_km: np.ndarray) -> np.ndarray:
    return np.sqrt(across(claims, offset_km) * CLAIM_UNIT)


def _miss_at_birth_km(clues: Clues) -> tuple[np.ndarray, np.ndarray]:
    """For each stretch, how far from the aircraft the line was when that passed, and the standard error of that.

    A straight line in age is fitted to the places of the ridge, in the stretch and its two neighbours.
    """
    strips, path_km, steps_km = clues.strips, clues.paths.offset_km, np.arange(-3, 4, 1.5, dtype=np.float32)
    ridge = np.stack([across(strips.evidence, path_km + km) for km in steps_km]) * EVIDENCE_UNIT
    ridge = (ridge - ridge.min(axis=0)) * (strips.seen & (strips.age_s > 0))
    y_km = path_km - clues.prior.shift_km + np.tensordot(steps_km, ridge**2, 1) / ((ridge**2).sum(axis=0) + 0.1)
    weight, age_ks = (ridge[2].clip(max=2) / _CELL_NOISE_KM) ** 2 / 2, strips.age_s / 1000
    total, age, age_squared, y, age_y = (
        with_neighbours((weight * each).sum(axis=1, dtype=float), strips.segment).sum(axis=0)
        for each in (1, age_ks, age_ks**2, y_km, age_ks * y_km)
    )
    total, age_squared = total + _MISS_PRIOR_KM**-2, age_squared + 0.05
    determinant = total * age_squared - age**2
    return (age_squared * y - age * age_y) / determinant, np.sqrt(age_squared / determinant)
