"""A store with one fault planted in each day, and what is said of it."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from contrail_core import load_settings, open_store
from contrail_core.base.errors import InputError, ProviderError
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.ledger import Gap
from contrail_core.status import judge_days
from contrail_core.status.judging import judge_measures
from contrail_core.status.measures import Measures
from contrail_core.store.failures import (
    clear_failure,
    failing_if_killed,
    read_failures,
    record_failure,
    record_killed_runs,
)
from contrail_core.store.publishing import publish
from contrail_core.store.record import Record
from tasks.outcomes import note_failure
from tasks.request import Request

BOX = Box(-100, 35, -90, 45)
FLIGHTS = "s3://mine/my flights"
NOON = datetime(2024, 4, 1, 12)
OUTAGE = ProviderError("adsb.lol", "keeps failing at https://me:secret@127.0.0.1/a.", "Run again later.")
USUAL = Measures(date(2024, 3, 5), BOX, np.arange(144) * 600.0, 600, np.full((10, 10), 5e3), (), "era5", 2.0, 100, 60)


def march(number):
    return date(2024, 3, number)


def write_day(url, number, frames=144, traffic=1.0, source="era5", files=FLIGHTS, hours=24):
    window = Window.of_day(march(number)).widened(after_s=3600 * (hours - 24))
    record = Record(statistics={"weather_source": source}, options=["--region", "us-east", "--traffic", files])
    with publish(url, window, BOX, record) as draft:
        times = pd.date_range(window.start, periods=frames, freq="10min")
        draft.write_table("frames", pd.DataFrame({"frame_time": times}))
        draft.write_dataset("flown", xr.Dataset({"flown_km": (("lat", "lon"), np.full((41, 41), 300 * traffic))}))


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    url = str(tmp_path_factory.mktemp("status") / "a week.zarr")
    record_failure(url, march(1), OUTAGE, NOON)
    for number, faults in {2: {}, 3: {"frames": 4}, 4: {"traffic": 0.1}, 7: {}, 8: {"source": "gfs"}}.items():
        write_day(url, number, **faults)
    record_failure(url, march(7), OUTAGE, NOON)
    return url


def test_each_day_has_its_state_and_reason(week, contrail):
    code, out, _ = contrail("status", week, "--json")
    days = json.loads(out)
    assert (code, [day["date"] for day in days]) == (0, [str(march(number)) for number in range(1, 9)])
    expected = [
        ("failed", "adsb.lol: keeps failing"),
        ("good", "144 of 144 frames"),
        ("poor", "4 of 144 expected frames"),
        ("poor", "traffic is 10% of"),
        ("missing", "not been run"),
        ("missing", "not been run"),
        ("good", "A later run failed"),
        ("provisional", "GFS"),
    ]
    for day, (state, words) in zip(days, expected, strict=True):
        assert day["state"] == state and words in day["reason"]
    assert "secret" not in out and "traffic" not in days[2]["reason"]
    assert judge_days(week, only=march(4)) == judge_days(week)[3:4]


def test_the_calendar_gives_one_command_for_days_in_a_row(week, contrail):
    lines = contrail("status", week).out.splitlines()
    assert "2024-03  X  #  !  !  .  .  #  ~" in lines
    (command,) = (shlex.split(line) for line in lines if "--from 2024-03-05" in line)
    assert command[4:] == ["--to", "2024-03-06", "--out", week, "--region", "us-east", "--traffic", FLIGHTS]


UNREADABLE = [
    Gap(kind="imagery", start=at, end=at, reason="") for at in pd.date_range("2024-03-05", periods=48, freq="30min")
]


def without_the_north_west():
    flown_km = USUAL.flown_km.copy()
    flown_km[6:, :6] = 0
    return flown_km


@pytest.mark.parametrize(
    ("change", "state", "words"),
    [
        ({"flown_km": USUAL.flown_km * 0.7, "contrails": 5, "contrails_named": 0}, "good", "70% of the neighbouring"),
        ({"frame_times_s": np.arange(288) * 300.0}, "good", "288 of 288"),
        ({"frame_times_s": np.arange(48) * 1800.0}, "poor", "48 of 144"),
        ({"flown_km": without_the_north_west()}, "poor", "around 43 N, 97 W, where the neighbouring days have 24%"),
        ({"flown_km": None}, "poor", "without traffic"),
        ({"wind_error_m_s": 9.0}, "poor", "9.0 m/s"),
        ({"contrails_named": 20}, "poor", "20% of 100 contrails are named, against 60%"),
        (
            {"gaps": [Gap(kind="weather", start="2024-03-04", end="2024-03-05T06:00", reason="")] * 2},
            "poor",
            "6.0 hours",
        ),
        ({"frame_times_s": np.arange(8) * 10_800.0, "gaps": UNREADABLE}, "poor", "8 of 144"),
        ({"seen_share": 0.1}, "poor", "only 10% of the region"),
        ({"unreadable_files": 500}, "good", "144 of 144"),
        ({"archive_share": 0.6}, "poor", "60% of the usual size"),
        ({"unexplained_sky": "The traffic is an hour late."}, "poor", "an hour late"),
        ({"weather_source": "era5t"}, "provisional", "ERA5T"),
        ({"weather_source": "gfs", "wind_error_m_s": 9.0}, "poor", "GFS"),
    ],
)
def test_what_makes_a_day_poor(change, state, words):
    day = judge_measures(replace(USUAL, **change), [USUAL] * 4, load_settings())
    assert day.state == state and words in day.reason


@pytest.mark.parametrize("fault", [{"gaps": UNREADABLE}, {"unreadable_files": 40}])
def test_unreadable_frames_count_against_a_day_without_neighbours(fault):
    day = judge_measures(replace(USUAL, frame_times_s=np.arange(8) * 10_800.0, **fault), [], load_settings())
    assert day.state == "poor" and "8 of 48 expected frames" in day.reason


def test_the_check_fails_for_a_bad_day_and_for_silence(week, contrail, tmp_path, monkeypatch):
    monkeypatch.setenv("CONTRAIL_NOW", "2024-03-09T07:00")
    code, _, err = contrail("status", week, "--check")
    assert (code, err) == (1, "Needs attention: 2024-03-01, 2024-03-03 to 2024-03-07.\n")
    assert contrail("status", week, "--check", "--from", "2024-03-08").code == 0
    monkeypatch.setenv("CONTRAIL_NOW", "2024-03-12T07:00")
    code, _, err = contrail("status", week, "--check", "--from", "2024-03-08")
    assert code == 1 and "2024-03-08, is 4 days old" in err


def test_a_window_is_judged_on_its_own_span_and_its_day_is_shown_as_partial(tmp_path, contrail, monkeypatch):
    monkeypatch.setenv("CONTRAIL_NOW", "2024-03-05T07:00")
    for number, (frames, hours) in enumerate([(144, 24), (12, 2), (12, 24), (4, 2)], 1):
        write_day(tmp_path, number, frames, hours=hours)
    judged = [(day.state, day.expected_frames, day.is_partial) for day in judge_days(tmp_path)]
    assert judged == [("good", 144, False), ("good", 12, True), ("poor", 144, False), ("poor", 12, True)]
    code, out, err = contrail("status", tmp_path, "--check")
    assert "2024-03  #  /  !  !" in out and "It covers only 00:00 to 02:00 UTC." in out
    assert code == 1 and "Only partly covered: 2024-03-02, 2024-03-04." in err


def test_no_command_names_files_of_another_day_or_files_that_are_gone(tmp_path):
    write_day(tmp_path, 1, files="s3://mine/first.csv")
    write_day(tmp_path, 3, frames=4, files=str(tmp_path / "third.csv"))
    _, missing, poor = judge_days(tmp_path)
    assert missing.command == poor.command == ""
    assert "its own --traffic" in missing.advice and "third.csv, which is gone" in poor.advice


def test_a_killed_run_is_a_failure_and_a_live_one_is_none(tmp_path):
    url = str(tmp_path / "store")
    write_day(url, 1)
    watch = "failing_if_killed(sys.argv[1], date(2024, 3, 2), datetime(2024, 3, 3), [])"
    script = f"""
import os, sys; from datetime import *; from contrail_core.store.failures import *
with {watch}: os.kill(os.getpid(), 9)
"""
    with failing_if_killed(url, march(3), NOON, []):
        assert subprocess.run([sys.executable, "-c", script, url]).returncode == -9
        assert [day.state for day in judge_days(url)] == ["good", "failed"]
        assert record_killed_runs(url) == [march(2)]
    assert record_killed_runs(url) == [] and "killed" in judge_days(url)[-1].reason


def test_a_failure_is_over_once_the_day_is_published_and_damage_is_told(tmp_path):
    url = str(tmp_path / "store")
    record_failure(url, march(1), ValueError("two\nlines"), NOON)
    assert open_store(url).partitions == [] and judge_days(url)[0].failure == "ValueError: two lines"
    write_day(url, 1)
    assert [(day.state, day.failure) for day in judge_days(url)] == [("good", None)]
    shutil.rmtree(open_store(url).partitions[0].url + "/frames")
    (day,) = judge_days(url)
    assert day.state == "failed" and day.command.endswith("--force")


def test_failures_and_days_on_s3(bucket):
    url = f"{bucket}/status.zarr"
    record_failure(url, march(2), OUTAGE, NOON)
    write_day(url, 1)
    assert [day.state for day in judge_days(url)] == ["good", "failed"]
    clear_failure(url, march(2))
    assert not read_failures(url)


def test_a_mistyped_request_leaves_no_failure(tmp_path):
    def noted(day, error, box=BOX):
        return note_failure(Request(str(tmp_path / "store"), load_settings(), Window.of_day(day), box), error)

    refusal = InputError("weather.nc", "has no wind.", "")
    assert not noted(march(2), refusal) and not (tmp_path / "store").exists()
    assert noted(march(2), OUTAGE)
    write_day(tmp_path / "store", 1)
    assert noted(march(3), refusal)
    assert not noted(date(2014, 3, 3), refusal) and not noted(date(2224, 3, 3), OUTAGE)
    assert not noted(march(1), refusal, Box(0, 0, 10, 10))
    assert list(read_failures(str(tmp_path / "store"))) == [march(2), march(3)]


def test_a_store_of_format_1_is_judged(tmp_path, request):
    shutil.unpack_archive(request.path.parents[1] / "store" / "released" / "format-1.zip", tmp_path)
    (day,) = judge_days(tmp_path)
    assert (day.state, day.frames, day.expected_frames, day.named_share) == ("good", 4, 4, 18 / 25)


def test_a_lease_that_was_copied_in_part_stops_nothing(tmp_path):
    write_day(tmp_path, 1)
    (lease := tmp_path / ".writing-faraway-1-0123abcd").touch()
    os.utime(lease, (0, 0))
    assert record_killed_runs(str(tmp_path)) == [] and [day.state for day in judge_days(tmp_path)] == ["good"]
