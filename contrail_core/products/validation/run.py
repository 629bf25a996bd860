"""Put the weather, and what each model predicts, beside the watched stretches, and score the models."""

import pandas as pd
import xarray as xr

from contrail_core.base.columns import with_plain_names
from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.base.margins import days_of, with_margins
from contrail_core.base.settings import Settings
from contrail_core.base.settings.validation import OF_OBSERVATIONS
from contrail_core.detection.frame_folder import LazyFrames
from contrail_core.flights import corrects_humidity, formation_conditions
from contrail_core.observation import observe
from contrail_core.observation.stretches import cut_stretches
from contrail_core.products.summary.scope import Scope
from contrail_core.products.validation.predictions import match_predictions
from contrail_core.products.validation.results import Validation
from contrail_core.products.validation.scores import score_models
from contrail_core.store.joining import join
from contrail_core.store.legs import LEG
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
_FACTS = (
    *("flight_id", "icao24", "callsign", "aircraft_type", "time", "end_time", "longitude", "latitude", "altitude"),
    *("length_km", "frames_watched", "observed", "confidence", "air_temperature", "rhi_raw", "rhi_corrected"),
)
_MODELS = ("schmidt_appleman", "ice_supersaturated_raw", "ice_supersaturated_corrected", "cocip")


def runs_to_score(scope: Scope, ledger: Ledger) -> list[Result]:
    """Those on a day that counts. A store that was made without frames or traffic is refused."""
    runs = [run for run in scope.runs if scope.counts(pd.Series(days_of(run.window), dtype="datetime64[ns]")).any()]
    if all(run.table("frames", ["frame_time"]).empty for run in runs):
        raise InputError(scope.name, "holds no frame, so nothing was watched.", "Give a store that has some.")
    for run in runs:
        if "traffic" not in run.record.inputs and run.table("flights").empty:
            cause = f"names no flights for {run.window}: it was made without traffic."
            raise InputError(scope.name, cause, "Make the store with contrail run or contrail attribute.")
        attribution = run.record.settings.get("attribution", {})
        if attribution.get("use_humidity") and attribution.get("method") == "joint":
            ledger.warn("The store was attributed with humidity, which favours humidity models. Attribute it again.")
    return runs


def observed_as_asked(
    run: Result, scope: Scope, waypoints: pd.DataFrame, weather: xr.Dataset, settings: Settings, ledger: Ledger
) -> pd.DataFrame:
    """The run's own stretches on the days that count, unless it has none or other settings for them were given."""
    used, asked = run.record.settings.get("validation", {}), settings.validation
    given = asked.model_dump(include=OF_OBSERVATIONS, exclude_unset=True)
    if run.has("stretches") and given.items() <= used.items():
        stretches = run.table("stretches")
    else:
        near = [other for other in scope.runs if other.window.overlaps(with_margins(run.window, settings))]
        detections, frames, flights = (join(name, near) for name in ("detections", "frames", "flights"))
        images = LazyFrames.joining(*(it.images for it in near))
        waypoints, wind_error = _with_stored_flight_ids(waypoints, flights), run.dataset("wind_error")
        stretches = observe(waypoints, detections, frames, images, weather, wind_error, run.window, settings, ledger)
    return stretches[scope.counts(stretches["time"])]


def predict_stretches(
    stretches: pd.DataFrame, waypoints: pd.DataFrame, weather: xr.Dataset, settings: Settings, ledger: Ledger
) -> pd.DataFrame:
    """The watched stretches, with a column of 1, 0 or NaN for each model."""
    options = settings.validation
    for reason, count in stretches["reason"][stretches["observation"] == UNKNOWN].value_counts().items():
        ledger.drop(f"validation: {reason}", count)
    decided = stretches[is_watched(stretches)]
    at_edge = (stretches["observation"] != UNKNOWN).sum() - len(decided)
    ledger.drop("validation: a contrail where no stretch could have been found clear", at_edge)
    doubtful = decided["confidence"] < options.min_confidence
    ledger.drop("validation: attributed with too little confidence", doubtful.sum())
    decided = decided[~doubtful]

    flown = _with_observations(with_plain_names(cut_stretches(waypoints, settings)), decided)
    ledger.drop("validation: not in the traffic that was given", len(decided) - flown["observation"].count())
    observed_times = flown["time"].where(flown["observation"].notna()).groupby(flown["segment"])
    near = flown["time"].between(observed_times.transform("min") - _LEAD_IN, observed_times.transform("max") + _LEAD_IN)
    flown = formation_conditions(flown[near], weather, settings)
    counted = flown["observation"].notna().to_numpy()

    forms = flown["schmidt_appleman"].astype(float).where(flown["rhi"].notna())
    table = flown.assign(
        end_time=flown["time"] + MINUTE,
        observed=flown["observation"] == CONTRAIL,
        schmidt_appleman=forms,
        ice_supersaturated_raw=forms * (flown["rhi_raw"] >= settings.advection.supersaturation_rhi),
        ice_supersaturated_corrected=forms * flown["ice_supersaturated"],
    )
    if options.cocip and forms[counted].notna().any():
        from contrail_core.observation.cocip import predict_cocip

        table["cocip"] = predict_cocip(flown, counted, weather, options, ledger, corrects_humidity(weather, settings))
    return table[counted].astype({"frames_watched": int}).rename(columns=_EXPORTED_AS)


def check_watched(name: str, parts: list[pd.DataFrame], traffic: str, settings: Settings) -> None:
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


def score_stretches(
    stretches: pd.DataFrame, scope: Scope, own_models: pd.DataFrame, weather: str, settings: Settings, ledger: Ledger
) -> Validation:
    """`stretches` come from `predict_stretches`, and `own_models` from `read_predictions`. `weather` is its name."""
    stretches = _with_stored_flight_ids(stretches, join("flights", scope.runs))
    # Where two runs tell of one stretch, a contrail that either saw holds.
    stretches = stretches.sort_values(["flight_id", "time", "observed"])
    stretches = stretches.drop_duplicates(["flight_id", "time"], keep="last", ignore_index=True)
    if not stretches["observed"].any():
        ledger.warn("No contrail was observed on any watched stretch, so hit rates are undefined.")
    models = [model for model in _MODELS if model in stretches and stretches[model].notna().any()]
    if not models and not len(own_models):
        cause = "has no humidity along the flights, and every model needs it."
        raise InputError(weather, cause, "Add specific or relative humidity, or give --predictions.")
    for name, rows in own_models.groupby("model", sort=False):
        models.append(f"own_{name}" if name in (*_FACTS, *_MODELS) else name)
        stretches[models[-1]] = match_predictions(stretches, rows, settings.validation, ledger)
    results = score_models(stretches, models, settings.validation)
    left_out = {day: reason for day, reason in scope.lacking_days().items() if day in scope.left_out}
    return Validation(results, stretches[[*_FACTS, *models]], scope.simulated, ledger, scope.poor, left_out)


def _with_observations(flown: pd.DataFrame, stretches: pd.DataFrame) -> pd.DataFrame:
    """Tied by aircraft and time, since a flight's id depends on the part of it that was read."""
    key = ["icao24", "time"]
    observed = stretches[[*key, "length_km", "observation", "confidence", "frames_watched"]].drop_duplicates(key)
    return flown.drop(columns="length_km").merge(observed, "left", on=key)


def _with_stored_flight_ids(stretches: pd.DataFrame, flights: pd.DataFrame) -> pd.DataFrame:
    """Name flights as the store does, so that the two can be joined."""
    ours = stretches.groupby("flight_id").agg(icao24=("icao24", "first"), first=("time", "min"), last=("time", "max"))
    pairs = ours.reset_index().merge(flights[LEG], on="icao24", suffixes=("", "_stored"))
    pairs = pairs[(pairs["first"] <= pairs["last_position_time"]) & (pairs["first_position_time"] <= pairs["last"])]
    stored = pairs.drop_duplicates("flight_id").set_index("flight_id")["flight_id_stored"]
    return stretches.assign(flight_id=stretches["flight_id"].map(stored).fillna(stretches["flight_id"]).astype("str"))
