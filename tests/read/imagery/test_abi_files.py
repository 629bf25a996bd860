from pathlib import Path

import fsspec
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import ndimage

from contrail_core.base.errors import InputError
from contrail_core.base.frame import ASH_BANDS, Band
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.read.imagery import abi_files, choose_grid, describe_imagery, find_scans, read_frame, satpy_files
from contrail_core.read.imagery.stripes import fill_failed_rows, remove_row_offsets, remove_stripes
from tests.read.imagery.geostationary_files import ABI_SECONDS, START, write_abi
from tests.read.imagery.loading import first_frame, scans_in

TEN_MINUTES = pd.Timedelta(minutes=10)


def test_each_row_has_its_own_time(tmp_path):
    write_abi(tmp_path)
    frame = first_frame(tmp_path)
    middle = frame.grid.width // 2
    offsets_s = frame.scan_offset_s[:, middle][np.isfinite(frame.kelvin[Band.WINDOW][:, middle])]
    np.testing.assert_allclose(offsets_s, np.linspace(0, ABI_SECONDS, len(offsets_s)), atol=3)


@pytest.mark.parametrize("level", ["L1b", "CMIP", "MCMIP"])
def test_bad_pixels_are_blank_in_every_band_and_do_not_spread(level, tmp_path):
    def spoil(channel, counts, flags):
        if channel == 15:
            flags[10:15, 10:20], flags[20:25, 10:20], flags[30:35, 10:20] = 1, 2, 4
            counts[50:55, 70:80], counts[60:65, 70:80] = -1, 0  # the fill value, and a negative radiance

    write_abi(tmp_path / "clean", level=level)
    write_abi(tmp_path / "spoilt", level=level, edit=spoil)
    clean, spoilt = (first_frame(tmp_path / name).kelvin[Band.PHASE] for name in ("clean", "spoilt"))

    lost = np.isnan(spoilt) & np.isfinite(clean)
    assert ndimage.label(lost)[1] == 4
    assert lost.sum() / np.isfinite(clean).sum() == pytest.approx(200 / (79 * 95), rel=0.08)
    assert np.nanmax(np.abs(spoilt - clean)) < 0.01


def assert_read_as_by_satpy(folder, bands):
    """satpy does not apply the quality flags."""
    (scan,) = find_scans([str(folder)], bands, Settings(), Ledger())
    every_flag = Settings(imagery={"usable_abi_flags": tuple(range(-1, 256))}).imagery
    ours, theirs = (it.read_image(scan, bands, (), every_flag) for it in (abi_files, satpy_files))
    assert (ours.layout, ours.satellite_longitude) == (theirs.layout, theirs.satellite_longitude)
    np.testing.assert_allclose(ours.row_offset_s, theirs.row_offset_s, atol=25)
    np.testing.assert_equal(ours.kelvin, theirs.kelvin)


@pytest.mark.parametrize("level", ["CMIP", "MCMIP"])
def test_level_2_is_read_as_by_satpy(level, tmp_path):
    write_abi(tmp_path, level=level)
    assert_read_as_by_satpy(tmp_path, ASH_BANDS)


def test_the_rows_of_a_real_conus_scan_are_timed_swath_by_swath(real_data):
    (scan,) = find_scans([str(real_data / "abi/conus-one-band")], [Band.CO2], Settings(), Ledger())
    offsets_s = abi_files.read_image(scan, [Band.CO2], (), Settings().imagery).row_offset_s
    np.testing.assert_allclose(
        offsets_s[[0, 229, 230, 483, 484, 1245, 1246, 1499]], [3, 3, 33, 33, 63, 123, 153, 153], atol=1
    )


def save_again(paths, **encoding):
    for path in paths:
        stored = xr.load_dataset(path, decode_cf=False).drop_encoding()
        stored.to_netcdf(path, encoding=dict.fromkeys(("Rad", "DQF"), encoding))


@pytest.mark.parametrize("encoding", [{"shuffle": True}, {"shuffle": False}, {"fletcher32": True}])
def test_compressed_chunks_are_read_as_by_satpy(encoding, tmp_path):
    def spoil(channel, counts, flags):
        flags[channel], counts[:, channel], counts[70, 90] = 2, -1, 0

    save_again(write_abi(tmp_path, edit=spoil), zlib=True, chunksizes=(32, 50), **encoding)
    assert_read_as_by_satpy(tmp_path, ASH_BANDS)


@pytest.mark.parametrize("name", ["california-contrails", "pacific-cirrus", "conus-one-band"])
def test_real_files_are_read_as_by_satpy(name, real_data):
    assert_read_as_by_satpy(real_data / "abi" / name, [Band.CO2] if name == "conus-one-band" else ASH_BANDS)


def test_a_file_whose_radiances_were_unpacked_gives_the_same_frame(tmp_path):
    paths = write_abi(tmp_path)
    before = first_frame(tmp_path).kelvin[Band.WINDOW]
    stored = xr.load_dataset(paths[1], decode_cf=False)
    stored["Rad"] = xr.decode_cf(stored).Rad.variable.copy()
    stored.drop_encoding().to_netcdf(paths[1])
    np.testing.assert_allclose(first_frame(tmp_path).kelvin[Band.WINDOW], before, atol=1e-3)


def test_a_damaged_chunk_is_blamed_on_its_file(tmp_path):
    save_again(paths := write_abi(tmp_path), zlib=True, chunksizes=(32, 50))
    with h5py.File(paths[2]) as file:
        chunk = file["Rad"].id.get_chunk_info(1)
    with Path(paths[2]).open("r+b") as file:
        file.seek(chunk.byte_offset + chunk.size // 2)
        file.write(b"damage")
    with pytest.raises(InputError, match=r"C15.*may be cut off or damaged"):
        first_frame(tmp_path)


def test_copies_of_a_scan_count_once(tmp_path):
    write_abi(tmp_path / "first")
    reissued = write_abi(tmp_path / "again", created=900)
    write_abi(tmp_path, level="MCMIP")
    ledger = Ledger()
    (scan,) = scans_in(tmp_path, ledger=ledger)
    assert sorted(scan.files) == reissued
    assert ledger.dropped == {"imagery: older copy of a file": 3, "imagery: second scan at the same time": 1}


def test_an_incomplete_or_absent_scan_and_a_stray_file_are_recorded(tmp_path):
    for step in (0, 1, 2, 4, 5, 7, 8):
        write_abi(tmp_path, START + step * TEN_MINUTES, channels=(11, 14) if step == 2 else (11, 14, 15), shape=(4, 4))
    (tmp_path / "notes.txt").write_text("clear skies")
    ledger = Ledger()
    assert len(scans_in(tmp_path, ledger=ledger)) == 6
    missing = {time for gap in ledger.gaps for time in pd.date_range(gap.start, gap.end, freq=TEN_MINUTES)}
    assert missing == {START + step * TEN_MINUTES for step in (2, 3, 6)}
    assert "C15" in ledger.gaps[0].reason
    assert "notes.txt" in ledger.warnings[0]


def test_a_missing_channel_is_named_and_not_replaced_by_its_neighbour(tmp_path):
    write_abi(tmp_path, channels=(11, 13, 15))
    with pytest.raises(InputError, match=r"it has C11.*C13.*C15.*needs C14 \(11.2"):
        scans_in(tmp_path)


def test_imagery_of_another_time_or_place_says_what_it_covers(tmp_path):
    write_abi(tmp_path)
    with pytest.raises(InputError, match=r"covers 2024-03-01T12:00:00Z.*needed from 2024-03-02"):
        scans_in(tmp_path, window=Window.of_day(START + pd.Timedelta(days=1)))
    with pytest.raises(InputError, match=r"covers longitudes -91\.\d+ to -88.*needed for longitudes 5\.00"):
        first_frame(tmp_path, Box(5, 45, 10, 48))


def test_the_grid_holds_a_sector_that_moves(tmp_path):
    for step, x_rad in enumerate([-0.039312, -0.039312, -0.028, -0.028]):
        write_abi(tmp_path, START + step * TEN_MINUTES, corner_rad=(x_rad, 0.099952))
    scans = scans_in(tmp_path)
    grid = choose_grid(scans, None, Settings())
    first, last = (np.isfinite(read_frame(scans[i], grid, ASH_BANDS, Settings()).kelvin[Band.WINDOW]) for i in (0, -1))
    assert not (first & last).any()
    assert last.sum() == pytest.approx(first.sum(), rel=0.05)


def test_files_on_s3_give_the_same_frame_and_keep_their_simulated_mark(tmp_path, bucket):
    for path in write_abi(tmp_path, attributes={"simulated": "true"}):
        fsspec.filesystem("s3").put(path, f"{bucket}/abi/{Path(path).name}")
    remote = first_frame(f"{bucket}/abi")
    np.testing.assert_array_equal(remote.kelvin[Band.WINDOW], first_frame(tmp_path).kelvin[Band.WINDOW])
    assert remote.simulated


def test_a_file_that_is_replaced_is_read_anew(tmp_path):
    write_abi(tmp_path)
    before = first_frame(tmp_path).kelvin[Band.WINDOW]
    write_abi(tmp_path, edit=lambda channel, counts, flags: np.subtract(counts, 500, out=counts))
    assert np.nanmax(first_frame(tmp_path).kelvin[Band.WINDOW] - before) < -1


def test_row_repairs_remove_faults_and_keep_a_contrail():
    rng = np.random.default_rng(0)
    rows, columns = np.indices((200, 300))
    clean = (270 + 0.02 * rows - 3 * np.exp(-((rows - 40 - 0.3 * columns) ** 2) / 2)).astype(np.float32)
    clean[150, 20:90] -= 3  # along a row
    periodic = np.resize(rng.normal(0, 0.4, 10), 200)[:, None]
    np.testing.assert_allclose(remove_stripes(clean + periodic - periodic.mean(), 10), clean, atol=0.02)
    np.testing.assert_allclose(remove_row_offsets(clean + 0.5 * (rows % 23 == 11)), clean, atol=0.05)
    failed = np.where(np.isin(rows, [10, 20, 21, 180, 181, 182]), np.nan, clean)
    np.testing.assert_allclose(
        fill_failed_rows(failed), np.where((rows > 179) & (rows < 183), np.nan, clean), atol=0.01
    )


def test_regridding_a_real_scan_agrees_with_satpy_and_pyresample(real_data):
    from satpy import Scene

    folder = real_data / "abi" / "california-contrails"
    frame = first_frame(folder)
    scene = Scene([str(path) for path in folder.glob("*C14*")], reader="abi_l1b")
    scene.load(["C14"])
    image = scene["C14"].compute(scheduler="synchronous")
    columns, rows = image.attrs["area"].get_array_coordinates_from_lonlat(
        *frame.grid.lonlat(*np.indices(frame.grid.shape))
    )
    expected = ndimage.map_coordinates(image.values, [rows, columns], order=1, cval=np.nan)
    assert np.nanmax(np.abs(frame.kelvin[Band.WINDOW] - expected)) < 0.1
    assert (np.isnan(frame.kelvin[Band.WINDOW]) != np.isnan(expected)).sum() < 20
    assert frame.satellite_longitude == -137.2


def test_a_real_scan_across_the_limb_is_described_and_cut_at_the_viewing_angle(real_data):
    (path,) = map(str, (real_data / "abi" / "conus-one-band").iterdir())
    described = describe_imagery(path)
    assert (described["start"], described["end"]) == ("2020-01-04T03:16:18Z", "2020-01-04T03:18:56Z")
    assert described["satellite_longitude"] == -75.2
    assert described["bbox"][1:3] == pytest.approx([14.57, -52.95], abs=0.05)
    with pytest.raises(InputError, match=r"C16.*needs C11.*C14.*C15"):
        scans_in(path)
    scans = find_scans([path], [Band.CO2], Settings(), Ledger())
    grid = Grid.covering(Box(-150, 40, -110, 55))
    seen = np.isfinite(read_frame(scans[0], grid, [Band.CO2], Settings()).kelvin[Band.CO2])
    assert [seen[tuple(map(round, grid.pixel(lon, 45)))] for lon in (-120, -142)] == [True, False]
