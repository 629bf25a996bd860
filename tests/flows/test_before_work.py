"""What a run refuses before it works, and what it takes for unchanged, without Prefect."""

import shutil
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import contrail_core as cc
from contrail_core import InputError, load_settings
from contrail_core.api.arguments import Download
from contrail_core.base.fingerprints import DETECTION_CODE, RESULT_CODE, code_digest, settings_digest
from contrail_core.base.geometry.extent import Box
from contrail_core.fetch.cache import Cache
from contrail_core.store.record import Record
from tasks import stages
from tasks.downloads import check_before_downloading, extent_asked_for
from tasks.repeats import was_asked_before
from tasks.request import Request
from tests.store.samples import DAY, write


def test_a_day_with_only_its_neighbours_traffic_is_refused(midnight, tmp_path):
    traffic = pd.read_parquet(midnight.traffic)
    times = traffic.time if traffic.time.dtype.kind == "M" else pd.to_datetime(traffic.time, unit="s")
    traffic[times.dt.day == 12].to_parquet(tmp_path / "eve.parquet")
    imagery = cc.open_imagery(midnight.imagery, start="2024-04-13", end="2024-04-14")
    with pytest.raises(InputError, match="traffic is needed for 2024-04-13") as refusal:
        cc.open_traffic(tmp_path / "eve.parquet", around=imagery)
    assert "to 2024-04-12T23:5" in str(refusal.value)


def test_a_day_in_a_hole_of_the_files_is_not_said_to_be_covered(midnight):
    weather = xr.load_dataset(midnight.weather)
    shifted = (weather.assign_coords(valid_time=weather.valid_time + pd.Timedelta(days=days)) for days in (-2, 2))
    imagery = cc.open_imagery(midnight.imagery, start="2024-04-13", end="2024-04-14")
    with pytest.raises(InputError, match=r"between 2024-04-11.* and 2024-04-14") as refusal:
        cc.open_weather(list(shifted), around=imagery)
    assert "covers" not in str(refusal.value)


@pytest.mark.parametrize(
    ("box", "limit", "cause"), [(Box(-100, 40, -99, 41), 10**8, "of its region"), (Box(-110, 30, -90, 45), 9, "limit")]
)
def test_a_clash_or_a_limit_is_found_before_any_download(tmp_path, box, limit, cause):
    write(tmp_path / "s", box=Box(-110, 30, -90, 45))
    request = Request(str(tmp_path / "s"), load_settings(overrides={"limits.max_grid_pixels": limit}), DAY, box)
    with pytest.raises(InputError, match=cause), closing(Cache(request.settings)) as cache:
        check_before_downloading(request, extent_asked_for(request), cache)


def test_a_store_that_cannot_be_written_is_refused_before_any_download(contrail, bucket):
    nowhere = ["--imagery", "absent", "--weather", "absent", "--traffic", "absent"]  # so nothing can be fetched
    # Even root cannot write under /proc, although the permissions say so.
    for out in ("s3://no-such-bucket/store.zarr", "/proc/self/store.zarr"):
        code, _, err = contrail("run", "--date", "2024-03-05", "--region", "conus", "--out", out, *nowhere)
        assert (code, "cannot be" in err, "Prefect" in err) == (2, True, False)


def test_a_refusal_says_that_the_weather_was_fetched(midnight):
    weather = xr.load_dataset(midnight.weather)
    stale = weather.assign_coords(valid_time=weather.valid_time - pd.Timedelta(days=9))
    with pytest.raises(InputError, match=r"^the weather that was fetched: "):
        stages.open_weather.fn(Download(["a.nc"], Record(), data=[stale, stale]), cc.open_imagery(midnight.imagery))


def test_the_demo_leaves_a_store_that_it_did_not_make(contrail, tmp_path):
    write(tmp_path / "store.zarr")
    code, _, err = contrail("demo", "--out", tmp_path)
    assert code == 2 and "already holds store.zarr" in err


def test_a_damaged_day_is_not_taken_for_finished(tmp_path):
    write(tmp_path)
    Path(cc.open_store(tmp_path).partitions[0].url, "zarr.json").unlink()
    assert not was_asked_before(Request(str(tmp_path), load_settings(), DAY), "")


def test_only_settings_that_change_the_result_repeat_a_day():
    changes = ({}, {"detection.tile_px": 99, "weather.max_size_gb": 99}, {"detection.max_gap_km": 9})
    usual, same, other = (settings_digest(load_settings(overrides=change)) for change in changes)
    assert usual == same != other


@pytest.mark.parametrize(
    ("edited", "redone"),
    [
        (["products/charts.py", "maps/plots.py", "api/summaries.py", "store/export.py", "observation/cocip.py"], []),
        (["attribution/__init__.py"], [RESULT_CODE]),
        (["base/compiling.py"], [RESULT_CODE, DETECTION_CODE]),
    ],
)
def test_only_code_that_can_change_a_result_repeats_a_day(tmp_path, edited, redone):
    core = Path(cc.__file__).parent
    changed = shutil.copytree(core, tmp_path / "core", ignore=shutil.ignore_patterns("__pycache__"))
    for name in edited:
        (changed / name).write_text("MENDED = True\n")
    assert [it for it in (RESULT_CODE, DETECTION_CODE) if code_digest(it, changed) != code_digest(it)] == redone
    assert [part for part in RESULT_CODE if not (core / part).exists()] == []


def test_the_version_is_the_packages(contrail):
    assert contrail("--version") == (0, f"contrail {version('contrail-pipeline')}\n", "")
