"""Score each model as a whole, by level and by humidity, with intervals from resampling whole flights."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from contrail_core.base.geometry.atmosphere import METRES_PER_FLIGHT_LEVEL
from contrail_core.base.settings.validation import ValidationSettings
from contrail_core.products.grid.cells import cell_numbers, hour_of, nearest_level
from contrail_core.products.validation import curves

COUNTS = ("hits", "misses", "false_alarms", "correct_negatives")
SCORES = ("hit_rate", "false_alarm_rate", "precision", "equitable_threat_score")
SCORE_COLUMNS = (*(f"{name}{end}" for name in SCORES for end in ("", "_low", "_high")), *COUNTS, "stretches", "flights")
TABLE_KEYS = {
    "models": ["model"],
    "by_flight_level": ["model", "flight_level"],
    "by_altitude": ["model", "altitude_from_m", "altitude_to_m"],
    "by_humidity": ["model", "rhi_from", "rhi_to"],
    "humidity_curve": ["humidity", "rhi_threshold"],
}
_YES_OR_NO = "yes or no"
_INTERVAL = (0.025, 0.975)
_SAMPLES_AT_ONCE = 50
_BLOCKS = 2000  # more flights than this are dealt out to as many blocks, which are resampled in their place
_LONGEST_FLIGHT_H = 24
_RHI_EDGES = np.array([np.nan, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, np.nan])
_RHI_THRESHOLDS = np.arange(50, 141, 5) / 100

Case = tuple[str, tuple[Any, ...], np.ndarray]  # a row's table and keys, and its (flight, COUNTS)


class ScoredModel(NamedTuple):
    """The stretches have its 1, 0 or NaN under its name, and any value behind that under `value_column`."""

    name: str
    quantity: str = _YES_OR_NO
    threshold: float = np.nan

    @property
    def value_column(self) -> str:
        return f"{self.name}_value"


@dataclass(frozen=True)
class ValidationResults:
    models: pd.DataFrame
    by_flight_level: pd.DataFrame
    by_altitude: pd.DataFrame
    by_humidity: pd.DataFrame
    humidity_curve: pd.DataFrame
    curves: pd.DataFrame
    reliability: pd.DataFrame


class ScoreSums:
    """Adds up whole flights, day by day. A contrail's stretch is kept only while a later flight may share its cell."""

    def __init__(self, models: Sequence[ScoredModel], settings: ValidationSettings) -> None:
        self.models, self._settings, self._flights = models, settings, 0
        self._counts: dict[tuple[str, tuple[Any, ...]], Any] = defaultdict(int)  # (block, COUNTS and flights)
        self._by_value: dict[str, pd.DataFrame] = {}
        self._contrails: dict[str, pd.DataFrame] = {}
        self.watched = pd.Series(0.0, ["stretches", "flights", "contrails", "watched_km", "contrail_km"])

    def add(self, stretches: pd.DataFrame) -> None:
        flight, flight_ids = pd.factorize(stretches["flight_id"])
        observed, length_km = stretches["observed"].to_numpy(bool), stretches["length_km"].to_numpy()
        level = nearest_level(np.round(stretches["altitude"].to_numpy() / METRES_PER_FLIGHT_LEVEL))
        for table, key, counts in self._cases(stretches, flight, observed, level):
            by_flight = np.column_stack([counts, counts.any(axis=1)])
            padded = np.pad(by_flight, ((self._flights % _BLOCKS, -(self._flights + len(counts)) % _BLOCKS), (0, 0)))
            self._counts[table, key] += padded.reshape(-1, _BLOCKS, len(COUNTS) + 1).sum(axis=0)
        self._flights += len(flight_ids)
        self.watched += [len(stretches), len(flight_ids), observed.sum(), length_km.sum(), length_km[observed].sum()]

        facts = {"flight_level": level, "contrails": observed, "clear": ~observed, "distance_km": length_km}
        seen = stretches[observed]
        cells = {"hour": hour_of(seen["time"]).astype("i4")}
        cells["cell"] = cell_numbers(seen["longitude"], seen["latitude"], level[observed])
        first_open_hour = hour_of(stretches["time"]).min().astype(int) - _LONGEST_FLIGHT_H
        for model in self.models:
            value = curves.to_few_digits(stretches.get(model.value_column, stretches[model.name]).to_numpy(float))
            rows = pd.DataFrame(facts | {"value": value, "predicted": stretches[model.name].to_numpy() == 1})
            new = rows.loc[observed, curves.KEYS].assign(**cells).dropna()
            contrails = pd.concat([self._contrails.get(model.name), new], ignore_index=True)
            is_open = contrails["hour"] >= first_open_hour
            sums = self._by_value.get(model.name), rows.groupby(curves.KEYS).sum()
            self._by_value[model.name] = curves.with_observed_areas(pd.concat(sums), contrails[~is_open])
            self._contrails[model.name] = contrails[is_open]

    def stretches_of(self, model: str) -> int:
        """How many it says something of."""
        return int(self._by_value[model][["contrails", "clear"]].to_numpy().sum())

    def results(self) -> ValidationResults:
        """A model that says nothing is left out."""
        models = [model for model in self.models if self.stretches_of(model.name)]
        tables = {table: self._table(table, [model.name for model in models]) for table in TABLE_KEYS}
        whole, by_level, lines, bins = [], [], [], []
        for model in models:
            sums = curves.with_observed_areas(self._by_value[model.name], self._contrails[model.name]).reset_index()
            has_curve = curves.is_continuous(sums)
            is_probability = has_curve and model.quantity == "probability"
            told = {"quantity": model.quantity, "threshold": model.threshold}
            if model.quantity == "probability" and not has_curve:
                told = {"quantity": _YES_OR_NO, "threshold": np.nan}
            whole.append(curves.measures(sums, has_curve, is_probability) | told)
            by_level += [curves.measures(rows, has_curve, is_probability) for _, rows in sums.groupby("flight_level")]
            lines += [curves.curve(sums).assign(model=model.name)] if has_curve else []
            bins += [curves.reliability(sums).assign(model=model.name)] if is_probability else []
        tables["models"] = tables["models"].join(
            pd.DataFrame(whole, columns=[*curves.MEASURES, "quantity", "threshold"])
        )
        tables["by_flight_level"] = tables["by_flight_level"].join(
            pd.DataFrame(by_level, columns=list(curves.MEASURES))
        )
        for table, parts, columns in (
            ("curves", lines, curves.CURVE_COLUMNS),
            ("reliability", bins, curves.RELIABILITY_COLUMNS),
        ):
            tables[table] = pd.concat(parts or [pd.DataFrame()], ignore_index=True).reindex(columns=["model", *columns])
        return ValidationResults(**tables)

    def _cases(
        self, stretches: pd.DataFrame, flight: np.ndarray, observed: np.ndarray, level: np.ndarray
    ) -> Iterator[Case]:
        band_m, rhi = self._settings.altitude_band_m, stretches["rhi_corrected"].to_numpy()
        bands = {
            "by_flight_level": pd.factorize(level),
            "by_altitude": pd.factorize(stretches["altitude"].to_numpy() // band_m),
            "by_humidity": pd.factorize(np.where(np.isnan(rhi), np.nan, np.digitize(rhi, _RHI_EDGES[1:-1]))),
        }
        for model in self.models:
            predicted = stretches[model.name].to_numpy(float)
            yield "models", (model.name,), count_by_flight(flight, observed, predicted)[0]
            for table, (band, numbers) in bands.items():
                for number, counts in zip(numbers, count_by_flight(flight, observed, predicted, band), strict=False):
                    yield table, (model.name, int(number)), counts
        if stretches["rhi_raw"].notna().any():
            forms = stretches["schmidt_appleman"].to_numpy(float)
            for humidity in ("raw", "corrected"):
                passed = np.digitize(stretches[f"rhi_{humidity}"].to_numpy(), _RHI_THRESHOLDS) * (forms == 1)
                says_yes = count_by_flight(flight, observed, np.where(np.isnan(forms), np.nan, 1), passed)
                from_here = np.pad(says_yes, ((0, len(_RHI_THRESHOLDS)), (0, 0), (0, 0)))[::-1].cumsum(axis=0)[::-1]
                for threshold, yes in zip(_RHI_THRESHOLDS, from_here[1:], strict=False):
                    yield "humidity_curve", (humidity, threshold), yes + np.roll(from_here[0] - yes, 1, axis=1)

    def _table(self, table: str, models: list[str]) -> pd.DataFrame:
        order = [*models, "raw", "corrected"]
        keys = [key for (its_table, key), counts in self._counts.items() if its_table == table and counts.any()]
        keys.sort(key=lambda key: (order.index(key[0]), *key[1:]))
        by_block = [self._counts[table, key][: self._flights] for key in keys]
        if table == "by_altitude":
            keys = [(model, *(self._settings.altitude_band_m * np.array([band, band + 1]))) for model, band in keys]
        elif table == "by_humidity":
            keys = [(model, *_RHI_EDGES[band : band + 2]) for model, band in keys]
        scores = score_tables([it[:, :-1] for it in by_block], self._settings.bootstrap_samples, self._settings.seed)
        return pd.DataFrame(keys, columns=TABLE_KEYS[table]).join(
            scores.assign(flights=[it[:, -1].sum() for it in by_block])
        )


def count_by_flight(flight: np.ndarray, observed: np.ndarray, predicted: np.ndarray, band: Any = 0) -> np.ndarray:
    """(band, flight, COUNTS). `predicted` is 1 or 0. A stretch does not count where it is NaN, or its band is -1."""
    flights, bands = flight.max() + 1, max(np.max(band), 0) + 1
    cell = 4 * (band * flights + flight) + 2 * ~observed + (predicted == 0)
    return np.bincount(cell[~np.isnan(predicted) & (band >= 0)], minlength=4 * flights * bands).reshape(bands, -1, 4)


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
    """One row of scores and counts for each array of (flight, COUNTS).

    A flight's stretches share their air and their attribution, so flights are drawn, not stretches.
    """
    if not by_flight:
        return pd.DataFrame(columns=list(SCORE_COLUMNS[:-1]))
    counts = np.stack(by_flight, 1)
    totals = counts.sum(0)
    drawn = scores_of(_resample(counts.astype("f4"), samples, seed))
    table = pd.DataFrame(totals, columns=list(COUNTS)).assign(stretches=totals.sum(1))
    for number, name in enumerate(SCORES):
        table[name] = scores_of(totals)[:, number]
        table[[f"{name}_low", f"{name}_high"]] = pd.DataFrame(drawn[..., number]).quantile(_INTERVAL).to_numpy().T
    return table[list(SCORE_COLUMNS[:-1])]


def _resample(counts: np.ndarray, samples: int, seed: int) -> np.ndarray:
    random, flights, totals = np.random.default_rng(seed), len(counts), []
    for start in range(0, samples, _SAMPLES_AT_ONCE):
        draws = random.integers(flights, size=(min(_SAMPLES_AT_ONCE, samples - start), flights))
        times_drawn = np.array([np.bincount(draw, minlength=flights) for draw in draws], "f4")
        totals.append(np.tensordot(times_drawn, counts, 1))
    return np.concatenate(totals)
