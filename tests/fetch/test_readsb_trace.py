"""The compiled scanner against a JSON parser."""

import gzip
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from contrail_core.fetch.readsb_trace import CALLSIGN_TEXT, Selection, parse_trace, read_trace, scan_trace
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


def assert_same(ours, theirs):
    assert ours[:2] == theirs[:2]
    np.testing.assert_array_equal(ours.points, theirs.points)


@pytest.mark.parametrize("read", [scan_trace, parse_trace])
def test_a_known_trace(read):
    icao24, aircraft_type, points = read(TRACE, AMERICA)
    assert (icao24, aircraft_type) == ("abc123", "B738")
    assert points[["time", "lat", "lon", "altitude_m"]].tolist() == [
        (1010.25, 40.5, -100.25, 9144),
        (1060, 41, -99.5, 3048),
    ]
    assert points["callsign"].view(CALLSIGN_TEXT).tolist() == [b"ONE     ", b"TWO"]


def test_a_made_up_world_is_scanned_exactly_as_it_is_parsed():
    texts = list(map(gzip.decompress, world_traces("2024-03-05", 12).values()))
    for text in texts:
        assert_same(scan_trace(text, AMERICA), parse_trace(text, AMERICA))
    assert sum(len(scan_trace(text, AMERICA).points) for text in texts) > 1000


def test_real_traces_are_scanned_exactly_as_they_are_parsed(real_data):
    everywhere = AMERICA._replace(width_deg=360.0)
    for path in (real_data / "adsb" / "readsb").iterdir():
        text = gzip.decompress(content) if (content := path.read_bytes())[0] == 0x1F else content
        assert_same(trace := scan_trace(text, everywhere), parse_trace(text, everywhere))
        assert len(trace.points)


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(json.loads(TRACE), indent=1).encode(),
        json.dumps(json.loads(TRACE), sort_keys=True).encode(),
        TRACE.replace(b"30000", b"3e4"),
        TRACE.replace(b"40.5,", b"40.500000000000000000,"),
    ],
)
def test_json_that_is_written_otherwise_gives_the_same(text):
    assert_same(read_trace(text, AMERICA), scan_trace(TRACE, AMERICA))


@given(st.integers(0, len(TRACE) - 1))
def test_a_trace_that_is_cut_off_is_damaged(length):
    assert read_trace(TRACE[:length], AMERICA) is None
