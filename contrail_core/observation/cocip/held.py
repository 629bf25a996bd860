"""Hold CoCiP to what was seen: first find what that says of the humidity, then run it in that humidity."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.settings import Settings
from contrail_core.flights.interpolation import sample_weather
from contrail_core.observation.cocip.ages import as_seen
from contrail_core.observation.cocip.humidity import PLACE
from contrail_core.observation.cocip.model import STEP_S, Batch

_TRIAL_RHI, _LEAST_RHI, _MOST_RHI = 1.15, 1.04, 1.5  # of the air around a contrail that is seen
_CLEAR_RHI = 0.85  # at most, where none was
_COLD_ENOUGH_K = 226.0  # in warmer air, a clear sky says nothing of the humidity
_LATER_WEIGHT, _END_WEIGHT = 0.15, 0.3  # of a seen contrail's later steps and of its end, beside where it formed
_MOST_SCALING = 4.0
_RHI_ERROR, _RHI_ERROR_LEFT = 0.15, 0.03  # where nothing was seen, and where much was


def fitting_humidity(batch: Batch, sightings: pd.DataFrame) -> tuple[pd.Series, pd.DataFrame]:
    """For each seen contrail, the humidity that gives it its measured ice, and its path in a trial run."""
    waypoints = batch.waypoints
    until_s = _at_both_ends(waypoints["seen_until_s"], waypoints)

    def rule(air: dict[str, np.ndarray]) -> np.ndarray:
        return np.where(air["age_s"] <= until_s.reindex(air["waypoint"]).to_numpy() + 2 * STEP_S, _TRIAL_RHI, 0.0)

    trial = batch.plumes(rule, until_s.notna())
    ratio = _measured_over_modelled(sightings, trial).reindex(waypoints.index).fillna(1)
    # The ice grows with the excess humidity, and the crystals' area with the ice to the power of 2/3.
    rhi = (1 + (_TRIAL_RHI - 1) * ratio**1.5).clip(_LEAST_RHI, _MOST_RHI)
    return rhi.where(waypoints["seen_until_s"].notna()), trial


def humidity_evidence(waypoints: pd.DataFrame, trial: pd.DataFrame) -> pd.DataFrame:
    """The `least` and `most` humidity at the places that tell of it, with a `weight`."""
    is_clear = waypoints["is_clear"] & (waypoints["temperature_k"] < _COLD_ENOUGH_K)
    seen = waypoints.dropna(subset="fitting_rhi")
    trial = trial.join(seen[["seen_until_s", "fitting_rhi", "cut_off"]], on="waypoint", how="inner")
    is_over = trial["age_s"] > trial["seen_until_s"] + STEP_S / 2
    ends = trial[is_over & ~trial["cut_off"]].drop_duplicates("waypoint")
    parts = [
        waypoints.loc[is_clear, PLACE].assign(least=0.0, most=_CLEAR_RHI, weight=1.0),
        seen[PLACE].assign(least=seen["fitting_rhi"], most=seen["fitting_rhi"], weight=1.0),
        trial.loc[~is_over, PLACE].assign(least=_LEAST_RHI, most=_MOST_RHI, weight=_LATER_WEIGHT),
        ends[PLACE].assign(least=0.0, most=_CLEAR_RHI, weight=_END_WEIGHT),
    ]
    return pd.concat(parts, ignore_index=True)


def held_plumes(
    batch: Batch,
    sightings: pd.DataFrame,
    frames: pd.DataFrame,
    correction: xr.Dataset,
    settings: Settings,
    errors: float,
) -> pd.DataFrame:
    """In the corrected humidity, moved by so many of its `errors`.

    The air of a seen contrail is kept supersaturated until its last sighting. What then remains between model and
    measurement is scaled away, and a contrail where it was seen clear is thinned until it would not have shown.
    """
    waypoints, options = batch.waypoints, settings.validation
    kept = waypoints[["seen_until_s", "fitting_rhi"]].apply(partial(_at_both_ends, waypoints=waypoints))

    def rule(air: dict[str, np.ndarray]) -> np.ndarray:
        change, doubt = sample_weather(correction, ["change", "doubt"], *(air[name] for name in PLACE)).values()
        rhi = air["rhi"] + change + errors * (_RHI_ERROR_LEFT + _RHI_ERROR * doubt)
        until_s, fitting = kept.reindex(air["waypoint"]).to_numpy().T
        floor = np.where(air["age_s"] <= until_s + STEP_S / 2, fitting, 0)
        return rhi.clip(floor, _MOST_RHI)

    plumes = batch.plumes(rule)
    watched = plumes[plumes["age_s"].between(options.watch_from_s, options.watch_until_s)]
    thickest = as_seen(watched, frames, settings).groupby("waypoint")["optical_depth"].max()
    thinning = (options.cocip_min_optical_depth / thickest[waypoints["is_clear"][thickest.index]]).clip(upper=1)
    scaling = pd.concat([_measured_over_modelled(sightings, plumes), thinning]).reindex(plumes["waypoint"]).fillna(1)
    scaled = ["optical_depth", "energy_j", "longwave_j", "shortwave_j"]
    return plumes.assign(**plumes[scaled].mul(scaling.to_numpy(), axis=0))


def _at_both_ends(values: pd.Series, waypoints: pd.DataFrame) -> pd.Series:
    """CoCiP's contrail lasts only while that of the next waypoint does."""
    return np.fmax(values, values.groupby(waypoints["segment"]).shift())


def _measured_over_modelled(sightings: pd.DataFrame, plumes: pd.DataFrame) -> pd.Series:
    """By waypoint, of optical depth times width, which the imager's blur leaves as it is."""
    measured, modelled = (
        it[["waypoint", "age_s"]].assign(ice_km=it["optical_depth"] * it["width_km"]).dropna().sort_values("age_s")
        for it in (sightings, plumes)
    )
    pairs = pd.merge_asof(measured, modelled, on="age_s", by="waypoint", direction="nearest", tolerance=float(STEP_S))
    sums = pairs.dropna().groupby("waypoint").sum()
    return (sums["ice_km_x"] / sums["ice_km_y"]).clip(1 / _MOST_SCALING, _MOST_SCALING)
