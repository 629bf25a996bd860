"""Choose the watched stretches, put the weather and what each model predicts beside them, and add them up."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.columns import (
    COCIP_DEPTH,
    FLIGHTS,
    STRETCHES,
    Field,
    Kind,
    Schema,
    as_text,
    is_among,
    with_plain_names,
)
from contrail_core.base.errors import InputError
from contrail_core.base.geometry.atmosphere import METRES_PER_FLIGHT_LEVEL
from contrail_core.base.ledger import Ledger
from contrail_core.base.margins import with_margins
from contrail_core.base.settings import Settings
from contrail_core.base.settings.validation import OF_OBSERVATIONS
from contrail_core.detection.frame_folder import LazyFrames
from contrail_core.flights import formation_conditions
from contrail_core.observation import observe
from contrail_core.observation.stretches import cut_stretches
from contrail_core.products.summary.keys import Conditions, stretch_keys
from contrail_core.products.summary.scope import Scope
from contrail_core.products.validation.predictions import OwnModel
from contrail_core.products.validation.scores import ScoredModel, ScoreSums
from contrail_core.store.joining import join
from contrail_core.store.legs import LEG, REACH, renamed
from contrail_core.store.result import Result
from contrail_core.store.stretches import CONTRAIL, MINUTE, UNKNOWN, is_watched

_LEAD_IN = 20 * MINUTE  # of flight around the watched stretches, from which CoCiP learns the aircraft's speed and mass
# Position, altitude and temperature bear the names that pycontrails' Flight knows them by.
_EXPORTED_AS = {
    "lon": "longitude",
    "lat": "latitude",
    "pressure_altitude_m": "altitude",
    "temperature_k": "air_temperature",
    "rhi": "rhi_corrected",
}
FACTS: Schema = {
    **{name: FLIGHTS[name] for name in ("flight_id", "icao24", "callsign", "aircraft_type")},
    "time": STRETCHES["time"],
    "end_time": Field(Kind.TIME, "end of that minute"),
    **{name: STRETCHES[name] for name in ("longitude", "latitude")},
    "altitude": Field(Kind.NUMBER, "barometric altitude in the standard atmosphere", "m"),
    **{name: STRETCHES[name] for name in ("length_km", "frames_watched")},
    "observed": Field(Kind.FLAG, "whether it left an observed contrail"),
    "confidence": STRETCHES["confidence"],
    "air_temperature": Field(Kind.NUMBER, "air temperature", "K"),
    "rhi_raw": Field(Kind.NUMBER, "the weather's relative humidity over ice", "1"),
    "rhi_corrected": Field(Kind.NUMBER, "that humidity after its correction", "1"),
}
MODEL_NAMES = ("schmidt_appleman", "ice_supersaturated_raw", "ice_supersaturated_corrected", "cocip")
_STRETCH_KEYS = stretch_keys(cell_deg=1)
_READ = [name for name in STRETCHES if name in (*FACTS, "flight_level", "observation", "reason", COCIP_DEPTH)]


def built_in_models(has_weather: bool, has_cocip: bool, settings: Settings) -> list[ScoredModel]:
    criterion, *of_humidity, cocip = MODEL_NAMES
    humid = [ScoredModel(name, "humidity", settings.advection.supersaturation_rhi) for name in of_humidity]
    return [ScoredModel(criterion), *humid] * has_weather + [ScoredModel(cocip)] * has_cocip


def has_stored_cocip(runs: Sequence[Result], ledger: Ledger) -> bool:
    having = sum(run.has("cocip") for run in runs)
    if 0 < having < len(runs):
        ledger.warn(f"CoCiP is scored on {having:,} of the {len(runs):,} runs. Add the others with contrail cocip.")
    return having > 0


def stretch_fields(models: Sequence[ScoredModel]) -> Schema:
    """The columns of the table of stretches."""
    fields = dict(FACTS)
    for model in models:
        fields[model.name] = Field(Kind.NUMBER, "1 where this model predicts a contrail, 0 where it does not", "1")
        if not np.isnan(model.threshold):
            unit = "" if model.quantity == "energy" else "1"
            fields[model.value_column] = Field(Kind.NUMBER, f"its {model.quantity}, as the model gives it", unit)
    return fields


def runs_to_score(scope: Scope, ledger: Ledger) -> list[Result]:
    """Those on a day that counts. A store that was made without frames or traffic is refused."""
    runs = scope.counted_runs()
    if not any(run.has("stretches") or len(run.table("frames", ["frame_time"])) for run in runs):
        raise InputError(scope.name, "holds no frame, so nothing was watched.", "Give a store that has some.")
    for run in runs:
        if "traffic" not in run.record.inputs and run.table("flights", ["flight_id"]).empty:
            cause = f"names no flights for {run.window}: it was made without traffic."
            raise InputError(scope.name, cause, "Make the store with contrail run or contrail attribute.")
        attribution = run.record.settings.get("attribution", {})
        if attribution.get("use_humidity") and attribution.get("method") == "joint":
            ledger.warn("The store was attributed with humidity, which favours humidity models. Attribute it again.")
    return runs


def observed_as_asked(
    run: Result, scope: Scope, waypoints: Any, weather: xr.Dataset | None, settings: Settings, ledger: Ledger
) -> pd.DataFrame:
    """The run's own stretches on the days that count, unless it has none or other settings for them were given."""
    used, asked = run.record.settings.get("validation", {}), settings.validation
    given = asked.model_dump(include=OF_OBSERVATIONS, exclude_unset=True)
    if run.has("stretches") and given.items() <= used.items():
        stretches = run.table("stretches", _READ)
    elif waypoints is None or weather is None:
        cause = f"has no stretches for {run.window}{' with these settings' * run.has('stretches')}."
        raise InputError(scope.name, cause, "Give --weather and --traffic, from which they are worked out.")
    else:
        near = [other for other in scope.runs if other.window.overlaps(with_margins(run.window, settings))]
        detections, frames = (join(name, near) for name in ("detections", "frames"))
        images = LazyFrames.joining(*(it.images for it in near))
        waypoints = _with_stored_flight_ids(waypoints, join("flights", near))
        wind_error = run.dataset("wind_error")
        stretches = observe(waypoints, detections, frames, images, weather, wind_error, run.window, settings, ledger)
        stretches = _with_stored_flight_ids(stretches[_READ], run.table("flights", LEG))
    return stretches[scope.counts(stretches["time"])]


def conditions_on(runs: Sequence[Result], where: Mapping[str, Any]) -> Conditions:
    """By the keys of a summary."""
    of_flights = [name for run in runs for name in run.table("flights")] if where else []
    return Conditions(where, list(dict.fromkeys([*_STRETCH_KEYS, *of_flights])))


def chosen_stretches(stretches: pd.DataFrame, run: Result, conditions: Conditions) -> pd.DataFrame:
    keys = {}
    for name in conditions.wanted:
        key = _STRETCH_KEYS.get(name)
        keys[name] = key.labels(key.number(stretches)) if key else pd.Categorical(_of_flights(stretches, run, name))
    return stretches[conditions.choose(keys, len(stretches))] if keys else stretches


def decided_stretches(stretches: pd.DataFrame, run: Result, settings: Settings, ledger: Ledger) -> pd.DataFrame:
    """Those that are scored. The others are counted by their reason."""
    for reason, count in stretches["reason"][stretches["observation"] == UNKNOWN].value_counts().items():
        ledger.drop(f"validation: {reason}", count)
    decided = stretches[is_watched(stretches)]
    at_edge = (stretches["observation"] != UNKNOWN).sum() - len(decided)
    ledger.drop("validation: a contrail where no stretch could have been found clear", at_edge)
    doubtful = decided["confidence"] < settings.validation.min_confidence
    ledger.drop("validation: attributed with too little confidence", doubtful.sum())
    return decided.assign(aircraft_type=_of_flights(decided, run, "aircraft_type").fillna(""))[~doubtful]


def predict_stretches(
    decided: pd.DataFrame, waypoints: Any, weather: xr.Dataset | None, settings: Settings, ledger: Ledger
) -> pd.DataFrame:
    """With the FACTS, and the columns of the built-in models. Without `waypoints`, the stored positions serve."""
    if waypoints is None:
        flown = decided.rename(columns={"longitude": "lon", "latitude": "lat"})
        flown = flown.assign(pressure_altitude_m=flown["flight_level"] * METRES_PER_FLIGHT_LEVEL)
    else:
        flown = _with_lead_in(decided, with_plain_names(cut_stretches(waypoints, settings)))
        ledger.drop("validation: not in the traffic that was given", len(decided) - flown["observation"].count())
    counted = flown["observation"].notna().to_numpy()
    models: dict[str, Any] = {}
    if weather is None or waypoints is None:
        depth = flown[COCIP_DEPTH]
        is_thick = (depth >= settings.validation.cocip_min_optical_depth) & (depth > 0)
        models["cocip"] = is_thick.astype(float).where(depth.notna())
    if weather is not None:
        flown = formation_conditions(flown, weather, settings)
        forms = models["schmidt_appleman"] = flown["schmidt_appleman"].astype(float).where(flown["rhi"].notna())
        for name, rhi in (("ice_supersaturated_raw", flown["rhi_raw"]), ("ice_supersaturated_corrected", flown["rhi"])):
            models |= {name: forms * (rhi >= settings.advection.supersaturation_rhi), f"{name}_value": forms * rhi}
        if waypoints is not None and settings.validation.cocip and forms[counted].notna().any():
            from contrail_core.observation.cocip import predict_cocip

            models["cocip"] = predict_cocip(flown, counted, weather, settings, ledger)
    table = flown.assign(end_time=flown["time"] + MINUTE, observed=flown["observation"] == CONTRAIL, **models)
    table = table.rename(columns=_EXPORTED_AS).filter([*FACTS, *models])
    return table[counted].astype({"frames_watched": int})


def in_whole_flights(parts: Iterable[tuple[Result, pd.DataFrame]]) -> Iterator[pd.DataFrame]:
    """The runs' stretches by flight and time. A flight waits while the next run may tell of it too."""
    waiting = None
    for run, part in parts:
        if waiting is not None:
            goes_on = is_among(waiting["flight_id"], waiting["flight_id"][waiting["time"] >= run.window.start - REACH])
            if not goes_on.all():
                yield _each_once(waiting[~goes_on])
            part = pd.concat([waiting[goes_on], part], ignore_index=True)
        waiting = part
    if waiting is not None and len(waiting):
        yield _each_once(waiting)


def add_up(
    parts: Iterable[pd.DataFrame], own_models: Sequence[OwnModel], sums: ScoreSums, settings: Settings, ledger: Ledger
) -> Iterator[pd.DataFrame]:
    """Adds each part to `sums`, and yields it with the columns of `stretch_fields`."""
    options, matched = settings.validation, np.zeros(len(own_models), int)
    for part in parts:
        for number, model in enumerate(own_models):
            columns = pd.DataFrame(model.columns(part, options, ledger))
            matched[number] += columns[model.scored.name].count()
            part = pd.concat([part, columns.fillna(0) if options.unpredicted == "no-contrail" else columns], axis=1)
        part = part.reindex(columns=list(stretch_fields(sums.models)))
        sums.add(part)
        yield part
    if watched := int(sums.watched["stretches"]):
        for model, count in zip(own_models, matched, strict=True):
            model.check_matched(count, watched, part, options, ledger)


def _each_once(stretches: pd.DataFrame) -> pd.DataFrame:
    """Where two runs tell of one stretch, a contrail that either saw holds."""
    flight, time = pd.factorize(stretches["flight_id"], sort=True)[0], stretches["time"].to_numpy()
    order = np.lexsort((~stretches["observed"].to_numpy(), time, flight))
    is_first = np.append(True, (np.diff(flight[order]) != 0) | (time[order][1:] != time[order][:-1]))
    return stretches.iloc[order[is_first]].reset_index(drop=True)


def _of_flights(stretches: pd.DataFrame, run: Result, column: str) -> pd.Series:
    flights = run.table("flights", list({"flight_id", column})).drop_duplicates("flight_id")
    codes, flight_ids = pd.factorize(stretches["flight_id"])
    values = flights[column].set_axis(flights["flight_id"]).reindex(flight_ids)
    return pd.Series(values.array.take(codes), stretches.index)


def _with_lead_in(decided: pd.DataFrame, flown: pd.DataFrame) -> pd.DataFrame:
    """The traffic's stretches near the decided ones. They are tied by aircraft and time, since ids may differ."""
    key = ["icao24", "time"]
    observed = decided[[*key, "flight_id", "length_km", "observation", "confidence", "frames_watched", COCIP_DEPTH]]
    flown = flown.drop(columns="length_km").merge(observed.drop_duplicates(key), "left", on=key, suffixes=("_read", ""))
    observed_times = flown["time"].where(flown["observation"].notna()).groupby(flown["segment"])
    near = flown["time"].between(observed_times.transform("min") - _LEAD_IN, observed_times.transform("max") + _LEAD_IN)
    return flown.assign(flight_id=flown["flight_id"].fillna(flown.pop("flight_id_read")))[near]


def _with_stored_flight_ids(stretches: pd.DataFrame, flights: pd.DataFrame) -> pd.DataFrame:
    """Name flights as the store does, so that the two can be joined."""
    ours = stretches.groupby("flight_id").agg(icao24=("icao24", "first"), first=("time", "min"), last=("time", "max"))
    pairs = ours.reset_index().merge(flights[LEG], on="icao24", suffixes=("", "_stored"))
    pairs = pairs[(pairs["first"] <= pairs["last_position_time"]) & (pairs["first_position_time"] <= pairs["last"])]
    stored = pairs.drop_duplicates("flight_id").set_index("flight_id")["flight_id_stored"]
    return stretches.assign(flight_id=renamed(as_text(stretches["flight_id"]), stored))
