"""Which lines are listed."""

import numpy as np
import pandas as pd
import pytest

from contrail_core.base.columns import DETECTIONS, conform, empty
from contrail_core.base.geometry.geodesy import displace, wrap_longitude
from contrail_core.base.settings import Settings
from contrail_core.detection.doubt import listed

SURE, DOUBTFUL = 0.9, 0.25


def line(name, score, minute=0, north_km=0, turn_deg=0, lon=-90, **columns):
    """80 km long, and from west to east unless it is turned."""
    half_km = 40 * np.exp(1j * np.radians(turn_deg)) * np.array([-1, 1])
    lons, lats = displace(lon, 40, half_km.real, half_km.imag + north_km)
    ends = dict(zip(["lon1", "lon2", "lat1", "lat2"], [*wrap_longitude(lons), *lats], strict=True))
    time = pd.Timestamp("2024-03-01 12:00") + pd.Timedelta(minutes=minute)
    return {"detection_id": name, "frame_time": time, "score": score, "origin": "network"} | ends | columns


def names(*lines, **detection):
    return set(listed(conform(pd.DataFrame(lines), DETECTIONS), Settings(detection=detection)).detection_id)


def test_a_single_frame_lists_its_sure_lines():
    lines = line("sure", SURE), line("doubtful", DOUBTFUL, north_km=20), line("given", 0.1, origin="given")
    assert names(*lines) == {"sure", "given"}
    assert names(*lines, min_score=0) == {"sure", "doubtful", "given"}
    assert listed(empty(DETECTIONS), Settings()).empty


@pytest.mark.parametrize("lon", [-90, 180])
@pytest.mark.parametrize(
    ("minutes", "moved_km", "others", "confirms"),
    [
        (10, 15, {}, True),
        (10, 0, {}, False),
        (10, 60, {}, False),
        (60, 15, {}, False),
        (10, 15, {"turn_deg": 30}, False),
        (10, 15, {"score": DOUBTFUL}, False),
    ],
)
def test_time_confirms_a_line_that_returns_clearly_and_moved_by_a_wind(lon, minutes, moved_km, others, confirms):
    before, after = (
        line("again", **{"score": SURE} | others, minute=step * minutes, north_km=step * moved_km, lon=lon)
        for step in (-1, 1)
    )
    doubtful = line("doubtful", DOUBTFUL, lon=lon)
    assert ("doubtful" in names(before, doubtful, after)) == confirms
    assert "doubtful" not in names(doubtful, after)


def test_a_contrail_does_not_confirm_the_streak_beside_it():
    contrail = [line("contrail", SURE, minute=10 * step, north_km=5 * step) for step in (-1, 0, 1)]
    assert names(*contrail, line("streak", DOUBTFUL, north_km=-18)) == {"contrail"}


def test_a_flight_confirms_a_whole_contrail():
    assert names(
        line("named", DOUBTFUL, contrail_id="A", flight_id="f", confidence=0.8),
        line("same contrail", DOUBTFUL, minute=60, contrail_id="A"),
        line("guessed", DOUBTFUL, north_km=200, contrail_id="B", flight_id="g", confidence=0.2),
        line("no flight", DOUBTFUL, north_km=400, contrail_id="C"),
    ) == {"named", "same contrail"}
