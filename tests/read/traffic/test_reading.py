import gzip
import io
import json
import tarfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.geometry.geodesy import distance_km
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import load_settings
from contrail_core.flights.traffic import read_traffic
from contrail_core.read.tables import reading as table_reading
from contrail_core.read.traffic import positions
from contrail_core.read.traffic.intake import Intake

START_S = 1_709_650_800
START = pd.Timestamp(START_S, unit="s")
DEGREES_PER_S = 0.003  # 236 m/s at 45 N


def flight(minutes=20, start_s=0, lon=5.0, lat=45.0, icao24="001234", callsign="DLH1", altitude=10_668.0, step_s=10):
    """Due east, as OpenSky's history has it."""
    seconds = np.arange(0, minutes * 60 + 1, step_s)
    return pd.DataFrame(
        {
            "time": START_S + start_s + seconds,
            "icao24": icao24,
            "lat": lat,
            "lon": (lon + DEGREES_PER_S * seconds + 180) % 360 - 180,
            "callsign": callsign,
            "onground": False,
            "baroaltitude": altitude,
        }
    )


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("traffic") / "trafic aérien"

    def read(content, ledger=None, window=None, box=None, **traffic):
        path.write_bytes(content.to_parquet() if isinstance(content, pd.DataFrame) else content)
        return read_traffic([path], load_settings(overrides={"traffic": traffic}), ledger or Ledger(), window, box)

    return read


def assert_on_the_true_path(waypoints):
    seconds = (waypoints.time - START).dt.total_seconds()
    assert distance_km(waypoints.lon, waypoints.lat, 5 + DEGREES_PER_S * seconds, 45).max() < 0.01
    np.testing.assert_allclose(waypoints.pressure_altitude_m, 10_668, atol=0.01)
    assert waypoints.segment.nunique() == 1


def test_waypoints_lie_on_whole_steps(read):
    waypoints = read(flight(start_s=7, lon=5 + 7 * DEGREES_PER_S))
    assert_on_the_true_path(waypoints)
    assert waypoints.time.tolist() == pd.date_range(START, periods=21, freq="min")[1:].tolist()
    assert waypoints.iloc[0, :3].tolist() == ["001234-20240305T1501", "001234", "DLH1"]


def sample_dump(table):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        files = {"LICENSE.txt": b"Terms of use\n", "states.csv.gz": gzip.compress(table.to_csv(index=False).encode())}
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


def rest_replies(table):
    replies = [{"time": START_S, "states": None}]
    for row in table.itertuples():
        state = [row.icao24, "DLH1    ", "", row.time, row.time + 2, row.lon, row.lat, row.baroaltitude, False, None]
        replies.append({"time": row.time + 4, "states": [state, ["abc123", None, "", *[None] * 5, True, None]]})
    return "\n".join(map(json.dumps, replies)).encode() + b'\n{"time": 17096'


def rest_track(table):
    path = [[row.time, row.lat, row.lon, row.baroaltitude, 90, False] for row in table.itertuples()]
    return json.dumps({"icao24": "001234", "callsign": "DLH1 ", "path": path}).encode()


def readsb_trace(table):
    trace = [[row.time - START_S, row.lat, row.lon, 35_000, 460, 90, 0, 0, None] for row in table.itertuples()]
    trace[7][8], trace[12][3], trace[12][6] = {"flight": "DLH1    "}, 35_400, 8
    return gzip.compress(json.dumps({"icao": "001234", "timestamp": START_S, "trace": trace}, indent=0).encode())


def traffic_library(table):
    names = {"time": "timestamp", "lat": "latitude", "lon": "longitude", "baroaltitude": "altitude"}
    return table.assign(time=table.time * 1000, baroaltitude=35_000).rename(columns=names).to_json().encode()


def spreadsheet(table):
    table = table.assign(time=pd.to_datetime(table.time + 3600, unit="s").dt.strftime("%d.%m.%Y %H:%M:%S +01:00"))
    table = table.assign(baroaltitude=35_000, icao24=1234).rename(columns={"baroaltitude": "Altitude (ft)"})
    return table.to_csv(sep=";", decimal=",").encode("utf-16")


@pytest.mark.parametrize("save", [sample_dump, rest_replies, rest_track, readsb_trace, traffic_library, spreadsheet])
def test_every_format_gives_the_same_waypoints(read, save):
    pd.testing.assert_frame_equal(read(save(flight())), read(flight()))


@pytest.mark.parametrize(
    ("header", "value", "unit"),
    [("baroaltitude", 35_000, "feet"), ("altitude", 10_668, "metres"), ("alt", 350, "flight levels")],
)
def test_the_unit_comes_from_the_values_and_is_reported(read, header, value, unit):
    ledger = Ledger()
    assert_on_the_true_path(read(flight(altitude=value).rename(columns={"baroaltitude": header}), ledger))
    assert f"read as {unit}" in ledger.notes[0]


def test_slow_low_traffic_in_feet_is_not_taken_for_cruise(read):
    table = flight().assign(lon=lambda t: t.lon / 4, baroaltitude=lambda t: 9000 + 25 * t.index)
    with pytest.raises(InputError, match="no aircraft above 3,658 m"):
        read(table)


def test_a_unit_that_nothing_shows_is_refused_and_can_be_set(read):
    table = flight().assign(lon=lambda t: t.lon / 4).rename(columns={"baroaltitude": "altitude"})
    with pytest.raises(InputError, match=r"(?s)in metres or in feet.*traffic\.altitude_unit"):
        read(table)
    assert read(table, altitude_unit="ft", min_altitude_m=0).pressure_altitude_m[0] == pytest.approx(3251.6, abs=0.1)


@pytest.mark.parametrize(("cruise", "flights"), [(10_668, 2), (35_000, 1)])
def test_a_file_that_shows_no_unit_has_that_of_the_others(cruise, flights):
    slow = flight(icao24="aaaaaa", lat=50, altitude=9_000).assign(lon=lambda t: t.lon / 4)
    tables = [table.rename(columns={"baroaltitude": "altitude"}) for table in (slow, flight(altitude=cruise))]
    assert read_traffic(tables, load_settings(), Ledger()).flight_id.nunique() == flights


@pytest.mark.parametrize("with_own_time", [False, True])
def test_stale_repeats_do_not_hold_the_aircraft_back(read, with_own_time):
    table, ledger = flight(), Ledger()
    table["lastposupdate"] = table.time - 0.0
    table.loc[33:50, ["lon", "lastposupdate"]] = table.loc[32, ["lon", "lastposupdate"]].to_numpy(float)
    assert_on_the_true_path(read(table if with_own_time else table.drop(columns="lastposupdate"), ledger))
    assert ledger.dropped["traffic: stale or repeated position"] == 18


@pytest.mark.parametrize(
    ("rows", "column", "error"),
    [
        ([30], "time", 400),
        ([30], "time", -86_400),
        ([0], "lat", 2),
        ([120], "lat", 2),
        (range(30, 45), "lon", -40),
        ([30], "baroaltitude", 28_000),
        ([30], "baroaltitude", -900),
        (range(30, 40), "baroaltitude", 4000),
    ],
)
def test_wrong_times_and_spikes_are_dropped(read, rows, column, error):
    table = flight()
    table.loc[list(rows), column] += error
    waypoints = read(table)
    assert_on_the_true_path(waypoints)
    assert len(waypoints) >= 20


def test_spikes_of_a_low_aircraft_make_no_flight(read):
    low = flight(icao24="aaaaaa", altitude=1000.0)
    low.loc[[30, 42, 54], "baroaltitude"] = 11_000
    assert set(read(pd.concat([flight(), low])).icao24) == {"001234"}


def test_a_long_gap_is_not_bridged_but_stays_one_flight(read):
    waypoints = read(flight(120).drop(range(61, 600)))
    assert waypoints.groupby("segment").size().tolist() == [11, 21]
    assert waypoints.flight_id.nunique() == 1


def test_an_aircraft_flies_several_legs(read):
    legs = [flight(), flight(start_s=7200, lon=9), flight(start_s=9000, lon=14.4, callsign="DLH2")]
    legs[0].loc[:20, "callsign"], legs[0].loc[60, "callsign"] = None, "D#H1"
    flights = read(pd.concat(legs)).groupby("flight_id").callsign.unique().map(list)
    assert flights.to_dict() == {
        "001234-20240305T1500": ["DLH1"],
        "001234-20240305T1700": ["DLH1"],
        "001234-20240305T1730": ["DLH2"],
    }


@given(st.floats(-180, 180) | st.floats(177, 180), st.floats(45, 89), st.integers(0, 59))
@example(179.0, 89.0, 0)
@settings(max_examples=20)
def test_a_path_is_followed_across_the_antimeridian(read, lon, lat, start_s):
    # Near the pole, these degrees a second are a balloon's speed.
    waypoints = read(flight(lon=lon, lat=lat, start_s=start_s, step_s=50), min_speed_m_s=0)
    true_lon = lon + DEGREES_PER_S * ((waypoints.time - START).dt.total_seconds() - start_s)
    assert distance_km(waypoints.lon, waypoints.lat, true_lon, lat).max() < 0.001
    assert waypoints.lon.between(-180, 180, inclusive="left").all()


def test_a_heading_through_north_and_over_the_pole_stays_on_its_path(read):
    past_pole = 0.002 * (flight(start_s=20, step_s=60).time - START_S - 610)
    table = flight(start_s=20, step_s=60).assign(lat=90 - past_pole.abs(), lon=np.where(past_pole < 0, 10, -170))
    waypoints = read(table)
    steps_km = distance_km(waypoints.lon, waypoints.lat, waypoints.lon.shift(), waypoints.lat.shift())
    np.testing.assert_allclose(steps_km[1:], 13.34, atol=0.02)


@given(st.integers(0, 2**32 - 1))
@settings(max_examples=8)
def test_the_order_of_rows_and_the_size_of_batches_do_not_matter(read, seed):
    random = np.random.default_rng(seed)
    table = pd.concat([flight(icao24=f"a0000{n}", lat=45 + n) for n in range(4)] * 2, ignore_index=True)
    table["lon"] += random.choice([0, 0, 0, 0.01, 3], len(table))
    table["baroaltitude"] += random.choice([0, 0, 7.62], len(table))
    table["callsign"] = random.choice(["A", "B", ""], len(table))
    expected = read(table)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(positions, "_BLOCK_ROWS", 100)
        patch.setattr(table_reading, "_BATCH_ROWS", 300)
        pd.testing.assert_frame_equal(read(table.sample(frac=1, random_state=seed)), expected, check_exact=True)


def test_a_history_that_came_back_short_is_reported(read):
    ledger = Ledger()
    waypoints = read(flight(59), ledger, Window(START + pd.Timedelta("10min"), START + pd.Timedelta("2h")))
    assert waypoints.time.min() == START + pd.Timedelta("10min")
    assert [(gap.start, gap.end) for gap in ledger.gaps] == [(START + pd.Timedelta("1h"), START + pd.Timedelta("2h"))]


@pytest.mark.parametrize("extent", [{"window": Window.of_day(pd.Timestamp("2020-01-01"))}, {"box": Box(-9, 0, 0, 9)}])
def test_no_overlap_says_what_is_covered_and_what_is_needed(read, extent):
    with pytest.raises(InputError, match=r"covers 2024-03-05T15:00:00Z.*longitudes 5.00 to 8.60.*needed") as caught:
        read(flight(), **extent)
    assert str(*extent.values()) in caught.value.cause


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b'{"time": 1709650800, "states": null}', "holds no aircraft position"),
        (flight().iloc[:0], "holds no aircraft position"),
        (flight().drop(columns="baroaltitude"), "no column for pressure_altitude_m"),
        (pd.concat([flight(), flight(lat=47)]).drop(columns=["icao24", "callsign"]), "no column for icao24"),
        (flight(lon=100).rename(columns={"lon": "lat", "lat": "lon"}), "swapped"),
        (flight(200, step_s=4000), r"traffic\.max_gap_s"),
        (b'{"time": 1709650800, "states": [["abc"]]}', "malformed"),
    ],
    ids=range(7),
)
def test_unusable_traffic_names_its_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_files_are_joined_and_other_files_in_the_folder_passed_over(read, tmp_path):
    table, ledger = flight(), Ledger()
    table.attrs["simulated"] = "true"
    table[:70].to_parquet(tmp_path / "b.parquet")
    table[50:].to_csv(tmp_path / "a.csv")
    (tmp_path / "README.txt").write_text("Downloaded on Monday")
    waypoints = read_traffic([tmp_path], load_settings(), ledger)
    pd.testing.assert_frame_equal(waypoints, read(flight()))
    assert waypoints.attrs["simulated"]
    assert "README.txt" in ledger.warnings[0]


def test_real_swiss_traffic_keeps_its_aircraft_and_finds_their_legs(real_data):
    waypoints = read_traffic([real_data / "adsb/switzerland.json.gz"], load_settings(), Ledger())
    raw = pd.read_json(real_data / "adsb/switzerland.json.gz", dtype={"icao24": str})
    assert waypoints.icao24.nunique() == 841  # one more is parked at Basel, and reports 34,000 ft
    assert waypoints.flight_id.nunique() == pytest.approx(len(raw.groupby(["icao24", "callsign"])), abs=3)
    both = waypoints.merge(raw, left_on=["icao24", "time"], right_on=["icao24", "timestamp"])
    assert len(both) > 0.99 * len(waypoints)
    assert distance_km(both.lon, both.lat, both.longitude, both.latitude).quantile(0.99) < 0.001
    assert (both.pressure_altitude_m - 0.3048 * both.altitude).abs().quantile(0.99) < 0.01


@pytest.mark.parametrize(
    ("name", "aircraft_type"), [("flight_ryr880w_2023-01-05.parquet", ""), ("readsb/trace_full_ac134a.json", "B38M")]
)
def test_real_flights_come_out_smooth(real_data, name, aircraft_type):
    waypoints = read_traffic([real_data / "adsb" / name], load_settings(), ledger := Ledger())
    assert not ledger.warnings
    assert 10_500 < waypoints.pressure_altitude_m.max() < 12_000
    assert waypoints.groupby("segment").pressure_altitude_m.diff().abs().max() < 1300
    assert set(waypoints.aircraft_type) == {aircraft_type}


def test_a_folder_is_parsed_whole_only_once(tmp_path, monkeypatch):
    for day in range(3):
        flight(start_s=86_400 * day).to_parquet(tmp_path / f"{day}.parquet")
    parsed, add = [], Intake.add
    monkeypatch.setattr(Intake, "add", lambda self, member: (parsed.append(member.name), add(self, member)))

    def read_day(number):
        day = Window.of_day((START + pd.Timedelta(days=number)).date())
        return read_traffic([str(tmp_path)], load_settings(), Ledger(), day)

    pd.testing.assert_frame_equal(read_day(1), read_day(1))
    assert parsed[3:] == [str(tmp_path / "1.parquet")]
    with pytest.raises(InputError, match="covers 2024-03-05"):
        read_day(9)
