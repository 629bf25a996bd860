"""Put the weather, and what each built-in model predicts, beside the minutes that were observed."""

import pandas as pd
import xarray as xr

from contrail_core.base.columns import with_plain_names
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.flights import corrects_humidity, formation_conditions
from contrail_core.observation.stretches import cut_stretches
from contrail_core.store.legs import LEG
from contrail_core.store.stretches import CONTRAIL, MINUTE, UNKNOWN, is_watched

_LEAD_IN = 20 * MINUTE  # of flight around the observed minutes, from which CoCiP learns the aircraft's speed and mass
# Position, altitude and temperature bear the names that pycontrails' Flight knows them by.
_EXPORTED_AS = {
    "lon": "longitude",
    "lat": "latitude",
    "pressure_altitude_m": "altitude",
    "temperature_k": "air_temperature",
    "rhi": "rhi_corrected",
}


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

    minutes = _with_observations(with_plain_names(cut_stretches(waypoints, settings)), decided)
    ledger.drop("validation: not in the traffic that was given", len(decided) - minutes["observation"].count())
    observed_times = minutes["time"].where(minutes["observation"].notna()).groupby(minutes["segment"])
    near = minutes["time"].between(
        observed_times.transform("min") - _LEAD_IN, observed_times.transform("max") + _LEAD_IN
    )
    minutes = formation_conditions(minutes[near], weather, settings)
    counted = minutes["observation"].notna().to_numpy()

    forms = minutes["schmidt_appleman"].astype(float).where(minutes["rhi"].notna())
    table = minutes.assign(
        end_time=minutes["time"] + MINUTE,
        observed=minutes["observation"] == CONTRAIL,
        schmidt_appleman=forms,
        ice_supersaturated_raw=forms * (minutes["rhi_raw"] >= settings.advection.supersaturation_rhi),
        ice_supersaturated_corrected=forms * minutes["ice_supersaturated"],
    )
    if options.cocip and forms[counted].notna().any():
        from contrail_core.observation.cocip import predict_cocip

        table["cocip"] = predict_cocip(minutes, counted, weather, options, ledger, corrects_humidity(weather, settings))
    return table[counted].astype({"frames_watched": int}).rename(columns=_EXPORTED_AS)


def _with_observations(minutes: pd.DataFrame, stretches: pd.DataFrame) -> pd.DataFrame:
    """Tied by aircraft and time, since a flight's id depends on the part of it that was read."""
    minute = ["icao24", "time"]
    observed = stretches[[*minute, "length_km", "observation", "confidence", "frames_watched"]].drop_duplicates(minute)
    return minutes.drop(columns="length_km").merge(observed, "left", on=minute)


def with_stored_flight_ids(stretches: pd.DataFrame, flights: pd.DataFrame) -> pd.DataFrame:
    """Name flights as the store does, so that the two can be joined."""
    ours = stretches.groupby("flight_id").agg(icao24=("icao24", "first"), first=("time", "min"), last=("time", "max"))
    pairs = ours.reset_index().merge(flights[LEG], on="icao24", suffixes=("", "_stored"))
    pairs = pairs[(pairs["first"] <= pairs["last_position_time"]) & (pairs["first_position_time"] <= pairs["last"])]
    stored = pairs.drop_duplicates("flight_id").set_index("flight_id")["flight_id_stored"]
    return stretches.assign(flight_id=stretches["flight_id"].map(stored).fillna(stretches["flight_id"]).astype("str"))
