import zipfile

import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import load_settings
from contrail_core.read.weather import read_weather

START, HOUR = pd.Timestamp("2024-03-05 12:00"), pd.Timedelta("1h")
UNITS = {"u": "m s**-1", "v": "m s**-1", "w": "Pa s**-1", "t": "K", "q": "kg kg**-1", "z": "m**2 s**-2"}
LONG_NAMES = ["u_component_of_wind", "v_component_of_wind", "vertical_velocity", "temperature", "specific_humidity"]


def era5(lon=(-2.0, -1.0, 0.0, 1.0, 2.0), hours=(0, 1, 2)):
    """As the CDS sends it today, with values that tell their coordinates."""
    coords = {
        "valid_time": [START + hour * HOUR for hour in hours],
        "pressure_level": ("pressure_level", [300.0, 250.0, 200.0], {"units": "hPa"}),
        "latitude": [42.0, 41.0, 40.0],
        "longitude": list(lon),
    }
    grid = xr.Dataset(coords=coords)
    hour, level, lat, east = xr.broadcast(
        (grid.valid_time - grid.valid_time[0]) / HOUR, *map(grid.get, list(coords)[1:])
    )
    fields = {
        "u": 30 * np.sin(np.radians(east)) + hour,
        "v": lat,
        "w": 0 * lat + 0.1,
        "t": 200 + level / 10,
        "q": level * 2e-7,
        "z": 9.80665 * (16_500 - 24 * level),
    }
    return grid.assign({name: (hour.dims, field.values, {"units": UNITS[name]}) for name, field in fields.items()})


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read(*datasets, ledger=None, window=None, box=None, **weather):
        folder = tmp_path_factory.mktemp("météo")
        for number, dataset in enumerate(datasets):
            dataset(folder / "era5") if callable(dataset) else dataset.to_netcdf(folder / f"{number}.nc")
        return read_weather([folder], load_settings(overrides={"weather": weather}), ledger or Ledger(), window, box)

    return read


@pytest.fixture(scope="module")
def expected(read):
    return read(era5())


def test_the_result_has_one_shape(expected):
    for variable in expected.data_vars.values():
        assert (variable.dims, variable.dtype) == (("time", "pressure_hpa", "lat", "lon"), "f4")
        assert variable.values.flags.c_contiguous
    assert all(index.is_monotonic_increasing for index in expected.indexes.values())
    point = expected.sel(time=START + HOUR, pressure_hpa=250, lat=41, lon=-2).to_array()
    np.testing.assert_allclose(point, [-0.046985, 41, 0.1, 225, 5e-5, 10_517.33], rtol=1e-5)
    assert expected.attrs == {"fallbacks": [], "weather_source": ""}


def in_units(**changes):
    return era5().assign({name: values.assign_attrs(units=unit) for name, (values, unit) in changes.items()})


def zipped(path):
    with zipfile.ZipFile(path.with_suffix(".nc"), "w") as archive:
        for name, variables in {"../a.nc": ["u", "v", "w"], "b.nc": ["t", "q", "z"]}.items():
            archive.writestr(name, bytes(era5()[variables].to_netcdf()))


def arco(path):
    names = {"valid_time": "time", "pressure_level": "level", **dict(zip(UNITS, LONG_NAMES, strict=False))}
    era5().rename(
        names,
    ).rename(z="geopotential").to_zarr(path, zarr_format=2)


def forecast():
    dataset = era5().rename(valid_time="step").assign_coords(step=pd.to_timedelta([6, 7, 8], unit="h"))
    return dataset.expand_dims(time=[START - 6 * HOUR])


CLEAN = era5()
IS_FINAL = CLEAN.valid_time < START + HOUR
LAYOUTS = {
    "old names": [CLEAN.rename(valid_time="time", pressure_level="level").transpose("longitude", ...)],
    "a file a variable": [CLEAN[[name]] for name in UNITS],
    "a file an hour": [CLEAN.isel(valid_time=hour) for hour in (2, 0, 1)],
    "a file a level": [CLEAN.isel(pressure_level=level) for level in range(3)],
    "overlapping tiles": [CLEAN.isel(longitude=slice(3)), CLEAN.isel(longitude=slice(2, None))],
    "0 to 360": [CLEAN.assign_coords(longitude=CLEAN.longitude % 360).sortby("longitude")],
    "pascals": [CLEAN.assign_coords(pressure_level=[30_000, 25_000, 20_000])],
    "other units": [
        in_units(
            u=(CLEAN.u * 3600 / 1852, "knots"),
            t=(CLEAN.t - 273.15, "degC"),
            q=(CLEAN.q * 1000, "g kg-1"),
            z=(CLEAN.z / 9.80665, "gpm"),
        )
    ],
    "no units": [in_units(t=(CLEAN.t - 273.15, ""), q=(CLEAN.q * 1000, ""), z=(CLEAN.z / 9.80665, ""))],
    "ensemble": [xr.concat([CLEAN.assign(v=CLEAN.v + change) for change in (-1, 1)], "number")],
    "expver": [xr.concat([CLEAN.where(IS_FINAL), CLEAN.where(~IS_FINAL)], pd.Index([1, 5], name="expver"))],
    "forecast": [forecast()],
    "coarser temperature": [CLEAN.drop_vars("t"), CLEAN[["t"]].isel(longitude=[0, 4], valid_time=[0, 2])],
    "zip": [zipped],
    "zarr": [arco],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_weather(read, expected, layout):
    xr.testing.assert_allclose(read(*LAYOUTS[layout]), expected, rtol=1e-5, atol=1e-6)


def test_netcdf_and_zarr_are_read_from_a_bucket(bucket, expected, tmp_path):
    CLEAN[["u", "v"]].to_zarr(tmp_path / "wind.zarr", zarr_format=2)
    CLEAN.drop_vars(["u", "v"]).to_netcdf(tmp_path / "the rest.nc")
    fsspec.filesystem("s3").put(f"{tmp_path}/", f"{bucket}/weather/", recursive=True)
    xr.testing.assert_equal(read_weather([f"{bucket}/weather"], load_settings(), Ledger()), expected)


def test_one_ensemble_member_can_be_chosen(read, expected):
    xr.testing.assert_allclose(read(*LAYOUTS["ensemble"], member=1).v_m_s, expected.v_m_s + 1)


def test_wind_alone_goes_on_with_stated_fallbacks(read):
    ledger = Ledger()
    weather = read(CLEAN[["u", "v"]], ledger=ledger)
    point = weather.sel(pressure_hpa=250).isel(time=0, lat=0, lon=0).to_array()[2:]
    np.testing.assert_allclose(point, [0, 220.79, np.nan, 10_363], rtol=1e-4)
    assert len(ledger.warnings) == len(weather.attrs["fallbacks"]) == 4


def test_a_single_step_and_a_single_level_are_held(read):
    ledger = Ledger()
    weather = read(CLEAN.isel(valid_time=0, pressure_level=1).assign_attrs(simulated="true"), ledger=ledger)
    assert weather.indexes["time"].tolist() == [START - 3 * HOUR, START, START + 3 * HOUR]
    assert (weather.u_m_s.std(["time", "pressure_hpa"]) < 1e-6).all()
    assert (weather.height_m.diff("pressure_hpa") < -500).all()
    assert "one time step" in ledger.warnings[1]
    assert weather.attrs["simulated"]


def test_cropping_keeps_the_bracketing_nodes(read, expected):
    weather = read(CLEAN, window=Window(START + 1.2 * HOUR, START + 1.5 * HOUR), box=Box(-0.5, 40.2, 1, 40.9))
    xr.testing.assert_equal(weather, expected.isel(time=[1, 2], lat=[0, 1], lon=[1, 2, 3]))


def test_missing_hours_are_recorded_and_long_holes_not_bridged(read):
    ledger = Ledger()
    weather = read(era5(hours=(0, 1, 3, 23)), ledger=ledger, window=Window(START, START + 26 * HOUR))
    assert {((gap.start - START) / HOUR, (gap.end - START) / HOUR) for gap in ledger.gaps} == {
        (1, 3),
        (3, 23),
        (23, 26),
    }
    wind = weather.u_m_s.sel(pressure_hpa=250, lat=40, lon=0).interp(time=[START + h * HOUR for h in (2, 5, 23.9, 25)])
    np.testing.assert_allclose(wind, [2, np.nan, 23, np.nan])


@given(st.sampled_from([0, -180]), st.floats(-180, 179), st.floats(1, 350))
@settings(max_examples=12)
def test_any_box_can_be_cut_from_the_globe(read, first_lon, west, width_deg):
    box = Box.from_width(west, width_deg, 40, 42)
    weather = read(era5(lon=first_lon + np.arange(0, 360, 10.0))[["u", "v"]], box=box)
    lon = weather.lon.values
    assert -180 <= lon[0] < 180
    assert (np.diff(lon) == 10).all()
    assert (box.west - lon[0]) % 360 + box.width_deg <= lon[-1] - lon[0] + 1e-6 < box.width_deg + 21
    np.testing.assert_allclose(weather.u_m_s[0, 0, 0], 30 * np.sin(np.radians(lon)), atol=1e-5)


def test_a_region_across_the_antimeridian_is_continuous(read):
    weather = read(era5(lon=(-179, -178, 178, 179, 180)), box=Box(179.5, 40, -178.5, 42))
    assert weather.lon.values.tolist() == [179, 180, 181, 182]


def cut_off(file_format):
    def write(path):
        CLEAN.to_netcdf(path, format=file_format)
        path.write_bytes(path.read_bytes()[:-200])

    return write


@pytest.mark.parametrize(
    ("dataset", "options", "cause"),
    [
        (CLEAN.drop_vars("v"), {}, "no northward wind on pressure levels. It holds: q, t, u"),
        (CLEAN.assign_coords(pressure_level=[1000, 850, 700]), {}, "no cruise level: its levels run from 1000 to 700"),
        (CLEAN, {"window": Window(START + 3 * HOUR, START + 4 * HOUR)}, "covers 2024-03-05T12:00.*needed.*T15:00"),
        (CLEAN, {"box": Box(10, 40, 20, 42)}, "longitudes -2.00 to 2.00.*needed is longitudes 10.00"),
        (era5(hours=(0, 48)), {"window": Window(START + 9 * HOUR, START + 10 * HOUR)}, "no step between"),
        (CLEAN, {"max_size_gb": 1e-9}, "weather.max_size_gb"),
        (in_units(t=(CLEAN.t * 100, "K")), {}, "no atmosphere"),
        (in_units(u=(CLEAN.u, "furlongs")), {}, "not known"),
        (cut_off("NETCDF4"), {}, "cut off"),
        (cut_off("NETCDF3_64BIT"), {}, "cut off"),
        (lambda path: path.write_text("<html>Log in</html>"), {}, "not NetCDF, GRIB or Zarr"),
    ],
    ids=range(11),
)
def test_unusable_weather_names_its_cause(read, dataset, options, cause):
    with pytest.raises(InputError, match=cause):
        read(dataset, **options)


@pytest.mark.parametrize(
    ("name", "fallbacks"),
    [
        ("met-accf-pl.nc", 1),
        ("ndrt_2020_weather_data_ERA5_new.nc", 2),
        ("met-era5-cocip1.nc", 0),
        ("era5_mtl_20230601_12.grib", 4),
    ],
)
def test_real_files_give_a_plausible_atmosphere(real_data, name, fallbacks):
    weather = read_weather([real_data / "era5" / name], load_settings(), Ledger())
    mean = weather.sel(pressure_hpa=250).mean()
    assert 205 < mean.temperature_k < 230
    assert 9600 < mean.height_m < 10_900
    assert 3 < np.hypot(weather.u_m_s, weather.v_m_s).mean() < 60
    assert len(weather.attrs["fallbacks"]) == fallbacks


def test_real_relative_humidity_gives_the_real_specific_humidity(read, real_data):
    with xr.open_dataset(real_data / "era5/met-accf-pl.nc") as real:
        real = real.isel(time=[0], level=slice(4, None)).drop_encoding()
        ratio = read(real.drop_vars("q")).specific_humidity_kg_kg / read(real).specific_humidity_kg_kg
    assert ratio.median() == pytest.approx(1, abs=0.02)


def test_a_cut_off_grib_is_refused(read, real_data):
    with pytest.raises(InputError, match="cut off"):
        read(lambda path: path.write_bytes((real_data / "era5/era5_mtl_20230601_12.grib").read_bytes()[:30_000]))
