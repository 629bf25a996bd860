"""Flights go east along 40 N from minute 40 to 80, through a view that holds them and their air unless it is cut."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

from contrail_core.base.columns import DETECTIONS, FLIGHTS, STRETCHES, conform, empty
from contrail_core.base.frame import PROBABILITY_STEPS, WINDOW_BLOCK_PX, FrameResult
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.observation import observe, tabulate_flights
from contrail_core.store.publishing import publish
from contrail_core.store.reading import open_store
from contrail_core.store.record import Record
from contrail_core.store.stretches import is_watched
from tests.attribution.skies import SPEED_KM_S, START, Flight, at, frames, traffic, weather

KM_A_MINUTE = 60 * SPEED_KM_S
VIEW = Box(-96, 38, -84, 43)
GRID = Grid.covering(VIEW)
MAKER, CLEAN = Flight("maker", -90, 40, 60), Flight("dal12", -90, 41.5, 60)
WAYPOINTS = traffic(MAKER, CLEAN, Flight("away", -90, 50, 60))
EVERY_TEN = range(0, 130, 10)


def sighting(minute=90, part=(-3, 3), flight="maker", confidence=0.95, energy_j=np.nan, **options):
    formed = {"formed_from": at(60 + part[0]), "formed_until": at(60 + part[1])} if flight else {}
    names = {"contrail_id": "C1", "flight_id": flight, "confidence": confidence, "energy_forcing_j": energy_j}
    return MAKER.sighting(minute, part=part, **options) | formed | names


def image(minute, window_k=280.0):
    blocks = np.full(-(-np.array(GRID.shape) // WINDOW_BLOCK_PX), window_k)
    nothing = np.zeros(GRID.shape, np.uint8)
    return FrameResult(at(minute), GRID, -80.0, None, nothing, blocks, b"", empty(DETECTIONS), window_k=blocks)


def observed(sightings=(), minutes=EVERY_TEN, view=VIEW, window=(0, 121), images=(), waypoints=WAYPOINTS, error=None):
    seen = frames(minutes, shapely.box(*view.bounds)).assign(satellite_longitude=-80.0)
    detections = conform(pd.DataFrame(sightings), DETECTIONS)
    window = Window(*map(at, window))
    return conform(
        observe(waypoints, detections, seen, images, weather(), error, window, Settings(), Ledger()), STRETCHES
    )


def minutes_by_label(stretches, flight="maker"):
    own = stretches[stretches.flight_id == flight]
    minute = (own.time - START) // pd.Timedelta("1min")
    return minute.groupby(own.reason.mask(own.reason == "", own.observation)).agg(list).to_dict()


def span(first, last):
    return list(range(first, last + 1))


def test_a_minute_is_a_contrail_where_one_formed_and_clear_elsewhere():
    stretches = observed([sighting(energy_j=6e12), sighting(100, (0, 6), energy_j=12e12)])
    assert minutes_by_label(stretches) == {"contrail": span(57, 65), "clear": span(40, 56) + span(66, 79)}
    assert set(stretches.flight_id) == {"maker", "dal12"}
    assert (stretches.flight_level == 344).all()
    assert stretches.energy_forcing_j[stretches.contrail_id == "C1"].tolist() == [1e12] * 3 + [3e12] * 3 + [2e12] * 3

    flights = tabulate_flights(stretches, WAYPOINTS, empty(DETECTIONS)).set_index("flight_id")
    kilometres = flights[["flown_in_view_km", "watched_km", "contrail_km"]] / KM_A_MINUTE
    assert kilometres.round(1).T.to_dict("list") == {"dal12": [40, 40, 0], "maker": [40, 40, 9]}
    assert flights.energy_forcing_j.to_dict() == {"dal12": 0, "maker": 18e12}
    assert flights.airline.to_dict() == {"dal12": "DAL", "maker": ""}


def test_a_contrail_shorter_than_a_minute_counts_and_its_unknown_energy_is_not_zero():
    stretches = observed([sighting(part=(0.6, 0.9))])
    assert minutes_by_label(stretches)["contrail"] == [60]
    assert tabulate_flights(stretches, WAYPOINTS, empty(DETECTIONS)).energy_forcing_j.isna().tolist() == [False, True]


def test_missing_frames_leave_minutes_unknown():
    assert minutes_by_label(observed(minutes=range(0, 110, 10)))["too near the last frame"] == span(71, 79)
    late = observed(minutes=range(70, 130, 10))
    assert minutes_by_label(late)["too long before the first frame"] == span(40, 50)
    without_one = [minute for minute in EVERY_TEN if minute != 60]
    assert minutes_by_label(observed(minutes=without_one))["missing frames"] == span(40, 50)


def test_air_that_drifts_out_of_view_is_unknown():
    # The flight leaves the view at minute 71, and the wind takes its air 3 or 4 minutes of flight further east.
    labels = minutes_by_label(observed(view=Box(-96, 38, -88.1, 43)))
    assert (labels["clear"][-1], labels["left the view"]) == (67, span(68, 71))


def test_a_coarse_sensor_needs_a_warmer_background_for_air_to_be_clear():
    def labels(window_k):
        images = [replace(image(minute, window_k), nadir_pixel_km=3.0) for minute in EVERY_TEN]
        return set(minutes_by_label(observed(images=images)))

    assert labels(250.0) == {"too faint for pixels this coarse"}
    assert labels(280.0) == {"clear"}


def test_air_over_cold_cloud_is_unknown_unless_a_contrail_was_seen():
    stretches = observed([sighting()], images=[image(minute, 230.0) for minute in EVERY_TEN])
    assert set(minutes_by_label(stretches)) == {"contrail", "over cold cloud"}
    assert not is_watched(stretches).any()
    assert set(observed(images=[image(minute, 250.0) for minute in EVERY_TEN]).observation) == {"clear"}


@pytest.mark.parametrize("doubt", [{"flight": ""}, {"flight": "another", "confidence": 0.6}])
def test_air_beside_a_contrail_without_a_sure_flight_is_unknown(doubt):
    stretches = observed([sighting(**doubt)])
    assert minutes_by_label(stretches)["beside a contrail without a sure flight"] == span(56, 63)
    assert set(minutes_by_label(stretches, "dal12")) == {"clear"}


def test_a_crossing_contrail_or_one_with_a_sure_flight_casts_no_doubt():
    crossing = Flight("crossing", -90, 40, 60, heading_deg=0).sighting(90)
    assert set(observed([crossing, sighting(flight="another")]).observation) == {"clear"}


@pytest.mark.parametrize("probability", [0.6, 0.15])
def test_a_contrail_in_the_mask_alone_casts_doubt(probability):
    points = shapely.get_coordinates(sighting()["centre_line"].segmentize(0.01))
    mask = np.zeros(GRID.shape, np.uint8)
    mask[*np.rint(GRID.pixel(*points.T)).astype(int)] = probability * PROBABILITY_STEPS
    images = [replace(image(90), packed_probability=mask)]
    assert minutes_by_label(observed(images=images))["beside a contrail without a sure flight"] == span(56, 63)
    assert set(observed([sighting(flight="another")], images=images).observation) == {"clear"}


def test_the_air_moves_with_the_learned_wind_error():
    astray = [sighting(flight="", error_m_s=(0, 12))]
    error = weather()[["u_m_s", "v_m_s"]].rename(pressure_hpa="pressure_altitude_m") * 0
    error = error.assign(u_error_m_s=error.u_m_s, v_error_m_s=error.v_m_s + 12)
    assert set(observed(astray).observation) == {"clear"}
    assert "unknown" in set(observed(astray, error=error).observation)


def test_the_step_of_the_traffic_does_not_matter():
    every_second = WAYPOINTS[(WAYPOINTS.time.dt.minute - 40) % 2 == 0]
    pd.testing.assert_frame_equal(observed([sighting()], waypoints=every_second), observed([sighting()]))


def test_the_first_frames_tell_of_minutes_flown_before_them():
    stretches = observed([sighting(part=(-15, -12))], minutes=range(70, 130, 10), window=(70, 121))
    assert minutes_by_label(stretches) == {"contrail": span(45, 47), "clear": span(51, 79)}
    assert ((stretches.frames_watched == 0) == (stretches.observation == "contrail")).all()


def lives(sighted, **options):
    stretches = observed([sighting(minute, part=(0, 1)) for minute in sighted], **options)
    return stretches.loc[stretches.observation == "contrail", ["visible_s", "cut_off"]].to_numpy().tolist()


def test_each_stretch_has_its_own_visible_life():
    stretches = observed([sighting(80, (0, 1)), sighting(90, (0, 2)), sighting(110, (1, 3))])
    assert stretches.visible_s.dropna().tolist() == [600, 1200, 0]
    assert not stretches.cut_off.any()


def test_a_life_is_cut_off_by_the_frames_or_the_view():
    assert lives([80, 110]) == [[1800, False]]
    assert lives([80, 120]) == [[2400, True]]
    assert lives([80, 90], minutes=[minute for minute in EVERY_TEN if minute != 100]) == [[600, True]]
    assert lives([90, 100], minutes=range(90, 130, 10)) == [[600, True]]
    assert lives([70, 100], minutes=range(70, 130, 10)) == [[1800, False]]
    east = sighting(95, part=(0, 1))["lon1"] + 0.08
    assert lives([80, 90], view=Box(-96, 38, east, 43)) == [[600, True]]


def write(url, window, stretches, waypoints=WAYPOINTS):
    with publish(url, Window(*map(at, window)), VIEW, Record()) as draft:
        draft.write_table("stretches", stretches)
        draft.write_table("flights", tabulate_flights(stretches, waypoints, empty(DETECTIONS)))


def in_order(table):
    return table.sort_values([name for name in ("flight_id", "time") if name in table], ignore_index=True)


@pytest.mark.parametrize("with_margins", [True, False])
def test_two_windows_in_a_store_add_up_to_the_whole(tmp_path, with_margins):
    sightings = [sighting(70, energy_j=6e12), sighting(90, energy_j=6e12)]
    whole = observed(sightings)
    for first, last in ((0, 60), (60, 121)) if with_margins else ((0, 80), (80, 121)):
        minutes = [minute for minute in EVERY_TEN if with_margins or first <= minute < last]
        own = [it for it in sightings if it["frame_time"] in at(np.array(minutes))]
        write(tmp_path, (first, last), observed(own, minutes, window=(first, last)))
    stretches, flights = (open_store(tmp_path).table(name) for name in ("stretches", "flights"))
    if with_margins:
        pd.testing.assert_frame_equal(in_order(stretches), whole)
    assert (len(stretches), stretches.energy_forcing_j.sum()) == (len(whole), 12e12)
    pd.testing.assert_frame_equal(in_order(flights), tabulate_flights(stretches, WAYPOINTS, empty(DETECTIONS)))


def test_the_traffics_own_columns_reach_the_store(tmp_path):
    own = {"flight": "x", "from/to": "JFK/LAX", "seats": pd.array([None] * len(WAYPOINTS), "Int64"), "trial": True}
    own["own_airline"] = pd.Categorical(["Delta"] * len(WAYPOINTS))
    waypoints = WAYPOINTS.assign(**own)
    for window in ((0, 60), (60, 121)):
        write(tmp_path, window, observed(window=window), waypoints)
    flights = open_store(tmp_path).table("flights")
    assert set(flights) - set(FLIGHTS) == set(own)
    assert flights.loc[0, ["flight", "from/to", "trial", "airline"]].tolist() == ["x", "JFK/LAX", True, "Delta"]


@pytest.mark.parametrize("options", [{"minutes": []}, {"waypoints": traffic()}, {"window": (500, 600)}])
def test_nothing_seen_gives_empty_tables(tmp_path, options):
    stretches = observed(**options)
    write(tmp_path, (0, 121), stretches, options.get("waypoints", WAYPOINTS))
    for name, schema in (("stretches", STRETCHES), ("flights", FLIGHTS)):
        table = open_store(tmp_path).table(name)
        assert (len(table), list(table)) == (0, list(schema))
