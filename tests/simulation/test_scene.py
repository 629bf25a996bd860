import json

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from pycontrails.physics import thermo
from pyproj import Geod
from scipy.integrate import solve_ivp

from contrail_core.base.frame import Band
from contrail_core.base.geometry.atmosphere import standard_altitude_m
from contrail_core.base.geometry.extent import Box, Window, utc
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.geometry.parallax import true_position
from contrail_core.simulation import score_against_truth, write_demo_scene
from contrail_core.simulation.imager import Imager
from contrail_core.simulation.plumes import drift_plumes
from contrail_core.simulation.sky import Points, Sky, simulate_weather
from contrail_core.simulation.traffic import listed_traffic, simulate_flights

BOX = Box(-78, 36, -72, 40)
WINDOW = Window(utc("2024-04-12T23:00"), utc("2024-04-13T01:00"))


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return write_demo_scene(tmp_path_factory.mktemp("scene"), frames=2, box=BOX)


def as_detections(truth):
    lines = [shapely.LineString(json.loads(line)) for line in truth.line]
    return pd.DataFrame({"time": truth.time, "centre_line": lines, "icao24": truth.icao24.where(truth.in_traffic, "")})


def test_true_lines_are_dark_in_the_imagery(scene):
    truth = pd.read_parquet(scene.truth)
    scan = xr.load_dataset(min(scene.imagery.iterdir()))
    assert scan.attrs["simulated"] == "true"
    split_k = (scan.window - scan.dirty_window).to_numpy()[0]
    points = np.concatenate([json.loads(line) for line in truth.line[truth.time == scan.time.values[0]]])
    rows, columns = np.round(Grid.covering(BOX).pixel(*points.T)).astype(int)
    beside = [np.roll(split_k, shift, (0, 1))[rows, columns] for shift in ((4, 0), (-4, 0), (0, 4), (0, -4))]
    assert 0.6 < np.median(split_k[rows, columns] - np.median(beside, axis=0)) < 2.5


def test_unlisted_flights_leave_contrails_but_no_traffic(scene):
    truth, heard = pd.read_parquet(scene.truth), set(pd.read_parquet(scene.traffic).icao24)
    assert truth.in_traffic.nunique() == 2
    assert truth.icao24.isin(heard).tolist() == truth.in_traffic.tolist()


def test_the_same_seed_gives_the_same_scene_with_or_without_imagery(scene, tmp_path):
    again = write_demo_scene(tmp_path, frames=2, box=BOX, with_imagery=False)
    assert again.true_lines.read_text() == scene.true_lines.read_text()


def test_score_counts_wrong_false_and_repeated_detections(scene):
    truth = pd.read_parquet(scene.truth)
    perfect = as_detections(truth)
    assert [score_against_truth(perfect, scene.truth)[name] for name in ("found", "precision", "recall")] == [1, 1, 1]

    some = perfect[truth.in_traffic].iloc[[0, 0, 1, 2]].reset_index(drop=True)
    some.loc[2, "icao24"] = "abcdef"
    some.loc[3, "centre_line"] = shapely.LineString([(0, 0), (1, 0)])
    score = score_against_truth(some, scene.truth)
    assert (score["precision"], score["false_detections"]) == (0.5, 1)
    assert (score["recall"], score["found"]) == (1 / truth.in_traffic.sum(), 2 / len(truth))
    assert score_against_truth(perfect[:0], scene.truth)["f1"] == 0


def test_a_sky_without_flights_is_a_valid_scene(tmp_path):
    scene = write_demo_scene(tmp_path, frames=1, box=Box(-75, 38, -74, 39), flights=0)
    assert len(pd.read_parquet(scene.truth)) == 0
    assert len(list(scene.imagery.iterdir())) == 1


def test_weather_file_has_a_smooth_wind_error_and_supersaturated_air():
    sky = Sky(Box(-100, 30, -70, 48), WINDOW)
    weather = simulate_weather(sky, WINDOW, margin_km=0).sel(pressure_level=225).isel(valid_time=0)
    lat, lon = np.ix_(weather.latitude.values, weather.longitude.values)
    error = weather.u.to_numpy() - sky.wind_m_s(Points(lon, lat, standard_altitude_m(225.0), 0))[0]
    assert 1.8 < np.sqrt(np.mean(error**2)) < 3.2
    assert np.corrcoef(error[:-2].ravel(), error[2:].ravel())[0, 1] > 0.9
    assert 0.08 < (thermo.rhi(weather.q.to_numpy(), weather.t.to_numpy(), 22_500.0) > 1).mean() < 0.3


def test_plumes_follow_the_true_wind_and_sink():
    sky, flights = Sky(BOX, WINDOW, humid_share=0.5), simulate_flights(BOX, WINDOW, 20)
    *_, (time, plumes) = drift_plumes(sky, flights, pd.date_range(WINDOW.start, WINDOW.end, freq="10min"), -75.2)
    oldest = plumes.loc[plumes.age_s.idxmax()]
    born = flights.iloc[int(oldest.waypoint)]

    def rate(elapsed_s, position):
        east, north, up = sky.wind_m_s(Points(*position, elapsed_s))
        return [east / (111_195 * np.cos(np.radians(position[1]))), north / 111_195, up - 0.02]

    span_s = (sky.elapsed_s(born.time), sky.elapsed_s(time))
    lon, lat, altitude_m = solve_ivp(rate, span_s, [born.lon, born.lat, born.pressure_altitude_m - 90], max_step=120).y[
        :, -1
    ]
    assert oldest.age_s > 3600
    assert oldest.altitude_m == pytest.approx(1.02 * altitude_m, abs=2)
    assert Geod(ellps="WGS84").inv(lon, lat, *true_position(oldest.lon, oldest.lat, oldest.altitude_m, -75.2))[2] < 100


def test_flights_keep_their_stated_speed_across_the_antimeridian():
    traffic = listed_traffic(simulate_flights(Box(176, 40, -176, 45), WINDOW, 30))
    before = traffic.groupby("icao24").shift().dropna()
    after = traffic.loc[before.index]
    metres = Geod(ellps="WGS84").inv(before.lon, before.lat, after.lon, after.lat)[2]
    assert traffic.lon.min() < -179 and traffic.lon.max() > 179
    np.testing.assert_allclose(metres / (after.time - before.time), after.velocity, rtol=0.07)


def test_a_plume_is_drawn_with_its_depth_and_width_on_any_pixels():
    lon, lat = np.meshgrid(np.arange(-76, -74, 0.02), np.arange(37, 38, 0.01))
    lon[0, 0] = np.inf
    plume = {"waypoint": range(11), "lon": np.linspace(-75.5, -74.5, 11), "sigma_km": 2.224, "optical_depth": 0.2}
    plumes = pd.DataFrame(plume).assign(contrail=0, lat=37.5)
    imager = Imager(Sky(BOX, WINDOW), lon, lat)
    across = imager.optical_depth(plumes)[:, 50]
    assert across[[50, 52, 70]] == pytest.approx([0.2, 0.2 * np.exp(-0.5), 0], abs=0.003)
    assert np.argwhere(np.isnan(imager.render(WINDOW.start, plumes)[Band.WINDOW])).tolist() == [[0, 0]]
