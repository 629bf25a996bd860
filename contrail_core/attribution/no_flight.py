"""Say why a run named no flight, and which setting governs that."""

import pandas as pd

from contrail_core.attribution.run import OUTSIDE_WEATHER, TOO_WARM
from contrail_core.base.geometry.extent import Window
from contrail_core.store.result import Result

_NEAR_KM = 100
_MOST = 0.9


def why_no_flight(result: Result, waypoints: pd.DataFrame) -> str:
    return f"No flight is named, because {_first_obstacle(result, waypoints)}"


def _first_obstacle(result: Result, waypoints: pd.DataFrame) -> str:
    """In the order in which the stages lose a match."""
    settings, dropped, detections = result.settings, result.record.ledger.dropped, result.detections
    if detections.empty:
        return "no contrail was seen. The sky may be clear; detection.min_length_km sets the shortest that counts."
    if dropped.get(OUTSIDE_WEATHER, 0) >= _MOST * len(waypoints):
        return "the flights lie outside the weather's times, area or levels. Give weather that holds them."
    if dropped.get(TOO_WARM, 0) >= _MOST * (len(waypoints) - dropped.get(OUTSIDE_WEATHER, 0)):
        return (
            f"the flights were in air warmer than {settings.attribution.warmest_formation_k:g} K "
            "(attribution.warmest_formation_k). Check the unit of their altitudes (traffic.altitude_unit)."
        )
    age_s = settings.advection.max_age_s
    in_time = waypoints[Window.around(detections.time).widened(before_s=age_s).contains(waypoints.time)]
    if in_time.empty:
        return (
            f"none flew in the {age_s / 60:.0f} minutes before a sighting (advection.max_age_s). "
            "Check the traffic's times, which are taken as UTC."
        )
    if not result.box.widened(_NEAR_KM).contains(in_time.lon, in_time.lat).any():
        return f"none came within {_NEAR_KM} km of the sightings. Give traffic for {result.box}."
    best = result.contrails.runner_up_confidence.max()
    if best > 0 and settings.attribution.method == "joint":
        return (
            f"the likeliest has a probability of {best:.2g}, and attribution.min_confidence asks for "
            f"{settings.attribution.min_confidence:g}. Lower it to list such flights; they are the runners-up."
        )
    return (
        f"the wind carries none of the {in_time.flight_id.nunique():,} flights along a sighting. Check that their "
        "times are UTC and that the satellite is the right one; traffic.max_gap_s sets how far apart a flight's "
        "positions may be, and advection.max_age_s how long its air is followed."
    )
