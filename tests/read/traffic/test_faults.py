"""Faults of feeds give the clean flights, and what is lost is said."""

import numpy as np
import pandas as pd
import pytest

from contrail_core.base.columns import WAYPOINTS
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.flights.traffic import read_traffic
from tests.read.traffic.test_reading import START_S, flight

FLEET = [flight(60, icao24=f"a0000{n}", callsign=f"DLH{n}", lat=45.0 + n, altitude=10_668.0) for n in range(4)]


def read(*tables):
    ledger = Ledger.silent()
    waypoints = read_traffic(pd.concat(tables).sample(frac=1, random_state=0), Settings(), ledger)
    return waypoints[list(WAYPOINTS)], " ".join(ledger.warnings)


def echo(table, lag_s=3, **columns):
    return table.assign(time=table.time + lag_s, lat=table.lat + 0.001, **columns)


@pytest.mark.parametrize(
    "double",
    [
        echo(FLEET[1], icao24="~b00001", callsign=""),
        echo(FLEET[1], 25, icao24="~b00001", callsign="N1", baroaltitude=10_790.0),
        echo(FLEET[1][50:150], icao24="000001", callsign=""),
        echo(FLEET[1][:300], icao24="000001"),
        echo(FLEET[1][:300], icao24="D-AIBD", callsign="LH1"),
        echo(FLEET[1], 60, icao24="~b00001", callsign=""),
        echo(FLEET[1][50:200], -400, icao24="~b00001", callsign=""),
        echo(FLEET[1], 45, icao24="000001"),
        FLEET[1],
        FLEET[1].assign(lon=FLEET[1].lon + 2, time=FLEET[1].time + 1)[100:140],
    ],
    ids=[
        *("radar", "late radar", "part", "same callsign", "other feed"),
        *("a minute late", "early part", "late namesake", "copy", "displaced copy"),
    ],
)
def test_a_double_counts_once(double):
    waypoints, warnings = read(*FLEET, double)
    pd.testing.assert_frame_equal(waypoints, read(*FLEET)[0])
    assert not warnings


@pytest.mark.parametrize("lag_s", [20, 35, 45, 60, 100, 200])
def test_a_late_second_feed_under_the_same_address_changes_nothing(lag_s):
    pd.testing.assert_frame_equal(read(FLEET[0][::6], echo(FLEET[0][::6], lag_s))[0], read(FLEET[0][::6])[0])


@pytest.mark.parametrize(
    "other",
    [
        echo(FLEET[1], icao24="b00001", callsign="PAIR2"),
        echo(FLEET[1], icao24="~b00001", callsign="", baroaltitude=10_973.0),
        echo(FLEET[1], 60, icao24="~b00001", callsign="", lon=5 + 0.98 * (FLEET[1].lon - 5)),
        FLEET[1].assign(icao24="~b00001", callsign="", lon=FLEET[1].lon.to_numpy()[::-1]),
    ],
    ids=["formation", "next level", "in trail", "head on"],
)
def test_a_neighbour_is_no_double(other):
    assert read(*FLEET, other)[0].flight_id.nunique() == 5


@pytest.mark.parametrize("callsigns", [{}, {"callsign": ""}])
@pytest.mark.parametrize("sharing", [2, 4])
def test_aircraft_that_share_an_address_are_told_apart(sharing, callsigns):
    fleet = [table.assign(**callsigns) for table in FLEET]
    waypoints, _ = read(*(table.assign(icao24="a00000") for table in fleet[:sharing]), *fleet[sharing:])
    assert waypoints.groupby("flight_id").lat.agg(["size", "nunique"]).to_numpy().tolist() == [[61, 1]] * 4
    kept = ["lat", "time", "lon", "callsign"]
    pd.testing.assert_frame_equal(
        *(it[kept].sort_values(kept, ignore_index=True) for it in (waypoints, read(*fleet)[0]))
    )


def test_real_aircraft_in_trail_are_seldom_taken_for_doubles_when_a_third_lack_their_callsign(real_data):
    table = pd.read_json(real_data / "adsb/switzerland.json.gz", dtype={"icao24": str})
    table["callsign"] = table.callsign.mask(pd.factorize(table.icao24)[0] % 3 == 0, "")
    assert read_traffic(table, Settings(), Ledger()).flight_id.nunique() >= 1240  # of 1,243


def test_aircraft_that_are_known_only_by_one_callsign_are_all_kept():
    waypoints, _ = read(*(table.drop(columns="icao24").assign(callsign="Blocked") for table in FLEET))
    assert waypoints.groupby("flight_id").size().tolist() == [61] * 4


@pytest.mark.parametrize("rows", [slice(60, 300), slice(0, 100), slice(250, None)])
@pytest.mark.parametrize(("speed_m_s", "radius_km"), [(30, 2), (120, 8)])
def test_a_spoofed_circle_is_dropped_with_a_warning(rows, speed_m_s, radius_km):
    spoofed, is_spoofed = FLEET[0].copy(), FLEET[0].index[rows]
    angle = (spoofed.time[is_spoofed] - START_S) * speed_m_s / radius_km / 1000
    spoofed.loc[is_spoofed, "lat"] = 43 + radius_km / 111 * np.sin(angle)
    spoofed.loc[is_spoofed, "lon"] = 9 + radius_km / 81 * np.cos(angle)
    waypoints, warnings = read(spoofed, *FLEET[1:])
    pd.testing.assert_frame_equal(waypoints, read(FLEET[0].drop(is_spoofed), *FLEET[1:])[0])
    assert "spoofing" in warnings


@pytest.mark.parametrize(("speed_m_s", "radius_km"), [(0, 1), (70, 3), (90, 10), (200, 4)])
def test_a_flight_that_is_spoofed_throughout_is_dropped_with_a_warning(speed_m_s, radius_km):
    angle = (FLEET[0].time - START_S) * speed_m_s / radius_km / 1000
    spoofed = FLEET[0].assign(lat=43 + radius_km / 111 * np.sin(angle), lon=9 + radius_km / 81 * np.cos(angle))
    waypoints, warnings = read(spoofed[::6], *FLEET[1:])
    pd.testing.assert_frame_equal(waypoints, read(*FLEET[1:])[0])
    assert "spoofing" in warnings


def test_a_holding_pattern_is_no_spoofing():
    seconds = FLEET[0].time - START_S
    heading = np.pi * (seconds // 165 + (seconds % 165 / 75).clip(upper=1))  # turns of 75 s, and legs of 90 s
    lat, lon = 45 + np.cumsum(1.6 * np.cos(heading)) / 111, 5 + np.cumsum(1.6 * np.sin(heading)) / 78.6
    waypoints, warnings = read(FLEET[0].assign(lat=lat, lon=lon))
    assert (len(waypoints), warnings) == (61, "")


def test_a_path_that_is_displaced_for_a_while_is_dropped():
    waypoints, warnings = read(FLEET[0].assign(lat=45.0 - 2 * FLEET[0].index.isin(range(100, 250))))
    assert (set(waypoints.lat), "spoofing" in warnings) == ({45.0}, True)


@pytest.mark.parametrize("geometric", [10_900.0, 10_900 / 0.3048])
def test_a_geometric_altitude_stands_in_as_the_neighbours_scale_it(geometric):
    waypoints, warnings = read(
        *(it.assign(geoaltitude=geometric) for it in (FLEET[0].assign(baroaltitude=np.nan), *FLEET[1:]))
    )
    pd.testing.assert_frame_equal(waypoints, read(*FLEET)[0], atol=0.01)
    assert "25 % of the traffic's positions have no barometric altitude" in warnings


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"baroaltitude": np.nan}, "have no altitude"),
        ({"lat": np.nan}, "never have a position"),
        ({"lon": 5.0}, "never move"),
        ({"time": np.nan}, "have no time"),
        ({"icao24": ""}, "name no aircraft"),
        ({"onground": True}, "marked as on the ground"),
        ({"baroaltitude": 350.0}, "far below cruise"),
    ],
)
def test_the_loss_of_a_quarter_of_the_flights_is_a_warning(fault, cause):
    waypoints, warnings = read(FLEET[0].assign(**fault), *FLEET[1:])
    assert waypoints.flight_id.nunique() == 3
    assert cause in warnings


@pytest.mark.parametrize("spelling", ["Aérea\u00a0Sur", "Aérea Sur\u00a0", "\u200bAérea  Sur", "Ae\u0301rea Sur"])
def test_a_cell_that_only_looks_alike_does_not_cost_its_column(spelling):
    table = FLEET[0].assign(operator="Aérea Sur")
    table.loc[60, "operator"] = spelling
    assert set(read_traffic(table, Settings(), Ledger()).operator) == {"Aérea Sur"}


def test_openskys_columns_mark_the_traffic_as_its_own_unless_it_is_simulated():
    simulated = FLEET[0].copy()
    simulated.attrs["simulated"] = True
    for table, is_opensky in (
        (FLEET[0], True),
        (simulated, False),
        (FLEET[0].rename(columns={"baroaltitude": "alt"}), False),
    ):
        read_traffic(table, Settings(), ledger := Ledger())
        assert ledger.traffic_is_opensky == is_opensky


@pytest.mark.parametrize(
    ("name", "within_m"),
    [
        ("tisb-ghosts.parquet", 0),
        ("shared-address.parquet", 0),
        ("baro-missing.parquet", 50),
        ("basestation-gnss-h.csv.gz", 200),
    ],
)
def test_reported_files_give_the_clean_flights(real_data, name, within_m):
    found, clean = (
        read_traffic(real_data / "ordinary" / path, Settings(), Ledger()).set_index(["callsign", "time"]).sort_index()
        for path in (f"traffic/{name}", "clean/traffic.parquet")
    )
    assert found.flight_id.nunique() == clean.flight_id.nunique()
    assert len(found) == pytest.approx(len(clean), abs=2)
    assert (found.pressure_altitude_m - clean.pressure_altitude_m).abs().mean() <= within_m
