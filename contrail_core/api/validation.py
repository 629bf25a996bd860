"""Score contrail models against what was observed."""

import logging
import os
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import date
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from contrail_core.api.arguments import Around, SettingsLike, as_settings
from contrail_core.api.inputs import open_traffic, open_weather
from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.base.margins import Extent
from contrail_core.base.settings import Settings
from contrail_core.products.summary.keys import Conditions
from contrail_core.products.summary.scope import Scope, open_scope
from contrail_core.products.validation import run as stages
from contrail_core.products.validation.predictions import open_models
from contrail_core.products.validation.results import Validation
from contrail_core.products.validation.scores import ScoreSums
from contrail_core.store.export import write_pieces
from contrail_core.store.legs import renamed, store_flight_ids
from contrail_core.store.provenance import provenance, sources_of
from contrail_core.store.record import Record
from contrail_core.store.result import Result
from contrail_core.store.workbook import Label

logger = logging.getLogger(__name__)


def validate(
    observed: Any,
    weather: Any = None,
    traffic: Any = None,
    *,
    predictions: Any = (),
    where: Mapping[str, Any] | None = None,
    day: date | str | None = None,
    include_poor: bool = False,
    keep_stretches: bool | str | os.PathLike[str] = True,
    settings: SettingsLike = None,
) -> Validation:
    """Score contrail models on the watched stretches: those that could have been found either contrail or clear.

    The weather gives the Schmidt-Appleman criterion, and that with ice supersaturation before and after the humidity's
    correction. With the traffic too, CoCiP (Schumann 2012) is run in that weather; otherwise the CoCiP that
    `run_cocip` has stored is scored. Your own models need neither.

    Args:
        observed: What `attribute` returns, a store, or a store's path.
        weather: What `open_weather` returns, or anything that it takes.
        traffic: The traffic from which `observed` was made, as `open_traffic` returns or takes it.
        predictions: Your own model, a list of them, or a dict of them by name. Each is a path, a grid of xarray or
            pycontrails on flight levels or pressure levels, or a `DataFrame` that names the flight and has `time` in
            UTC and `prediction` as true, false or a probability.
        where: Keep only the flying whose keys have these values, as in `summarise`.
        day: Only the flying of this UTC day.
        include_poor: Count the days that `contrail status` calls poor. They also count where there are no others.
        keep_stretches: In memory, not at all, or in this Parquet file. A month of a continent needs the last two.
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
    runs = stages.runs_to_score(scope, ledger)
    days = _WatchedDays(scope, runs, weather, traffic, stages.conditions_on(runs, where or {}), settings, ledger)
    with ExitStack() as stack:
        own = open_models(predictions, {*stages.FACTS, *stages.MODEL_NAMES}, settings, ledger, stack)
        can_run_cocip = weather is not None and traffic is not None
        with_cocip = settings.validation.cocip and (can_run_cocip or stages.has_stored_cocip(runs, ledger))
        built_in = stages.built_in_models(weather is not None, with_cocip, settings)
        if not built_in and not own:
            cure = "Give --predictions, --weather, or both, or run contrail cocip first."
            raise InputError(scope.name, "has no model to be set against.", cure)
        sums = ScoreSums([*built_in, *(model.scored for model in own)], settings.validation)
        parts = stages.add_up(stages.in_whole_flights(days), own, sums, settings, ledger)
        # The first part tells the sources of the inputs. Unlike a list, an iterator lets go of it.
        parts = chain(iter([next(parts)]), _checked(parts, sums, days))
        is_simulated = any(model.simulated for model in own)
        models = Record(inputs={"predictions": [model.source for model in own]}, simulated=is_simulated)
        about = provenance("Contrail models beside the observed stretches", runs, scope.wanted, [*days.records, models])
        kept = _keep(parts, keep_stretches, Label("stretches", about, stages.stretch_fields(sums.models)))
    left_out = {day: reason for day, reason in scope.lacking_days().items() if day in scope.left_out}
    return Validation(sums.results(), sums.watched, kept, about["simulated"] == "true", ledger, scope.poor, left_out)


@dataclass
class _WatchedDays:
    """Each run with its watched stretches and the built-in models' predictions. Inputs are read run by run."""

    scope: Scope
    runs: list[Result]
    weather: Any
    traffic: Any
    conditions: Conditions
    settings: Settings
    ledger: Ledger
    records: list[Record] = field(default_factory=list)
    names: dict[str, str] = field(default_factory=dict)  # of the weather and the traffic

    def __iter__(self) -> Iterator[tuple[Result, pd.DataFrame]]:
        settings, ledger, refusals, decided_count, count = self.settings, self.ledger, [], 0, 0
        for run, store_ids in zip(self.scope.runs, store_flight_ids(self.scope.runs), strict=True):
            if run not in self.runs:
                continue
            logger.info("Following the flights of %s.", run.window)
            try:
                air, waypoints = self._read_inputs(run)
                stretches = stages.observed_as_asked(run, self.scope, waypoints, air, settings, ledger)
            except InputError as error:
                refusals.append((run.window, error))
                continue
            # One name for all steps, since each holds a day's millions of rows.
            stretches = stages.chosen_stretches(stretches, run, self.conditions)
            stretches = stages.decided_stretches(stretches, run, settings, ledger)
            decided_count += len(stretches)
            if len(stretches):
                stretches = stages.predict_stretches(stretches, waypoints, air, settings, ledger)
                stretches["flight_id"], count = renamed(stretches["flight_id"], store_ids), count + len(stretches)
                yield run, stretches
        if len(refusals) == len(self.runs):
            raise refusals[0][1]
        for window, refusal in refusals:
            ledger.warn(f"{window} is left out. {refusal.source} {refusal.cause}")
        self.conditions.check_met()
        if not count:
            raise self._nothing_watched(decided_count > 0)

    def _read_inputs(self, run: Result) -> tuple[Any, Any]:
        watched = run.window.widened(0, self.settings.validation.watch_until_s)
        around = Around(Extent(run.window, watched, run.box), self.settings)
        air = None if self.weather is None else open_weather(self.weather, around=around)
        flown = None if self.traffic is None else open_traffic(self.traffic, around=around)
        for kind, read in (("weather", air), ("traffic", flown)):
            if read:
                self.names[kind] = read.source.name
                self.ledger.absorb(read.record.ledger)
                source = air.dataset.attrs.get("weather_source") if air else ""
                self.records.append(
                    sources_of(read.record.model_copy(update={"statistics": {"weather_source": source}}))
                )
        return air and air.dataset, flown and flown.waypoints

    def _nothing_watched(self, traffic_differs: bool) -> InputError:
        name, options = self.scope.name, self.settings.validation
        if traffic_differs:
            cause = f"has none of the flights that {name} watched."
            return InputError(self.names["traffic"], cause, "Give the traffic it was made from.")
        if self.conditions.wanted:
            return InputError(name, "has watched no stretch that fits the conditions.", "Choose more flying.")
        return InputError(
            name,
            f"has watched no stretch of flight: none stayed in view from an age of {options.watch_from_s:g} to "
            f"{options.watch_until_s:g} s, with a frame from {options.late_look_s:g} s on.",
            "Give traffic and weather that start before the frames, or see the setting validation.late_look_s.",
        )


def _checked(parts: Iterator[pd.DataFrame], sums: ScoreSums, days: _WatchedDays) -> Iterator[pd.DataFrame]:
    """The checks come before the last part is known to be the last, so that a refusal leaves no file."""
    yield from parts
    if not any(sums.stretches_of(model.name) for model in sums.models):
        cause = "has no humidity along the flights, and every model needs it."
        name = days.names.get("weather", days.scope.name)
        raise InputError(name, cause, "Add specific or relative humidity, or give --predictions.")
    if not sums.watched["contrails"]:
        days.ledger.warn("No contrail was observed on any watched stretch, so hit rates are undefined.")


def _keep(
    parts: Iterator[pd.DataFrame], how: bool | str | os.PathLike[str], label: Label
) -> pd.DataFrame | Path | None:
    if not isinstance(how, bool):
        if Path(how).suffix.lower() != ".parquet":
            raise InputError(how, "is not the name of a Parquet file.", "End the name in .parquet.")
        write_pieces(parts, how, label)
        return Path(how)
    if how:
        return pd.concat(parts, ignore_index=True)
    deque(parts, maxlen=0)
    return None
