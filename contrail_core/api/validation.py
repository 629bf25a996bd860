"""Score contrail models against what was observed."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any

import pandas as pd

from contrail_core.api.arguments import SettingsLike, Source, as_settings
from contrail_core.api.frames import LazyFrames
from contrail_core.api.inputs import Traffic, Weather, open_traffic, open_weather
from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.base.margins import Extent, days_of, with_margins
from contrail_core.base.settings import Settings
from contrail_core.observation import observe
from contrail_core.products.summary.scope import describe_lacking, describe_poor, open_scope
from contrail_core.products.summary.wording import in_columns, per_cent
from contrail_core.products.validation.predictions import read_predictions
from contrail_core.products.validation.results import ValidationResults
from contrail_core.products.validation.run import predict_stretches, score_stretches, with_stored_flight_ids
from contrail_core.store.joining import join
from contrail_core.store.result import Result
from contrail_core.store.stretches import is_watched

if TYPE_CHECKING:
    from matplotlib.figure import Figure

logger = logging.getLogger(__name__)
_HEADINGS = {
    "hit_rate": "hit rate",
    "false_alarm_rate": "false-alarm rate",
    "precision": "precision",
    "equitable_threat_score": "equitable threat",
}
_NOT_COUNTED = "validation: "
_WATCH_SETTINGS = {"watch_from_s", "watch_until_s", "late_look_s", "min_cloud_contrast_k"}


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """How well each model predicts the observed contrails, as `validate` returns it."""

    results: ValidationResults
    """The tables `models`, `by_altitude`, `by_humidity` and `humidity_curve`."""
    stretches: pd.DataFrame
    """One row for each stretch that counts, with `observed`, its weather, and each model's 1, 0 or NaN."""
    simulated: bool
    ledger: Ledger
    """What was assumed, and how many stretches were not counted for each reason."""
    poor_days: dict[date, str]
    """The poor days that count, each with its fault."""
    left_out_days: dict[date, str]
    """Those that do not."""

    @property
    def scores(self) -> pd.DataFrame:
        """One row for each model: its counts, and four scores with the `_low` and `_high` of a 95 % interval."""
        return self.results.models.copy(deep=False)

    def plot(self) -> "Figure":
        """Draw each model's four scores with their intervals."""
        from contrail_core.api.charts import draw_scores

        return draw_scores(self.scores, _HEADINGS, self.simulated, self.poor_days)

    def __repr__(self) -> str:
        stretches, scores = self.stretches, self.scores
        share = stretches["length_km"][stretches["observed"]].sum() / stretches["length_km"].sum()
        lines = describe_poor(self.poor_days)
        lines += [
            f"{len(stretches):,} stretches of {stretches['flight_id'].nunique():,} flights were watched; "
            f"{stretches['observed'].sum():,} left an observed contrail, {per_cent(share)} of the distance."
            + " The data is simulated."
            * self.simulated
        ]
        for reason, rows in self.ledger.dropped.items():
            if rows and reason.startswith(_NOT_COUNTED):
                lines.append(f"Not counted, {reason.removeprefix(_NOT_COUNTED)}: {rows:,}")
        lines += describe_lacking(self.left_out_days)
        bounds = scores["equitable_threat_score_low"], scores["equitable_threat_score_high"]
        columns = {heading: scores[name].map("{:.3f}".format) for name, heading in _HEADINGS.items()}
        columns = {"model": scores["model"], **columns, "(95 %)": map("({:.3f} to {:.3f})".format, *bounds)}
        return "\n".join([*lines, "", *in_columns(columns, left=1)])


@dataclass(frozen=True)
class _Around:
    extent: Extent
    settings: Settings


def validate(
    observed: Any,
    weather: Any,
    traffic: Any,
    *,
    predictions: Any = (),
    day: date | str | None = None,
    include_poor: bool = False,
    settings: SettingsLike = None,
) -> Validation:
    """Score contrail models on the watched stretches: those that could have been found either contrail or clear.

    The models are the Schmidt-Appleman criterion, that with ice supersaturation before and after the humidity's
    correction, CoCiP (Schumann 2012), and any of your own.

    Args:
        observed: What `attribute` returns, a store, or a store's path.
        weather: What `open_weather` returns, or anything that it takes.
        traffic: The traffic from which `observed` was made, as `open_traffic` returns or takes it.
        predictions: Your own models: paths of tables, or a dict from a model's name to a `DataFrame`. A table names the
            flight, and has `time` in UTC and `prediction` as true, false or a probability.
        day: Only the flying of this UTC day.
        include_poor: Count the days that `contrail status` calls poor. They also count where there are no others.
        settings: A `Settings`, a dict of dotted names, or the path of a settings file.

    Returns:
        The `scores`, which are fractions, and the `stretches` behind them, with `altitude` as pressure altitude in
        metres and `air_temperature` in kelvin.

    Examples:
        >>> inputs = "demo/store.zarr", "demo/weather.nc", "demo/traffic.parquet"
        >>> validation = cc.validate(*inputs, settings={"validation.cocip": False})
        >>> validation.scores.model.tolist()
        ['schmidt_appleman', 'ice_supersaturated_raw', 'ice_supersaturated_corrected']
    """
    scope, ledger = open_scope(observed, day, day), Ledger()
    settings = as_settings(settings, scope.runs[-1].settings)
    scope = scope.judged(settings, include_poor)
    runs = [run for run in scope.runs if scope.counts(pd.Series(days_of(run.window), dtype="datetime64[ns]")).any()]
    own_models = read_predictions(_as_predictions(predictions), settings, ledger)
    _check_attributed(scope.name, runs, ledger)
    flights, parts, refusals = join("flights", scope.runs), [], []
    for run in runs:
        logger.info("Following the flights of %s.", run.window)
        around = _Around(
            Extent(run.window, run.window.widened(0, settings.validation.watch_until_s), run.box), settings
        )
        try:
            air, flown = _read(open_weather, weather, around, ledger), _read(open_traffic, traffic, around, ledger)
        except InputError as error:
            refusals.append((run.window, error))
            continue
        if _is_observed_as_asked(run, settings):
            stretches = run.table("stretches")
        else:
            stretches = _observe_again(run, scope.runs, air, flown, settings, ledger)
        stretches = stretches[scope.counts(stretches["time"])]
        if is_watched(stretches).any():
            parts.append(predict_stretches(stretches, flown.waypoints, air.dataset, settings, ledger))
    if len(refusals) == len(runs):
        raise refusals[0][1]
    for window, refusal in refusals:
        ledger.warn(f"{window} is left out. {refusal.source} {refusal.cause}")
    _check_watched(scope.name, parts, flown.source.name, settings)
    stretches = with_stored_flight_ids(pd.concat(parts, ignore_index=True), flights)
    results, stretches = score_stretches(stretches, own_models, air.source.name, settings, ledger)
    left_out = {day: reason for day, reason in scope.lacking_days().items() if day in scope.left_out}
    return Validation(results, stretches, scope.simulated, ledger, scope.poor, left_out)


def _as_predictions(predictions: Any) -> list[str] | Mapping[str, pd.DataFrame]:
    if isinstance(predictions, pd.DataFrame):
        return {"predictions": predictions}
    if isinstance(predictions, Mapping):
        return predictions
    return list(Source.of(predictions).content) if predictions else []


def _read(opener: Any, source: Any, around: _Around, ledger: Ledger) -> Any:
    opened = opener(source, around=around)
    ledger.absorb(opened.record.ledger)
    return opened


def _is_observed_as_asked(run: Result, settings: Settings) -> bool:
    """The run's own observations hold, unless it has none or other settings for them were given."""
    used, asked = run.record.settings.get("validation", {}), settings.validation
    changed = [name for name in asked.model_fields_set & _WATCH_SETTINGS if getattr(asked, name) != used.get(name)]
    return run.has("stretches") and not changed


def _observe_again(
    run: Result, runs: list[Result], weather: Weather, traffic: Traffic, settings: Settings, ledger: Ledger
) -> pd.DataFrame:
    near = [other for other in runs if other.window.overlaps(with_margins(run.window, settings))]
    detections, frames, flights = (join(name, near) for name in ("detections", "frames", "flights"))
    images = LazyFrames.joining(*(it.images for it in near))
    waypoints, wind_error = with_stored_flight_ids(traffic.waypoints, flights), run.dataset("wind_error")
    return observe(waypoints, detections, frames, images, weather.dataset, wind_error, run.window, settings, ledger)


def _check_attributed(name: str, runs: list[Result], ledger: Ledger) -> None:
    if all(run.table("frames", ["frame_time"]).empty for run in runs):
        raise InputError(name, "holds no frame, so nothing was watched.", "Give a store that has some.")
    for run in runs:
        if "traffic" not in run.record.inputs and run.table("flights").empty:
            cause = f"names no flights for {run.window}: it was made without traffic."
            raise InputError(name, cause, "Make the store with contrail run or contrail attribute.")
        attribution = run.record.settings.get("attribution", {})
        if attribution.get("use_humidity") and attribution.get("method") == "joint":
            ledger.warn("The store was attributed with humidity, which favours humidity models. Attribute it again.")


def _check_watched(name: str, parts: list[pd.DataFrame], traffic: str, settings: Settings) -> None:
    options = settings.validation
    if not parts:
        raise InputError(
            name,
            f"has watched no stretch of flight: none stayed in view from an age of {options.watch_from_s:g} to "
            f"{options.watch_until_s:g} s, with a frame from {options.late_look_s:g} s on.",
            "Give traffic and weather that start before the frames, or see the setting validation.late_look_s.",
        )
    if not any(map(len, parts)):
        raise InputError(traffic, f"has none of the flights that {name} watched.", "Give the traffic it was made from.")
