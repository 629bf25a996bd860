import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from contrail_core.base.columns import CONTRAILS, DETECTIONS, ENERGIES, conform, empty
from contrail_core.base.geometry.extent import Box
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.observation.warming import add_warming

NOON, MIDNIGHT = pd.Timestamp("2024-03-20 12:00"), pd.Timestamp("2024-03-20 00:00")


def track(start, minutes, name="a", **columns):
    times = start + pd.to_timedelta(minutes, "min")
    line = {"lon1": -0.5, "lat1": 45.0, "lon2": 0.5, "lat2": 45.0, "length_km": 80.0, "area_km2": 400.0}
    table = {"time": times, "frame_time": times, "contrail_id": name, "optical_depth": 0.2} | line | columns
    return conform(pd.DataFrame(table), DETECTIONS)


def warm(*tracks, weather=None, images=(), ledger=None, **optics):
    detections = pd.concat(tracks)
    contrails = conform(detections[["contrail_id"]].drop_duplicates(), CONTRAILS)
    before = detections.copy()
    result = add_warming(detections, contrails, weather, images, Settings(optics=optics), ledger or Ledger())
    pd.testing.assert_frame_equal(detections, before)
    return result


def test_energy_is_forcing_times_area_times_the_time_that_each_sighting_stands_for():
    broken = track(MIDNIGHT, [0, 10, 10, 30], longwave_forcing_w_m2=10.0)
    detections, contrails = warm(broken, track(MIDNIGHT, [20], "b", longwave_forcing_w_m2=5.0))
    assert (detections.shortwave_forcing_w_m2 == 0).all()
    assert detections.net_forcing_w_m2.tolist() == [10, 10, 10, 10, 5]
    assert (detections.energy_forcing_j / detections.net_forcing_w_m2 / 400e6).tolist() == [600, 900, 900, 900, 600]
    assert contrails.energy_forcing_j.tolist() == [10 * 400e6 * 3300, 5 * 400e6 * 600]


def test_a_sighting_borrows_depth_and_width_from_its_own_track_alone():
    patchy = track(NOON, [0, 10, 20, 40], optical_depth=[np.nan, 0.1, np.nan, 0.4], area_km2=[400, np.nan, 400, 400])
    whole = track(NOON, [0, 10, 20, 40], "b", optical_depth=[0.1, 0.1, 0.2, 0.4])
    ledger = Ledger()
    detections, contrails = warm(patchy, whole, track(NOON, [0, 10], "c", optical_depth=np.nan), ledger=ledger)
    np.testing.assert_allclose(detections.energy_forcing_j[:4], detections.energy_forcing_j[4:8])
    assert detections.optical_depth.isna().sum() == 4
    assert detections[8:].filter(like="forcing").isna().all(axis=None)
    assert contrails.energy_forcing_j.isna().tolist() == [False, False, True]
    assert any("2 of 10 sightings have no energy" in note for note in ledger.notes)


def test_one_frame_has_forcing_but_no_energy_and_nothing_gives_nothing():
    detections, contrails = warm(track(NOON, [0]))
    assert detections.shortwave_forcing_w_m2.item() < 0 < detections.longwave_forcing_w_m2.item()
    assert np.isnan(contrails.energy_forcing_j.item())
    assert all(table.empty for table in warm(empty(DETECTIONS)))


def test_the_range_holds_other_crystals_and_does_not_shrink_with_more_contrails():
    one = track(NOON, [0, 10], longwave_forcing_w_m2=10.0)
    net, longwave, shortwave, low, high = warm(one)[1].loc[0, ENERGIES]
    assert net == pytest.approx(longwave + shortwave)
    assert shortwave < low < 0 < high < longwave
    assert all(low < warm(one, crystal_radius_um=radius)[1].energy_forcing_j.item() < high for radius in (5, 20, 25))
    many = warm(*(one.assign(contrail_id=str(number)) for number in range(9)))[1][ENERGIES].sum()
    np.testing.assert_allclose(many, 9 * np.array([net, longwave, shortwave, low, high]))

    night = warm(track(MIDNIGHT, [0, 10], longwave_forcing_w_m2=10.0))[1].loc[0, ENERGIES]
    np.testing.assert_allclose(night.astype(float) / 4.8e12, [1, 1, 0, 0.8, 1.25])


def test_the_albedo_comes_from_the_weather_else_the_imagery_else_the_mean():
    grid = Grid.covering(Box(-2, 44, 2, 46))
    axes = {"time": [MIDNIGHT, NOON + pd.Timedelta("1h")], "pressure_hpa": [200, 300], "lat": [44, 46], "lon": [-1, 1]}
    air_k = xr.DataArray(220.0, axes, list(axes))

    def shortwave(albedo=None, kelvin=None):
        weather, ledger = xr.Dataset({"temperature_k": air_k}), Ledger()
        if albedo is not None:
            weather["toa_albedo"] = xr.full_like(air_k[:, 0].drop_vars("pressure_hpa"), albedo)
            weather["toa_albedo"][0] = np.nan  # in the dark
        images = [SimpleNamespace(time=NOON, grid=grid, window_k=np.full((15, 21), kelvin))] if kelvin else []
        found = warm(track(NOON, [0], longwave_forcing_w_m2=10.0), weather=weather, images=images, ledger=ledger)[0]
        return pytest.approx(found.shortwave_forcing_w_m2.item()), [note for note in ledger.notes if "albedo" in note]

    assert shortwave(albedo=0.6, kelvin=290) == (shortwave(kelvin=225)[0].expected, [])
    assert shortwave(albedo=0.2)[0].expected == shortwave(kelvin=290)[0]
    assert shortwave(albedo=0.3)[0].expected == shortwave()[0]
    assert "estimated from" in shortwave(kelvin=290)[1][0]
    assert "mean, 0.3" in shortwave()[1][0]


@pytest.mark.parametrize("sun", ["day", "low sun", "night"])
def test_the_energy_of_simulated_contrails_agrees_with_cocip(sun):
    benchmark = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "warming.py"))
    result = benchmark["compare"](benchmark["Case"](sun))
    assert result["sightings"] >= 12
    assert (result["cocip_net_over_longwave"] < 0.7) == (sun != "night")
    assert max(abs(value) for name, value in result.items() if name.startswith("error")) < 0.35
    assert result["ranges_that_hold_cocip"] == 3
