"""Flights that fall silent over the ocean, and the tracks that fill their gaps."""

import numpy as np
import pandas as pd
import pyproj
import pytest

from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.geometry.geodesy import distance_km
from contrail_core.base.geometry.regions import REGIONS
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import load_settings
from contrail_core.flights.traffic import read_traffic
from contrail_core.maps.land import share_far_from_land
from contrail_core.observation import flown_distance
from contrail_core.observation.stretches import cut_stretches

START = pd.Timestamp("2025-06-01T10:00")
MINUTES, KM_A_MINUTE = 300, 14.4


def true_path(seconds, lat=52.0):
    return pyproj.Geod(ellps="WGS84").fwd(*np.broadcast_arrays(-5.0, lat, 285.0, seconds * 240.0))[:2]


def crossing(step_s, lat=52.0, first_s=0, **columns):
    seconds = np.arange(first_s, MINUTES * 60 + 1, step_s)
    place = dict(zip(("lon", "lat"), true_path(seconds, lat), strict=True))
    return pd.DataFrame({"time": START + pd.to_timedelta(seconds, "s"), **place, "altitude_ft": 36_000} | columns)


def between(table, first, last):
    return table.time.between(START + pd.Timedelta(minutes=first), START + pd.Timedelta(minutes=last), "neither")


def heard(lat=52.0, icao24="4ca001", callsign="EIN1AB", silent=(60, 240)):
    table = crossing(20, lat, icao24=icao24, callsign=callsign)
    return table[~between(table, *silent)]


def read(*tables, ledger=None, **traffic):
    return read_traffic(list(tables), load_settings(overrides={"traffic": traffic}), ledger or Ledger())


@pytest.mark.parametrize("traffic", [{}, {"max_gap_s": 20_000}, {"max_sparse_gap_s": 20_000}])
def test_hours_of_silence_give_no_stretch_whatever_the_settings_and_are_mapped(traffic):
    waypoints = read(heard(), ledger=(ledger := Ledger()), **traffic)
    stretches = cut_stretches(waypoints, load_settings(overrides={"attribution.straight_gap_s": 20_000})).dropna()
    assert waypoints.flight_id.nunique() == 1 and len(stretches) == 120 and not between(stretches, 59, 240).any()
    assert "60 % of its time" in ledger.warnings[0] and "--set" not in ledger.warnings[0]
    flown = flown_distance(waypoints, Window.of_day(START.date()), Box(-75, 40, 0, 60))
    assert [flown[name].sum() for name in flown] == pytest.approx([120 * KM_A_MINUTE, 180 * KM_A_MINUTE], rel=0.01)
    assert not flown.flown_km.sel(lon=slice(-50, -20)).any() and not flown.unheard_km.sel(lon=slice(-17, 0)).any()


@pytest.mark.parametrize("only_in_the_gap", [False, True])
@pytest.mark.parametrize("step_s", [600, 60])
@pytest.mark.parametrize(
    "names",
    [{"icao24": "4CA001"}, {"callsign": "EIN1AB"}, {"icao24": "4ca001", "flight_id": "EI105"}, {"flight_id": "EI105"}],
    ids="-".join,
)
def test_own_tracks_fill_the_gap_of_their_flight_alone(names, step_s, only_in_the_gap):
    own = crossing(step_s, first_s=200, **names, tail="EI-EAV")
    own["time"] = own.time.dt.round("min")  # so they lie 5 km off
    own = own[between(own, 50, 250)] if only_in_the_gap else own
    waypoints = read(heard(), heard(52.4, "3c0002", "DLH4", silent=(100, 150)), own)
    ours, other = (waypoints[waypoints.icao24 == address] for address in ("4ca001", "3c0002"))
    assert waypoints.flight_id.nunique() == 2 and len(other) == MINUTES + 1 - 49
    assert len(ours) == MINUTES + 1 and ours.segment.nunique() == 1
    assert set(zip(ours.flight_id, ours.callsign, ours["tail"], strict=True)) == {
        (names.get("flight_id", "4ca001-20250601T1000"), "EIN1AB", "EI-EAV")
    }
    off_km = distance_km(ours.lon, ours.lat, *true_path(60 * np.arange(MINUTES + 1)))
    is_second_feed = step_s == 60 and list(names) == ["icao24"]  # of which any position is as good as another
    assert off_km.max() < 5 and (is_second_feed or off_km[~between(ours, 60, 240)].max() < 0.05)


def test_reports_join_their_namesake_without_any_overlap_and_in_one_table():
    own = crossing(600, first_s=420, icao24="4ca001", callsign="EI105")
    own = own[between(own, 60, 240)]
    for tables in ([heard(), own.drop(columns="icao24").assign(callsign="EIN1AB")], [pd.concat([heard(), own])]):
        waypoints = read(*tables, heard(52.4, "3c0002", "DLH4", silent=(100, 150)))
        assert waypoints.groupby("callsign").size().to_dict() == {"DLH4": MINUTES + 1 - 49, "EIN1AB": MINUTES + 1}


@pytest.mark.parametrize(
    ("names", "flights"),
    [({"callsign": "ei 0105"}, 1), ({"flight_id": "EI105-20250601"}, 1), ({"flight_id": "EI106"}, 2)],
)
def test_a_flight_number_finds_its_callsign_without_any_overlap(names, flights):
    own = crossing(600, first_s=420, **names)
    waypoints = read(heard(callsign="EIN105"), own[between(own, 60, 240)])
    assert waypoints.flight_id.nunique() == flights and (len(waypoints) == MINUTES + 1) == (flights == 1)


def test_reports_of_another_flight_stay_apart():
    above = crossing(600, flight_id="above", altitude_ft=37_000)
    elsewhere = crossing(600, lat=45, flight_id="elsewhere", callsign="EIN1AB")
    sizes = read(heard(), above, elsewhere).groupby("flight_id").size()
    assert sizes.to_dict() == {"4ca001-20250601T1000": 122, "above": 301, "elsewhere": 301}


def test_one_lacking_report_is_bridged_and_several_are_silence():
    waypoints = read(crossing(600, flight_id="EI105").drop([5, 15, 16, 17]))
    assert waypoints.groupby("segment").size().tolist() == [141, 121]


def test_a_flight_plan_with_a_few_equal_legs_keeps_its_long_one():
    assert len(read(crossing(600, flight_id="EI105").iloc[[0, 1, 2, 3, 8]])) == 81


def test_reports_with_typographic_minus_signs_are_read_as_unicode(tmp_path):
    text = crossing(600, flight_id="EI105").round({"lon": 4, "lat": 4}).to_csv(index=False)
    (tmp_path / "reports.csv").write_text(text.replace(",-", ",\u2212"), "utf-8")
    assert read(tmp_path / "reports.csv").lon.iloc[0] == -5


def test_the_share_out_of_reach_is_that_of_the_open_sea():
    assert share_far_from_land(Box(-45, 20, -35, 30), 400) == 1
    assert share_far_from_land(Box(5, 18, 15, 26), 400) == 0  # the Sahara is as far from any shore
    assert share_far_from_land(REGIONS["europe"], 400) < 0.01
    # Portugal's coast runs along 9 W, and 400 km are 4.7 degrees there.
    assert share_far_from_land(Box(-19, 39.5, -9, 41), 400) == pytest.approx(0.5, abs=0.05)
