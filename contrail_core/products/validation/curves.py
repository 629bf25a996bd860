"""Scores over all thresholds, ContrailBench's two measures, and the reliability of probabilities.

They are worked out from `sums`: for each `flight_level`, `value`, and whether that is `predicted` to be a contrail, the
`contrails` and `clear` stretches, their `distance_km`, and the `area` of the observed cells that falls to them.
"""

import numpy as np
import pandas as pd

from contrail_core.products.grid.cells import cell_centres

KEYS = ["flight_level", "value", "predicted"]
MEASURES = ("bench_hit_rate", "distance_share", "roc_area", "average_precision", "brier_score", "brier_skill_score")
CURVE_COLUMNS = ("threshold", "hit_rate", "false_alarm_rate", "precision", "bench_hit_rate", "distance_share")
RELIABILITY_COLUMNS = ("probability_from", "probability_to", "mean_probability", "observed_frequency", "stretches")

_DIGITS = 4
_RELIABILITY_BINS = 10


def to_few_digits(values: np.ndarray) -> np.ndarray:
    """So that a month of stretches has some thousands of distinct values."""
    scale = 10.0 ** (_DIGITS - 1 - np.floor(np.log10(np.abs(values).clip(1e-12))))
    return np.round(values * scale) / scale


def with_observed_areas(sums: pd.DataFrame, contrails: pd.DataFrame) -> pd.DataFrame:
    """Each `hour` and `cell` with a contrail counts once, by its area, which its stretches share."""
    in_cell = contrails.groupby(["hour", "cell"])["cell"].transform("size")
    area = np.cos(np.radians(cell_centres(contrails["cell"])["latitude"].to_numpy())) / in_cell
    return pd.concat([sums, contrails.assign(area=area).set_index(KEYS)[["area"]]]).groupby(KEYS).sum()


def is_continuous(sums: pd.DataFrame) -> bool:
    return not sums["value"].isin([0, 1]).all()


def measures(sums: pd.DataFrame, with_curve: bool, is_probability: bool) -> dict[str, float]:
    """The MEASURES that are defined. The skill is against always forecasting the observed frequency."""
    from sklearn import metrics  # slow to import

    shares = sums.loc[sums["predicted"], ["area", "distance_km"]].sum() / sums[["area", "distance_km"]].sum()
    found = {"bench_hit_rate": shares["area"], "distance_share": shares["distance_km"]}
    observed, value, weight = _samples(sums)
    frequency = np.average(observed, weights=weight)
    if is_probability:
        found["brier_score"] = metrics.brier_score_loss(observed, value, sample_weight=weight, pos_label=True)
    if 0 < frequency < 1 and is_probability:
        found["brier_skill_score"] = 1 - found["brier_score"] / (frequency * (1 - frequency))
    if 0 < frequency < 1 and with_curve:
        found["roc_area"] = metrics.roc_auc_score(observed, value, sample_weight=weight)
        found["average_precision"] = metrics.average_precision_score(observed, value, sample_weight=weight)
    return found


def curve(sums: pd.DataFrame) -> pd.DataFrame:
    """The CURVE_COLUMNS, had the model said "contrail" from each of its values on, the highest first."""
    from sklearn import metrics

    observed, value, weight = _samples(sums)
    if observed.all() or not observed.any():
        return pd.DataFrame(columns=list(CURVE_COLUMNS), dtype=float)
    false_alarm_rate, hit_rate, threshold = metrics.roc_curve(
        observed, value, sample_weight=weight, drop_intermediate=False
    )
    precision = metrics.precision_recall_curve(observed, value, sample_weight=weight)[0][-2::-1]
    above = sums.groupby("value")[["area", "distance_km"]].sum()[::-1].cumsum()
    columns = threshold[1:], hit_rate[1:], false_alarm_rate[1:], precision, *(above / above.iloc[-1]).to_numpy().T
    return pd.DataFrame(dict(zip(CURVE_COLUMNS, columns, strict=True)))


def reliability(sums: pd.DataFrame) -> pd.DataFrame:
    """The RELIABILITY_COLUMNS: how often a contrail was observed, for each tenth of probability that was forecast."""
    stretches = sums["contrails"] + sums["clear"]
    tenth = np.floor(sums["value"] * _RELIABILITY_BINS + 1e-9).clip(upper=_RELIABILITY_BINS - 1)
    bins = pd.DataFrame({"all": stretches, "forecast": stretches * sums["value"], "seen": sums["contrails"]})
    bins = bins.groupby(tenth).sum()
    edges = bins.index / _RELIABILITY_BINS, (bins.index + 1) / _RELIABILITY_BINS
    columns = *edges, bins["forecast"] / bins["all"], bins["seen"] / bins["all"], bins["all"].astype(int)
    return pd.DataFrame(dict(zip(RELIABILITY_COLUMNS, columns, strict=True))).reset_index(drop=True)


def _samples(sums: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What was observed, the model's value, and for how many stretches each pair stands."""
    weight = sums[["contrails", "clear"]].to_numpy(float)
    observed, value = np.broadcast_arrays(np.array([True, False]), sums[["value"]].to_numpy())
    return observed[weight > 0], value[weight > 0], weight[weight > 0]
