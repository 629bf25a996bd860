"""Stores of minutes whose observations are given outright."""

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.columns import DETECTIONS, ENERGIES, STRETCHES, conform, empty
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.observation import tabulate_flights
from contrail_core.store.publishing import publish
from contrail_core.store.record import Record

BOX = Box(-100, 30, -80, 45)
_WORDS = {"#": "contrail", ".": "clear", "?": "unknown"}


def flown(callsign, icao24, start, observations, flight_level=350, lon=-90.95, energy_j=1e12, doubt_j=5e11, **own):
    """A flight east along 40.5 N, with 10 km and 0.1 degrees to each letter of `observations`."""
    minute, letters = np.arange(len(observations)), np.array(list(observations))
    start = pd.Timestamp(start)
    energies_j = energy_j, 3 * abs(energy_j), energy_j - 3 * abs(energy_j), energy_j - doubt_j, energy_j + doubt_j
    return pd.DataFrame(
        {
            "flight_id": f"{icao24}-{start:%Y%m%dT%H%M}",
            "icao24": icao24,
            "callsign": callsign,
            "aircraft_type": "B738",
            "time": start + pd.to_timedelta(minute, "min"),
            "longitude": (lon + minute / 10 + 180) % 360 - 180,
            "latitude": 40.5,
            "flight_level": flight_level,
            "length_km": 10.0,
            "observation": [_WORDS[letter] for letter in letters],
            "reason": np.where(letters == "?", "over cold cloud", ""),
            "contrail_id": np.where(letters == "#", f"C-{callsign}", ""),
            "confidence": np.where(letters == "#", 0.93, np.nan),
            **{
                name: np.select([letters == "#", letters == "."], [value_j, 0], np.nan)
                for name, value_j in zip(ENERGIES, energies_j, strict=True)
            },
            "frames_watched": 4,
            **own,
        }
    )


def write_judged_day(url, day, *flights, frames=144):
    """With all that `contrail status` asks of a good day, unless frames are lacking."""
    times = pd.DataFrame({"frame_time": pd.date_range(day, periods=frames, freq="10min"), "satellite_longitude": -75.0})
    flown_km = xr.Dataset({"flown_km": (("lat", "lon"), np.full((4, 4), 100, "f4"))})
    write_day(url, day, *flights, flown=flown_km, frames=times)


def write_day(url, day, *flights, flown=None, **tables):
    """The flights are known whole, as from the margins, and only the day's own minutes are stored."""
    window, minutes = Window.of_day(day), pd.concat(flights, ignore_index=True)
    stretches = conform(minutes[window.contains(minutes.time)], STRETCHES)
    waypoints = minutes.drop(columns=list(STRETCHES)[4:], errors="ignore")
    tables |= {"stretches": stretches, "flights": tabulate_flights(stretches, waypoints, empty(DETECTIONS))}
    with publish(url, window, BOX, Record()) as draft:
        for name, table in tables.items():
            draft.write_table(name, table)
        if flown is not None:
            draft.write_dataset("flown", flown)
