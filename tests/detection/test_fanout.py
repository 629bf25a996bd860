"""Detection on real worker processes."""

import io
import os
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import get_task_stream
from PIL import Image

from contrail_core.base import workers
from contrail_core.base.errors import InputError
from contrail_core.base.frame import ASH_BANDS, pack_probability
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.detection import fanout
from contrail_core.detection.fanout import detect_frames
from contrail_core.detection.packed_frame import unpack_frame
from contrail_core.detection.registry import make_detector
from contrail_core.detection.result import ash_jpeg
from contrail_core.detection.tiling import map_contrails
from contrail_core.read.imagery import choose_grid, read_frame
from tests.detection.drawing import blank_frame
from tests.read.imagery.cf_scenes import cf_scene
from tests.read.imagery.geostationary_files import START, write_abi
from tests.read.imagery.loading import scans_in

SETTINGS = Settings(detection={"detector": "mannstein", "tile_px": 64})
DETECTOR = make_detector(SETTINGS)


def detect(path, client, ledger=None):
    scans = scans_in(path)
    found = detect_frames(scans, choose_grid(scans, None, SETTINGS), DETECTOR, SETTINGS, client, ledger or Ledger())
    return ((scan, unpack_frame(frame.content)) for scan, frame in found)


@pytest.fixture
def workers_see_files(request, monkeypatch):
    for module in (fanout, workers):
        monkeypatch.setattr(module, "is_local", lambda _: request.param)


def cut_off(path):
    Path(path).write_bytes(Path(path).read_bytes()[:9000])


@pytest.mark.parametrize(
    ("on_dask", "workers_see_files"), [(True, True), (True, False), (False, True)], indirect=["workers_see_files"]
)
def test_tiles_give_what_the_whole_frame_gives_and_a_damaged_frame_is_skipped(
    client, tmp_path, on_dask, workers_see_files
):
    files = [write_abi(tmp_path, START + pd.Timedelta(minutes=10 * step)) for step in range(3)]
    cut_off(files[0][1])
    ledger = Ledger()

    results = list(detect(tmp_path, client if on_dask else None, ledger))

    assert [result.time.minute for _, result in results] == [10, 20]
    (gap,) = ledger.gaps
    assert gap.start == START
    assert files[0][1] in gap.reason
    scan, result = results[0]
    alone = map_contrails(read_frame(scan, result.grid, ASH_BANDS, SETTINGS), make_detector(SETTINGS), 1000)
    np.testing.assert_array_equal(result.packed_probability, pack_probability(alone.probability))
    assert result.detections.detection_id.tolist() == ["20240301T121000-0000"]
    assert result.detections.contrast_k[0] > 1


@pytest.mark.parametrize("workers_see_files", [False], indirect=True)
def test_workers_elsewhere_are_sent_the_files(client, tmp_path, monkeypatch, workers_see_files):
    monkeypatch.chdir(tmp_path)  # the workers stay where they are, so these paths lead them nowhere
    for step in range(4):
        write_abi(Path("scans"), START + pd.Timedelta(minutes=10 * step))
    expected = [frame.packed_probability for _, frame in detect(Path("scans"), None)]
    monkeypatch.setattr(fanout, "read_frame", None)  # only the workers can read
    results = detect(Path("scans"), client)
    np.testing.assert_array_equal([frame.packed_probability for _, frame in results], expected)


def test_workers_share_the_tiles_of_a_lone_frame(client, tmp_path):
    write_abi(tmp_path)
    client.wait_for_workers(2)
    with get_task_stream(client) as tasks:
        ((_, shared),) = detect(tmp_path, client)
    ((_, alone),) = detect(tmp_path, None)
    np.testing.assert_array_equal(shared.packed_probability, alone.packed_probability)
    assert len({task["worker"] for task in tasks.data if "detecting_a_tile" in task["key"]}) == 2


def test_if_no_frame_can_be_read_the_file_is_named(client, tmp_path):
    damaged = write_abi(tmp_path)[2]
    cut_off(damaged)
    with pytest.raises(InputError, match="cut off") as refusal:
        list(detect(tmp_path, client))
    assert refusal.value.source == damaged


def test_a_damaged_frame_is_a_gap_when_the_good_ones_came_from_the_cache(client, tmp_path):
    files = write_abi(tmp_path)
    scans, ledger = scans_in(tmp_path), Ledger()
    grid = choose_grid(scans, None, SETTINGS)
    cut_off(files[2])
    assert list(detect_frames(scans, grid, DETECTOR, SETTINGS, client, ledger, any_read=True)) == []
    assert len(ledger.gaps) == 1


def test_a_clear_sky_is_an_empty_result_and_few_frames_are_under_way(client, tmp_path):
    cf_scene(frames=30, contrail=False).assign_attrs(simulated="true").to_netcdf(tmp_path / "clear.nc")
    for _, result in detect(tmp_path, client):
        assert result.detections.empty
        assert result.simulated
        tasks = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.tasks))
        assert sum("detecting_a_frame" in key for key in tasks) <= 18


@pytest.mark.parametrize("workers_see_files", [True, False], indirect=True)
def test_killed_workers_lose_no_frame(client, tmp_path, workers_see_files):
    cf_scene(frames=12).to_netcdf(tmp_path / "scene.nc")
    client.wait_for_workers(2)
    results = detect(tmp_path, client)
    first = next(results)
    for process in client.run(os.getpid).values():
        os.kill(process, signal.SIGKILL)
    assert [len(result.detections) for _, result in (first, *results)] == [1] * 12


def test_the_picture_is_scaled_down_and_black_where_nothing_was_seen():
    frame = blank_frame((100, 3100))
    for kelvin in frame.kelvin.values():
        kelvin[:, :1000] = np.nan
    picture = Image.open(io.BytesIO(ash_jpeg(frame)))
    assert picture.size == (1034, 34)
    assert picture.getpixel((10, 10)) == (0, 0, 0)
    assert picture.getpixel((900, 10)) == pytest.approx((255 * 3 / 6, 255 * 6 / 9, 255 * 37 / 60), abs=2)
