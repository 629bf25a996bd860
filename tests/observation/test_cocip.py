"""CoCiP over the whole life: against pycontrails in the true weather, in a store, and with poor weather."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import contrail_core as cc
from benchmarks.cocip import compare, score, simulate_scene, true_contrails
from contrail_core.base.columns import COCIP, COCIP_DEPTH, FLIGHTS, LIFE_ENERGIES, OF_COCIP, STRETCHES, conform
from contrail_core.base.errors import ContrailError
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.geometry.geodesy import wrap_longitude
from contrail_core.base.margins import Extent
from contrail_core.observation.cocip.ages import as_sighted, count_by_age
from contrail_core.store.cocip import store_cocip
from contrail_core.store.record import Record
from tasks.cluster import dask_client
from tests.standins import serve_scene

HOUR = {"warming.max_age_s": 3600}


@pytest.fixture(scope="module")
def scene():
    return simulate_scene(100, flights=60)


@pytest.fixture(scope="module")
def few(scene):
    """The six flights with the most contrail."""
    flights = scene.observed.flights.nlargest(6, "contrail_km").reset_index(drop=True)
    stretches = scene.observed.stretches[lambda it: it.flight_id.isin(flights.flight_id)].reset_index(drop=True)
    return scene.observed.changed(tables=scene.observed.tables | {"flights": flights, "stretches": stretches})


@pytest.fixture(scope="module")
def in_true_weather(scene, few):
    return cc.run_cocip(few, scene.true_weather)


def test_holding_halves_the_error_and_the_range_holds_the_truth(scene):
    """One scene's flights err together, so the share in range, 80 to 95 %, is the benchmark's to measure over many."""
    scores = score(compare(scene))
    assert scores["mean_error_ratio"] < 0.5 and 0.8 <= scores["in_range"] < 1


def test_the_free_run_is_pycontrails_own(scene, in_true_weather):
    ours = in_true_weather.flights.set_index("flight_id").cocip_energy_j
    assert np.abs(ours - scene.true_energy_j[ours.index]).sum() < 0.15 * ours.abs().sum()


def test_seen_contrails_exist_in_dry_weather_with_their_measured_ice(scene, few):
    life = cc.run_cocip(few, scene.weather.assign(specific_humidity=0.3 * scene.weather.specific_humidity))
    stretches = life.results[0].stretches
    assert not stretches.cocip_energy_j.any() and stretches.query("observation == 'contrail'").life_energy_j.all()
    ages = life.by_age.query("age_s == 1800").set_index("source")
    ice_km = ages.optical_depth * ages.width_km
    assert ice_km["held"] == pytest.approx(ice_km["observed"], rel=0.25)


def test_clear_stretches_have_no_thick_contrail_in_moist_weather(scene, few):
    clear = few.changed(tables=few.tables | {"stretches": few.stretches.assign(observation="clear")})
    flights = cc.run_cocip(clear, scene.true_weather).flights
    assert flights.life_energy_j.abs().sum() < 0.05 * flights.cocip_energy_j.abs().sum()


def test_across_180_degrees_under_the_same_sun_nothing_changes(scene, few, in_true_weather):
    east_deg, earlier = 270, pd.Timedelta(hours=18)

    def moved(table):
        times = {name: table[name] - earlier for name in table.select_dtypes("datetime")}
        return table.assign(**times, **wrap_longitude(table.filter(["longitude"]) + east_deg))

    window = Window(few.window.start - earlier, few.window.end - earlier)
    there = few.changed(tables={name: moved(table) for name, table in few.tables.items()})
    there = replace(there, extent=Extent(window, window, Box(169, 37, 176, 42)))
    air = scene.true_weather
    air = air.assign_coords(longitude=air.longitude + east_deg, time=air.time - earlier)
    assert air.longitude.min() < 180 < air.longitude.max()
    ours, expected = (it.flights[OF_COCIP] for it in (cc.run_cocip(there, air), in_true_weather))
    assert ((ours - expected).abs().sum() < 0.03 * expected.abs().sum()).all()


def test_workers_and_batches_change_nothing(scene, few):
    alone = cc.run_cocip(few, scene.weather, settings=HOUR)
    with dask_client(cc.load_settings(overrides={"compute.workers": 1})) as client:
        shared = cc.run_cocip(
            few, scene.weather, settings=HOUR | {"validation.cocip_batch_waypoints": 150}, client=client
        )
    pd.testing.assert_frame_equal(shared.flights, alone.flights, rtol=1e-3)
    pd.testing.assert_frame_equal(shared.by_age, alone.by_age, rtol=1e-3)


def test_a_store_keeps_it_until_the_day_is_replaced(scene, few, contrail, tmp_path):
    store, weather = tmp_path / "store.zarr", tmp_path / "weather.nc"
    scene.weather.to_netcdf(weather)
    before = few.to_store(store)
    arguments = "cocip", store, "--set", "warming.max_age_s=3600", "--to", tmp_path / "ages.csv"
    assert "whole life" in contrail(*arguments, "--weather", weather).out
    assert set(pd.read_csv(tmp_path / "ages.csv").source) == {"observed", "free", "held"}
    assert (tmp_path / "ages.png").exists()
    (day,) = cc.open_store(store).partitions
    for name in ("flights", "stretches"):
        pd.testing.assert_frame_equal(
            *(it.table(name).drop(columns=[*OF_COCIP, COCIP_DEPTH], errors="ignore") for it in (day, few)), atol=0.01
        )
    low, net, high = (day.flights[LIFE_ENERGIES[it]] for it in (1, 0, 2))
    assert (low < net).all() and (net < high).all()
    assert day.coded_stretches(["life_energy_j"]).life_energy_j.sum() == pytest.approx(net.sum())
    assert cc.summarise(store).table.co2e_t[0] == pytest.approx(net.sum() * 0.42 / 1.44e12, rel=0.01)
    cc.export(store, "flights", tmp_path / "flights.parquet")
    for about in (pd.read_parquet(tmp_path / "flights.parquet").attrs, cc.summarise(store).about):
        assert "weather: weather.nc" in about["source"]

    assert contrail(*arguments).code == 0  # nothing is fetched or run
    assert cc.open_store(store).partitions[0].revision == day.revision != before.name
    assert contrail(*arguments, "--weather", weather, "--force").code == 0
    assert cc.open_store(store).partitions[0].revision != day.revision
    assert len(list(store.glob("partitions/*/whole-life-*"))) == 1

    few.to_store(store, replace=True)
    (replaced,) = cc.open_store(store).partitions
    assert not replaced.has("cocip") and replaced.flights.life_energy_j.isna().all()
    late = {
        "cocip": conform(pd.DataFrame(), COCIP),
        "flights": few.flights[OF_COCIP],
        "stretches": few.stretches[OF_COCIP],
    }
    with pytest.raises(ContrailError, match="stale"):
        store_cocip(day.contents, late, Record())
    assert [it.name for it in store.glob("partitions/2*")] == [replaced.name]


def test_validate_scores_the_stored_free_run_as_it_would_a_new_one(scene, few, contrail, tmp_path):
    few.to_store(store := tmp_path / "store.zarr")
    assert contrail("validate", store).code == contrail("validate", store, "--cocip").code == 2
    cc.run_cocip(store, scene.weather, settings=HOUR)
    assert "cocip" in contrail("validate", store, "--cocip").out
    stored = cc.validate(store).stretches.set_index(["icao24", "time"]).cocip
    traffic = few.stretches.assign(altitude_ft=100 * few.stretches.flight_level).merge(
        few.flights[["flight_id", "aircraft_type"]]
    )[["icao24", "aircraft_type", "time", "longitude", "latitude", "altitude_ft"]]
    anew = cc.validate(store, scene.weather, traffic).stretches.set_index(["icao24", "time"]).cocip.dropna()
    assert 0.1 < anew.mean() < 0.9 and (stored[anew.index] == anew).mean() > 0.95


def test_weather_is_fetched_with_its_radiation_for_the_whole_life(scene, few, monkeypatch, tmp_path):
    names = {"air_temperature": "t", "specific_humidity": "q", "eastward_wind": "u", "northward_wind": "v"}
    names |= {"geopotential": "z", "lagrangian_tendency_of_air_pressure": "w"}
    era5 = scene.weather[list(names)].rename(names)
    era5["tsr"], era5["ttr"] = (
        3600 * scene.weather.toa_net_downward_shortwave_flux,
        -3600 * scene.weather.toa_outgoing_longwave_flux,
    )
    era5 = era5.isel(time=slice(6))  # the night's, since its sunlight is a moment's and ERA5's an hour's
    era5 = era5.assign({name: era5[name].assign_attrs(units="J m**-2") for name in ("tsr", "ttr")})
    era5["u"], era5["v"] = (wind + np.float32(0.01) * np.sin(era5.longitude).astype("f4") for wind in (era5.u, era5.v))
    era5 = era5.rename(time="valid_time", level="pressure_level").sortby("latitude", ascending=False)
    narrow = {
        "providers.pressure_levels_hpa": [200, 250],
        "cache.directory": tmp_path,
        "providers.weather_source": "arco",
    }
    with serve_scene(weather=era5.transpose("valid_time", "pressure_level", ...)) as providers:
        for name, value in providers.environment().items():
            monkeypatch.setenv(name, value)
        fetched = cc.run_cocip(few, settings=cc.load_settings(overrides=HOUR | narrow))
    given = cc.run_cocip(few, era5, settings=cc.load_settings(overrides=HOUR))
    assert given.flights.life_energy_j.all()
    pd.testing.assert_frame_equal(fetched.flights[OF_COCIP], given.flights[OF_COCIP], rtol=0.02)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda air: air.drop_vars("specific_humidity"), "has no humidity"),
        (lambda air: air.drop_vars("air_temperature"), "has no temperature"),
        (lambda air: air.sel(level=[300, 350, 400]), "of the observed flying, within .* flight levels"),
        (lambda air: air.isel(time=slice(-2, None)), "what is needed is"),
    ],
)
def test_weather_that_lacks_something_is_refused(scene, few, spoil, cause):
    with pytest.raises(cc.InputError, match=cause):
        cc.run_cocip(few, spoil(scene.weather))


def test_short_weather_without_radiation_widens_the_range(scene, few, in_true_weather, caplog):
    air = scene.true_weather
    flights = cc.run_cocip(few, air.drop_vars([it for it in air if "toa" in it]).isel(time=slice(4))).flights
    assert "has no radiation" in caplog.text and "its last step is held" in caplog.text
    widths = [
        (it.life_energy_high_j - it.life_energy_low_j).sum() / it.life_energy_j.abs().sum()
        for it in (flights, in_true_weather.flights)
    ]
    assert widths[0] > widths[1]


def test_visible_life_allows_for_the_frames_end_and_the_imagers_limit():
    """One contrail is too thin once blurred, one ends at 20 minutes, one outlives the frames at 30, one ends at 40."""
    settings, noon = cc.Settings(), pd.Timestamp("2024-03-05 12:00")
    frames = pd.DataFrame(
        {"frame_time": pd.date_range(noon, periods=7, freq="10min"), "footprint": shapely.box(-1, -1, 1, 1)}
    )
    frames = frames.assign(satellite_longitude=0.0, nadir_pixel_km=2.0)
    lives = [(0, 5, 0.5), (0, 2, 4.0), (3, 9, 4.0), (0, 4, 4.0)]  # first step, steps, width in km
    plumes = pd.DataFrame(
        {
            "waypoint": number,
            "age_s": 600.0 * step,
            "time": noon + pd.Timedelta(minutes=10 * (first + step)),
            "width_km": width,
        }
        for number, (first, steps, width) in enumerate(lives)
        for step in range(1, steps + 1)
    ).assign(lon=0.0, lat=0.0, optical_depth=0.2)
    counts = count_by_age(as_sighted(plumes, frames, settings), pd.RangeIndex(4), settings).reset_index()
    window = Window(noon, noon + pd.Timedelta(hours=1))
    tables = {"cocip": conform(counts.assign(source="free"), COCIP)}
    day = cc.Result.of(Extent(window, window, Box(-1, -1, 1, 1)), settings, Record(), tables)
    ages = cc.WholeLife([day, day], None).by_age
    assert ages.still_visible.tolist() == pytest.approx([1, 1, 2 / 3, 2 / 3])
    assert (ages.ever_visible[0], ages.width_km[0], ages.optical_depth[0]) == pytest.approx((0.75, 5, 0.16), rel=0.01)
    assert ages.cut_off.tolist() == [0, 0, 2, 0]


def test_in_real_era5_the_free_run_is_pycontrails_own(real_data, few):
    """Half a day over the Atlantic in January."""
    era5, midnight = xr.load_dataset(real_data / "era5" / "met-era5-cocip1.nc"), pd.Timestamp("2019-01-01")
    path = pd.DataFrame({"time": pd.date_range(midnight, periods=40, freq="min", unit="ns"), "lat": 57.8})
    path = path.assign(
        lon=np.linspace(-36, -27, 40), pressure_altitude_m=350 * 30.48, flight_id="a", aircraft_type="B789"
    )
    stretches = path[:-2].assign(longitude=path.lon, latitude=path.lat, flight_level=350, observation="unknown")
    tables = {"stretches": conform(stretches, STRETCHES), "flights": conform(path[:1], FLIGHTS), "frames": few.frames}
    window = Window(midnight, midnight + pd.Timedelta(hours=1))
    there = cc.Result.of(Extent(window, window, Box(-36, 57, -27, 58.5)), few.settings, Record(), tables)
    dark = xr.zeros_like(era5.air_temperature.isel(level=0, drop=True)).drop_attrs().assign_attrs(units="W m**-2")
    fluxes = {"toa_net_downward_shortwave_flux": dark, "toa_outgoing_longwave_flux": dark + 240}
    without_cirrus = era5.assign(specific_cloud_ice_water_content=0 * era5.specific_cloud_ice_water_content, **fluxes)
    expected_j = true_contrails(path, without_cirrus.reset_coords(drop=True)).ef.astype(float).sum()
    assert expected_j > 1e12
    assert cc.run_cocip(there, era5).flights.cocip_energy_j[0] == pytest.approx(expected_j, rel=0.05)
    with pytest.raises(cc.InputError, match="ERA5T and has no cruise level"):
        cc.run_cocip(there, real_data / "era5" / "hedy_euroc_2025_weather_data.nc")
