"""Weigh each path: a small network turns what is known of every cell into the probability that it is the flight's."""

from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
import pandas as pd

from contrail_core.attribution.traces.network import GAP, Network, load_network
from contrail_core.attribution.traces.paths import Paths, Prior, across
from contrail_core.attribution.traces.rivals import CLAIM_STEPS, OLDER, YOUNGER
from contrail_core.attribution.traces.stations import whole_segments
from contrail_core.attribution.traces.strips import EVIDENCE_UNIT, SLOTS, Strips
from contrail_core.base.compiling import compiled_loosely
from contrail_core.base.frame import PROBABILITY_STEPS

SHIPPED_WEIGHTS = files("contrail_core.attribution.traces") / "strip-judge.npz"
_STATIONS_AT_ONCE = 400  # so that the layers of the network stay in the cache

# The network's inputs. Those in SIGNED change sign when the strip is mirrored.
_PROFILES = {"evidence": (0, 1, 2, 4, 7), "probability": (0, 2, 5), "older": (0, 3), "younger": (0, 3)}
_ALONG_PATH = ("seen", "age", "youth", "born", "departure", "bend", "shift")
_OF_STATION = (
    "drift",
    "surprise",
    "spread",
    "log_ratio",
    "present",
    "blind",
    "rhi",
    "temperature",
    "has_evidence",
    "has_rivals",
)
_OF_NEIGHBOURS = ("region_share", "region_trust", "broad_share", "broad_trust", "fine_share", "fine_trust")
FEATURES = (
    "inside",
    *_ALONG_PATH,
    *_OF_STATION,
    *_OF_NEIGHBOURS,
    *(
        f"{name}_{part}_{km}"
        for name, distances_km in _PROFILES.items()
        for km in distances_km
        for part in (("mean", "difference") if km else ("mean",))
    ),
)
SIGNED = {"departure", "bend", "shift", "drift", "surprise", *(name for name in FEATURES if "difference" in name)}


class Clues(NamedTuple):
    """All that a round of the search knows before it judges."""

    stations: pd.DataFrame
    strips: Strips
    prior: Prior
    paths: Paths
    claims: np.ndarray | None  # from `rival_claims`; None in the first round
    shares: np.ndarray | None  # from `contrail_shares`
    has_evidence: bool


class Verdict(NamedTuple):
    """Probabilities for each cell."""

    right: np.ndarray  # that the flight's contrail lies on the path, however faint
    shows: np.ndarray  # that it lies there and is bright enough to see


def judge(clues: Clues, network: Network) -> Verdict:
    segment = clues.strips.segment
    logits = np.zeros((2, len(segment), SLOTS), np.float32)
    for part in whole_segments(segment, _STATIONS_AT_ONCE):
        logits[:, part] = network(features_of(clues, part))[:, rows_of(segment[part])]
    right, bright = 1 / (1 + np.exp(-logits.clip(-30, 30))) * (clues.strips.seen & (clues.strips.age_s > 0))
    return Verdict(right, right * bright)


def rows_of(segment: np.ndarray) -> np.ndarray:
    """The network's row for each station."""
    return np.arange(len(segment)) + GAP * np.cumsum(np.diff(segment, prepend=segment[0]) != 0)


def features_of(clues: Clues, part: slice) -> np.ndarray:
    """(FEATURES, row, slot) for some whole segments. Each is scaled to lie within a few units of zero."""
    strips = Strips(*(values[part] for values in clues.strips))
    prior = Prior(*(values[part] for values in clues.prior))
    paths = Paths(*(values[part] for values in clues.paths))
    stations, age_ks = clues.stations.iloc[part], strips.age_s / 1000
    offset_km = paths.offset_km - prior.shift_km
    along_path = {
        "seen": strips.seen,
        "age": age_ks / 3 - 1,
        "youth": np.exp(-np.abs(age_ks) / 0.6),
        "born": age_ks > 0,
        "departure": np.arcsinh(offset_km - prior.drift_m_s[:, None] * age_ks),
        "bend": np.arcsinh(offset_km - paths.drift_m_s[:, None] * age_ks),
        "shift": prior.shift_km / 2,
    }
    of_station = {
        "drift": np.arcsinh(paths.drift_m_s),
        "surprise": np.arcsinh((paths.drift_m_s - prior.drift_m_s) / prior.spread_m_s),
        "spread": np.log(prior.spread_m_s) * 2,
        "log_ratio": np.arcsinh(paths.log_ratio / 3),
        "present": paths.present,
        "blind": 2 * stations["blind_confidence"].to_numpy() ** 3,
        "rhi": np.nan_to_num((stations["rhi"].to_numpy().clip(0.3, 1.1) - 0.9) * 3),
        "temperature": np.nan_to_num((stations["temperature_k"].to_numpy().clip(222, 240) - 222) / 8),
        "has_evidence": clues.has_evidence,
        "has_rivals": clues.claims is not None,
    }
    if clues.shares is not None:
        of_station |= dict(zip(_OF_NEIGHBOURS, 2 * clues.shares[part].T, strict=True))
    row = rows_of(strips.segment)
    features = np.zeros((len(FEATURES), row[-1] + 1, SLOTS), np.float32)
    features[FEATURES.index("inside"), row] = 1
    for name, values in along_path.items():
        features[FEATURES.index(name), row] = values
    for name, values in of_station.items():
        features[FEATURES.index(name), row] = np.reshape(values, (-1, 1))

    profiles = {
        "evidence": (strips.evidence, EVIDENCE_UNIT),
        "probability": (strips.probability, 2 / PROBABILITY_STEPS),
    }
    if clues.claims is not None:
        profiles["older"] = (clues.claims[part, :, OLDER], 2 / CLAIM_STEPS)
        profiles["younger"] = (clues.claims[part, :, YOUNGER], 2 / CLAIM_STEPS)
    for name, (profile, unit) in profiles.items():
        first = FEATURES.index(f"{name}_mean_0")
        _read_profile(profile, paths.offset_km, np.array(_PROFILES[name]), unit, row, features[first:])
    return features


@compiled_loosely
def _read_profile(
    profile: np.ndarray, offset_km: np.ndarray, distances_km: np.ndarray, unit: float, row: np.ndarray, out: np.ndarray
) -> None:
    """On the path, and then the mean and half the difference of the two sides at each further distance from it."""
    for station in range(len(profile)):
        for slot in range(SLOTS):
            values, path_km = profile[station, slot], offset_km[station, slot]
            out[0, row[station], slot] = unit * across(values, path_km)
            for n in range(1, len(distances_km)):
                left, right = across(values, path_km + distances_km[n]), across(values, path_km - distances_km[n])
                out[2 * n - 1, row[station], slot] = unit * (left + right) / 2
                out[2 * n, row[station], slot] = unit * (left - right) / 2


@cache
def shipped_network() -> Network:
    return load_network(SHIPPED_WEIGHTS.read_bytes())
