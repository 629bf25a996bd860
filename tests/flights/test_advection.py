import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pycontrails import GeoVectorDataset, MetDataset
from pycontrails.models.dry_advection import DryAdvection
from scipy.integrate import solve_ivp

from contrail_core.base.geometry.atmosphere import standard_pressure_hpa
from contrail_core.base.geometry.geodesy import KM_PER_DEGREE, distance_km
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.flights import advect, formation_conditions, sample_weather
from contrail_core.flights.traffic import read_traffic
from contrail_core.read.weather import read_weather
from tests.attribution.skies import at, weather

NO_SINKING = {"wake_sink_m": 0, "sedimentation_m_s": 0}


def parcels(lon=-90.0, minutes=(0,), altitude_m=10_500.0):
    columns = {"time": at(np.array(minutes)), "lon": lon, "lat": 40.0, "pressure_altitude_m": altitude_m, "segment": 0}
    return pd.DataFrame(columns)


def traces_at(time, waypoints, air, **options):
    ((_, traces),) = advect(waypoints, air, [time], Settings(advection=options))
    return traces


def test_sampling_equals_xarray_inside_and_is_nan_outside():
    rng, air = np.random.default_rng(0), weather()
    air["u_m_s"].values[:] = rng.normal(size=air["u_m_s"].shape)
    points = {"time": at(rng.uniform(-30, 450, 300)).as_unit("ns"), "pressure_hpa": rng.uniform(160, 360, 300)}
    points |= {"lon": rng.uniform(-106, -74, 300), "lat": rng.uniform(27, 53, 300)}
    expected = air["u_m_s"].interp({name: xr.DataArray(np.array(values), dims="n") for name, values in points.items()})
    assert 20 < np.isnan(expected).sum() < 200
    np.testing.assert_allclose(sample_weather(air, ["u_m_s"], **points)["u_m_s"], expected, atol=1e-5)


def test_the_error_is_of_second_order_in_the_step():
    air = weather()
    air["u_m_s"] += 20 + 15 * (air["lat"] - 40)
    air["v_m_s"] += -5 - 15 * (air["lon"] + 90)

    def velocity(_, place):
        lon, lat = place
        return np.array([(40 + 15 * (lat - 40)) / np.cos(np.radians(lat)), -15 * (lon + 90)]) / 1000 / KM_PER_DEGREE

    exact = solve_ivp(velocity, (0, 7200), [-90, 40], rtol=1e-11, atol=1e-11).y[:, -1]
    ends = [traces_at(at(120), parcels(), air, step_s=step_s).iloc[0] for step_s in (600, 300)]
    coarse, fine = (distance_km(end["lon"], end["lat"], *exact) for end in ends)
    assert fine < 0.5
    assert coarse / fine == pytest.approx(4, rel=0.15)


def test_wake_sedimentation_and_vertical_wind_add_up():
    still = traces_at(at(60), parcels(), weather(), wake_sink_m=150, sedimentation_m_s=0.05)
    assert still["altitude_m"].item() == pytest.approx(10_500 - 150 - 180, abs=10)
    rising = traces_at(
        at(60), parcels(), weather().assign(omega_pa_s=lambda air: air["omega_pa_s"] - 0.1), **NO_SINKING
    )
    assert rising["pressure_hpa"].item() == pytest.approx(standard_pressure_hpa(10_500.0) - 3.6, abs=0.01)


def test_only_those_born_young_enough_and_inside_are_alive():
    waypoints = parcels(lon=[-90, -90, -75.2, -90, -90], minutes=[100, 10, 100, 120, 121])
    traces = traces_at(at(120), waypoints, weather(), max_age_s=3600)
    assert (traces["waypoint"].tolist(), traces["age_s"].tolist()) == ([0, 3], [1200, 0])
    assert traces_at(at(600), parcels(minutes=[590]), weather()).empty


@pytest.mark.parametrize(
    "lon_axis", [np.linspace(165, 195, 31), np.linspace(-180, 180, 31, endpoint=False)], ids=["regional", "global"]
)
def test_traces_cross_the_antimeridian(lon_axis):
    air = weather(wind_m_s=(50, 0)).assign_coords(lon=lon_axis)
    expected = 179.5 + 180 / KM_PER_DEGREE / np.cos(np.radians(40)) - 360
    assert traces_at(at(60), parcels(lon=179.5), air)["lon"].item() == pytest.approx(expected, abs=1e-4)


def test_weather_with_one_time_holds_for_half_an_hour():
    assert len(traces_at(at(25), parcels(minutes=[-25, -35]), weather(hours=1))) == 1


def test_formation_criteria():
    def conditions(temperature_k, humidity):
        air = weather(humidity=humidity).assign(temperature_k=lambda air: air["temperature_k"] * 0 + temperature_k)
        return formation_conditions(parcels(), air, Settings()).iloc[0]

    # Ice's vapour pressure at 218 K is 2.05 Pa (Murphy and Koop 2005).
    saturated = 0.622 * 2.05 / (100 * standard_pressure_hpa(10_500.0))
    moist, dry = conditions(218, 1.1 * saturated), conditions(218, 0.3 * saturated)
    assert moist["rhi_raw"] == pytest.approx(1.1, rel=0.01)
    assert moist["rhi"] > 1.15
    flags = ["schmidt_appleman", "ice_supersaturated"]
    assert [row[flags].tolist() for row in (moist, dry, conditions(240, 7e-4), conditions(218, np.nan))] == [
        [True, True],
        [True, False],
        [False, True],
        [False, False],
    ]


def test_real_traffic_in_real_wind_agrees_with_dry_advection(real_data):
    air = read_weather([str(real_data / "era5" / "met-era5-cocip1.nc")], Settings(), Ledger())
    swiss = read_traffic([str(real_data / "adsb" / "switzerland.json.gz")], Settings(), Ledger())
    start = pd.Timestamp(air["time"].values[0])
    moved = swiss.iloc[::10].assign(
        time=lambda rows: start + (rows["time"] - rows["time"].min()) % pd.Timedelta(minutes=30),
        lon=lambda rows: rows["lon"] - rows["lon"].mean() + float(air["lon"].mean()),
        lat=lambda rows: rows["lat"] - rows["lat"].mean() + float(air["lat"].mean()),
    )
    names = {"u_m_s": "eastward_wind", "v_m_s": "northward_wind", "temperature_k": "air_temperature"}
    names |= {"omega_pa_s": "lagrangian_tendency_of_air_pressure"}
    met = MetDataset(
        air[list(names)].astype(float).rename(names | {"pressure_hpa": "level", "lon": "longitude", "lat": "latitude"})
    )
    level = standard_pressure_hpa(moved["pressure_altitude_m"].to_numpy())
    source = GeoVectorDataset(longitude=moved["lon"], latitude=moved["lat"], level=level, time=moved["time"])
    ages = {"dt_integration": np.timedelta64(15, "s"), "max_age": np.timedelta64(91, "m")}
    theirs = DryAdvection(met, azimuth=None, width=None, depth=None, **ages).eval(source).dataframe

    end = start + pd.Timedelta(minutes=90)
    both = traces_at(end, moved, air, **NO_SINKING).merge(theirs[theirs["time"] == end], on="waypoint")
    apart_km = distance_km(both["lon"], both["lat"], both["longitude"], both["latitude"])
    print(f"{len(both)} traces, mean {apart_km.mean():.3f} km, largest {apart_km.max():.3f} km")
    assert len(both) > 500
    assert apart_km.max() < 1


@pytest.mark.parametrize(
    ("source", "choice", "corrected"),
    [("era5", "auto", True), ("gfs", "auto", False), ("gfs", "teoh", True), ("era5", "none", False)],
)
def test_the_humidity_correction_follows_the_source_unless_it_is_set(source, choice, corrected):
    air, settings = weather().assign_attrs(weather_source=source), Settings(advection={"humidity_correction": choice})
    found = formation_conditions(parcels(), air, settings).iloc[0]
    assert (found["rhi"] > found["rhi_raw"]) if corrected else (found["rhi"] == found["rhi_raw"])


def test_writing_to_the_traces_of_one_time_does_not_move_the_next():
    steps = advect(parcels(), weather(), [at(5), at(10)], Settings())
    _, first = next(steps)
    first.loc[0, "lat"] = 0.0
    assert next(steps)[1]["lat"].item() == pytest.approx(40 + 5 * 0.6 / KM_PER_DEGREE)


def test_a_crowd_in_any_order_moves_as_each_does_alone():
    """More than a block of parcels, of which some grow too old and some leave the weather."""
    rng, air = np.random.default_rng(0), weather()
    for name in ("u_m_s", "v_m_s", "height_m"):
        air[name] += rng.normal(0, 5, air[name].shape).astype("f4")
    crowd = parcels(rng.uniform(-85, -75, 4000), rng.integers(0, 90, 4000), rng.uniform(9_000, 12_000, 4000))
    crowd["segment"] = crowd.index // 7
    times, settings = at(np.arange(0, 95, 5)), Settings(advection={"max_age_s": 3600})

    def last(waypoints):
        traces = list(advect(waypoints, air, times, settings))[-1][1]
        return traces.assign(waypoint=waypoints.index[traces["waypoint"]]).set_index("waypoint")

    together = last(crowd)
    assert 2000 < len(together) < (crowd["time"] >= at(30)).sum()
    assert together.index.is_monotonic_increasing
    pd.testing.assert_frame_equal(together[together.index % 97 == 0], last(crowd[::97]), rtol=1e-6)
    place = (together[name].to_numpy() for name in ("pressure_hpa", "lon", "lat"))
    np.testing.assert_allclose(
        together["altitude_m"], sample_weather(air, ["height_m"], at(90), *place)["height_m"], atol=0.5
    )
