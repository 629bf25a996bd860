"""The compiled scanner against a JSON parser."""

import gzip
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from contrail_core.fetch.readsb_trace import CALLSIGN_TEXT, POINT, Selection, Trace, read_trace
from tests.standins.readsb import world_traces

AMERICA = Selection(west=-125.0, width_deg=35.0, south=24.0, north=50.0, floor_m=1500.0, step_s=10.0)
TRACE = (
    b'{"icao":"abc123","t":"B738","timestamp": 1000.000,"trace":[\n'
    b'[1.5,40.0,-100.0,"ground",3.1,null,0,0,{"flight":"ONE     ","nav_modes":["vnav"],"mlat":[]}],\n'
    b"[10.25,40.5,-100.25,30000,400.0,90.0,0,0,null],\n"
    b'[15,40.5,-100.2,30000,400.0,90.0,0,0,{"flight":"TWO"}],\n'  # the same step
    b"[20,40.5,-100.1,31000,400.0,90.0,8,0,null],\n"  # a geometric altitude
    b"[30,40.5,-100,null,400.0,90.0,0,0,null],\n"
    b"[40,50.1,-100,30000,400.0,90.0,0,0,null],\n"
    b"[50,-40.5,-100,30000,400.0,90.0,0,0,null],\n"
    b'[60,41,-99.5,10000,null,null,null,null,{"squawk":"1200"}]\n]}'
)


def parse_trace(text, selection):
    """The plain way."""
    document, points, callsign, last_step = json.loads(text), [], "", None
    for seconds, lat, lon, feet, _, _, flags, *rest in document["trace"]:
        callsign = (len(rest) > 1 and rest[1] and rest[1].get("flight")) or callsign
        if feet in (None, "ground") or (flags or 0) & 8 or feet * 0.3048 < selection.floor_m:
            continue
        time = document["timestamp"] + seconds
        if selection.south <= lat <= selection.north and (lon - selection.west) % 360 <= selection.width_deg:
            if time // selection.step_s != last_step:
                points.append((time, lat, lon, feet * 0.3048, int.from_bytes(callsign.encode()[:8], "little")))
            last_step = time // selection.step_s
    return Trace(document["icao"], document.get("t") or "", np.array(points, POINT))


def assert_same(ours, theirs):
    assert ours[:2] == theirs[:2]
    np.testing.assert_array_equal(ours.points, theirs.points)


def test_a_known_trace():
    icao24, aircraft_type, points = read_trace(TRACE, AMERICA)
    assert (icao24, aircraft_type) == ("abc123", "B738")
    assert points[["time", "lat", "lon", "altitude_m"]].tolist() == [
        (1010.25, 40.5, -100.25, 9144),
        (1060, 41, -99.5, 3048),
    ]
    assert points["callsign"].view(CALLSIGN_TEXT).tolist() == [b"ONE     ", b"TWO"]


def test_a_made_up_world_is_scanned_exactly_as_it_is_parsed():
    texts = list(map(gzip.decompress, world_traces("2024-03-05", 12).values()))
    for text in texts:
        assert_same(read_trace(text, AMERICA), parse_trace(text, AMERICA))
    assert sum(len(read_trace(text, AMERICA).points) for text in texts) > 1000


def test_real_traces_are_scanned_exactly_as_they_are_parsed(real_data):
    everywhere = AMERICA._replace(width_deg=360.0)
    for path in (real_data / "adsb" / "readsb").iterdir():
        text = gzip.decompress(content) if (content := path.read_bytes())[0] == 0x1F else content
        assert_same(trace := read_trace(text, everywhere), parse_trace(text, everywhere))
        assert len(trace.points)


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(json.loads(TRACE), indent=1).encode(),
        json.dumps(json.loads(TRACE), sort_keys=True).encode(),
        json.dumps(json.loads(TRACE) | {"year": "2001"}).encode(),
        TRACE.replace(b"30000", b"3e4").replace(b"-99.5", b"-9950E-2"),
        TRACE.replace(b"40.5,", b"40.500000000000000000,"),
    ],
)
def test_json_that_is_written_otherwise_gives_the_same(text):
    assert_same(read_trace(text, AMERICA), read_trace(TRACE, AMERICA))


@given(st.integers(0, len(TRACE) - 1))
def test_a_trace_that_is_cut_off_is_damaged(length):
    assert read_trace(TRACE[:length], AMERICA) is None


def flown(address="abc123", source="mlat", off_km=(), turn_deg_s=0.0):
    """Five minutes at 230 m/s, with 200 m of noise and the rows in `off_km` thrown aside."""
    seconds, rng = np.arange(0, 300, 10.0), np.random.default_rng(0)
    km = np.cumsum(2.3 * np.exp(1j * np.radians(turn_deg_s * seconds))) + rng.normal(0, 0.2, (30, 2)) @ [1, 1j]
    for row, aside_km in dict(off_km).items():
        km[row] += 1j * aside_km
    rows = [
        [second, 40 + it.imag / 111.2, -100 + it.real / 85.2, 35000, 450, 90, 0, 0, None, source, None]
        for second, it in zip(seconds, km, strict=True)
    ]
    trace = read_trace(json.dumps({"icao": address, "timestamp": 0, "trace": rows}).encode(), AMERICA)
    return set(range(30)) - set(trace.points["time"] // 10)


def test_outliers_of_multilateration_go_and_a_turn_stays():
    assert flown(off_km={0: 3, 10: -4, 11: -3, 20: 2.5}) == {0, 10, 11, 20}
    assert flown() == flown(turn_deg_s=0.6) == set()


def test_an_address_that_is_not_an_aircrafts_own_gives_no_position():
    assert len(flown("~abc123", "tisb_trackfile")) == 30
