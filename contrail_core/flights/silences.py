"""Where flights went while nobody heard them."""

import numpy as np
import pandas as pd

from contrail_core.flights.resampling import resample

_STEP_S = 60
_CRUISE_M = 7_000  # a flight whose waypoints end lower has only dipped under the lowest altitude


def across_silences(waypoints: pd.DataFrame) -> pd.DataFrame:
    """The great circle across each gap in a flight, as a `segment` of `time`, `lon` and `lat`.

    It is good enough for a map of the gaps, and for nothing that is said of the flight.
    """
    last = np.flatnonzero(np.diff(waypoints["segment"]))
    ends = np.column_stack([last, last + 1])
    flight = pd.factorize(waypoints["flight_id"].take(ends.ravel()))[0].reshape(-1, 2)
    is_at_cruise = waypoints["pressure_altitude_m"].to_numpy()[ends].max(axis=1) >= _CRUISE_M
    rows = ends[(flight[:, 0] == flight[:, 1]) & is_at_cruise].ravel()
    gaps = waypoints[["time", "lon", "lat", "pressure_altitude_m"]].take(rows).assign(segment=np.arange(len(rows)) // 2)
    return resample(gaps, _STEP_S).assign(segment=lambda points: points["waypoint"] // 2)
