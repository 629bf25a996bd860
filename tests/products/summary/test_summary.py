import json
import shutil

import numpy as np
import pandas as pd
import pytest
import shapely

import contrail_core as cc
from contrail_core.products.summary.persistence import estimate_persistence
from tests.products.summary.stores import flown, write_day, write_judged_day


def sums(store, by, **options):
    table = cc.summarise(store, by, **options).table.fillna({by: ""})
    return {row[0]: tuple(row[1:]) for row in table[[by, "flights", "watched_km", "contrail_km"]].to_numpy()}


@pytest.mark.parametrize(
    ("by", "expected"),
    [
        ("airline", {"UAL": (1, 80, 40), "DAL": (3, 220, 70), "AAL": (1, 50, 10), "": (0, 0, 0)}),
        ("flight_level", {370: (1, 80, 40), 350: (3, 230, 80), 390: (1, 40, 0)}),
        ("hour", {14: (1, 20, 20), 0: (1, 40, 20), 23: (1, 40, 20), 15: (4, 250, 60), 16: (0, 0, 0)}),
        ("day", {"2024-03-06": (2, 140, 70), "2024-03-05": (3, 160, 40), "2024-03-08": (1, 50, 10)}),
        ("cell", {"40N179E": (1, 20, 10), "40N91W": (4, 300, 110), "40N180W": (1, 30, 0)}),
        ("trial", {"control": (2, 180, 70), "avoid": (2, 120, 40), "": (1, 50, 10)}),
        ("month", {"2024-03": (5, 350, 120)}),
    ],
)
def test_groups_are_ranked_and_a_flight_across_midnight_counts_once(three_days, by, expected):
    assert list(sums(three_days, by).items()) == list(expected.items())


def test_the_summary_the_flights_and_the_stretches_agree(three_days):
    store, whole = cc.open_store(three_days), cc.summarise(three_days).table.iloc[0]
    flights, stretches = store.table("flights"), store.table("stretches")
    assert whole.contrail_share == flights.contrail_km.sum() / flights.watched_km.sum() == 120 / 350
    assert whole.energy_forcing_j == flights.energy_forcing_j.sum() == stretches.energy_forcing_j.sum() == 11e12
    assert set(cc.summarise(store, "flight_id").table.flight_id) == set(flights.flight_id) == set(stretches.flight_id)


def test_energy_that_was_not_measured_is_missing(three_days):
    energy_j = cc.summarise(three_days, "callsign").table.set_index("callsign").energy_forcing_j
    assert energy_j.fillna(-1).to_dict() == {"UAL9": 4e12, "DAL1": 7e12, "DAL2": 0, "AAL3": -1, "N123AB": -1}


def test_days_and_conditions_choose_the_flying(three_days):
    assert sums(three_days, "airline", first_day="2024-03-06", last_day="2024-03-06") == {
        "DAL": (1, 100, 50),
        "UAL": (1, 40, 20),
    }
    where = {"Airline": ["dal", "UAL"], "flight_level": 350.0}
    assert sums(three_days, "callsign", where=where) == {"DAL1": (2, 180, 70)}
    assert cc.summarise(three_days, "hour", where={"airline": "AAL", "flight_level": 390}).table.empty


def test_two_groups_get_their_difference_and_lacking_days_are_named(contrail, three_days, tmp_path):
    options = ("--by", "trial", "--from", "2024-03-04", "--to", "2024-03-08", "--to", tmp_path / "trial.csv")
    code, out, _ = contrail("summary", three_days, *options)
    assert code == 0
    assert "control less avoid: +5.56 percentage points" in out
    assert "Lacks 2024-03-04, 2024-03-07: not run" in out
    assert "visible life only" in out
    avoid = pd.read_csv(tmp_path / "trial.csv", index_col="trial").loc["avoid"]
    assert avoid.difference_low < avoid.difference == pytest.approx(40 / 120 - 70 / 180) and avoid.difference_high > 0


@pytest.mark.parametrize("by", ["airline", "day", "hour", "cell"])
def test_charts_are_drawn(three_days, by):
    figure = cc.summarise(three_days, by).plot()
    figure.canvas.draw()
    assert f"by {by}, 2024-03-05 to 2024-03-06, 2024-03-08" in figure.get_suptitle()


def test_cells_show_in_a_gis(contrail, three_days, tmp_path):
    contrail("summary", three_days, "--by", "cell", "--cell-deg", "2.5", "--to", tmp_path / "cells.geojson")
    first = json.loads((tmp_path / "cells.geojson").read_text())["features"][1]
    assert shapely.geometry.shape(first["geometry"]).bounds == (-92.5, 40, -90, 42.5)


@pytest.mark.parametrize(
    "table",
    [
        "Callsign;Date;arm\ndal1;2024-03-06;A\nDAL1;2024-03-05;B\nUAL9;2024-03-05;A\nXXX1;2024-03-05;A",
        "icao24,departure_time,arm\nA00001,2024-03-06 14:30,A\na00001,2024-03-05 14:30,B\n00e123,2024-03-05 23:30,A",
        "flight_id,arm\na00001-20240306T1500,A\na00001-20240305T1458,B\n00e123-20240305T2356,A",
    ],
)
def test_a_table_of_flights_is_joined_leg_by_leg(three_days, tmp_path, table):
    (tmp_path / "arms.csv").write_text(table)
    expected = {"A": (2, 180, 90), "B": (1, 80, 20), "": (2, 90, 10)}
    assert sums(three_days, "arm", join=tmp_path / "arms.csv") == expected


def test_a_table_in_memory_is_joined(three_days):
    assert sums(three_days, "arm", join=pd.DataFrame({"callsign": ["UAL9"], "arm": [1]}))["1"] == (1, 80, 40)


def test_contrails_seen_where_no_stretch_can_be_clear_are_listed_and_count_in_no_share(tmp_path):
    early = flown("DAL1", "a00001", "2024-03-05 14:00", "###", frames_watched=0)
    write_day(tmp_path, "2024-03-05", early, flown("DAL2", "a00002", "2024-03-05 15:00", "#..."))
    summary = cc.summarise(tmp_path, "hour")
    assert summary.table[["hour", "contrail_km", "edge_km"]].to_numpy().tolist() == [[15, 10, 0], [14, 0, 30]]
    assert sums(tmp_path, "airline") == sums(tmp_path, "airline", where={"at_edge": "false"}) == {"DAL": (1, 40, 10)}
    assert cc.summarise(tmp_path).table.energy_forcing_j.item() == 4e12
    flights = cc.open_store(tmp_path).table("flights")
    assert flights[["watched_km", "contrail_km", "edge_km"]].to_numpy().tolist() == [[0, 0, 30], [40, 10, 0]]


def test_poor_days_are_left_out_and_named_unless_asked_for_or_alone(contrail, tmp_path):
    write_judged_day(tmp_path, "2024-03-05", flown("DAL1", "a00001", "2024-03-05 12:00", "#..."))
    write_judged_day(tmp_path, "2024-03-06", flown("DAL1", "a00001", "2024-03-06 01:00", "...."), frames=20)
    out = contrail("summary", tmp_path).out
    assert out.startswith("Contrail share on 2024-03-05.") and "25.0 %" in out
    assert "Lacks 2024-03-06: left out as poor. Only 20 of 144" in out
    for options, share in ((["--include-poor"], "12.5 %"), (["--from", "2024-03-06"], " 0.0 %")):
        out = contrail("summary", tmp_path, *options).out
        assert out.startswith("This rests on poor data. 2024-03-06: Only 20 of 144") and share in out


def test_warming_has_its_parts_and_range_and_is_ranked_only_where_its_sign_is_known(tmp_path):
    energies = {"COOL1": (-1e12, 5e11), "DOUBT1": (9e12, 2e13), "WARM1": (1e12, 5e11)}
    flights = [
        flown(name, name, "2024-03-05 12:00", "##..", energy_j=j, doubt_j=by) for name, (j, by) in energies.items()
    ]
    write_day(tmp_path, "2024-03-05", *flights)
    summary = cc.summarise(tmp_path, "callsign", rank_by="energy_forcing_j")
    assert summary.table.callsign.tolist() == ["WARM1", "COOL1", "DOUBT1"]
    rows = {line.split()[0]: " ".join(line.split()) for line in repr(summary).splitlines() if line}
    assert rows["WARM1"].endswith("+6.0 -4.0 +2.0 +1.0 to +3.0")
    assert rows["DOUBT1"].endswith("+18.0 -22.0 to +58.0 sign not known")
    whole = cc.summarise(tmp_path).table.iloc[0]
    assert (whole.energy_forcing_low_j, whole.energy_forcing_high_j) == (-24e12, 60e12)


def test_persistence_allows_for_the_lives_that_are_cut_off():
    random = np.random.default_rng(0)
    true_s, watched_s = random.exponential(3600 / np.log(2), 5000), random.uniform(0, 7200, 5000)
    lives = {"visible_s": np.minimum(true_s, watched_s), "cut_off": watched_s < true_s}
    stretches = pd.DataFrame(lives).assign(observation="contrail", frames_watched=3)
    assert stretches.visible_s.median() < 2200
    assert estimate_persistence(stretches).median_s == pytest.approx(3600, rel=0.06)
    assert str(estimate_persistence(stretches.assign(cut_off=True, visible_s=1800))) == "over 30 min"
    assert estimate_persistence(stretches.assign(frames_watched=0)) is None


@pytest.mark.parametrize(("day", "arm"), [("2024-03-05", " A "), ("5 Mar 2024", "a"), ("45356", "A")])
def test_a_joined_table_may_be_spelt_as_people_type(three_days, tmp_path, day, arm):
    (tmp_path / "arms.csv").write_text(f"callsign,date,arm\nDAL1,{day},A\nUAL9,{day},{arm}\nDAL2,{day},A")
    assert sums(three_days, "arm", join=tmp_path / "arms.csv")["A"] == (3, 200, 60)


def test_an_own_column_may_change_its_type_or_be_absent_between_days(contrail, tmp_path):
    store = tmp_path / "store"
    for day, own in enumerate(({"route/no": 7}, {"route/no": "7b"}, {}), 5):
        write_day(store, f"2024-03-0{day}", flown("DAL1", "a00001", f"2024-03-0{day} 12:00", "#.", **own))
    assert set(sums(store, "route/no")) == {"7", "7b", ""}
    assert contrail("export", store, "flights", "--to", tmp_path / "flights.parquet").code == 0
    assert pd.read_parquet(tmp_path / "flights.parquet")["route/no"].fillna("").tolist() == ["7", "7b", ""]


def test_an_own_id_that_recurs_daily_names_several_flights(tmp_path):
    for day in ("2024-03-05", "2024-03-06"):
        write_day(tmp_path, day, flown("DLH400", "3c0001", f"{day} 23:00", "#.").assign(flight_id="LH400"))
    ids = cc.open_store(tmp_path).table("flights").flight_id
    assert ids.tolist() == ["LH400-20240305T2300", "LH400-20240306T2300"]
    assert sums(tmp_path, "flight_id") == {"LH400": (2, 40, 20)}
    assert sums(tmp_path, "arm", join=pd.DataFrame({"flight_id": ids, "arm": ["A", "B"]}))["B"] == (1, 20, 10)
    assert [len(cc.find_flight(tmp_path, name).legs) for name in ("lh400", ids[1])] == [2, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--by", "airlnie"), "The nearest are: airline"),
        (("--by", "trail"), "The nearest are: trial"),
        (("--where", "airline=DLA"), "The nearest are: DAL"),
        (("--where", "airline"), "has no value"),
        (("--from", "2024-04-01"), "it holds 2024-03-05 to 2024-03-06, 2024-03-08"),
        (("--from", "2024-03-06", "--to", "2024-03-05"), "earlier day first"),
        (("--to", "5.3.2024"), "year first"),
        (("--to", "a.docx"), ".png"),
        (("--join", "twice.csv"), "tells the legs apart"),
        (("--join", "others.csv"), "names none of the flights"),
    ],
)
def test_bad_questions_say_what_to_ask(contrail, three_days, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "twice.csv").write_text("callsign,arm\nDAL1,A\nDAL1,B")
    (tmp_path / "others.csv").write_text("callsign,arm\nDL7,A")
    code, _, err = contrail("summary", three_days, *options)
    assert (code, message in err) == (2, True), err


def test_a_day_of_format_1_is_to_be_run_again(contrail, format_1, tmp_path):
    code, _, err = contrail("summary", format_1, "--by", "airline")
    assert (code, "Run each day again" in err) == (2, True)
    old_day = cc.open_store(format_1).partitions[0].window.start.date()
    mixed = shutil.copytree(format_1, tmp_path / "mixed")
    write_day(mixed, "2025-01-01", flown("DAL1", "a00001", "2025-01-01 12:00", "#..."))
    summary = cc.summarise(mixed)
    assert (summary.table.contrail_share[0], "run the day again" in summary.lacking_days[old_day]) == (0.25, True)
    assert np.isnan(cc.open_store(mixed).table("flights").watched_km[0])
