"""Contingency tables and their scores, with intervals from resampling whole flights."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

COUNTS = ("hits", "misses", "false_alarms", "correct_negatives")
SCORES = ("hit_rate", "false_alarm_rate", "precision", "equitable_threat_score")
SCORE_COLUMNS = (*(f"{name}{end}" for name in SCORES for end in ("", "_low", "_high")), *COUNTS, "stretches", "flights")

_INTERVAL = (0.025, 0.975)
_SAMPLES_AT_ONCE = 50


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
