"""A result is replaced only by one that holds at least as much."""

import shutil
import tempfile
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from contrail_core import InputError, Result, Settings, open_store
from contrail_core.base.columns import TABLES, conform
from contrail_core.base.frame import UNSEEN
from contrail_core.base.geometry.extent import Box, Window, utc
from contrail_core.base.ledger import Gap, Ledger
from contrail_core.base.margins import Extent
from contrail_core.store.publishing import publish
from contrail_core.store.record import Record
from contrail_core.store.replacing import Holdings, check_replacing
from tests.store import samples

REGION = Box(-100, 30, -80, 45)
CORNER = Box(-100, 30, -98, 33)


def march(day, hours=0.0):
    return utc(f"2024-03-{day:02}") + pd.Timedelta(hours=hours)


def made(days=(5,), frames=24, box=REGION, tables=(), gap=None, flown_km=None, images=False, **statistics):
    """A result with a sighting in each frame, one an hour."""
    times = pd.DatetimeIndex([march(day, hour) for day in days for hour in range(frames)])
    window = Window(march(days[0]), march(days[-1], 24))
    rows = pd.DataFrame({"frame_time": times, "time": times, "first_seen": times, "contrail_id": times.astype(str)})
    gaps = [Gap(kind=gap, start=window.start, end=window.end, reason="")] if gap else []
    return Result.of(
        Extent(window, window, box),
        Settings(),
        Record(ledger=Ledger(gaps=gaps), statistics=statistics),
        {name: conform(rows, TABLES[name]) for name in ("detections", "frames", *tables)},
        [samples.frame(time) for time in times] if images else (),
        datasets={"flown": xr.Dataset({"flown_km": (("lat", "lon"), [[flown_km]])})} if flown_km else {},
    )


FULL = {"tables": ["contrails"], "flown_km": 1000.0, "weather_bbox": REGION.bounds}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    made(**FULL).to_store(url := tmp_path_factory.mktemp("finished"))
    return url


@pytest.mark.parametrize(
    ("less", "loss"),
    [
        ({"frames": 2}, "22 of its 24 frames"),
        ({"box": CORNER}, "98% of its region"),
        ({"box": Box(-80.5, 30, -50, 45)}, "9[78]% of its region"),
        ({"tables": []}, "its contrails"),
        ({"gap": "weather"}, "the weather of 24 of its 24 frames"),
        ({"gap": "traffic"}, "the traffic of 24 of its 24 frames"),
        ({"flown_km": 400.0}, "60% of its traffic"),
        ({"weather_bbox": (-100, 30, -90, 45)}, "the weather over 50% of its region"),
    ],
)
def test_less_is_refused_with_what_would_be_lost_unless_it_is_meant(finished, less, loss, tmp_path):
    url = shutil.copytree(finished, tmp_path / "store")
    with pytest.raises(InputError, match=rf"(?s)would lose.*{loss}.*--replace"):
        made(**FULL | less).to_store(url)
    assert [it.name for it in open_store(url).partitions] == [it.name for it in open_store(finished).partitions]
    meant = made(**FULL | less).to_store(url, replace=True)
    assert [it.name for it in open_store(url).partitions] == [meant.name]


@pytest.mark.parametrize(
    "change", [{}, {"frames": 23}, {"box": Box(-99.5, 30, -80, 45)}, {"box": Box(170, 0, -60, 60)}, {"days": (4, 5, 6)}]
)
def test_as_much_give_or_take_a_little_needs_no_flag(finished, change):
    assert len(check_replacing(finished, made(**FULL | change).holdings())) == 1


def test_a_window_that_ends_with_its_frames_may_lose_the_last(finished):
    shorter = replace(made(**FULL, frames=23).holdings(), window=Window(march(5), march(5, 22.1)))
    assert len(check_replacing(finished, shorter)) == 1


def test_images_and_their_pixels_count(tmp_path):
    whole = made(frames=2, box=samples.BOX, images=True)
    whole.to_store(tmp_path)
    with pytest.raises(InputError, match="its masks"):
        whole.changed(images=()).to_store(tmp_path)
    blank = np.full(samples.GRID.shape, UNSEEN, "u1")
    with pytest.raises(InputError, match="100% of the pixels"):
        whole.changed(images=[replace(it, packed_probability=blank) for it in whole.images]).to_store(tmp_path)


def test_fetched_weather_does_not_go_back_to_a_stand_in(tmp_path):
    made(weather_source="era5t").to_store(tmp_path)
    day = Holdings(Window(march(5), march(6)), REGION)
    assert check_replacing(tmp_path, replace(day, weather_source="era5"))
    with pytest.raises(InputError, match="ERA5T, for GFS"):
        check_replacing(tmp_path, replace(day, weather_source="gfs"))


@pytest.mark.parametrize("meant", [False, True])
def test_days_without_frames_are_never_touched(finished, meant, tmp_path):
    url = shutil.copytree(finished, tmp_path / "store")
    made(days=(4, 7), frames=1, tables=["contrails"], images=True).to_store(url, replace=meant)
    found = [(it.window, len(it.contrails), len(it.images)) for it in open_store(url).partitions]
    assert found == [(Window(march(day), march(day + 1)), *held) for day, *held in ((4, 1, 1), (5, 24, 0), (7, 1, 1))]


def test_part_of_a_day_can_be_meant_but_not_the_loss_of_another_day(tmp_path):
    made(days=(4, 5)).to_store(tmp_path / "two")
    with pytest.raises(InputError, match="no frames for 2024-03-04"):
        made().to_store(tmp_path / "two", replace=True)
    made().to_store(tmp_path / "one")
    night = Window(march(5), march(5, 3))
    replace(made(frames=3), extent=Extent(night, night, REGION)).to_store(tmp_path / "one", replace=True)
    assert [it.window for it in open_store(tmp_path / "one").partitions] == [night]
    assert len(list(tmp_path.glob("one/*/2024*"))) == 2  # one pointer and one partition


def test_what_is_published_meanwhile_is_protected_too(tmp_path):
    with pytest.raises(InputError, match="frames"), publish(tmp_path, samples.DAY, REGION, Record()) as draft:
        draft.write_table("frames", made(frames=1).frames)
        made().to_store(tmp_path)
    assert len(open_store(tmp_path).table("frames")) == 24


class Write(NamedTuple):
    days: tuple[int, ...]
    frames: int
    is_whole_region: bool
    has_weather: bool
    meant: bool


WRITES = st.builds(
    Write,
    st.sets(st.integers(4, 7), min_size=1, max_size=2).map(sorted).map(tuple),
    st.sampled_from([1, 6]),
    *[st.booleans()] * 3,
)


@settings(max_examples=12)
@given(st.lists(WRITES, min_size=3, max_size=5))
def test_no_sequence_of_writes_loses_what_was_not_meant_to_go(writes):
    def held(url):
        return {
            day: (frames, it.box == REGION, not it.record.ledger.gaps)
            for it in open_store(url).partitions
            for day, frames in it.contents.frame_times().day.value_counts().items()
        }

    with tempfile.TemporaryDirectory() as url:
        before = {}
        for days, frames, is_whole, has_weather, meant in writes:
            result = made(days, frames, REGION if is_whole else CORNER, gap=None if has_weather else "weather")
            offered = frames, is_whole, has_weather
            loses = any(np.less(offered, before[day]).any() for day in days if day in before)
            splits = any(
                {it.window.start.day, it.window.end.day - 1} & set(days)
                and {it.window.start.day, it.window.end.day - 1} - set(days)
                for it in (open_store(url).partitions if before else ())
            )
            try:
                result.to_store(url, replace=meant)
                expected = before | dict.fromkeys(days, offered)
                assert meant or not loses
            except InputError:
                expected = before
                assert splits or (loses and not meant)
            assert held(url) == expected
            before = expected
