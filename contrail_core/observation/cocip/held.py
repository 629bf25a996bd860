"""Hold CoCiP to what was seen: first find what that says of the humidity, then run it in that humidity."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.settings import Settings
from contrail_core.flights.interpolation import sample_weather
from contrail_core.observation.cocip.ages import as_seen, as_sighted
from contrail_core.observation.cocip.humidity import PLACE
from contrail_core.observation.cocip.model import STEP_S, CocipBatch

_TRIAL_RHI, _LEAST_RHI, _MOST_RHI = 1.15, 1.04, 1.5  # of the air around a contrail that is seen
_CLEAR_RHI = 0.95  # at most, where none was
_COLD_ENOUGH_K = 226.0  # in warmer air, a clear sky says nothing of the humidity
_LATER_WEIGHT = 0.15  # of a seen contrail's later steps, beside the place where it formed
_FITTING_LASTS_S = 3600  # after the last sighting
_MOST_SCALING = 4.0
_RHI_ERROR, _RHI_ERROR_LEFT = 0.2, 0.08  # where nothing was seen, and where much was
# How thick a contrail may be that was looked for in vain, in the imager's limits. An old one is no line any more.
_MISSED_YOUNG, _MISSED_OLD, _LIMIT_ERROR = 0.9, 2.0, 2.0
_ICE = ["measured_km", "modelled_km"]


def fitting_humidity(batch: CocipBatch, sightings: pd.DataFrame) -> tuple[pd.Series, pd.DataFrame]:
    """For each seen contrail, the humidity that gives it its measured ice, and its path in a trial run."""
    waypoints = batch.waypoints
    until_s = _at_both_ends(waypoints["seen_until_s"], waypoints)

    def rule(air: dict[str, np.ndarray]) -> np.ndarray:
        return np.where(air["age_s"] <= until_s.reindex(air["waypoint"]).to_numpy() + STEP_S, _TRIAL_RHI, 0.0)

    trial = batch.plumes(rule, until_s.notna())
    ratio = _ratio(_measured_and_modelled(sightings, trial).groupby("waypoint").sum())
    # The ice grows with the excess humidity, and the crystals' area with the ice to the power of 2/3.
    rhi = 1 + (_TRIAL_RHI - 1) * ratio.reindex(waypoints.index, fill_value=1) ** 1.5
    return rhi.clip(_LEAST_RHI, _MOST_RHI).where(waypoints["seen_until_s"].notna()), trial


def humidity_evidence(waypoints: pd.DataFrame, trial: pd.DataFrame) -> pd.DataFrame:
    """The `least` and `most` humidity at the places that tell of it, with a `weight`."""
    is_clear = waypoints["is_clear"] & (waypoints["temperature_k"] < _COLD_ENOUGH_K)
    seen = waypoints.dropna(subset="fitting_rhi")
    was_seen = trial["age_s"] <= trial["waypoint"].map(waypoints["seen_until_s"]) + STEP_S / 2
    parts = [
        waypoints.loc[is_clear, PLACE].assign(least=0.0, most=_CLEAR_RHI, weight=1.0),
        seen[PLACE].assign(least=seen["fitting_rhi"], most=seen["fitting_rhi"], weight=1.0),
        trial.loc[was_seen, PLACE].assign(least=_LEAST_RHI, most=_MOST_RHI, weight=_LATER_WEIGHT),
    ]
    return pd.concat(parts, ignore_index=True)


def held_plumes(
    batch: CocipBatch,
    sightings: pd.DataFrame,
    frames: pd.DataFrame,
    correction: xr.Dataset,
    settings: Settings,
    errors: int,
) -> pd.DataFrame:
    """In the corrected humidity. With `errors` of 1 it is moister and the imager blinder, and with -1 the reverse.

    The air of a seen contrail keeps its fitting humidity until the last sighting, and what then remains between model
    and measurement is scaled away. A contrail that was looked for in vain is thinned until it would not have shown.
    """
    waypoints = batch.waypoints
    kept = waypoints[["seen_until_s", "fitting_rhi"]].apply(partial(_at_both_ends, waypoints=waypoints))

    def rule(air: dict[str, np.ndarray]) -> np.ndarray:
        change, doubt = sample_weather(correction, ["change", "doubt"], *(air[name] for name in PLACE)).values()
        rhi = air["rhi"] + change + errors * (_RHI_ERROR_LEFT + _RHI_ERROR * doubt)
        until_s, fitting = kept.reindex(air["waypoint"]).to_numpy().T
        kept_share = np.exp(-(air["age_s"] - until_s - STEP_S).clip(0) / _FITTING_LASTS_S)
        return (rhi + np.nan_to_num(kept_share * (fitting - rhi).clip(0))).clip(0, _MOST_RHI)

    plumes = batch.plumes(rule, _at_both_ends(waypoints["stretch"], waypoints).notna())
    plumes = _scaled(plumes, _scaling_to_measured(sightings, plumes))
    most = _most_depth(plumes, waypoints, frames, settings) * _LIMIT_ERROR**errors
    thinning = most / as_seen(plumes, frames, settings)["optical_depth"]
    return _scaled(plumes, thinning.fillna(1).clip(upper=1).groupby(plumes["waypoint"]).cummin())


def _most_depth(plumes: pd.DataFrame, waypoints: pd.DataFrame, frames: pd.DataFrame, settings: Settings) -> pd.Series:
    """Of the steps that were looked for in vain: those of a clear stretch, and those after a contrail's end."""
    own = waypoints.loc[plumes["waypoint"], ["is_clear", "seen_until_s", "cut_off"]].set_axis(plumes.index)
    has_ended = ~own["cut_off"] & (plumes["age_s"] > own["seen_until_s"] + STEP_S / 2)
    # The frames after midnight are the next day's, so the ages that made the observation count without them.
    looked_until_s = (own["seen_until_s"] + 1.5 * STEP_S).fillna(settings.validation.watch_until_s)
    in_view = plumes.index.isin(as_sighted(plumes, frames, settings).index) | (plumes["age_s"] <= looked_until_s)
    is_young = own["is_clear"] & (plumes["age_s"] <= settings.validation.watch_until_s)
    most = settings.validation.cocip_min_optical_depth * is_young.map({True: _MISSED_YOUNG, False: _MISSED_OLD})
    return most.astype(float).where((own["is_clear"] | has_ended) & in_view)


def _at_both_ends(values: pd.Series, waypoints: pd.DataFrame) -> pd.Series:
    """CoCiP's contrail lasts only while that of the next waypoint does."""
    return np.fmax(values, values.groupby(waypoints["segment"]).shift())


def _scaled(plumes: pd.DataFrame, by: pd.Series) -> pd.DataFrame:
    """Thin ice forces in proportion to its optical depth."""
    return plumes.assign(**plumes[["optical_depth", "energy_j", "longwave_j", "shortwave_j"]].mul(by.fillna(1), axis=0))


def _scaling_to_measured(sightings: pd.DataFrame, plumes: pd.DataFrame) -> pd.Series:
    """For each step, by the sighting that is nearest in age and the two beside it, since a single one is noisy."""
    pairs = _measured_and_modelled(sightings, plumes)
    of_each = pairs.groupby("waypoint")[_ICE]
    pairs = pairs.assign(ratio=_ratio(pairs[_ICE] + of_each.shift(fill_value=0) + of_each.shift(-1, fill_value=0)))
    steps = plumes[["waypoint", "age_s"]].sort_values("age_s")
    return pd.merge_asof(steps, pairs, on="age_s", by="waypoint", direction="nearest")["ratio"].set_axis(steps.index)


def _measured_and_modelled(sightings: pd.DataFrame, plumes: pd.DataFrame) -> pd.DataFrame:
    """Optical depth times width, which the imager's blur leaves as it is, at each sighting and by age."""
    measured, modelled = (
        it[["waypoint", "age_s"]].assign(**{name: it["optical_depth"] * it["width_km"]}).dropna().sort_values("age_s")
        for name, it in zip(_ICE, (sightings, plumes), strict=True)
    )
    return pd.merge_asof(measured, modelled, on="age_s", by="waypoint", direction="nearest", tolerance=STEP_S).dropna()


def _ratio(ice_km: pd.DataFrame) -> pd.Series:
    return (ice_km["measured_km"] / ice_km["modelled_km"]).clip(1 / _MOST_SCALING, _MOST_SCALING)
