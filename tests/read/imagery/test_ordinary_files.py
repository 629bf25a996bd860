"""Imagery as users really have it: in memory, renamed, or saved by another tool."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.callbacks import Callback
from satpy import Scene

from contrail_core.base.errors import InputError
from contrail_core.base.frame import ASH_BANDS, Band
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.read.imagery import choose_grid, describe_imagery, find_scans, read_frame
from flows.cli.options import settings_from
from tests.read.imagery.cf_scenes import WAVELENGTHS_UM, cf_scene
from tests.read.imagery.geostationary_files import ABI_UM, write_abi
from tests.read.imagery.loading import first_frame
from tests.read.imagery.test_cf_files import with_attributes


def frame_of(given, grid=None, **imagery):
    """Read as a worker would, from a scan that was sent to it."""
    settings = Settings(imagery=imagery)
    scans = find_scans(given, ASH_BANDS, settings, Ledger())
    sent = pickle.loads(pickle.dumps(scans[0]))
    assert {scans[0]: "known"}[sent] == "known"
    return read_frame(sent, grid or choose_grid(scans, None, settings), ASH_BANDS, settings)


def assert_same_frame(given, expected):
    frame = frame_of(given, expected.grid)
    assert (frame.time, frame.satellite_longitude) == (expected.time, expected.satellite_longitude)
    np.testing.assert_allclose(frame.scan_offset_s, expected.scan_offset_s, atol=2)
    for band in ASH_BANDS:
        assert np.nanmax(np.abs(frame.kelvin[band] - expected.kelvin[band])) < 0.02
        assert (np.isnan(frame.kelvin[band]) != np.isnan(expected.kelvin[band])).sum() < 5


@pytest.mark.parametrize("lazy", [False, True])
def test_a_scan_of_a_dataset_carries_its_own_frame_alone(lazy):
    scene = cf_scene(frames=20)
    scene.window.values += np.arange(20, dtype="f4")[:, None, None]
    computed = []
    with Callback(start=computed.append):
        scans = find_scans(scene.chunk() if lazy else scene, ASH_BANDS, Settings(), Ledger())
    assert not computed
    sent = pickle.dumps(scans[7])
    assert len(sent) < 0.1 * scene.nbytes
    frame = read_frame(pickle.loads(sent), choose_grid(scans, None, Settings()), ASH_BANDS, Settings())
    np.testing.assert_array_equal(frame.kelvin[Band.WINDOW], scene.window[7])


def test_a_scene_of_satpy_gives_the_frame_of_its_files_loaded_or_not_or_saved(tmp_path):
    scene = Scene(write_abi(tmp_path / "abi"), reader="abi_l1b")
    expected = first_frame(tmp_path / "abi")
    assert_same_frame(scene, expected)
    assert not scene.keys()
    scene.load(["C11", "C14", "C15"])
    scene.save_datasets(writer="cf", filename=str(tmp_path / "saved.nc"))
    for given in ([scene], scene.to_xarray_dataset(), tmp_path / "saved.nc"):
        assert_same_frame(given, expected)
    with pytest.raises(InputError, match="the Scene: is missing channels"):
        frame_of(scene.copy(["C11", "C14"]))


@pytest.mark.parametrize("level", ["L1b", "CMIP", "MCMIP"])
def test_abi_files_are_read_under_any_name_with_their_flags(level, tmp_path):
    def flag(channel, counts, flags):
        flags[20:30, 10:20] = 2 * (channel == 15)

    paths = write_abi(tmp_path / "named", level=level, edit=flag)
    for number, path in enumerate(paths):
        dataset = xr.load_dataset(path, decode_cf=False)
        dataset.x.attrs["units"] = dataset.y.attrs["units"] = "rad"
        dataset.goes_imager_projection.attrs["grid_mapping_name"] = "geostationary"
        if level != "MCMIP":
            dataset["band_wavelength"] = ("band", [ABI_UM[int(re.search(r"M6C(\d\d)", path)[1])]])
        dataset.to_netcdf(tmp_path / f"goes {number}.nc")
    assert_same_frame(str(tmp_path / "*.nc"), first_frame(tmp_path / "named"))


def on_a_band_axis(scene):
    stack = scene[list(WAVELENGTHS_UM)].to_dataarray("band").assign_attrs(standard_name="brightness_temperature")
    stack = stack.assign_coords(wavelength=("band", [1000 * um for um in WAVELENGTHS_UM.values()]))
    return scene[["crs"]].assign(bt=stack)


def by_channel_name(scene):
    for name in WAVELENGTHS_UM:
        del scene[name].attrs["wavelength"]
    return scene.rename(phase="IR_087", window="IR_108", dirty="IR_120").assign_attrs(sensor="seviri")


@pytest.mark.parametrize(
    "rearrange",
    [
        on_a_band_axis,
        by_channel_name,
        lambda scene: [scene[[name, "crs"]].rename({name: "bt"}) for name in WAVELENGTHS_UM],
    ],
)
def test_wavelengths_are_taken_from_wherever_they_are_told(rearrange):
    assert_same_frame(rearrange(cf_scene()), frame_of(cf_scene()))


@pytest.mark.parametrize(
    ("attributes", "given", "longitude"),
    [
        ({"orbital_parameters": '{"projection_longitude": -75, "satellite_nominal_longitude": -75.2}'}, -137, -75.2),
        ({"orbital_parameters_satellite_actual_longitude": -75.3}, None, -75.3),
        ({"platform_name": "GOES-18"}, None, -137),
        ({"platform_name": "GOES-16"}, -89.5, -89.5),
        ({"sensor": "viirs"}, None, np.nan),
        ({}, "goes-east", -75.2),
    ],
)
def test_the_satellite_is_taken_from_the_data_or_else_from_the_user(attributes, given, longitude):
    scene = with_attributes(cf_scene().drop_attrs(deep=False), **attributes)
    np.testing.assert_equal(frame_of(scene, satellite_longitude=given).satellite_longitude, longitude)


def test_a_band_that_is_flagged_all_over_is_named_and_the_cure_works(tmp_path):
    paths = write_abi(tmp_path, edit=lambda channel, counts, flags: flags.fill(4 * (channel == 15)))
    with pytest.raises(InputError, match=r"band 15 has the quality flag 4") as refusal:
        first_frame(tmp_path)
    assert Path(refusal.value.source) == Path(paths[2])
    assert refusal.value.cause in describe_imagery(paths[2])["problem"]
    cured = settings_from(None, re.findall(r"--set '(.*)'", refusal.value.cure))
    assert len(first_frame(tmp_path, imagery=cured.imagery).kelvin) == 3


def test_a_day_in_a_hole_is_not_said_to_be_covered():
    scene = cf_scene().assign_coords(time=pd.to_datetime(["2024-03-01", "2024-03-05"]))
    with pytest.raises(InputError, match="has nothing between 2024-03-01T00:00:00Z and 2024-03-05T00:00:00Z"):
        find_scans(scene, ASH_BANDS, Settings(), Ledger(), Window.of_day(pd.Timestamp("2024-03-03")))


def test_the_real_scan_is_the_same_as_saved_by_satpy_and_as_opened_by_xarray(real_data):
    clean = real_data / "ordinary/clean/imagery"
    expected = first_frame(clean)
    assert_same_frame(real_data / "ordinary/imagery/satpy-cf", expected)
    assert_same_frame([xr.load_dataset(path) for path in clean.iterdir()], expected)


def test_files_joined_along_time_are_read_even_if_one_lacks_a_frame(real_data):
    expected, joined = (
        first_frame(real_data / "ordinary/clean/imagery"),
        real_data / "ordinary/imagery/joined-along-time",
    )
    assert_same_frame(joined, expected)
    phase, window, dirty = (xr.load_dataset(path) for path in sorted(joined.iterdir()))
    (scan,) = find_scans([phase, window, dirty.isel(t=[1])], ASH_BANDS, Settings(), Ledger())
    assert scan.time == expected.time + pd.Timedelta(minutes=10)


def test_real_files_of_other_sensors_are_read_or_their_true_lack_is_named(real_data):
    (granule,) = map(str, real_data.glob("ordinary/real/VGAC*"))
    frame, described = first_frame(granule), describe_imagery(granule)
    is_seen = np.isfinite(frame.kelvin[Band.WINDOW])
    assert 200 < np.nanmedian(frame.kelvin[Band.WINDOW]) < 300 and is_seen.any(axis=0).mean() > 0.95
    assert frame.scan_offset_s[is_seen].max() < 16  # eleven rows, of an orbit that goes on for 102 minutes
    assert described["problem"] is None and described["end"].startswith("2018-11-01T10:42:1")

    (segment,) = map(str, real_data.glob("ordinary/real/seviri-hrit/*IR_108*"))
    described = describe_imagery(segment)
    assert re.search(r"it has IR_108 \(10.8 µm\).*needs.*IR_120", described["problem"])
    assert described["platform"] == "Meteosat-9" and described["bbox"][1] == pytest.approx(44, abs=1)


def test_a_real_seviri_segment_shows_the_sea_warmer_than_the_alps_in_january(real_data):
    (scan,) = find_scans([str(real_data / "ordinary/real/seviri-hrit")], [Band.WINDOW], Settings(), Ledger())
    frame = read_frame(scan, grid := Grid.covering(Box(6, 44.5, 15, 47.5)), [Band.WINDOW], Settings())
    adriatic, bernina = (tuple(np.round(grid.pixel(*place)).astype(int)) for place in ((13, 45.2), (9.9, 46.4)))
    assert frame.kelvin[Band.WINDOW][adriatic] > 278 > 270 > frame.kelvin[Band.WINDOW][bernina]
    assert frame.sensor == "seviri" and frame.scan_offset_s[bernina] == pytest.approx(675, abs=10)
