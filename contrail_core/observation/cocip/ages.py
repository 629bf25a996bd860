"""Observed contrails and CoCiP's by age, as the imager shows both."""

import numpy as np
import pandas as pd

from contrail_core.attribution.sightings import in_footprint, nearest_frame
from contrail_core.base.geometry.footprint import BLUR_PX, pixel_footprint
from contrail_core.base.settings import Settings
from contrail_core.flights.interpolation import seconds
from contrail_core.observation.cocip.model import STEP_S


def as_seen(plumes: pd.DataFrame, frames: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """The imager's blur widens a contrail, and thins it by as much."""
    sensor = frames[["satellite_longitude", "nadir_pixel_km"]].iloc[0]
    pixel_km = pixel_footprint(plumes["lon"].to_numpy(), plumes["lat"].to_numpy(), *sensor).across_km(np.pi / 4)
    width_km = np.hypot(plumes["width_km"], BLUR_PX * np.fmax(pixel_km, settings.imagery.grid_step_km))
    return plumes.assign(width_km=width_km, optical_depth=plumes["optical_depth"] * plumes["width_km"] / width_km)


def as_sighted(plumes: pd.DataFrame, frames: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """The steps that a frame could have shown, blurred. They are `cut_off` where it could not have shown the next."""
    plumes = plumes[plumes["age_s"].between(settings.validation.watch_from_s, settings.advection.max_age_s)]
    frame_s, time_s = seconds(frames["frame_time"]), seconds(plumes["time"])
    reach_s = max(np.median(np.diff(frame_s)) if len(frame_s) > 1 else 0, STEP_S) / 2

    def is_in_view(time_s: np.ndarray, places: pd.DataFrame) -> np.ndarray:
        frame = nearest_frame(frame_s, time_s)
        is_inside = in_footprint(frames, frame, places["lon"].to_numpy(), places["lat"].to_numpy())
        return is_inside & (np.abs(frame_s[frame] - time_s) <= reach_s)

    next_places = plumes.groupby("waypoint")[["lon", "lat"]].shift(-1).fillna(plumes[["lon", "lat"]])
    goes_on = is_in_view(time_s + STEP_S, next_places) & (plumes["age_s"] + STEP_S <= settings.advection.max_age_s)
    return as_seen(plumes.assign(cut_off=~goes_on)[is_in_view(time_s, plumes)], frames, settings)


def count_by_age(sightings: pd.DataFrame, waypoints: pd.Index, settings: Settings) -> pd.DataFrame:
    """Sums by `age_s` for the table COCIP. Those of the `waypoints` that never show have ended at the age of 0.

    A sighting, observed or modelled, counts only from the optical depth at which the imager can be relied on.
    """
    sightings = sightings[sightings["waypoint"].isin(waypoints)].sort_values("age_s", kind="stable")
    is_last = ~sightings.duplicated("waypoint", keep="last")
    sightings = sightings.assign(
        age_s=(sightings["age_s"] / STEP_S).round().clip(lower=1) * STEP_S, cut_off=sightings["cut_off"] & is_last
    )
    shown = sightings[~(sightings["optical_depth"] < settings.validation.cocip_min_optical_depth)]
    last = shown.drop_duplicates("waypoint", keep="last")
    measured = shown.dropna(subset=["optical_depth", "width_km"]).groupby("age_s")
    counts = {
        "ended": pd.concat(
            [pd.Series({0.0: len(waypoints) - len(last)}), (~last["cut_off"]).groupby(last["age_s"]).sum()]
        ),
        "cut_off": last.groupby("age_s")["cut_off"].sum(),
        "measured": measured.size(),
        "optical_depth_sum": measured["optical_depth"].sum(),
        "width_sum_km": measured["width_km"].sum(),
    }
    return pd.DataFrame(counts).fillna(0).rename_axis("age_s")
