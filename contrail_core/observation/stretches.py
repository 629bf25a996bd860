"""Cut flights into stretches, the whole minutes of the clock, and tie sightings to those in which they formed."""

import numpy as np
import pandas as pd

from contrail_core.attribution.gaps import bridge_straight_gaps
from contrail_core.base.columns import ENERGIES, FLIGHT_NAMES, WAYPOINTS, by_flight_and_time
from contrail_core.base.geometry.geodesy import distance_km
from contrail_core.base.settings import Settings
from contrail_core.flights.interpolation import seconds
from contrail_core.flights.resampling import expand_ranges, resample
from contrail_core.store.stretches import MINUTE_S

OF_SIGHTINGS = ["flight_id", "contrail_id", "confidence", "formed_from", "formed_until", "time", "frame_time"]
OF_SIGHTINGS += ENERGIES
_MINUTES_A_FLIGHT = 1 << 32  # more than have passed since 1970, so that flight and minute make one number


def cut_stretches(waypoints: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """A waypoint at each whole minute, by flight and time, whatever the step of the traffic. Names are coded.

    `end_lon`, `end_lat` and `length_km` describe the stretch that starts there, and are missing at a segment's end.
    Gaps are filled where attribution fills them, so that every attributed contrail finds its stretches.
    """
    ordered = by_flight_and_time(waypoints[list(WAYPOINTS)])
    ordered, _ = bridge_straight_gaps(ordered, settings.attribution.straight_gap_s)
    starts_segment = (np.diff(ordered["segment"], prepend=-1) != 0) | (np.diff(ordered["flight"], prepend=-1) != 0)
    ordered = ordered.assign(segment=starts_segment.cumsum())
    starts = resample(ordered, MINUTE_S)
    names = ordered[[*FLIGHT_NAMES, "aircraft_type", "segment"]].iloc[starts.pop("waypoint")].reset_index(drop=True)
    goes_on, lon, lat = np.diff(names["segment"], append=-1) == 0, starts["lon"].to_numpy(), starts["lat"].to_numpy()
    end_lon, end_lat = (np.where(goes_on, np.roll(values, -1), np.nan) for values in (lon, lat))
    return names.assign(**starts, end_lon=end_lon, end_lat=end_lat, length_km=distance_km(lon, lat, end_lon, end_lat))


def covered_stretches(stretches: pd.DataFrame, detections: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of row numbers: a sighting, and a stretch over whose middle it formed, or else that of its own middle."""
    flight, flight_ids = pd.factorize(stretches["flight_id"])
    named_flight, named_ids = pd.factorize(detections["flight_id"])
    owner = flight_ids.astype("str").get_indexer(named_ids)[named_flight]
    named = np.flatnonzero((owner >= 0) & detections["formed_from"].notna().to_numpy())
    start, end = (seconds(detections[name])[named] / MINUTE_S for name in ("formed_from", "formed_until"))
    middle = np.floor((start + end) / 2)
    first, stop = np.minimum(np.ceil(start - 0.5), middle), np.maximum(np.ceil(end - 0.5), middle + 1)
    number, minute = expand_ranges(first.astype(int), stop.astype(int))
    flown = pd.Index(flight * _MINUTES_A_FLIGHT + (seconds(stretches["time"]) // MINUTE_S).astype(int))
    row = flown.get_indexer(owner[named][number] * _MINUTES_A_FLIGHT + minute)
    return named[number][row >= 0], row[row >= 0]


def sighted_contrails(stretches: pd.DataFrame, detections: pd.DataFrame) -> pd.DataFrame:
    """`contrail_id`, `confidence`, ENERGIES, `visible_s`, `first_frame` and `last_frame`, by row number.

    A sighting's energy is shared evenly among its stretches. Of several sightings, the surest names the contrail.
    """
    sighting, row = covered_stretches(stretches, detections)
    covered = detections[OF_SIGHTINGS].iloc[sighting].set_index(row)
    energies_j = covered[ENERGIES].div(np.bincount(sighting)[sighting], axis=0).groupby(level=0).sum(min_count=1)
    same = covered.groupby(level=0)
    surest = covered[["contrail_id", "confidence"]].sort_values("confidence", ascending=False, kind="stable")
    return surest[~surest.index.duplicated()].assign(
        **energies_j,
        visible_s=(same["time"].max() - same["time"].min()).dt.total_seconds(),
        first_frame=same["frame_time"].min(),
        last_frame=same["frame_time"].max(),
    )
