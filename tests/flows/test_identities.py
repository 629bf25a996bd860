"""Which ids a result takes over from the store. Sightings are told apart by a number, their longitude."""

from datetime import date

import pandas as pd

from contrail_core import load_settings, open_store
from contrail_core.base.columns import TABLES, conform
from contrail_core.base.geometry.extent import Window
from contrail_core.base.margins import Extent
from contrail_core.store.record import Record
from contrail_core.store.result import Result
from tasks.identities import match_ids, with_stored_ids
from tests.store.samples import BOX

MIDNIGHT = pd.Timestamp("2024-03-06")


def at(minute):
    return MIDNIGHT + pd.Timedelta(minutes=minute)


def contrail(name, sightings, icao24="", formed=-300, seen=(-280, -250)):
    times = {"formation_time": at(formed), "first_seen": at(seen[0]), "last_seen": at(seen[1])}
    return {"contrail_id": name, "lon1": sightings, "icao24": icao24, "time": at(formed)} | times


def result_of(*contrails, day=5, seen_only_later=()):
    window, rows = Window.of_day(date(2024, 3, day)), pd.DataFrame(contrails)
    sightings = rows.explode("lon1").assign(frame_time=window.start, lat1=0, lon2=0, lat2=0)
    minutes = pd.DataFrame([*contrails, *seen_only_later, contrail("", [])])
    minutes = minutes.assign(observation="contrail", longitude=0, latitude=0, flight_level=350, length_km=14)
    tables = {"contrails": rows, "detections": sightings, "rivals": rows, "stretches": minutes}
    tables = {name: conform(table.reset_index(drop=True), TABLES[name]) for name, table in tables.items()}
    return Result.of(Extent(window, window, BOX), load_settings(), Record(), tables)


def test_a_contrail_that_gains_a_first_sighting_keeps_its_id_in_every_table(tmp_path):
    result_of(contrail("old", [2, 3]), contrail("same", [9])).to_store(tmp_path)
    again = result_of(contrail("early", [1, 2, 3]), contrail("same", [9]), contrail("new", [7]))
    with_stored_ids(again, str(tmp_path)).to_store(tmp_path)
    for name in ("detections", "contrails", "rivals", "stretches"):
        assert set(open_store(tmp_path).table(name).contrail_id) - {""} == {"old", "same", "new"}
    assert again.contrails.contrail_id[0] == "early"


def test_sightings_that_moved_with_the_wind_are_known_by_flight_and_formation():
    before = result_of(contrail("a", [1], "abc123"), contrail("b", [2], "abc123", formed=-200))
    again = result_of(contrail("x", [3], "abc123", -298), contrail("y", [4], "abc123", -180), contrail("z", [5]))
    assert match_ids(again, [before], []) == {"x": "a"}


def test_the_larger_part_of_a_broken_contrail_keeps_the_id_and_no_id_is_shared():
    before = result_of(contrail("C1-a", [1, 2, 3, 4]))
    new_ids = match_ids(result_of(contrail("C1-a", [1]), contrail("C2-b", [2, 3, 4])), [before], [])
    assert new_ids["C2-b"] == "C1-a" and new_ids["C1-a"] not in ("C1-a", "C2-b")


def test_what_crosses_midnight_takes_the_id_of_the_other_day():
    crossing, later = ("abc123", -40, (-20, 20)), ("def456", -10, (10, 30))
    next_day = result_of(contrail("theirs", [5], *crossing), contrail("listed", [6], *later), day=6)
    before = result_of(contrail("ours", [1], *crossing))
    again = result_of(contrail("x", [1], *crossing), seen_only_later=[contrail("y", [], *later)])
    assert match_ids(again, [before], [next_day]) == {"x": "theirs", "y": "listed"}
