import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from PIL import Image

from contrail_core.base.errors import InputError
from contrail_core.base.frame import Band, ash_rgb
from contrail_core.base.geometry.extent import Box
from contrail_core.base.geometry.geodesy import KM_PER_DEGREE
from contrail_core.simulation import score_kilometres, simulate_outbreak
from contrail_core.simulation.mosaic import read_mosaic
from contrail_core.simulation.sky import Points
from contrail_core.simulation.untidy import beaded

BOX = Box(-94, 37, -90, 40)
NOON = pd.Timestamp("2024-03-05T12:00")


@pytest.fixture(scope="module")
def outbreak():
    return simulate_outbreak(1, box=BOX, frames=2, unheard_area_share=0.2)


def test_plain_points_are_dark_in_the_imagery_and_faint_ones_much_less(outbreak):
    frame = outbreak.frames[1]
    split_k = frame.kelvin[Band.WINDOW] - frame.kelvin[Band.DIRTY_WINDOW]
    points = outbreak.truth[outbreak.truth.time == frame.time]
    rows, columns = np.round(frame.grid.pixel(points.lon.to_numpy(), points.lat.to_numpy())).astype(int)
    rows, columns = rows.clip(0, frame.grid.height - 1), columns.clip(0, frame.grid.width - 1)
    beside = [np.roll(split_k, shift, (0, 1))[rows, columns] for shift in ((4, 0), (-4, 0), (0, 4), (0, -4))]
    contrast_k = split_k[rows, columns] - np.median(beside, axis=0)
    assert np.median(contrast_k[points.plain]) > 0.4 > 2 * np.median(contrast_k[points.signal_k < 0.15])


def test_flights_are_missing_singly_and_by_area(outbreak):
    heard_share = outbreak.flown.groupby("icao24", observed=True).listed.mean()
    assert (heard_share == 0).any() and heard_share.between(0.2, 0.9).any()
    truth = outbreak.truth
    assert set(truth.icao24[truth.in_traffic]) <= set(outbreak.traffic().icao24)
    np.testing.assert_allclose((truth.time - truth.formation_time).dt.total_seconds(), truth.age_s)


def test_the_wind_error_has_the_size_asked_for_and_differs_by_level(outbreak):
    lon, lat = np.random.default_rng(0).uniform([-130, 10], [-50, 60], (4000, 2)).T
    low, high = (
        (outbreak.sky.reported_wind_m_s(points) - outbreak.sky.wind_m_s(points))[:2]
        for points in (Points(lon, lat, 10_000, 0), Points(lon, lat, 12_000, 0))
    )
    assert low.std() == pytest.approx(np.hypot(2.2, 0.8), rel=0.1)
    assert 0 < np.corrcoef(low.ravel(), high.ravel())[0, 1] < 0.8


def test_written_files_hold_the_scene(outbreak, tmp_path):
    outbreak.write(tmp_path)
    scan = xr.load_dataset(max((tmp_path / "imagery").iterdir()))
    np.testing.assert_allclose(scan.window[0], outbreak.frames[1].kelvin[Band.WINDOW], atol=0.006)
    truth = pd.read_parquet(tmp_path / "truth.parquet")
    assert truth.time.dt.tz_convert(None).tolist() == outbreak.truth.time.tolist()


def test_a_sky_without_flights_has_an_empty_truth():
    assert simulate_outbreak(0, 0, box=Box(-92, 38, -91, 39), frames=1).truth.empty


def test_beads_keep_the_ice_and_stay_in_place_when_other_contrails_die():
    plumes = pd.DataFrame({"contrail": np.arange(2000) // 200, "waypoint": np.arange(2000), "lon": 0.0, "lat": 0.0})
    plumes = plumes.assign(age_s=3600.0, sigma_km=2.0, optical_depth=0.1)
    depth = beaded(plumes, 1, seed=0).optical_depth
    assert depth.mean() == pytest.approx(0.1, rel=0.03) and depth.min() < 0.03
    fewer = beaded(plumes[:400], 1, seed=0).optical_depth
    np.testing.assert_array_equal(fewer, depth[: len(fewer)])
    np.testing.assert_allclose(beaded(plumes, 0, seed=0).optical_depth, 0.1)


def test_a_mosaic_has_the_colours_of_the_tiles_without_contrails(tmp_path):
    with pytest.raises(InputError, match="no tile"):
        read_mosaic(tmp_path, np.random.default_rng(0))
    for name, colour, marked in (("clear", (102, 153, 204), 0), ("marked", (0, 0, 0), 255)):
        Image.new("RGB", (256, 256), colour).save(tmp_path / f"{name}.png")
        Image.new("L", (256, 256), marked).save(tmp_path / f"{name}.mask.png")
    assert np.abs(ash_rgb(read_mosaic(tmp_path, np.random.default_rng(0))) - [0.4, 0.6, 0.8]).max() < 1e-4


def test_kilometres_are_scored_as_worked_out_by_hand():
    def along_meridian(lon, from_km, to_km):
        return np.column_stack([np.full(21, lon), np.linspace(from_km, to_km, 21) / KM_PER_DEGREE])

    kinds = [("a", True, True), ("b", True, True), ("faint", False, True), ("unlisted", True, False)]
    truth = pd.concat(
        pd.DataFrame(along_meridian(lon, 0, 400), columns=["lon", "lat"]).assign(
            time=NOON, stretch=lon, icao24=name, plain=plain, in_traffic=listed
        )
        for lon, (name, plain, listed) in enumerate(kinds)
    )
    lines = [(0, 400, "a", 1.0), (2, 400, "faint", 1.0), (3, 400, "a", 0.5), (1, 200, "b", 0.2)]
    detections = pd.DataFrame(
        [(NOON, shapely.LineString(along_meridian(lon, 0, km)), name, sure) for lon, km, name, sure in lines],
        columns=["time", "centre_line", "icao24", "confidence"],
    )
    score = score_kilometres(detections, truth)
    expected = {"found": 5 / 6, "precision": 5 / 7, "recall": 3 / 4, "recall_at_90": 1 / 2}
    expected["calibration_error"] = (400 * 0.5 + 200 * 0.8) / 1400
    assert {name: score[name] for name in expected} == pytest.approx(expected, abs=0.005)
    assert set(score_kilometres(detections[:0], truth).values()) == {0}
