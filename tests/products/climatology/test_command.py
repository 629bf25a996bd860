import json
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from distributed import Client
from PIL import Image

from contrail_core import Settings
from contrail_core.base.columns import DETECTIONS, empty
from contrail_core.base.frame import BLOCK_PX, FrameResult, pack_probability
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.geometry.grid import Grid
from contrail_core.products.climatology import build, tally
from contrail_core.products.climatology.build import build_climatology
from contrail_core.store.publishing import publish
from contrail_core.store.record import Record
from tests.store.cf import cf_faults

BOX = Box(-102, 38, -98, 41)
NOON, MIDNIGHT = "2020-01-10 19:00", "2020-01-10 07:00"


def stripes(every):
    return lambda lon, lat: np.where(np.arange(lon.size).reshape(lon.shape) % every == 0, 0.5, 0.499)


def clear(lon, lat):
    return np.zeros(lon.shape)


def write_store(path, frames, box=BOX, detector="own 1", satellite=-75.2, flown=None, simulated=False, gaps=()):
    """`frames` gives the probability at each time, as a function of longitude and latitude."""
    grid, times = Grid.covering(box), pd.to_datetime(list(frames))
    lon, lat = grid.lonlat(*np.indices(grid.shape))
    spread_k = np.ones(np.ceil(np.divide(grid.shape, BLOCK_PX)).astype(int), "f4")
    record = Record(versions={"detector": detector}, simulated=simulated, ledger={"gaps": gaps})
    with publish(path, Window.around(times), box, record) as draft:
        for time, paint in zip(times, frames.values(), strict=True):
            packed = pack_probability(paint(lon, lat)) if paint else None
            if paint:
                view = shapely.box(*box.bounds)
                draft.add_frame(FrameResult(time, grid, satellite, view, packed, spread_k, b"", empty(DETECTIONS)))
        if flown is not None:
            draft.write_dataset("flown", flown)
    return path


@pytest.fixture
def climatology(contrail, tmp_path):
    def run(*arguments):
        outcome = contrail("climatology", *arguments, "--to", tmp_path / "out.nc")
        assert outcome.code == 0, outcome.err
        return xr.load_dataset(tmp_path / "out.nc"), outcome.err

    return run


def test_coverage_by_daylight_month_and_season_and_what_was_never_seen(climatology, tmp_path):
    def west_only(lon, lat):
        return np.where(lon < -100, stripes(11)(lon, lat), np.nan)

    winter = write_store(tmp_path / "winter", {MIDNIGHT: stripes(53), NOON: west_only})
    summer = write_store(tmp_path / "été", {"2020-07-01 19:00": clear}, Box(-102, 38, -98, 40))
    write_store(summer, {"2020-07-03 19:00": clear}, Box(-97, 38, -96, 39))
    result, messages = climatology(winter, summer)
    west, east, never = (result.sel(lon=lon, lat=39.25) for lon in (-101.25, -98.75, -97.25))
    assert [west.looks, west.looks_day, west.looks_night, east.looks, never.looks] == [3, 2, 1, 2, 0]
    found = [west.coverage_raw, west.coverage_raw_day, west.coverage_raw_night, west.coverage_raw_day_by_month[0]]
    assert np.array(found) == pytest.approx([(1 / 11 + 1 / 53) / 3, 1 / 22, 1 / 53, 1 / 11], rel=0.2)
    assert list(west.looks_by_season) == [2, 0, 1, 0]
    assert east.coverage_day == 0
    assert np.isnan([never.coverage, never.coverage_raw, west.coverage_by_month.sel(month=3)]).all()
    assert (list(result.outbreak), list(result.daily_frames), result.outbreak_share) == ([1, 0, 0], [2, 1, 1], 1)
    assert "No corrections were fitted for the detector own 1" in messages
    assert result.missing_days == "2020-01-11 to 2020-06-30, 2020-07-02"
    assert result.missing_days in messages
    assert "NOT corrected" in result.coverage.long_name
    assert result.coverage.equals(result.coverage_raw)
    pictures = sorted(tmp_path.glob("*.png"))
    assert [path.stem for path in pictures] == ["out-days", "out-months", "out-seasons", "out"]
    assert all(np.asarray(Image.open(path)).std() > 5 for path in pictures)


def test_the_three_corrections_are_applied(climatology, tmp_path):
    own = {"spread_k": [0, 2], "false_alarm_rate": [0.02, 0.01], "evenness_fall_per_k": 0.5, "efficiency": 0.4}
    (tmp_path / "own.json").write_text(json.dumps({"own 1": own}))
    store = write_store(tmp_path / "store", {NOON: stripes(11)})
    result, _ = climatology(store, "--set", f"climatology.corrections={tmp_path / 'own.json'}")
    assert not result.missing_days
    expected = (result.coverage_raw - 0.015) / np.exp(-0.5) / 0.4
    assert result.coverage.values == pytest.approx(expected.values, rel=1e-4)
    assert result.mean_coverage_raw == pytest.approx(1 / 11, rel=0.02)
    assert result.seen_km2.sum() == pytest.approx(4 * 3 * 111.2**2 * np.cos(np.radians(39.5)), rel=0.01)


def test_regions_side_by_side_across_the_antimeridian_count_each_place_once(tmp_path):
    boxes = {"a": Box(177, 50, 179, 52), "b": Box(179, 50, -178, 52)}
    stores = [
        str(write_store(tmp_path / name, {NOON: stripes(11)}, box, satellite=-137)) for name, box in boxes.items()
    ]
    result = build_climatology(stores, Settings(climatology={"cell_deg": 1}))
    assert list(result.lon) == [177.5, 178.5, 179.5, 180.5, 181.5]
    assert (result.looks == 1).all()


def test_coverage_is_set_against_the_traffic_of_the_same_times(climatology, tmp_path):
    lat, lon = np.arange(38.125, 41, 0.25), np.arange(-101.875, -98, 0.25)
    flown = xr.Dataset({"flown_km": (("lat", "lon"), np.outer(lat > 0, lon < -100) * 100.0)}, {"lat": lat, "lon": lon})

    def busy_west(lon, lat):
        return (lon < -100) * stripes(11)(lon, lat)

    store = write_store(tmp_path / "store", {NOON: busy_west, "2020-01-10 21:00": busy_west}, flown=flown)
    write_store(store, {"2020-01-11 19:00": stripes(3)})
    result, _ = climatology(store)
    assert cf_faults(next(tmp_path.rglob("*.nc"))) == [] and str(tmp_path) not in str(result.attrs)
    cell = result.sel(lon=-101.25, lat=39.25)
    assert cell.flown_km == 400
    assert cell.traffic_density == pytest.approx(400 / (55.6**2 * np.cos(np.radians(39.25))) / 2, rel=0.01)
    assert result.traffic_class_coverage[[0, -1]].values == pytest.approx([0, 1 / 11], abs=0.005)
    assert result.traffic_correlation > 0.95
    assert (tmp_path / "out-traffic.png").exists()

    gap = {"kind": "traffic", "start": "2020-01-10T20:00", "end": "2020-01-10T22:00", "reason": ""}
    half = write_store(tmp_path / "half", {NOON: busy_west, "2020-01-10 21:00": clear}, flown=flown, gaps=[gap])
    known = climatology(half)[0].sel(lon=-101.25, lat=39.25)
    assert float(known.traffic_density) == pytest.approx(2 * float(cell.traffic_density), rel=0.02)
    assert float(known.coverage_with_traffic) == pytest.approx(float(cell.coverage_with_traffic))


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"detector": "mannstein 1"}, "different detectors"),
        ({"box": Box(-100, 39, -97, 42)}, "count twice"),
        ({"simulated": True}, "simulated and real"),
        ({"frames": {NOON: None}}, "has no masks"),
    ],
)
def test_stores_that_cannot_be_combined_are_refused(contrail, tmp_path, other, words):
    stores = (
        write_store(tmp_path / "a", {NOON: clear}),
        write_store(tmp_path / "b", **{"frames": {NOON: clear}} | other),
    )
    outcome = contrail("climatology", *stores, "--to", tmp_path / "out.nc")
    assert (outcome.code, words in outcome.err, (tmp_path / "out.nc").exists()) == (2, True, False)


def test_many_frames_are_summed_in_batches_and_alike_on_a_cluster(tmp_path, monkeypatch):
    monkeypatch.setattr(tally, "_FRAMES_PER_TASK", 2)
    frames = {time: stripes(5 + time.hour) for time in pd.date_range("2020-01-31 19:00", periods=11, freq="h")}
    stores, settings = (
        [str(write_store(tmp_path / "a", frames, Box(-101, 39, -100, 40)))],
        Settings(compute={"workers": 1}),
    )
    with mock.patch.object(build, "sum_batch", wraps=build.sum_batch) as summing:
        here = build_climatology(stores, settings)
    assert summing.call_count == 6
    assert list(here.looks_by_month[:2, 0, 0]) == [5, 6]
    with Client(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        xr.testing.assert_identical(build_climatology(stores, settings, client), here)
