"""Cut flights into whole minutes of the clock."""

import numpy as np
import pandas as pd

from contrail_core.attribution.gaps import bridge_straight_gaps
from contrail_core.base.columns import FLIGHT_NAMES, WAYPOINTS, by_flight_and_time
from contrail_core.base.geometry.geodesy import distance_km, wrap_longitude
from contrail_core.base.settings import Settings
from contrail_core.flights.interpolation import seconds
from contrail_core.store.minutes import MINUTE_S


def whole_minutes(waypoints: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """A waypoint at each whole minute, by flight and time, whatever the step of the traffic. Names are coded.

    `end_lon`, `end_lat` and `length_km` describe the minute that starts there, and are missing at a segment's end.
    Gaps are filled where attribution fills them, so that every attributed contrail finds its minutes.
    """
    ordered, _ = bridge_straight_gaps(
        by_flight_and_time(waypoints[list(WAYPOINTS)]), settings.attribution.straight_gap_s
    )
    time_s = seconds(ordered["time"])
    starts_segment = (np.diff(ordered["segment"], prepend=-1) != 0) | (np.diff(ordered["flight"], prepend=-1) != 0)
    following = np.arange(len(ordered)) + ~np.roll(starts_segment, -1)

    # Each waypoint takes the whole minutes from its own time up to the next waypoint's.
    first_minute = np.ceil(time_s / MINUTE_S).astype(int)
    end_minute = np.ceil(np.maximum(time_s[following], time_s + 1e-3) / MINUTE_S).astype(int)
    before, minute = expand_ranges(first_minute, end_minute)
    after = following[before]
    share = (minute * MINUTE_S - time_s[before]) / np.maximum(time_s[after] - time_s[before], 1e-3)

    lon, lat, altitude_m = (ordered[name].to_numpy() for name in ("lon", "lat", "pressure_altitude_m"))
    lon = wrap_longitude(lon[before] + share * wrap_longitude(lon[after] - lon[before]))
    lat = lat[before] + share * (lat[after] - lat[before])
    segment = starts_segment.cumsum()[before]
    goes_on = np.diff(segment, append=-1) == 0
    end_lon, end_lat = (np.where(goes_on, np.roll(values, -1), np.nan) for values in (lon, lat))
    minutes = ordered[[*FLIGHT_NAMES, "aircraft_type"]].iloc[before].reset_index(drop=True)
    return minutes.assign(
        segment=segment,
        time=(minute * MINUTE_S).astype("datetime64[s]").astype("datetime64[ns]"),
        lon=lon,
        lat=lat,
        pressure_altitude_m=altitude_m[before] + share * (altitude_m[after] - altitude_m[before]),
        end_lon=end_lon,
        end_lat=end_lat,
        length_km=distance_km(lon, lat, end_lon, end_lat),
    )


def expand_ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every whole number in the ranges, which exclude their stops, after the position of the range that it is in."""
    counts = stops - starts
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, stops[owner] + np.arange(len(owner)) - counts.cumsum()[owner]
