"""What a job refuses, and what it takes for unchanged, without Prefect."""

from datetime import date

import pandas as pd
import pytest

from contrail_core import InputError, load_settings
from contrail_core.geometry.extent import Box, Window
from contrail_core.runs.job import Job
from contrail_core.runs.request import Request, settings_digest
from tests.store.samples import DAY, write


def test_a_day_with_only_its_neighbours_traffic_is_refused(midnight, tmp_path):
    traffic = pd.read_parquet(midnight.traffic)
    times = traffic.time if traffic.time.dtype.kind == "M" else pd.to_datetime(traffic.time, unit="s")
    traffic[times.dt.day == 12].to_parquet(tmp_path / "eve.parquet")
    paths = {"imagery": midnight.imagery, "weather": midnight.weather, "traffic": tmp_path / "eve.parquet"}
    paths = {kind: [str(path)] for kind, path in paths.items()}
    job = Job(Request(str(tmp_path / "s"), load_settings(), Window.of_day(date(2024, 4, 13)), None, paths), tmp_path)
    job.find_scans()
    with pytest.raises(InputError, match="traffic is needed for 2024-04-13"):
        job.read_weather_and_traffic()


@pytest.mark.parametrize(
    ("box", "limit", "cause"), [(Box(-100, 40, -99, 41), 10**8, "another region"), (Box(-110, 30, -90, 45), 9, "limit")]
)
def test_a_clash_or_a_limit_is_found_before_any_download(tmp_path, box, limit, cause):
    write(tmp_path / "s", box=Box(-110, 30, -90, 45))
    job = Job(
        Request(str(tmp_path / "s"), load_settings(overrides={"limits.max_grid_pixels": limit}), DAY, box), tmp_path
    )
    with pytest.raises(InputError, match=cause):
        job.prepare_downloads(["imagery"])


def test_only_settings_that_change_the_result_repeat_a_day():
    changes = ({}, {"detection.tile_px": 99, "weather.max_size_gb": 99}, {"detection.max_gap_km": 9})
    usual, same, other = (settings_digest(load_settings(overrides=change)) for change in changes)
    assert usual == same != other
