"""A flight east along 40.5 N lays a line, which a wind from the south carries through frames drawn here."""

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import contrail_core as cc
from contrail_core.base.columns import TABLES, conform
from contrail_core.base.frame import FrameResult
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.geometry.parallax import apparent_position
from contrail_core.base.margins import Extent
from contrail_core.observation import tabulate_flights
from contrail_core.products.flight.strips import cut_filmstrip
from contrail_core.store.record import Record
from tests.products.summary.stores import flown

NAME, START = "<b>$x$", pd.Timestamp("2024-03-05 12:00")


@pytest.fixture(scope="module")
def result():
    grid, times = (
        Grid.covering(box := Box(-93, 39, -86, 43)),
        pd.date_range("2024-03-05 11:45", periods=7, freq="10min"),
    )
    stretches = pd.concat(
        [flown(NAME, "a00001", START, "#" * 25), flown("DAL2", "a00002", START, "." * 25, 370)], ignore_index=True
    )
    path = stretches.rename(columns={"longitude": "lon", "latitude": "lat"}).assign(pressure_altitude_m=10_668)
    names, images, sightings = {"contrail_id": "C", "flight_id": stretches.flight_id[0]}, [], []
    for time in times:
        formed = pd.date_range(START, min(time, START + pd.Timedelta("24min")), freq="5s")
        lon = -90.95 + (formed - START).total_seconds().to_numpy() / 600
        lon, lat = apparent_position(lon, 40.5 + (time - formed).total_seconds() * 0.03 / 111.2, 10_668, -75)
        evidence = np.zeros(grid.shape, np.int8)
        evidence[tuple(np.rint(grid.pixel(lon, lat)).astype(int))] = 24
        images.append(
            FrameResult(time, grid, -75, None, evidence.view("u1") * 0, evidence, b"", None, True, None, evidence)
        )
        if len(formed):
            ends = {"lon1": lon[0], "lat1": lat[0], "lon2": lon[-1], "lat2": lat[-1], "satellite_longitude": -75}
            sightings.append(
                names | ends | {"time": time, "frame_time": time, "formed_from": START, "formed_until": formed[-1]}
            )
    second = {"runner_up_flight_id": "other", "runner_up_callsign": "UAL9", "runner_up_confidence": 0.04}
    rivals = {"flight_id": [names["flight_id"], "other"], "callsign": [NAME, "UAL9"], "probability": [0.95, 0.04]}
    tables = {
        "stretches": stretches,
        "waypoints": path,
        "detections": pd.DataFrame(sightings),
        "frames": pd.DataFrame({"frame_time": times}),
        "contrails": pd.DataFrame([names | second | {"confidence": 0.95, "sightings": 5, "first_seen": times[2]}]),
        "rivals": pd.DataFrame(names | rivals | {"explanation": "flight", "distance_km": [0.4, 6.5]}),
    }
    tables = {name: conform(table, TABLES[name]) for name, table in tables.items()}
    tables["flights"] = tabulate_flights(tables["stretches"], tables["waypoints"], tables["detections"])
    record, window = Record(simulated=True, inputs={"traffic": ["/home/ann/ours.csv"]}), Window(times[0], times[-1])
    return cc.Result.of(Extent(window, window, box), cc.Settings(), record, tables, images, grid)


@pytest.mark.parametrize(("name", "contrail_id"), [(NAME, "C"), ("DAL2", "")])
def test_the_frames_follow_the_air_that_was_flown_through(result, name, contrail_id):
    """A flight without a contrail takes the wind from the other's."""
    strips = cut_filmstrip(cc.find_flight(result, name).legs[0], contrail_id, result, [result])
    before, after = strips.frames[0], [strip for strip in strips.frames if strip.age_s > 900]
    assert before.age_s < 0 and np.ptp(before.pixels[:, 150:250]) == 0 and len(after) >= 2
    for strip in after:  # which has drifted by up to 60 km
        brightest_km = (strip.pixels[..., 0].reshape(200, 4, -1)[:, 1:3].mean(axis=2).argmax(axis=0) - 99.5) / 2
        assert np.abs(brightest_km).max() < 2.5 and (np.ptp(strip.pixels, axis=-1) == 0).mean() > 0.9


def test_the_page_the_picture_and_the_animation(result, tmp_path):
    found = cc.find_flight(result, NAME)
    for suffix in ("html", "png", "gif"):
        found.write_evidence(tmp_path / f"evidence.{suffix}")
    page = (tmp_path / "evidence.html").read_text()
    assert "SIMULATED. &lt;b&gt;$x$" in page and "<b>" not in page and "/home/ann" not in page
    assert "UAL9, has a probability of 0.04 against 0.95. It lost because its exhaust drifted to 6.5 km" in page
    assert "250 km were avoidable: 2,000 ft higher" in page
    with Image.open(tmp_path / "evidence.gif") as animation, Image.open(tmp_path / "evidence.png") as picture:
        assert animation.n_frames == page.count(" UTC, ") >= 6 and picture.width > 1000


def test_the_contrail_that_is_shown_is_one_that_the_verdict_rests_on(result, tmp_path):
    sure = result.contrails.assign(confidence=0.91)
    longer = sure.assign(contrail_id="D", confidence=0.86, sightings=9)
    both = result.changed(tables=result.tables | {"contrails": pd.concat([sure, longer], ignore_index=True)})
    assert "against 0.91" in cc.find_flight(both, NAME)._evidence().why


def test_without_images_there_is_a_page_but_no_animation(contrail, three_days, format_1, tmp_path):
    old = cc.open_store(format_1).table("flights").sort_values("contrail_km").flight_id.iloc[-1]
    assert contrail("flight", format_1, old, "--to", tmp_path / "old.html").code == 0
    code, _, err = contrail("flight", three_days, "DAL2", "--to", tmp_path / "a.html", "--to", tmp_path / "a.gif")
    assert (code, "no frames to show" in err) == (2, True) and "only 40 km" in (tmp_path / "a.html").read_text()
