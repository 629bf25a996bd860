"""Stores of minutes whose observations are given outright."""

import numpy as np
import pandas as pd

from contrail_core.base.columns import DETECTIONS, STRETCHES, conform, empty
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.observation import tabulate_flights
from contrail_core.store.publishing import publish
from contrail_core.store.record import Record

BOX = Box(-100, 30, -80, 45)
_WORDS = {"#": "contrail", ".": "clear", "?": "unknown"}


def flown(callsign, icao24, start, observations, flight_level=350, lon=-90.95, energy_j=1e12, **own):
    """A flight east along 40.5 N, with 10 km and 0.1 degrees to each letter of `observations`."""
    minute, letters = np.arange(len(observations)), np.array(list(observations))
    start = pd.Timestamp(start)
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
            "energy_forcing_j": np.select([letters == "#", letters == "."], [energy_j, 0], np.nan),
            "frames_watched": 4,
            **own,
        }
    )


def write_day(url, day, *flights, **tables):
    """The flights are known whole, as from the margins, and only the day's own minutes are stored."""
    window, minutes = Window.of_day(day), pd.concat(flights, ignore_index=True)
    stretches = conform(minutes[window.contains(minutes.time)], STRETCHES)
    waypoints = minutes.drop(columns=list(STRETCHES)[4:], errors="ignore")
    tables |= {"stretches": stretches, "flights": tabulate_flights(stretches, waypoints, empty(DETECTIONS))}
    with publish(url, window, BOX, Record()) as draft:
        for name, table in tables.items():
            draft.write_table(name, table)
