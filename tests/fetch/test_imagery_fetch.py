import io
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest
import s3fs
import xarray as xr

from contrail_core.base.errors import ContrailError, InputError, ProviderError
from contrail_core.base.frame import Band
from contrail_core.base.geometry.extent import Box, Window, utc
from contrail_core.base.geometry.regions import REGIONS
from contrail_core.base.settings import load_settings
from contrail_core.fetch.noaa_imagery import read_extent
from contrail_core.fetch.satellites import SLOTS, choose_product, choose_slot
from tests.fetch.scene import BOX, between, gaps, names

HALF_HOUR = between("2024-03-01T00:00", "2024-03-01T00:30")


def abi_name(start, band, sector="C", mode=6, craft=16, made_after_s=200):
    start = utc(start)
    s, e, c = (f"{start + pd.Timedelta(seconds=after):%Y%j%H%M%S}0" for after in (0, 150 + band, made_after_s + band))
    return f"OR_ABI-L1b-Rad{sector}-M{mode}C{band:02d}_G{craft}_s{s}_e{e}_c{c}.nc"


def publish(buckets, first, count, step="5min", bands=(11, 14, 15), content=b"radiances", **naming):
    for start in pd.date_range(first, periods=count, freq=step):
        for band in bands:
            buckets.add(abi_name(start, band, **naming), content)


def starts(paths):
    return sorted({f"{name.split('_s')[1][7:9]}:{name.split('_s')[1][9:11]}" for name in names(paths)})


@pytest.mark.parametrize(
    ("region", "day", "spacecraft", "product"),
    [
        ("conus", "2024-03-05", "goes16", "conus"),
        ("conus", "2025-04-05", "goes16", "conus"),
        ("conus", "2025-04-08", "goes19", "conus"),
        ("california", "2018-06-01", "goes16", "full-disk"),
        ("california", "2019-10-27", "goes17", "conus"),
        ("california", "2023-01-05", "goes18", "conus"),
        ("north-atlantic", "2024-03-05", "goes16", "full-disk"),
        ("japan", "2022-12-12", "himawari8", "full-disk"),
        ("japan", "2022-12-14", "himawari9", "full-disk"),
    ],
)
def test_satellite_and_product_follow_from_date_and_region(region, day, spacecraft, product):
    slot = choose_slot(Window.of_day(day), REGIONS[region], settings := load_settings())
    assert (slot.spacecraft_at(utc(day))[0], choose_product(slot, REGIONS[region], settings)) == (spacecraft, product)


@pytest.mark.parametrize(
    ("region", "day", "choices", "words"),
    [
        ("europe", "2024-03-05", {}, "Meteosat imagery, and needs a key"),
        ("conus", "2010-01-01", {}, "before the GOES-R"),
        ("europe", "2003-01-01", {}, r"Meteosat \(2004"),
        ("conus", "2024-03-05", {"satellite": "himawari"}, "out of sight"),
        ("japan", "2024-03-05", {"imagery_product": "mesoscale"}, "only for GOES"),
    ],
)
def test_what_no_satellite_offers_is_refused_without_a_request(providers, fetch, region, day, choices, words):
    with pytest.raises(InputError, match=words):
        fetch("imagery", Window.of_day(day), REGIONS[region], **choices)
    assert not providers.buckets.requests


def test_the_conus_sector_is_that_of_a_real_file(real_data):
    with xr.open_dataset(next((real_data / "abi" / "conus-one-band").iterdir())) as scan:
        assert np.allclose([scan.x.min(), scan.x.max()], SLOTS[0].conus_x_rad, atol=3e-5)
    extent = read_extent(next((real_data / "abi" / "california-contrails").iterdir()))
    assert extent.bounds == pytest.approx((-127.49, 30.49, -110.97, 43.99), abs=0.01)


def test_only_the_needed_bands_and_scans_are_fetched_unsigned(providers, fetch, monkeypatch):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "own")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "own")
    publish(providers.buckets, "2024-02-29T23:56:17", 9, bands=(2, 8, 11, 13, 14, 15))
    paths, ledger = fetch("imagery", HALF_HOUR, optional_bands=[Band.VAPOUR, Band.CO2])
    assert starts(paths) == ["00:01", "00:11", "00:21"] and not ledger.gaps
    assert {name[19:21] for name in names(paths)} == {"08", "11", "14", "15"}
    assert len(providers.buckets.seen(r"GET .*\.nc")) == len(paths) == 12
    assert not any("Authorization" in request.headers for request in providers.buckets.requests)

    providers.buckets.create_bucket("private")
    s3fs.S3FileSystem(skip_instance_cache=True).pipe("private/file", b"mine")
    assert "Credential=own/" in providers.buckets.seen("PUT")[0].headers["Authorization"]


def test_the_choice_of_scans_does_not_depend_on_the_window(providers, fetch):
    publish(providers.buckets, "2024-03-01T00:01:17", 6)
    paths, ledger = fetch("imagery", between("2024-03-01T00:04", "2024-03-01T00:30"))
    assert starts(paths) == ["00:11", "00:21"] and not ledger.gaps


def test_mode_3_full_disks_are_found_and_their_spacing_is_no_gap(providers, fetch):
    publish(providers.buckets, "2018-06-01T12:00:40", 4, "15min", sector="F", mode=3)
    paths, ledger = fetch("imagery", between("2018-06-01T12:00", "2018-06-01T13:00"), imagery_product="full-disk")
    assert starts(paths) == ["12:00", "12:15", "12:30", "12:45"] and not ledger.gaps


def test_the_newest_duplicate_wins_and_a_scan_without_a_band_gives_way(providers, fetch):
    publish(providers.buckets, "2024-03-01T00:01:17", 2)
    publish(providers.buckets, "2024-03-01T00:06:17", 1, bands=[14], content=b"again", made_after_s=900)
    providers.buckets.remove("C15.*_s20240610001")
    paths, _ = fetch("imagery", HALF_HOUR)
    assert starts(paths) == ["00:06"]
    assert [Path(path).read_bytes() for path in paths] == [b"radiances", b"again", b"radiances"]


def test_a_missing_hour_is_a_gap_until_it_arrives(providers, fetch):
    window = between("2024-02-29T23:50", "2024-03-01T01:10")
    publish(providers.buckets, "2024-02-29T23:51:17", 2, "70min")
    assert gaps(fetch("imagery", window)[1]) == [("00:00", "01:00")]
    publish(providers.buckets, "2024-03-01T00:01:17", 6, "10min")
    paths, ledger = fetch("imagery", window)
    assert len(paths) == len(providers.buckets.seen(r"GET .*\.nc")) == 24 and not ledger.gaps


def test_no_scan_at_all_is_an_input_error_that_suspects_the_endpoint(fetch):
    with pytest.raises(InputError, match=r"there is none(.|\n)*AWS_ENDPOINT_URL"):
        fetch("imagery")


def test_the_other_bucket_is_tried_near_a_handover_only(providers, fetch):
    for day in ("2025-04-08", "2025-06-01"):
        publish(providers.buckets, f"{day}T00:01:17", 1, craft=16)
    assert "_G16_" in fetch("imagery", between("2025-04-08", "2025-04-08T00:10"))[0][0]
    with pytest.raises(InputError):
        fetch("imagery", june := between("2025-06-01", "2025-06-01T00:10"))
    assert fetch("imagery", june, satellite="goes16")[0]


def test_full_disks_fill_an_hour_without_conus_scans(providers, fetch):
    publish(providers.buckets, "2024-03-01T00:00:20", 3, "10min", sector="F")
    paths, ledger = fetch("imagery", HALF_HOUR)
    assert len(paths) == 9 and not ledger.gaps


def sector_file(box):
    with h5py.File(content := io.BytesIO(), "w") as file:
        attributes = file.create_dataset("geospatial_lat_lon_extent", data=0).attrs
        edges = ("westbound_longitude", "southbound_latitude", "eastbound_longitude", "northbound_latitude")
        attributes.update({f"geospatial_{edge}": np.float32([value]) for edge, value in zip(edges, box, strict=True)})
    return content.getvalue()


def test_the_mesoscale_sector_over_the_region_is_followed_as_sectors_move(providers, fetch):
    here, away = sector_file(BOX.widened(300).bounds), sector_file((-80, 20, -70, 30))
    for minute, contents in {0: (here, away), 10: (away, here), 20: (away, away)}.items():
        for second, sector, content in zip((27, 57), ("M1", "M2"), contents, strict=True):
            publish(
                providers.buckets, f"2024-03-01T00:{minute:02d}:{second}", 2, "1min", content=content, sector=sector
            )
    paths, ledger = fetch("imagery", HALF_HOUR, imagery_product="mesoscale")
    assert [name[14:16] for name in names(paths)] == ["M1"] * 3 + ["M2"] * 3
    assert gaps(ledger) == [("00:20", "00:30")]


def test_himawari_gives_the_strips_over_the_region_from_either_spacecraft(providers, fetch):
    for craft, clock in (("09", "0220"), ("08", "0230"), ("09", "0250")):
        for band in (11, 14, 15):
            for strip in range(1, 11):
                providers.buckets.add(f"HS_H{craft}_20251020_{clock}_B{band}_FLDK_R20_S{strip:02d}10.DAT.bz2", b"strip")
    providers.buckets.remove("0250_B14.*S0310")
    # Lines 550 to 1100 of 5500 reach from 47 N to 32 N under the satellite.
    paths, ledger = fetch("imagery", between("2025-10-20T02:20", "2025-10-20T03:00"), Box(135, 30, 145, 40))
    assert {name[-13:-8] for name in names(paths)} == {"S0210", "S0310"} and len(paths) == 12
    assert gaps(ledger) == [("02:40", "03:00")]


@pytest.mark.parametrize("fault", [429, 503, "cut"])
def test_passing_faults_are_retried(providers, fetch, fault):
    publish(providers.buckets, "2024-03-01T00:01:17", 1)
    faults = [providers.buckets.fail(fault, pattern) for pattern in ("list-type", r"GET .*C14.*\.nc")]
    paths, _ = fetch("imagery", HALF_HOUR)
    assert [Path(path).read_bytes() for path in paths] == [b"radiances"] * 3
    assert [fault.times for fault in faults] == [0, 0]


@pytest.mark.parametrize(("fault", "error", "tries"), [("cut", ProviderError, 3), (403, InputError, 1)])
def test_a_lasting_fault_ends_the_fetch_and_leaves_no_part_of_a_file(
    providers, fetch, cached_files, fault, error, tries
):
    publish(providers.buckets, "2024-03-01T00:01:17", 1)
    providers.buckets.fail(fault, r"GET .*C14.*\.nc", times=99)
    with pytest.raises(error):
        fetch("imagery", HALF_HOUR, attempts=3)
    assert len(providers.buckets.seen(r"GET .*C14")) == tries
    assert cached_files("imagery") == [abi_name("2024-03-01T00:01:17", 11)]


def test_a_file_withdrawn_after_the_listing_is_a_gap(providers, fetch):
    publish(providers.buckets, "2024-03-01T00:01:17", 3, "10min")
    providers.buckets.fail(404, "C14.*_s20240610011", times=99)
    paths, ledger = fetch("imagery", HALF_HOUR)
    assert starts(paths) == ["00:01", "00:21"] and gaps(ledger) == [("00:10", "00:20")]


def test_odd_keys_in_a_bucket_are_passed_over(providers, fetch, cached_files):
    publish(providers.buckets, "2024-03-01T00:01:17", 1)
    for name in (
        "..",
        "index.html",
        "..\\" + abi_name("2024-03-01T00:11", 11),
        "../" + abi_name("2024-03-01T00:11", 11),
    ):
        providers.buckets.put("noaa-goes16", f"ABI-L1b-RadC/2024/061/00/{name}", b"other")
    assert names(fetch("imagery", HALF_HOUR)[0]) == cached_files("imagery")
    assert len(providers.buckets.seen("GET /noaa-goes16/")) == 3


def test_too_many_frames_or_too_little_disk_are_refused_before_any_download(providers, fetch, monkeypatch):
    publish(providers.buckets, "2024-03-01T00:01:17", 1)
    with pytest.raises(InputError, match="3 frames"):
        fetch("imagery", HALF_HOUR, other={"limits.max_frames": 2})
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=10))
    with pytest.raises(ContrailError, match="GB free"):
        fetch("imagery", HALF_HOUR)
    assert not providers.buckets.seen(r"\.nc")
