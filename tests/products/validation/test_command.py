"""A store whose answer is known by construction.

Frames come every ten minutes from 15:00 to 17:00 and show 80 to 70 W. The air is supersaturated north of 35 N and
moves east at 30 m/s. Flights go north at 0.1 degrees a minute, from 32 to 38 N.
"""

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from pycontrails import Flight

import contrail_core as cc
from contrail_core.base.columns import DETECTIONS, FLIGHTS, FRAMES, conform
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.settings import Settings
from contrail_core.products.validation.results import read_scores
from contrail_core.products.validation.scores import count_by_flight, scores_of
from contrail_core.store.publishing import publish
from contrail_core.store.record import Record
from tests.products.summary.stores import flown, write_day, write_judged_day

START, MINUTE = pd.Timestamp("2024-03-05 15:00"), pd.Timedelta("1min")
VIEW = Box(-80, 30, -70, 40)
DEPARTURES = {"001234": (-76, 0), "c1ea00": (-74, 0), "ed9e00": (-70.3, 0), "1a7e00": (-78, 80)}
COUNTS = ["hits", "misses", "false_alarms", "correct_negatives"]


def write_store(url, windows, traffic_given=True):
    frames = pd.DataFrame({"frame_time": pd.date_range(START, periods=13, freq="10min"), "satellite_longitude": -75.0})
    sighting = {"detection_id": "1", "icao24": "001234", "flight_id": "stored-id", "confidence": 0.8}
    sighting |= {
        "frame_time": START + 70 * MINUTE,
        "formed_from": START + 25 * MINUTE,
        "formed_until": START + 50 * MINUTE,
    }
    sighting |= {"time": START + 70 * MINUTE, "lon1": -75.4, "lat1": 34.5, "lon2": -75.6, "lat2": 37.0}
    flown = {"first_position_time": START, "last_position_time": START + 60 * MINUTE}
    for first, last in windows:
        window = Window(START + first * MINUTE, START + last * MINUTE)
        with publish(url, window, VIEW, Record.following(Settings())) as draft:
            for name, table, schema in (
                ("frames", frames.assign(footprint=shapely.box(*VIEW.bounds)), FRAMES),
                ("detections", pd.DataFrame([sighting]), DETECTIONS),
            ):
                draft.write_table(name, conform(table[window.contains(table.frame_time)], schema))
            if traffic_given:
                draft.write_table("flights", conform(pd.DataFrame([sighting | flown]), FLIGHTS))


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    folder, minutes = tmp_path_factory.mktemp("scene"), np.arange(61)
    flights = [
        pd.DataFrame({"time": START + (start + minutes) * MINUTE, "lat": 32 + minutes / 10}).assign(
            lon=lon, altitude_m=11_000, icao24=icao24, callsign="=1+1"
        )
        for icao24, (lon, start) in DEPARTURES.items()
    ]
    pd.concat(flights).to_parquet(folder / "traffic.parquet")
    coords = {
        "time": pd.date_range("2024-03-05 14:00", periods=5, freq="h"),
        "level": [175.0, 200, 225, 250, 300],
        "latitude": [28, 34.91, 34.99, 42],
        "longitude": [-85.0, -75, -65],
    }
    ones = xr.DataArray(np.ones([len(nodes) for nodes in coords.values()]), coords)
    weather = xr.Dataset({"u": 30 * ones, "v": 0 * ones, "t": 214 * ones})
    weather.to_netcdf(folder / "dry.nc")
    weather.assign(r=ones * xr.where(ones.latitude > 34.95, 125, 30)).to_netcdf(folder / "weather.nc")
    write_store(folder / "store.zarr", [(0, 121)])
    return folder


@pytest.fixture
def validate(contrail, scene, tmp_path):
    def run(*options, store=scene / "store.zarr", weather="weather.nc", cocip=False):
        inputs = ("--weather", scene / weather, "--traffic", scene / "traffic.parquet")
        flag = "--cocip" if cocip else "--no-cocip"
        return contrail("validate", store, *inputs, "--to", tmp_path / "scores.csv", flag, *options)

    return run


def counts(tmp_path, model):
    return pd.read_csv(tmp_path / "scores.csv", index_col="model").loc[model, COUNTS].tolist()


def test_only_watched_stretches_are_counted(validate, tmp_path):
    assert validate().code == 0
    stretches = pd.read_parquet(tmp_path / "scores-stretches.parquet")
    # The air behind ed9e00 drifts out of view, and the frames end 40 minutes after 1a7e00 sets out.
    assert stretches.groupby("icao24").size().to_dict() == {"001234": 60, "c1ea00": 60, "1a7e00": 11}
    assert stretches.groupby("flight_id")["observed"].sum()["stored-id"] == 25
    for model in ("ice_supersaturated_raw", "ice_supersaturated_corrected"):
        assert counts(tmp_path, model) == [20, 5, 40, 66]
    assert counts(tmp_path, "schmidt_appleman") == [25, 0, 106, 0]

    whole = read_scores(tmp_path / "scores.csv", "models").set_index("model")[COUNTS].sort_index()
    for breakdown in ("by_flight_level", "by_altitude", "by_humidity"):
        assert read_scores(tmp_path / "scores.csv", breakdown).groupby("model")[COUNTS].sum().equals(whole)
    curve = read_scores(tmp_path / "scores.csv", "humidity_curve").set_index(["humidity", "rhi_threshold"]).hit_rate
    assert (curve["raw", 1.2], curve["raw", 1.3]) == (0.8, 0)

    flight = Flight(stretches[stretches.icao24 == "001234"])
    assert flight.length / 1000 == pytest.approx(59 * 11.12, rel=0.002)
    assert flight.level == pytest.approx(226.3, abs=0.1)


def test_cocip_finds_the_humid_air(validate, tmp_path):
    outcome = validate("--set", "validation.cocip_batch_waypoints=70", cocip=True)
    assert "B738" in outcome.err
    stretches = pd.read_parquet(tmp_path / "scores-stretches.parquet")
    assert not stretches.cocip[stretches.latitude < 34.95].any()
    assert stretches.cocip[stretches.latitude > 35].mean() > 0.9


def test_a_store_in_two_partitions_gives_the_same(validate, tmp_path):
    write_store(tmp_path / "two.zarr", [(0, 65), (65, 121)])
    validate(store=tmp_path / "two.zarr")
    assert counts(tmp_path, "ice_supersaturated_raw") == [20, 5, 40, 66]


def test_the_stored_observations_are_scored_unless_other_ages_are_asked_for(scene, tmp_path):
    inputs, quick = (scene / "weather.nc", scene / "traffic.parquet"), {"validation.cocip": False}
    minutes = flown("DAL1", "001234", START, "." * 30 + "?" * 10 + "#" * 15 + "." * 5)
    write_day(tmp_path, START.date(), minutes, frames=cc.open_store(scene / "store.zarr").table("frames"))
    mine = {"mine": minutes.assign(prediction=minutes.observation == "contrail")[["icao24", "time", "prediction"]]}
    validation = cc.validate(tmp_path, *inputs, predictions=mine, settings=quick)
    scores = validation.scores.set_index("model")[COUNTS]
    assert scores.loc[["ice_supersaturated_raw", "mine"]].to_numpy().tolist() == [[15, 0, 5, 30], [15, 0, 0, 35]]
    assert validation.stretches.observed.mean() == cc.summarise(tmp_path).table.contrail_share[0]
    assert "Not counted, over cold cloud: 10" in repr(validation)
    assert len(validation.plot().axes) == 4
    again = cc.validate(tmp_path, *inputs, settings=quick | {"validation.late_look_s": 2400})
    assert set(again.stretches.icao24) == {"001234", "c1ea00", "1a7e00"}


def test_poor_days_and_contrails_at_an_edge_are_not_scored(scene, tmp_path):
    inputs, quick = (scene / "weather.nc", scene / "traffic.parquet"), {"validation.cocip": False}
    stretches = flown("DAL1", "001234", START, "." * 40 + "#" * 20, frames_watched=[4] * 55 + [0] * 5)
    write_judged_day(tmp_path, START.date(), stretches, frames=20)
    alone = cc.validate(tmp_path, *inputs, settings=quick)
    assert repr(alone).startswith("This rests on poor data. 2024-03-05")
    assert alone.stretches.observed.agg(["sum", "size"]).tolist() == [15, 55]

    write_judged_day(tmp_path, "2024-03-06", flown("DAL1", "001234", "2024-03-06 12:00", "#..."))
    assert len(cc.validate(tmp_path, *inputs, include_poor=True, settings=quick).stretches) == 55
    with pytest.raises(cc.InputError, match="to 2024-03-07T"):  # the weather is of the poor day alone
        cc.validate(tmp_path, *inputs, settings=quick)


def test_a_doubtful_contrail_is_neither_observed_nor_clear(validate, tmp_path):
    validate("--set", "validation.min_confidence=0.9")
    assert counts(tmp_path, "ice_supersaturated_raw") == [0, 0, 40, 66]


def test_the_users_predictions_are_scored(validate, tmp_path):
    rows = [f"1234;05.03.2024 16:{minute:02d}:10 +01:00;{'Yes' if minute >= 40 else '0,2'}" for minute in range(60)]
    (tmp_path / "points.csv").write_text("\n".join(["My model", "ICAO24;Time;Contrail", *rows[::-1]]), "utf-16")
    (tmp_path / "flights.csv").write_text("model,flight_id,prediction\n=cmd(),stored-id,true\ncocip,stored-id,0\n")
    (tmp_path / "spans.csv").write_text("icao24,start,end,probability\n001234,2024-03-05 15:25,2024-03-05 15:50,80%\n")
    outcome = validate("--predictions", tmp_path / "points.csv", "--predictions", tmp_path / "flights.csv")
    assert "says nothing of 71 of the 131" in outcome.err
    assert counts(tmp_path, "points") == [10, 15, 10, 25]
    assert counts(tmp_path, "'=cmd()") == [25, 0, 35, 0]
    assert counts(tmp_path, "own_cocip") == [0, 25, 0, 35]
    validate("--predictions", tmp_path / "spans.csv", "--set", "validation.unpredicted=no-contrail", weather="dry.nc")
    assert counts(tmp_path, "spans") == [25, 0, 0, 106]


def test_the_scores_reach_the_report(validate, tmp_path):
    assert validate("--report", tmp_path / "report.html").code == 0
    assert "scores.csv" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("icao24,prediction\nffffff,1", "fits none"),
        ("icao24,time,prediction\n001234,2024-03-05 15:30,1", "lists only contrails"),
        ("icao24,prediction\n001234,80", "not between 0 and 1"),
        ("time,prediction\n2024-03-05 15:00,1", "no column for icao24"),
    ],
)
def test_unusable_predictions_leave_no_file(validate, tmp_path, table, cause):
    (tmp_path / "mine.csv").write_text(table)
    outcome = validate("--predictions", tmp_path / "mine.csv")
    assert (outcome.code, cause in outcome.err) == (2, True)
    assert not list(tmp_path.glob("scores*"))


def test_what_cannot_be_validated_is_refused(validate, tmp_path):
    assert "has no humidity along the flights" in validate(weather="dry.nc").err
    write_store(tmp_path / "detected.zarr", [(0, 121)], traffic_given=False)
    assert "made without traffic" in validate(store=tmp_path / "detected.zarr").err


def test_humidity_has_skill_on_a_simulated_scene_and_shuffled_predictions_have_none(contrail, real_data, tmp_path):
    scene, store = real_data / "scenes/typical", tmp_path / "store.zarr"
    inputs = ("--weather", scene / "weather.nc", "--traffic", scene / "traffic.parquet")
    assert contrail("attribute", "--detections", scene / "detections.geojson", *inputs, "--out", store).code == 0
    contrail("validate", store, *inputs, "--no-cocip", "--to", tmp_path / "scores.csv")
    scores = pd.read_csv(tmp_path / "scores.csv", index_col="model")
    assert scores.filter(like="supersaturated", axis=0).equitable_threat_score_low.min() > 0.03
    stretches = pd.read_parquet(tmp_path / "scores-stretches.parquet")
    shuffled = np.random.default_rng(0).permutation(stretches.ice_supersaturated_corrected)
    as_one_flight = count_by_flight(np.zeros(len(shuffled), int), stretches.observed.to_numpy(), shuffled)
    assert abs(scores_of(as_one_flight)[0, 0, -1]) < 0.005


def test_files_and_legs_are_kept_apart(validate, tmp_path):
    legs = "icao24,flight_id,prediction\n001234,stored-id,{}\n001234,another-leg,1\n"
    for name, answer in (("rhi_0.9", 1), ("rhi_0.95", 0)):
        (tmp_path / f"{name}.csv").write_text(legs.format(answer))
    assert validate("--predictions", tmp_path / "rhi_*.csv", "--date", "2024-03-05").code == 0
    assert (counts(tmp_path, "rhi_0.9"), counts(tmp_path, "rhi_0.95")) == ([25, 0, 35, 0], [0, 25, 0, 35])
