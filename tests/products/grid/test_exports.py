import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pycontrails import Flight, MetDataset

from contrail_core import export, to_grid
from contrail_core.base.geometry.extent import Box
from tests.products.summary.stores import flown, write_day
from tests.store.cf import cf_faults


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Flights go east along 40.5 N from 90.95 W, at 0.1 degrees and 10 km a minute. The 7th was not run."""
    url = tmp_path_factory.mktemp("grid") / "store.zarr"
    night = flown("UAL9", "00e123", "2024-03-05 23:57", "######", 371)
    write_day(
        url,
        "2024-03-05",
        flown("DAL1", "a00001", "2024-03-05 14:25", "#####.....?????"),
        flown("DAL2", "a00002", "2024-03-05 10:00", "####", 344, frames_watched=[4, 4, 0, 0]),
        flown("DAL3", "a00003", "2024-03-05 10:00", "#####", 300, frames_watched=0),
        flown("LOW4", "a00004", "2024-03-05 10:00", "##", 210),
        night,
    )
    write_day(url, "2024-03-06", night)
    write_day(url, "2024-03-08", flown("AAL5", "a00005", "2024-03-08 15:00", "..."))
    return url


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_the_grid_holds_every_kilometre_and_tells_unwatched_from_clear(contrail, store, tmp_path, suffix):
    path = tmp_path / f"grid.{suffix}"
    outcome = contrail("export", store, "grid", "--to", path)
    assert outcome.code == 0 and "Lacks 2024-03-07" in outcome.err
    grid = xr.load_dataset(path)
    assert grid.contrail_km.dims == ("time", "flight_level", "latitude", "longitude")
    assert {name: round(float(it.sum())) for name, it in grid.items()} == {
        **{"flown_km": 350, "watched_km": 230, "contrail_km": 150, "edge_km": 70}
    }
    assert pd.Timestamp("2024-03-07 12:00") not in grid.indexes["time"] and grid.sizes["time"] == 49 + 25
    line = grid.sel(flight_level=350, latitude=40.5)
    assert line.contrail_km.sel(time="2024-03-05 14:00").sum() == pytest.approx(50)
    later = line.sel(time="2024-03-05 15:00", longitude=[-90.25, -89.75])
    assert later.flown_km.values == pytest.approx([25, 25])
    np.testing.assert_equal((later.contrail_km / later.watched_km).values, [0, np.nan])
    assert grid.contrail_km.sel(time="2024-03-06 00:00", flight_level=370).sum() == pytest.approx(60)
    if suffix == "nc":
        assert cf_faults(path) == []


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_pycontrails_opens_a_grid_on_pressure_levels_as_it_is(contrail, store, tmp_path, suffix):
    path = tmp_path / f"grid.{suffix}"
    assert contrail("export", store, "grid", "--to", path, "--pressure-levels", "--date", "2024-03-05").code == 0
    assert contrail("export", store, "flights", "--to", tmp_path / "a.nc", "--pressure-levels").code == 2
    assert suffix == "zarr" or cf_faults(path) == []
    met = MetDataset(xr.load_dataset(path))
    flight = Flight(longitude=[-90.75], latitude=[40.5], altitude_ft=[35_000], time=[np.datetime64("2024-03-05T14")])
    assert flight.intersect_met(met["contrail_km"], method="nearest") == pytest.approx([25])


def test_a_grid_runs_on_across_the_antimeridian(tmp_path, monkeypatch):
    monkeypatch.setattr("tests.products.summary.stores.BOX", Box(179, 40, -179, 41))
    write_day(tmp_path, "2024-03-05", flown("ANZ1", "c00001", "2024-03-05 12:00", "#####", lon=179.8))
    by_longitude = to_grid(tmp_path).contrail_km.sum(["time", "flight_level", "latitude"]).to_series()
    assert by_longitude[by_longitude > 0].to_dict() == pytest.approx({179.75: 25 / 3, 180: 25, 180.25: 50 / 3})
    export(tmp_path, "contrailbench", tmp_path / "bench")
    assert read_bench(tmp_path / "bench", "2024-03-05 12:00", 350).longitude.tolist() == [-180, -179.75, 179.75]


def test_a_grid_replaces_only_a_grid(contrail, store, tmp_path):
    for _ in range(2):
        assert contrail("export", store, "grid", "--to", tmp_path / "a.zarr", "--date", "2024-03-08").code == 0
    assert [it.name for it in tmp_path.iterdir()] == ["a.zarr"]
    for target, message in ((store, "is not a grid"), (tmp_path / "a.csv", ".nc or .zarr"), ("s3://a/b.zarr", "URL")):
        outcome = contrail("export", store, "grid", "--to", target)
        assert (outcome.code, message in outcome.err) == (2, True)


def read_bench(folder, hour, level):
    """As ContrailBench describes its files."""
    return pd.read_parquet(folder / f"{int(pd.Timestamp(hour, tz='UTC').timestamp())}_{level}.pq")


def test_contrailbench_files_are_as_described(contrail, store, tmp_path):
    assert contrail("export", store, "contrailbench", "--to", f"{tmp_path}/", "--date", "2024-03-05").code == 0
    hours, levels = pd.date_range("2024-03-05", "2024-03-06", freq="h"), range(270, 450, 10)
    assert len(list(tmp_path.iterdir())) == len(hours) * len(levels)
    files = {(f"{hour:%d %H}", level): read_bench(tmp_path, hour, level) for hour in hours for level in levels}
    columns = dict.fromkeys(["longitude", "latitude", "attributed_flight_distance"], np.float64)
    assert all(table.dtypes.to_dict() == columns for table in files.values())
    # FL344 is over 250 ft from a level, and FL210 is too low. Midnight's hour is whole, and the unwatched count too.
    distances_m = {key: it.attributed_flight_distance.sum() for key, it in files.items() if len(it)}
    assert distances_m == pytest.approx({("05 10", 300): 50_000, ("05 14", 350): 50_000, ("06 00", 370): 60_000})
    assert files["05 14", 350].attrs["time_coverage_start"] == "2024-03-05T13:30:00Z"

    times = pd.date_range("2024-03-05 14:25", periods=6, freq="min")
    flight = Flight(longitude=-90.95 + np.arange(6) / 10, latitude=[40.5] * 6, altitude_ft=[35_000] * 6, time=times)
    steps = pd.Series(flight.resample_and_fill("10s")["longitude"][:-1] * 4).round().value_counts().sort_index()
    expected = [[quarter / 4, 40.5, count * 10_000 / 6] for quarter, count in steps.items()]
    np.testing.assert_allclose(files["05 14", 350], expected)
