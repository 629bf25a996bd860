"""From a store, weather and traffic to the table of stretches, with what each model says of them."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from contrail_core.advection import formation_conditions
from contrail_core.errors import InputError
from contrail_core.geometry.extent import Box, Window
from contrail_core.ledger import Ledger
from contrail_core.settings import Settings
from contrail_core.sources.paths import name_files
from contrail_core.sources.traffic import read_traffic
from contrail_core.sources.weather import read_weather
from contrail_core.store.reading import Store
from contrail_core.validation.breakdowns import score_models
from contrail_core.validation.predictions import match_predictions, read_predictions
from contrail_core.validation.results import ValidationResults
from contrail_core.validation.stretches import (
    count_looks,
    measure_stretches,
    observed_confidence,
    with_stored_flight_ids,
)

logger = logging.getLogger(__name__)
Progress = Callable[[Iterable[int], int, str], Iterable[int]]

_FASTEST_WIND_KM_S = 0.1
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


@dataclass(frozen=True)
class Validation:
    results: ValidationResults
    stretches: pd.DataFrame
    simulated: bool


def validate_store(
    store: Store,
    weather: Sequence[str],
    traffic: Sequence[str],
    predictions: Sequence[str],
    settings: Settings,
    ledger: Ledger,
    progress: Progress = lambda items, _total, _doing: items,
) -> Validation:
    own_models = read_predictions(predictions, settings, ledger)
    detections, frames = store.table("detections"), store.table("frames")
    _check_attributed(store, frames)
    parts, refusals = [], []
    for window, box in _flown_extents(store, frames, settings):
        logger.info("Following the flights of %s.", window)
        try:
            parts.append(
                _watched_stretches(weather, traffic, window, box, detections, frames, settings, ledger, progress)
            )
        except InputError as error:
            refusals.append((window, error))
    if not parts:
        raise refusals[0][1]
    for window, refusal in refusals:
        ledger.warn(f"{window} is left out. {refusal.source} {refusal.cause}")
    stretches = with_stored_flight_ids(pd.concat(parts, ignore_index=True), store.table("flights"))
    _check_stretches(store, stretches, detections, name_files(traffic), settings, ledger)
    stretches = stretches.sort_values(["flight_id", "time"], ignore_index=True)
    models = [model for model in _MODELS if model in stretches and stretches[model].notna().any()]
    if not models and not len(own_models):
        cause = "has no humidity along the flights, and every model needs it."
        raise InputError(name_files(weather), cause, "Add specific or relative humidity, or give --predictions.")
    for name, rows in own_models.groupby("model", sort=False):
        models.append(f"own_{name}" if name in (*_FACTS, *_MODELS) else name)
        stretches[models[-1]] = match_predictions(stretches, rows, settings.validation, ledger)
    results = score_models(stretches, models, settings.validation)
    return Validation(results, stretches[[*_FACTS, *models]], any(part.record.simulated for part in store.partitions))


def _check_attributed(store: Store, frames: pd.DataFrame) -> None:
    if frames.empty:
        raise InputError(store.url, "holds no frame, so nothing was watched.", "Give a store that has some.")
    if bare := [
        part for part in store.partitions if "traffic" not in part.record.inputs and part.table("flights").empty
    ]:
        cause = f"names no flights for {bare[0].window}: it was made without traffic."
        raise InputError(store.url, cause, "Make the store with contrail run or contrail attribute.")


def _flown_extents(store: Store, frames: pd.DataFrame, settings: Settings) -> Iterable[tuple[Window, Box]]:
    """When and where each partition's stretches were flown. The windows do not overlap."""
    options, flown_until = settings.validation, pd.Timestamp.min
    for partition in store.partitions:
        times = frames["frame_time"][partition.window.contains(frames["frame_time"])]
        if len(times):
            window = Window.around(times).widened(options.watch_until_s, -options.late_look_s)
            if window.end > flown_until:
                box = partition.box.widened(_FASTEST_WIND_KM_S * options.watch_until_s)
                yield Window(max(window.start, flown_until), window.end), box
                flown_until = window.end


def _watched_stretches(
    weather_paths: Sequence[str],
    traffic_paths: Sequence[str],
    window: Window,
    box: Box,
    detections: pd.DataFrame,
    frames: pd.DataFrame,
    settings: Settings,
    ledger: Ledger,
    progress: Progress,
) -> pd.DataFrame:
    options = settings.validation
    margin_s = settings.traffic.max_gap_s + settings.traffic.step_s
    ledger.focus_on(window.widened(after_s=options.late_look_s))
    weather = read_weather(weather_paths, settings, ledger, window.widened(after_s=options.watch_until_s), box)
    waypoints = read_traffic(traffic_paths, settings, ledger, window.widened(margin_s, margin_s), box)
    waypoints = formation_conditions(measure_stretches(waypoints), weather, settings)

    flown = (window.contains(waypoints["time"]) & waypoints["end_time"].notna()).to_numpy()
    near = frames[window.widened(after_s=options.watch_until_s).contains(frames["frame_time"])]
    looks = np.zeros(len(waypoints), int)
    looks[flown] = count_looks(waypoints[flown], near, weather, settings, ledger)
    confidence = observed_confidence(waypoints, detections)
    doubtful = (looks > 0) & (confidence < options.min_confidence)
    ledger.drop("validation: attributed with too little confidence", doubtful.sum())
    counted = (looks > 0) & ~doubtful

    forms = waypoints["schmidt_appleman"].astype(float).where(waypoints["rhi"].notna())
    table = waypoints.assign(
        frames_watched=looks,
        observed=~np.isnan(confidence),
        confidence=confidence,
        schmidt_appleman=forms,
        ice_supersaturated_raw=forms * (waypoints["rhi_raw"] >= settings.advection.supersaturation_rhi),
        ice_supersaturated_corrected=forms * waypoints["ice_supersaturated"],
    )
    if options.cocip and forms[counted].notna().any():
        from contrail_core.validation.cocip import predict_cocip

        table["cocip"] = predict_cocip(waypoints, counted, weather, options, ledger, progress)
    return table[counted].rename(columns=_EXPORTED_AS)


def _used_humidity(settings: dict[str, Any]) -> bool:
    attribution = settings.get("attribution", {})
    return bool(attribution.get("use_humidity")) and attribution.get("method") == "joint"


def _check_stretches(
    store: Store, stretches: pd.DataFrame, detections: pd.DataFrame, traffic: str, settings: Settings, ledger: Ledger
) -> None:
    options = settings.validation
    if stretches.empty:
        raise InputError(
            store.url,
            f"has watched no stretch of the flights in {traffic}: none stayed in view from an age of "
            f"{options.watch_from_s:g} to {options.watch_until_s:g} s, with a frame from {options.late_look_s:g} s on.",
            "Give traffic and weather that start before the frames, or see the setting validation.late_look_s.",
        )
    if any(_used_humidity(partition.record.settings) for partition in store.partitions):
        ledger.note("The attribution used humidity, which favours humidity models: see attribution.use_humidity.")
    named = detections["icao24"][detections["icao24"] != ""]
    if len(named) and not named.isin(stretches["icao24"]).any():
        ledger.warn(f"None of the aircraft that the store names is in {traffic}. Was it made from other traffic?")
    elif not stretches["observed"].any():
        ledger.warn("No contrail was observed on any watched stretch, so hit rates are undefined.")
