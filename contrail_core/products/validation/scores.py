"""Score each model as a whole, by altitude and by humidity, with intervals from resampling whole flights."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from contrail_core.base.settings.validation import ValidationSettings

COUNTS = ("hits", "misses", "false_alarms", "correct_negatives")
SCORES = ("hit_rate", "false_alarm_rate", "precision", "equitable_threat_score")
SCORE_COLUMNS = (*(f"{name}{end}" for name in SCORES for end in ("", "_low", "_high")), *COUNTS, "stretches", "flights")

_INTERVAL = (0.025, 0.975)
_SAMPLES_AT_ONCE = 50
_RHI_EDGES = (-np.inf, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, np.inf)
_RHI_THRESHOLDS = np.arange(50, 141, 5) / 100

Case = tuple[tuple[Any, ...], np.ndarray]  # a row's keys, and the predictions that it scores


@dataclass(frozen=True)
class ValidationResults:
    models: pd.DataFrame
    by_altitude: pd.DataFrame
    by_humidity: pd.DataFrame
    humidity_curve: pd.DataFrame


def score_models(stretches: pd.DataFrame, models: Sequence[str], settings: ValidationSettings) -> ValidationResults:
    """`stretches` has a column for each model: 1, 0, or NaN where it says nothing."""
    flight, flight_ids = pd.factorize(stretches["flight_id"], sort=True)
    observed = stretches["observed"].to_numpy(bool)
    predicted = {model: stretches[model].to_numpy(float) for model in models}

    def score(key_names: list[str], cases: Iterable[Case]) -> pd.DataFrame:
        keys, counts = [], []
        for key, prediction in cases:
            keys.append(key)
            counts.append(count_by_flight(flight, observed, prediction, len(flight_ids)))
        labels = pd.DataFrame(keys, columns=key_names).replace([-np.inf, np.inf], np.nan)
        return labels.join(score_tables(counts, settings.bootstrap_samples, settings.seed))

    def in_bands(values: np.ndarray, edges: Iterable[float]) -> Iterable[Case]:
        bands = [
            (low, high, inside) for low, high in pairwise(edges) if (inside := (low <= values) & (values < high)).any()
        ]
        for model, prediction in predicted.items():
            for low, high, inside in bands:
                yield (model, low, high), np.where(inside, prediction, np.nan)

    altitude_m, band_m = stretches["altitude"].to_numpy(), settings.altitude_band_m
    altitude_edges = band_m * np.arange(altitude_m.min() // band_m, altitude_m.max() // band_m + 2)
    return ValidationResults(
        models=score(["model"], (((model,), prediction) for model, prediction in predicted.items())),
        by_altitude=score(["model", "altitude_from_m", "altitude_to_m"], in_bands(altitude_m, altitude_edges)),
        by_humidity=score(["model", "rhi_from", "rhi_to"], in_bands(stretches["rhi_corrected"].to_numpy(), _RHI_EDGES)),
        humidity_curve=score(["humidity", "rhi_threshold"], _over_thresholds(stretches)),
    )


def _over_thresholds(stretches: pd.DataFrame) -> Iterable[Case]:
    forms = stretches["schmidt_appleman"].to_numpy(float)
    if not np.isnan(forms).all():
        for humidity in ("raw", "corrected"):
            for threshold in _RHI_THRESHOLDS:
                yield (humidity, threshold), forms * (stretches[f"rhi_{humidity}"].to_numpy() >= threshold)


def count_by_flight(flight: np.ndarray, observed: np.ndarray, predicted: np.ndarray, flights: int) -> np.ndarray:
    """(flight, COUNTS). `predicted` is 1, 0, or NaN for a stretch of which the model says nothing."""
    known = ~np.isnan(predicted)
    cell = 2 * ~observed[known] + (predicted[known] == 0)
    return np.bincount(4 * flight[known] + cell, minlength=4 * flights).reshape(flights, 4).astype("f4")


def scores_of(counts: np.ndarray) -> np.ndarray:
    """SCORES from COUNTS, both on the last axis; NaN where a score divides by nothing.

    The equitable threat score is (hits - chance) / (hits + misses + false alarms - chance), where chance is the
    number of hits of a random prediction that says "contrail" as often: 0 is no skill, 1 is perfect.
    """
    hits, misses, false_alarms, correct_negatives = np.moveaxis(counts.astype(float), -1, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        chance = (hits + misses) * (hits + false_alarms) / (hits + misses + false_alarms + correct_negatives)
        scores = [
            hits / (hits + misses),
            false_alarms / (false_alarms + correct_negatives),
            hits / (hits + false_alarms),
            (hits - chance) / (hits + misses + false_alarms - chance),
        ]
    return np.stack(scores, -1)


def score_tables(by_flight: Sequence[np.ndarray], samples: int, seed: int) -> pd.DataFrame:
    """One row of SCORE_COLUMNS for each result of `count_by_flight`.

    A flight's stretches share their air and their attribution, so flights are drawn, not stretches.
    """
    if not by_flight:
        return pd.DataFrame(columns=list(SCORE_COLUMNS))
    counts = np.stack(by_flight, 1)
    totals = counts.sum(0, dtype="i8")
    drawn = scores_of(_resample(counts, samples, seed))
    table = pd.DataFrame(totals, columns=list(COUNTS)).assign(stretches=totals.sum(1), flights=counts.any(2).sum(0))
    for number, name in enumerate(SCORES):
        table[name] = scores_of(totals)[:, number]
        table[[f"{name}_low", f"{name}_high"]] = pd.DataFrame(drawn[..., number]).quantile(_INTERVAL).to_numpy().T
    return table[list(SCORE_COLUMNS)]


def _resample(counts: np.ndarray, samples: int, seed: int) -> np.ndarray:
    random, flights, totals = np.random.default_rng(seed), len(counts), []
    for start in range(0, samples, _SAMPLES_AT_ONCE):
        draws = random.integers(flights, size=(min(_SAMPLES_AT_ONCE, samples - start), flights))
        times_drawn = np.array([np.bincount(draw, minlength=flights) for draw in draws], "f4")
        totals.append(np.tensordot(times_drawn, counts, 1))
    return np.concatenate(totals)
