"""A wrong clock or wind is named as the cause, and an honest sky is never silenced."""

import numpy as np
import pandas as pd
import pytest

import contrail_core as cc
from contrail_core.base.ledger import Ledger
from tests.attribution.skies import WIND_M_S, Flight, run, traffic, weather

RNG = np.random.default_rng(1)
FLIGHTS = [
    Flight(f"f{n:02d}", RNG.uniform(-92, -88), RNG.uniform(38, 42), int(RNG.integers(125, 150)), RNG.uniform(0, 360))
    for n in range(30)
]
SEEN = [flight.sighting(minute, (1, -1)) for flight in FLIGHTS for minute in (160, 170, 180)]


@pytest.mark.parametrize(
    ("hours", "wind_m_s", "cause", "words"),
    [
        (1, WIND_M_S, "clock", "1 h ahead of"),
        (-5.5, WIND_M_S, "clock", "5.5 h behind"),
        (0, np.negative(WIND_M_S), "wind", "has its sign reversed"),
        (0, np.multiply(WIND_M_S, 3.6), "wind", "km/h"),
    ],
)
def test_the_fault_is_named_and_no_flight_is(hours, wind_m_s, cause, words):
    waypoints, ledger = traffic(*FLIGHTS), Ledger()
    waypoints["time"] += pd.Timedelta(hours=hours)
    result = run(SEEN, waypoints, weather(wind_m_s=wind_m_s), ledger=ledger)
    fault = result.statistics["unexplained_sky"]
    assert fault["cause"] == cause and words in fault["message"] and fault["message"] in ledger.warnings
    assert set(result.detections["icao24"]) == set(result.contrails["runner_up_icao24"]) == {""}


def test_a_tenth_of_the_traffic_is_no_fault():
    result = run(SEEN, traffic(*FLIGHTS[:3]))
    assert "unexplained_sky" not in result.statistics
    assert set(result.detections["icao24"]) == {"", "f00", "f01", "f02"}


def test_a_receiver_on_local_time_is_found_out(real_data):
    clean, late = real_data / "ordinary/clean", real_data / "ordinary/traffic/basestation-clock-utc-plus-1.csv.gz"
    result = cc.attribute(clean / "detections.geojson", clean / "weather.nc", late)
    assert "1 h ahead" in result.record.statistics["unexplained_sky"]["message"]
    assert set(result.detections["icao24"]) == {""}
    assert not any("min_confidence" in warning for warning in result.record.ledger.warnings)
