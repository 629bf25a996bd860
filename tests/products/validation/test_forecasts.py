"""Gridded forecasts, against stretches whose observations are given outright."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pycontrails import MetDataset
from pycontrails.physics import thermo, units
from sklearn import calibration, metrics

import contrail_core as cc
from tests.products.summary.stores import flown, write_day

COUNTS = ["hits", "misses", "false_alarms", "correct_negatives"]
AXES = {
    "longitude": np.arange(-92, -88, 0.25, dtype="f4"),
    "latitude": np.arange(39, 42, 0.25, dtype="f4"),
    "flight_level": np.arange(270, 450, 10, dtype="i2"),
    "time": pd.date_range("2024-03-05 22:00", periods=4, freq="h"),
}
QUICK = {"validation.bootstrap_samples": 10}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Each five letters cross two cells, from 91.125 W on. UAL9 crosses midnight."""
    url = tmp_path_factory.mktemp("forecasts") / "store.zarr"
    night = flown("UAL9", "00e123", "2024-03-05 23:57", "###.....##", 350, lon=-91.12)
    write_day(
        url,
        "2024-03-05",
        flown("DAL1", "a00001", "2024-03-05 23:00", "#####.....??", 350, lon=-91.12),
        flown("DAL2", "a00002", "2024-03-05 23:00", "..........", 390, lon=-91.12),
        night,
    )
    write_day(url, "2024-03-06", night.assign(flight_id="other-id"))
    return cc.open_store(url)


def field(yes, no):
    """A contrail at FL350, west of 90.625 W."""
    grid = xr.DataArray(np.zeros([len(nodes) for nodes in AXES.values()]), AXES)
    return xr.where((grid.flight_level == 350) & (grid.longitude < -90.625) & (grid == 0), yes, no).transpose(*AXES)


def on_pressure(grid):
    level = units.ft_to_pl(100.0 * grid.flight_level.to_numpy())
    return grid.assign_coords(flight_level=level).rename(flight_level="level")


def score(store, predictions, **options):
    return cc.validate(store, predictions=predictions, settings=QUICK, **options)


def test_every_kind_of_grid_gives_the_known_counts(store, tmp_path):
    field(3, 0).astype("f4").to_dataset(name="contrails").to_netcdf(tmp_path / "index.nc")
    east = on_pressure(field(0.9, 0.1)).rename(longitude="lon", latitude="lat")
    east.assign_coords(lon=east.lon % 360).sortby("lat", ascending=False).to_dataset(name="p").to_zarr(
        tmp_path / "east.zarr", zarr_format=2
    )
    (tmp_path / "hours").mkdir()
    for hour in range(4):
        field(True, False).isel(time=hour).to_dataset(name="pcr").to_netcdf(tmp_path / f"hours/{hour}.nc")
    cold = on_pressure(field(220.0, 220.0))
    saturated = thermo.q_sat_ice(cold, 100 * cold.level)
    grids = {
        "index": tmp_path / "index.nc",
        "probability": tmp_path / "east.zarr",
        "yes or no": tmp_path / "hours",
        "energy": MetDataset(on_pressure(field(-2e8, 0)).to_dataset(name="ef_per_m")),
        "humidity": field(160, 10).rename("rhi"),
        "probability in per cent": field(80, 5).rename("contrail_probability"),
        "probability of an ensemble": xr.concat([field(True, False)] * 3 + [field(False, True)], "member"),
        "index on levels without a unit": field(4, 0.5).rename(flight_level="level"),
        "index by altitude": field(4, 0)
        .assign_coords(flight_level=100.0 * AXES["flight_level"])
        .rename(flight_level="altitude_ft"),
        "humidity of the weather": xr.Dataset({"t": cold, "q": saturated * on_pressure(field(1.6, 0.1))}),
        "probability from pycontrails": MetDataset(on_pressure(field(0.6, 0)).to_dataset(name="issr"))["issr"],
    }
    scores = score(store, grids).scores.set_index("model")
    assert all(name.startswith(quantity) for name, quantity in scores.quantity.items())
    assert scores[COUNTS].drop_duplicates().to_numpy().tolist() == [[8, 2, 2, 18]]
    assert set(scores.flights) == {3}
    # Of the four observed cells, UAL9's last is missed.
    assert scores.loc["index", ["bench_hit_rate", "distance_share"]].tolist() == pytest.approx([3 / 4, 1 / 3])


@pytest.mark.parametrize(
    ("start", "lead"), [("time", "step"), ("time", "prediction_timedelta"), ("init_time", "lead_time")]
)
def test_a_forecast_is_valid_at_its_start_and_lead_and_the_newest_run_holds(store, start, lead):
    right, hour = field(1, 0), np.timedelta64(1, "h")
    first = right.time.values[0]
    runs = [
        grid.assign_coords(time=grid.time - began).rename(time=lead).assign_coords({start: began})
        for grid, began in ((1 - right, first - hour), (right, first))
    ]
    grids = {
        "runs": xr.concat(runs, start, join="outer"),
        "one lead": right.assign_coords({"time": right.time - 6 * hour, lead: 6 * hour}).rename({"time": start}),
        "valid already": right.assign_coords(forecast_reference_time=first, forecast_period=right.time - first),
    }
    assert score(store, grids).scores[COUNTS].to_numpy().tolist() == [[8, 2, 2, 18]] * 3


def test_each_of_googles_variables_is_scored(store):
    grid = xr.Dataset({"contrails": field(3, 0), "eeef_per_m": field(2e8, 0), "ppcr": field(0.6, 0)})
    assert score(store, grid).scores.quantity.tolist() == ["index", "energy", "probability"]


def test_the_observed_cells_of_days_far_apart_each_count_once(tmp_path):
    for day, letters in ((5, "#####....."), (8, "##########"), (11, ".....#####")):
        flights = (flown(f"DAL{n}", f"a0000{n}", f"2024-03-{day:02} 23:00", letters, lon=-91.12) for n in range(2))
        write_day(tmp_path, f"2024-03-{day:02}", *flights)
    grid = field(1, 0).isel(time=0, drop=True).expand_dims(time=pd.date_range("2024-03-05", "2024-03-12", freq="h"))
    assert score(tmp_path, grid.where(grid.time.dt.day < 8, 0)).scores.bench_hit_rate[0] == pytest.approx(2 / 8)


def test_the_scores_of_a_probability_are_scikit_learns_on_the_single_stretches(contrail, store, tmp_path):
    chance = field(0.4, 0) + np.random.default_rng(0).uniform(0, 0.6, field(0, 0).shape)
    chance.to_dataset(name="probability").to_netcdf(tmp_path / "mine.nc")
    outcome = contrail("validate", store.url, "--predictions", tmp_path / "mine.nc", "--to", tmp_path / "s.csv")
    assert outcome.code == 0 and "Brier score" in outcome.out and (tmp_path / "s-curves.png").exists()
    stretches = pd.read_parquet(tmp_path / "s-stretches.parquet")
    assert stretches.attrs["units"]["altitude"] == "m" and "predictions: mine.nc" in stretches.attrs["source"]
    level = np.round(stretches.altitude / 30.48)
    places = stretches[["longitude", "latitude"]].assign(flight_level=level, time=stretches.time.dt.tz_localize(None))
    values, observed = chance.sel(places.to_xarray().data_vars, method="nearest").to_numpy(), stretches.observed
    assert stretches.mine_value.to_numpy() == pytest.approx(values)

    scores = pd.read_csv(tmp_path / "s.csv").iloc[0]
    assert scores.brier_score == pytest.approx(metrics.brier_score_loss(observed, values), abs=1e-4)
    assert scores.roc_area == pytest.approx(metrics.roc_auc_score(observed, values), abs=1e-4)
    assert scores.precision == pytest.approx(metrics.precision_score(observed, values >= 0.5), abs=1e-4)
    bins = pd.read_csv(tmp_path / "s-reliability.csv")[["observed_frequency", "mean_probability"]]
    np.testing.assert_allclose(bins.T, calibration.calibration_curve(observed, values, n_bins=10), atol=1e-4)
    for row in pd.read_csv(tmp_path / "s-curves.csv").itertuples():
        yes = values >= row.threshold - 1e-4
        expected = yes[observed].mean(), yes[~observed].mean(), observed[yes].mean(), yes.mean()
        assert (row.hit_rate, row.false_alarm_rate, row.precision, row.distance_share) == pytest.approx(
            expected, abs=1e-4
        )
    by_level = pd.read_csv(tmp_path / "s-by-flight-level.csv", index_col="flight_level")
    assert by_level.brier_score.to_dict() == pytest.approx(
        ((values - observed) ** 2).groupby(level).mean().to_dict(), abs=1e-4
    )


def test_the_observed_grid_is_a_forecast_that_misses_nothing(store):
    scores = score(store, cc.to_grid(store).contrail_km > 0).scores.iloc[0]
    assert (scores.hit_rate, scores.bench_hit_rate) == (1, 1)


def test_where_chooses_the_flying(store):
    grid = field(True, False)
    assert score(store, grid, where={"Airline": "dal", "flight_level": [350]}).scores[COUNTS].values.tolist() == [
        [5, 0, 0, 5]
    ]
    with pytest.raises(cc.InputError, match="nearest are: DAL"):
        score(store, grid, where={"airline": "DLA"})


def test_a_forecast_says_nothing_beyond_its_cells(store):
    grid = field(1, 0)
    parts = {
        "first hours": grid.isel(time=[0, 1]),
        "one level": grid.sel(flight_level=390),
        "west": grid.sel(longitude=slice(None, -90.75)),
        "with a hole": grid.sel(flight_level=[270, 280, 390, 400]),
    }
    validation = score(store, parts)
    assert validation.scores.stretches.tolist() == [20, 10, 15, 10]
    assert "west says nothing of 15 of the 30" in str(validation.ledger.warnings)


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        (field(1, 0).assign_coords(time=AXES["time"] + pd.Timedelta(days=9)), "It covers 2024-03-14T22"),
        (field(1, 0).isel(flight_level=0, drop=True), "no variable on flight levels"),
        (xr.Dataset({"a": field(1, 0), "b": field(1, 0)}), "has a, b on"),
        (field(1, -999).rename("probability"), "_FillValue"),
        ((), "no model"),
    ],
)
def test_unusable_grids_are_refused(store, grid, cause):
    with pytest.raises(cc.InputError, match=cause):
        score(store, grid)
