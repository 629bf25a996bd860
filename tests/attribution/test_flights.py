import pandas as pd
import pytest
import shapely

from contrail_core.attribution import summarise_flights
from contrail_core.columns import DETECTIONS, FLIGHTS, conform
from contrail_core.geometry.extent import Window
from tests.attribution.skies import SPEED_KM_S, Flight, at, frames, traffic

KM_A_MINUTE = 60 * SPEED_KM_S
WAYPOINTS = traffic(Flight("maker", -90, 40, 60), Flight("clean", -90, 41, 60), Flight("away", -90, 50, 60))
FRAMES = frames(range(0, 130, 10), shapely.box(-100, 35, -80, 45))
# Two sightings of one contrail overlap: together they cover minutes 55.5 to 63.
DETECTIONS_NAMED = conform(
    pd.DataFrame({"flight_id": "maker", "formed_from": [at(55.5), at(58)], "formed_until": [at(60), at(63)]}),
    DETECTIONS,
)


def minutes(start, end, **options):
    flights = summarise_flights(WAYPOINTS, DETECTIONS_NAMED, FRAMES, Window(at(start), at(end)), **options)
    return (flights.set_index("icao24")[["flown_in_view_km", "contrail_km"]] / KM_A_MINUTE).round(2).T.to_dict("list")


def test_flights_in_view_are_listed_and_overlapping_sightings_count_once():
    assert minutes(0, 120) == {"clean": [40, 0], "maker": [40, 7.5]}


def test_windows_add_up():
    assert minutes(0, 59.5)["maker"] == [19.5, 4]
    assert minutes(59.5, 120)["maker"] == [20.5, 3.5]


def test_before_the_window_only_a_contrail_counts():
    assert minutes(70, 120, formed_since=at(0)) == {"clean": [10, 0], "maker": [17.5, 7.5]}


@pytest.mark.parametrize("waypoints", [WAYPOINTS, traffic()])
def test_nothing_seen_gives_an_empty_table(waypoints):
    flights = summarise_flights(waypoints, DETECTIONS_NAMED[:0], FRAMES[:0], Window(at(0), at(120)))
    assert (len(flights), list(flights)) == (0, list(FLIGHTS))
