"""Score each model as a whole, by altitude and by humidity, and try other thresholds of humidity."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from contrail_core.base.settings.validation import ValidationSettings
from contrail_core.products.validation.results import ValidationResults
from contrail_core.products.validation.scores import count_by_flight, score_tables

_RHI_EDGES = (-np.inf, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, np.inf)
_RHI_THRESHOLDS = np.arange(50, 141, 5) / 100

Case = tuple[tuple[Any, ...], np.ndarray]  # a row's keys, and the predictions that it scores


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
