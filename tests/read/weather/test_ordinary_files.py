"""Weather as users really have it: in memory, in other tools' layouts, and with faults."""

import re
from functools import cache

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pycontrails import MetDataset
from pycontrails.physics.geo import solar_direct_radiation

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Window
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.read.weather import describe_weather, read_weather, reading
from tests.read.weather.test_reading import CLEAN, HOUR, START, UNITS, in_units

PYCONTRAILS_NAMES = {"valid_time": "time", "pressure_level": "level", "u": "eastward_wind", "v": "northward_wind"}
WGRIB2_NAMES = {"u": "UGRD", "v": "VGRD", "w": "VVEL", "t": "TMP", "q": "SPFH", "z": "HGT"}


def read(given, window=None):
    """The weather, and all that was said of it."""
    ledger = Ledger.silent()
    weather = read_weather(given, Settings(), ledger, window)
    return weather, " ".join([*ledger.notes, *ledger.warnings])


@cache
def read_clean():
    return read(CLEAN)[0]


def assert_as_clean(weather):
    xr.testing.assert_allclose(weather, read_clean(), rtol=1e-5, atol=1e-6)


def a_variable_a_level(pattern, names):
    return xr.Dataset(
        {
            pattern.format(names[name], int(level)): CLEAN[name].sel(pressure_level=level, drop=True)
            for name in UNITS
            for level in CLEAN.pressure_level.values
        }
    )


def an_axis_a_variable(pattern):
    renamed = (
        CLEAN[name].rename(pressure_level=pattern.format(number), valid_time=f"time{number}")
        for number, name in enumerate(UNITS, 3)
    )
    return xr.merge(renamed, combine_attrs="override").drop_attrs(deep=False)


def run_of(dataset, hours_before):
    return dataset.assign_coords(reftime=START - hours_before * HOUR)


OLD_RUN = run_of(CLEAN.assign(v=CLEAN.v + 5), 12)
SAME_WEATHER = {
    "MetDataset": lambda: MetDataset(CLEAN.rename(PYCONTRAILS_NAMES)),
    "a list": lambda: [CLEAN[["u", "v"]], CLEAN.drop_vars(["u", "v"]).chunk()],
    "read before": read_clean,
    "wgrib2": lambda: a_variable_a_level("{}_{}mb", WGRIB2_NAMES),
    "U250": lambda: a_variable_a_level("{}{}", {name: name.upper() for name in UNITS}).assign(
        u100=CLEAN.v[:, 0].drop_vars("pressure_level")
    ),
    "THREDDS": lambda: an_axis_a_variable("isobaric{}"),
    "CDO": lambda: CLEAN.rename(dict(zip("ztuvqw", (f"var{n}" for n in (129, 130, 131, 132, 133, 135)), strict=True))),
    "CDO's times": lambda: CLEAN.assign_coords(
        valid_time=("valid_time", 20240305 + CLEAN.valid_time.dt.hour.values / 24, {"units": "day as %Y%m%d.%f"})
    ),
    "times beside the hour": lambda: CLEAN.assign_coords(valid_time=CLEAN.valid_time - pd.Timedelta("3us")),
    "typeset units": lambda: in_units(u=(CLEAN.u, "m s^{-1}"), v=(CLEAN.v, "m·s⁻¹"), z=(CLEAN.z, "m²/s²")),
    "axes known by unit": lambda: an_axis_a_variable("lv_ISBL{}"),
}


@pytest.mark.parametrize("name", SAME_WEATHER)
def test_objects_and_layouts_give_the_same_weather_and_nothing_is_assumed(name):
    weather, said = read(SAME_WEATHER[name]())
    assert_as_clean(weather)
    assert said == ""


def test_only_the_hours_needed_are_computed_and_the_dataset_is_left_alone():
    def refuse():
        raise AssertionError("an hour outside the window was computed")

    never = dask.array.from_delayed(dask.delayed(refuse)(), CLEAN.u[2:].shape, float)
    given = CLEAN.assign(u=CLEAN.u.copy(data=dask.array.concatenate([CLEAN.u[:2].values, never])))
    assert read(given, Window(START, START + HOUR))[0].sizes["time"] == 2
    assert given.u.chunks


def test_what_a_reading_made_up_is_still_known_as_made_up():
    first, said = read(CLEAN[["u", "v"]])
    again, said_again = read(first)
    xr.testing.assert_identical(again, first)
    assert said_again == said


@pytest.mark.parametrize(
    "runs",
    [
        [OLD_RUN, run_of(CLEAN, 6)],
        [run_of(CLEAN, 6), OLD_RUN],
        xr.concat([OLD_RUN, run_of(CLEAN, 6)], "valid_time", coords="all"),
    ],
)
def test_the_newer_forecast_run_is_used_in_any_order(runs):
    weather, said = read(runs)
    assert_as_clean(weather)
    assert "newest run" in said


@pytest.mark.parametrize(
    ("given", "source"),
    [
        ([CLEAN[["u", "v"]].assign_attrs(weather_source=name) for name in ("era5", "gfs", "era5t")], "gfs"),
        (CLEAN.assign_coords(expver=("valid_time", ["0001", "0005", "0005"])), "era5t"),
        (CLEAN.assign_coords(expver=("valid_time", ["0001", "0001", "0005"])), "era5"),
        (CLEAN, ""),
    ],
)
def test_the_least_final_source_of_the_hours_read_is_told(given, source):
    assert read(given, Window(START, START + HOUR))[0].attrs["weather_source"] == source


@pytest.mark.parametrize(
    ("changes", "unit"),
    [
        ({"z": (CLEAN.z / 9.80665, "m**2 s**-2")}, "metres"),
        ({"z": (CLEAN.z, "gpm")}, "m2/s2"),
        ({"z": (CLEAN.z / 98.0665, "geopotential metres")}, "decametres"),
        ({"z": (CLEAN.z / 9.80665 / 0.3048, "m")}, "feet"),
        ({"z": (CLEAN.z.where(CLEAN.valid_time != START, CLEAN.z / 9.80665), UNITS["z"])}, "metres"),
        ({"t": (CLEAN.t.where(CLEAN.valid_time != START, CLEAN.t - 273.15), "K")}, "degrees Celsius"),
        ({"t": (CLEAN.t - 273.15, "K")}, "degrees Celsius"),
        ({"t": (CLEAN.t, "degC")}, "kelvin"),
        ({"q": (CLEAN.q * 1000, "kg/kg")}, "g/kg"),
        ({"q": (CLEAN.q, "g/kg")}, "kg/kg"),
    ],
)
def test_a_wrong_unit_with_one_reading_is_corrected_and_said(changes, unit):
    weather, said = read(in_units(**changes))
    assert_as_clean(weather)
    assert f"read as {unit}" in said


@pytest.mark.parametrize(("value", "unit", "meant"), [(0.8, "%", "a fraction"), (80, "1", "%")])
def test_relative_humidity_is_read_by_its_size(value, unit, meant):
    weather, said = read(in_units(r=(0 * CLEAN.t + value, unit)).drop_vars("q"))
    xr.testing.assert_allclose(weather, read(in_units(r=(0 * CLEAN.t + 80, "%")).drop_vars("q"))[0])
    assert f"read as {meant}" in said


@pytest.mark.parametrize("heights", [CLEAN.z / 2, 0 * CLEAN.z])
def test_heights_that_fit_no_reading_give_way_to_the_standard_atmosphere(heights):
    weather, said = read(in_units(z=(heights, UNITS["z"])))
    assert weather.height_m.sel(pressure_hpa=250).mean() == pytest.approx(10_363, abs=1)
    assert "do not fit its pressures" in said


def test_levels_in_pascals_are_read_so_whatever_their_label():
    levels = ("pressure_level", 100 * CLEAN.pressure_level.values, {"units": "hPa"})
    weather, said = read(CLEAN.assign_coords(pressure_level=levels))
    assert_as_clean(weather)
    assert "read as Pa" in said


def test_a_step_of_constant_wind_is_bridged_and_inspect_finds_it_too(tmp_path):
    CLEAN.assign(u=CLEAN.u.where(CLEAN.valid_time != START + HOUR, 0)).to_netcdf(tmp_path / "era5.nc")
    weather, said = read(tmp_path)
    assert weather.indexes["time"].tolist() == [START, START + 2 * HOUR]
    describe_weather(str(tmp_path / "era5.nc"), Settings(), inspected := Ledger.silent())
    assert "eastward wind is constant over the whole area at 2024-03-05T13:00" in inspected.warnings[0]
    assert inspected.warnings[0] in said


ROUGH = CLEAN.assign(t=CLEAN.t + np.random.default_rng(0).normal(size=CLEAN.t.shape))
WIDE = CLEAN.interp(latitude=np.linspace(40, 42, 20), longitude=np.linspace(-2, 2, 20))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (ROUGH.assign(v=0 * CLEAN.v + 7), "same northward wind everywhere"),
        (CLEAN.assign(z=CLEAN.z.copy(data=CLEAN.z.values[:, ::-1])), "upside down"),
        (CLEAN.assign(t=CLEAN.t / 1000), "ensemble's spread"),
        (WIDE.assign(u=WIDE.u + 20 * (WIDE.longitude > 0) + WIDE.pressure_level - 250), "jumps by up to 20"),
        ([CLEAN, CLEAN[["u"]].isel(longitude=[3, 4]) + 1], "Dataset 1 and Dataset 2: gives two different fields of u"),
    ],
    ids=["constant", "upside down", "spread", "seam", "overlap"],
)
def test_weather_that_is_known_to_be_wrong_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        read(given)


def test_a_uniform_wind_is_used_where_it_is_an_experiment():
    for given in (CLEAN, ROUGH.assign_attrs(simulated="true")):
        assert (read(given.assign(v=0 * CLEAN.v + 7))[0].v_m_s == 7).all()


@pytest.mark.parametrize("given", [CLEAN.assign(q=0 * CLEAN.q), CLEAN.drop_vars("t")], ids=["zeros", "no temperature"])
def test_humidity_that_would_mislead_is_unknown(given):
    assert read(given)[0].specific_humidity_kg_kg.isnull().all()


def test_of_overlapping_files_the_more_final_is_used_and_rounding_is_no_disagreement():
    final, forecast = CLEAN.assign_attrs(weather_source="era5"), OLD_RUN.assign_attrs(weather_source="gfs")
    for given in ([final, forecast], [forecast, final], [CLEAN, CLEAN.assign(u=CLEAN.u.round(2))]):
        assert_as_clean(read(given)[0])


def test_a_later_reading_opens_only_the_files_near_its_window(tmp_path, monkeypatch):
    for day in (0, 5):
        CLEAN.assign_coords(valid_time=CLEAN.valid_time + 24 * day * HOUR).to_netcdf(tmp_path / f"{day}.nc")
    first, opened, open_datasets = read(tmp_path, Window(START, START + HOUR))[0], [], reading.open_datasets
    monkeypatch.setattr(reading, "open_datasets", lambda *given: opened.append(given[0]) or open_datasets(*given))
    xr.testing.assert_identical(read(tmp_path, Window(START, START + HOUR))[0], first)
    assert opened == [str(tmp_path / "0.nc")]


def test_wind_that_overflowed_in_a_merge_is_named_and_the_cure_works(tmp_path):
    hours = [CLEAN.isel(valid_time=[0]), (CLEAN.assign(u=CLEAN.u + 25)).isel(valid_time=[1])]
    for number, (hour, middle) in enumerate(zip(hours, (0, 25), strict=True)):
        packing = {"dtype": "i2", "scale_factor": 8e-4, "add_offset": float(middle), "_FillValue": -32767}
        hour.to_netcdf(tmp_path / f"{number}.nc", encoding={"u": packing})
    merged = xr.concat([xr.load_dataset(tmp_path / f"{number}.nc") for number in (0, 1)], "valid_time")
    merged.valid_time.encoding = {}
    merged.to_netcdf(tmp_path / "wrapped.nc")
    merged.drop_encoding().to_netcdf(tmp_path / "cured.nc")
    with pytest.raises(InputError, match="eastward wind jumps by up to 52 m/s"):
        read(tmp_path / "wrapped.nc")
    assert read(tmp_path / "cured.nc")[1] == read([tmp_path / "0.nc", tmp_path / "1.nc"])[1] == ""


@pytest.mark.parametrize(
    ("name", "attributes"), [("lev", {"units": "layer"}), ("level", {}), ("model_level", {}), ("hybrid", {})]
)
def test_model_layers_are_refused_as_such(name, attributes):
    layers = CLEAN.rename(pressure_level=name).assign_coords({name: (name, [75, 76, 77], attributes)})
    with pytest.raises(InputError, match=f"on model layers .the axis {name}"):
        read(layers)


def radiation(names, factor, unit, stamped_after="30min", weather=CLEAN):
    """An albedo of 0.25, and a longwave flux that grows by 10 W/m2 an hour."""
    grid = weather.u[:, 0].drop_vars("pressure_level").drop_attrs()
    middle = grid.valid_time - pd.Timedelta(stamped_after)
    sunlight = solar_direct_radiation(
        grid.longitude.values, grid.latitude.values[:, None], middle.values[:, None, None]
    )
    fluxes = (grid.copy(data=0.75 * sunlight), 0 * grid - 250 - 10 * (middle - grid.valid_time[0]) / HOUR)
    return xr.Dataset(
        {name: (flux * factor).assign_attrs(units=unit) for name, flux in zip(names, fluxes, strict=True)}
    )


SUMS = radiation(("tsr", "ttr"), 3600, "J m**-2")
RADIATION = {
    "sums in a file of their own": [CLEAN, SUMS],
    "means beside the levels": CLEAN.merge(radiation(("avg_tnswrf", "avg_tnlwrf"), 1, "W m**-2")),
    "instants": [CLEAN, radiation(("toa_net_downward_shortwave_flux", "rlut"), 1, "W m-2", "0min")],
    "as pycontrails has it": [CLEAN, SUMS.rename(ttr="top_net_thermal_radiation").expand_dims(level=[-1])],
}


@pytest.mark.parametrize("name", RADIATION)
def test_radiation_becomes_longwave_flux_and_albedo_at_the_times_of_the_wind(name):
    weather = read(read(RADIATION[name])[0])[0]
    np.testing.assert_allclose(weather.outgoing_longwave_w_m2[:2, 0, 0], [250, 260], rtol=1e-5)
    np.testing.assert_allclose(weather.toa_albedo, 0.25, atol=0.003)


@pytest.mark.parametrize(
    "wrong",
    [
        radiation(("tsr", "ttr"), 6 * 3600, "J m**-2"),
        SUMS.assign(tsr=0 * SUMS.tsr),
        SUMS.assign(tsr=SUMS.tsr * (SUMS.longitude > -1)),
        SUMS.assign(tsr=2 * SUMS.tsr),
        SUMS.assign(ttr=1.8 * SUMS.ttr),
        radiation(("tsr", "ttr"), 3600, "J m**-2", "-8h"),
    ],
    ids=["long sums", "no sunlight", "none in a part", "too much sunlight", "too warm", "local times"],
)
def test_radiation_that_cannot_be_right_is_left_out_whole(wrong):
    weather, said = read([CLEAN, wrong])
    assert_as_clean(weather)
    assert "radiation in Dataset 2 is left out" in said


@pytest.mark.parametrize(("factor", "is_kept"), [(1, True), (0, False), (3, False)])
def test_sunlight_is_checked_under_a_low_sun_too(factor, is_kept):
    north = CLEAN.assign_coords(latitude=77 + (CLEAN.latitude - CLEAN.latitude.mean()) / 4)
    sums = radiation(("tsr", "ttr"), 3600, "J m**-2", weather=north)
    assert 80 < sums.tsr.mean(["latitude", "longitude"]).max() / 3600 / 0.75 < 200
    assert ("toa_albedo" in read([north, sums.assign(tsr=factor * sums.tsr)])[0]) == is_kept


@pytest.mark.parametrize(
    ("name", "remark"),
    [
        ("geopotential-in-metres.nc", "read as metres"),
        ("thredds-numbered-axes.nc", ""),
        ("two-runs-old-first.grib2", "newest run"),
    ],
)
def test_reported_files_give_the_clean_weather(real_data, name, remark):
    weather, said = read(real_data / "ordinary/weather" / name)
    xr.testing.assert_allclose(weather, read(real_data / "ordinary/clean/weather.nc")[0], rtol=1e-3, atol=0.01)
    assert remark in said
    assert not weather.attrs["fallbacks"]


def test_reported_faults_are_named_and_real_weather_has_none(real_data):
    for name, cause in {
        "packed-wind-wrapped.nc": "wind jumps",
        "merra2-model-layers.nc4": "model layers",
        "mean-and-spread": r"mean\.nc and .*spread\.nc",
    }.items():
        with pytest.raises(InputError, match=cause):
            read(real_data / "ordinary/weather" / name)
    for path in (
        *real_data.glob("era5/[emn]*"),
        *real_data.glob("ordinary/real/gfs*"),
        real_data / "ordinary/clean/weather.nc",
    ):
        assert not re.search("jumps|constant|cannot be|left out|never", read(path)[1])
