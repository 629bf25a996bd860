"""Score contrail models against what was observed."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import pandas as pd

from contrail_core.api.arguments import SettingsLike, Source, as_settings
from contrail_core.api.inputs import open_traffic, open_weather
from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.base.margins import Extent
from contrail_core.base.settings import Settings
from contrail_core.products.summary.scope import open_scope
from contrail_core.products.validation.predictions import read_predictions
from contrail_core.products.validation.results import Validation
from contrail_core.products.validation.run import (
    check_watched,
    observed_as_asked,
    predict_stretches,
    runs_to_score,
    score_stretches,
)
from contrail_core.store.stretches import is_watched

logger = logging.getLogger(__name__)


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
    own_models = read_predictions(_as_predictions(predictions), settings, ledger)
    runs, parts, refusals = runs_to_score(scope, ledger), [], []
    for run in runs:
        logger.info("Following the flights of %s.", run.window)
        watched = run.window.widened(0, settings.validation.watch_until_s)
        around = _Around(Extent(run.window, watched, run.box), settings)
        try:
            air, flown = open_weather(weather, around=around), open_traffic(traffic, around=around)
        except InputError as error:
            refusals.append((run.window, error))
            continue
        ledger.absorb(air.record.ledger)
        ledger.absorb(flown.record.ledger)
        stretches = observed_as_asked(run, scope, flown.waypoints, air.dataset, settings, ledger)
        if is_watched(stretches).any():
            parts.append(predict_stretches(stretches, flown.waypoints, air.dataset, settings, ledger))
    if len(refusals) == len(runs):
        raise refusals[0][1]
    for window, refusal in refusals:
        ledger.warn(f"{window} is left out. {refusal.source} {refusal.cause}")
    check_watched(scope.name, parts, flown.source.name, settings)
    return score_stretches(pd.concat(parts, ignore_index=True), scope, own_models, air.source.name, settings, ledger)


def _as_predictions(predictions: Any) -> list[str] | Mapping[str, pd.DataFrame]:
    if isinstance(predictions, pd.DataFrame):
        return {"predictions": predictions}
    if isinstance(predictions, Mapping):
        return predictions
    return list(Source.of(predictions).content) if predictions else []
