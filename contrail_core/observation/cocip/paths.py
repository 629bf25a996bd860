"""The paths that CoCiP flies: a waypoint a minute, with what was seen of the stretch that starts there."""

import numpy as np
import pandas as pd

from contrail_core.base.columns import with_plain_names
from contrail_core.base.geometry.atmosphere import METRES_PER_FLIGHT_LEVEL
from contrail_core.base.geometry.geodesy import KM_PER_DEGREE, wrap_longitude
from contrail_core.base.settings import Settings
from contrail_core.observation.stretches import covered_stretches, cut_stretches
from contrail_core.store.stretches import CLEAR, CONTRAIL, MINUTE, is_watched

_PATH = ["icao24", "aircraft_type", "time", "lon", "lat", "pressure_altitude_m", "length_km"]


def paths_of(
    stretches: pd.DataFrame, flights: pd.DataFrame, traffic: pd.DataFrame | None, settings: Settings
) -> pd.DataFrame:
    """`stretch` is the row in `stretches`. With `traffic`, flights go on out of view, which tells their mass better."""
    paths = stretches.rename(columns={"longitude": "lon", "latitude": "lat"}).assign(
        aircraft_type=stretches["flight_id"].map(flights.set_index("flight_id")["aircraft_type"]),
        pressure_altitude_m=stretches["flight_level"] * METRES_PER_FLIGHT_LEVEL,
    )
    paths = paths[_PATH].assign(stretch=stretches.index, flight=pd.factorize(stretches["flight_id"])[0])
    if traffic is not None:
        key = ["icao24", "time"]
        flown = with_plain_names(cut_stretches(traffic, settings))[[*_PATH, "segment"]].drop_duplicates(key)
        flown = flown.merge(paths[[*key, "stretch", "flight"]].drop_duplicates(key), "left", on=key)
        flown["flight"] = flown.groupby("segment")["flight"].ffill().groupby(flown["segment"]).bfill()
        paths = pd.concat([flown.dropna(subset="flight"), paths[~paths["stretch"].isin(flown["stretch"])]])
    return paths.sort_values(["flight", "time"], ignore_index=True)


def in_segments(paths: pd.DataFrame) -> pd.DataFrame:
    """With a `segment` for each run of minutes of a `flight`, which goes straight on for two more.

    CoCiP needs the end of the last stretch, and the speed there.
    """
    starts = (paths["flight"].diff() != 0) | (paths["time"].diff() != MINUTE)
    paths = paths.assign(segment=starts.cumsum())
    last = paths.drop_duplicates("segment", keep="last")
    steps = paths.groupby("segment")[["lon", "lat"]].diff().loc[last.index]
    eastward_deg = last["length_km"] / (KM_PER_DEGREE * np.cos(np.radians(last["lat"])))
    east_deg, north_deg = wrap_longitude(steps["lon"]).fillna(eastward_deg), steps["lat"].fillna(0)
    beyond = [
        last.drop(columns="stretch").assign(
            time=last["time"] + minutes * MINUTE,
            lon=wrap_longitude(last["lon"] + minutes * east_deg),
            lat=(last["lat"] + minutes * north_deg).clip(-90, 90),
        )
        for minutes in (1, 2)
    ]
    return pd.concat([paths, *beyond]).dropna(subset="lon").sort_values(["segment", "time"], ignore_index=True)


def what_was_seen(
    stretches: pd.DataFrame, detections: pd.DataFrame, settings: Settings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Of each stretch, and of each sighting of each `stretch`."""
    sighting, row = covered_stretches(stretches, detections)
    sightings = detections[["optical_depth", "width_km"]].iloc[sighting].reset_index(drop=True)
    age = detections["time"].to_numpy()[sighting] - stretches["time"].to_numpy()[row]
    # An optical depth is the mean over the outline, whose width is its area over its length.
    width_km = (detections["area_km2"] / detections["length_km"]).fillna(detections["width_km"]).to_numpy()[sighting]
    sightings = sightings.assign(stretch=row, age_s=age / np.timedelta64(1, "s"), width_km=width_km)
    ages_s = sightings.groupby("stretch")["age_s"].agg(["min", "max"]).reindex(stretches.index)
    # Sightings after midnight are in the next day's table, but count in this day's `visible_s`.
    until_s = np.fmax(
        ages_s["max"], ages_s["min"].fillna(settings.validation.late_look_s) + stretches["visible_s"].fillna(0)
    )
    is_contrail = stretches["observation"] == CONTRAIL
    # Where `cut_off` is unknown, the contrails of the last frame count as cut off.
    is_last = (detections["frame_time"] == detections["frame_time"].max()).to_numpy()
    is_in_last_frame = stretches.index.isin(row[is_last[sighting]])
    seen = {
        "seen_until_s": until_s.where(is_contrail),
        "cut_off": stretches["cut_off"].astype("boolean").fillna(pd.Series(is_in_last_frame)).astype(bool),
        "is_clear": stretches["observation"] == CLEAR,
        "is_compared": is_contrail & is_watched(stretches) & ages_s["max"].notna(),
    }
    cut_off = seen["cut_off"] | (until_s > ages_s["max"] + MINUTE.total_seconds())
    return pd.DataFrame(seen), sightings.assign(cut_off=cut_off.to_numpy()[row])[is_contrail.to_numpy()[row]]
