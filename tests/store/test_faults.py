"""Whatever happens, the store opens with the old day or the new one, whole, and the next run clears the rest."""

import errno
import os
import signal
import time
from unittest.mock import Mock

import pytest
from fsspec.implementations.local import LocalFileSystem

from contrail_core import open_store
from contrail_core.base.errors import ContrailError
from contrail_core.base.geometry.extent import Window
from contrail_core.store import leases
from contrail_core.store.layout import Location
from contrail_core.store.publishing import publish
from contrail_core.store.reading import unless_overtaken
from contrail_core.store.record import Record
from tests.store.samples import BOX, DAY, detections, frame, write
from tests.store.writer import STEPS, exit_code, start_writer


def whole_day(url):
    """The label of the one day in the store, after reading all of it."""
    (partition,) = open_store(url).partitions
    label = partition.record.statistics["label"]
    assert partition.table("detections").detection_id.tolist() == [f"{label}-0", f"{label}-1"]
    assert partition.masks().load().sizes["time"] == len(partition.table("frames"))
    return label


def assert_tidy(url):
    location = Location(url)
    assert location.names() == ["current", "partitions", "zarr.json"]
    assert location.names("partitions") == [*(pointer.partition for pointer in location.current()), "zarr.json"]


def test_killed_at_every_step(store_url):
    write(store_url, label := "old")
    for step in STEPS:
        assert exit_code(start_writer(store_url, step, step)) == -signal.SIGKILL
        label = step if step in ("pointer set", "old partition half removed") else label
        assert whole_day(store_url) == label
        assert len(Location(store_url).names()) + len(Location(store_url).names("partitions")) > 5
        leases.sweep(Location(store_url))
        assert_tidy(store_url)
    assert exit_code(start_writer(store_url, "last", "table written")) == -signal.SIGKILL
    write(store_url, "next")
    assert whole_day(store_url) == "next"
    assert_tidy(store_url)


def test_a_first_run_killed_at_once_does_not_block_the_next(tmp_path):
    assert exit_code(start_writer(str(tmp_path), "killed", "lease taken")) == -signal.SIGKILL
    write(tmp_path, "next")
    assert whole_day(tmp_path) == "next"
    assert_tidy(tmp_path)


def test_the_disk_fills_up(store_url, monkeypatch):
    write(store_url)
    write_files = Location.write_files
    for room in (0, 12, 70):
        writes = iter(range(10_000))

        def write_while_there_is_room(self, parts, files, room=room, writes=writes):
            fitting = {name: content for name, content in files.items() if next(writes) < room}
            write_files(self, parts, fitting)
            if fitting != files:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        with monkeypatch.context() as patch, pytest.raises(ContrailError, match="disk is full"):
            patch.setattr(Location, "write_files", write_while_there_is_room)
            write(store_url, "new")
        assert whole_day(store_url) == "old"
    write(store_url, "next")
    assert_tidy(store_url)


def test_two_processes_write_the_same_day_of_a_new_store(store_url):
    writers = [start_writer(store_url, label) for label in ("one", "two")]
    assert [exit_code(writer) for writer in writers] == [0, 0]
    assert whole_day(store_url) in ("one", "two")
    assert_tidy(store_url)


def test_a_slow_writer_outlives_a_quick_one(store_url):
    with publish(store_url, DAY, BOX, Record(statistics={"label": "slow"})) as draft:
        draft.add_frame(frame(DAY.start))
        draft.write_table("detections", detections("slow"))
        write(store_url, "quick")
        assert whole_day(store_url) == "quick"
    assert open_store(store_url).table("detections").detection_id[0] == "slow-0"
    assert_tidy(store_url)


def test_the_loser_of_a_race_is_told_so(store_url):
    write(store_url, "loser")
    (published,) = open_store(store_url).partitions
    write(store_url, "winner")
    with pytest.raises(ContrailError, match="from another run at the same"), unless_overtaken(store_url, published):
        published.table("detections")


def test_a_read_only_or_full_disk_is_found_before_the_work(tmp_path, contrail, monkeypatch):
    write(tmp_path)
    for number, code, words in ((errno.EROFS, 2, "cannot be written to"), (errno.ENOSPC, 1, "full disk")):
        monkeypatch.setattr(LocalFileSystem, "pipe_file", Mock(side_effect=OSError(number, os.strerror(number))))
        refused = contrail("detect", "not looked at", "--out", tmp_path)
        assert refused.code == code and words in refused.err


def test_a_lease_lapses_when_a_younger_process_has_its_number(tmp_path):
    (lease := tmp_path / leases.new_owner()).touch()
    assert leases.is_held(LocalFileSystem(), lease)
    os.utime(lease, (0, 0))
    assert not leases.is_held(LocalFileSystem(), lease)


def test_a_writer_on_another_machine_is_given_up_only_after_long_silence(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(leases, "_machine", lambda: "faraway")
        publishing = publish(tmp_path, Window.of_day("2024-03-06"), BOX, Record())
        draft = publishing.__enter__()
        draft.write_table("detections", detections())
    write(tmp_path)
    assert (tmp_path / "partitions" / draft.name).exists()
    long_ago = time.time() - leases.LAPSES_AFTER_S - 1
    os.utime(next(tmp_path.glob(".writing-*")), (long_ago, long_ago))
    write(tmp_path)
    assert_tidy(tmp_path)
    with pytest.raises(ContrailError, match="stalled"):
        publishing.__exit__(None, None, None)
    assert whole_day(tmp_path) == "old"
    assert_tidy(tmp_path)
