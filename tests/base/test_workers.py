"""Work that is spread over real worker processes."""

import os
import signal
import sys
import threading
import time
from functools import partial
from uuid import uuid4

import dask
import numpy as np
import pandas as pd
import pytest
import shapely
from distributed import Client, LocalCluster

from contrail_core.base import pickling, workers
from contrail_core.base.errors import InputError
from contrail_core.base.settings import Settings
from contrail_core.base.workers import map_on_workers, submit_download, submit_in_turn
from tasks.cluster import dask_client


@pytest.fixture(scope="module")
def client():
    with dask_client(Settings(compute={"workers": 2})) as client:
        yield client


@pytest.mark.parametrize(("on_dask", "threads"), [(True, 1), (False, 1), (False, 3)])
def test_results_come_in_order_and_items_are_made_late(client, on_dask, threads):
    made = []

    def items():
        for number in range(30):
            made.append(number)
            yield number

    def slow_at_first(power, number):
        time.sleep(0.2 * (number == 0))
        return number**power

    square = partial(slow_at_first, 2)
    results = map_on_workers(client if on_dask else None, square, items(), "squaring", threads=threads)
    assert next(results) == 0
    assert len(made) <= 8
    assert list(results) == [number**2 for number in range(1, 30)]


def test_shapes_come_back_as_they_went(client):
    corners = [(0.1, 1 / 3), (2, 0), (2, 2)]
    shapes = [shapely.LineString(corners), None, shapely.Polygon(corners), shapely.Point(1, 2, 3), shapely.Polygon()]
    table = pd.DataFrame({"line": shapes, "outline": shapes[::-1]})
    tables = [
        table,
        table.assign(ring=shapely.LinearRing(corners)),
        table.assign(line=[*shapes[:4], "text"]),
        table[:0],
    ]
    for sent, back in zip(tables, map_on_workers(client, pd.DataFrame.copy, tables, "copying"), strict=True):
        assert back.to_dict() == sent.to_dict()


def test_large_arrays_travel_uncopied_and_arrive_aligned():
    table = pd.DataFrame({"km": np.arange(50_000.0), "time": pd.date_range("2024", periods=50_000, freq="s")})
    field = np.asfortranarray(np.arange(60_000.0).reshape(200, 300))
    parts = pickling.in_parts((table, field))
    assert any(np.shares_memory(part, field) for part in parts)
    at_odd_addresses = [np.concatenate([part[:1], part])[1:] for part in parts]
    table_back, field_back = pickling.from_parts(at_odd_addresses)
    pd.testing.assert_frame_equal(table_back, table)
    assert np.array_equal(field_back, field) and field_back.flags.aligned and field_back.flags.writeable


@pytest.mark.parametrize("is_local", [True, False])
@pytest.mark.parametrize("shared_size", [1, 50_000])
def test_large_items_and_functions_reach_workers_anywhere(client, monkeypatch, is_local, shared_size):
    monkeypatch.setattr("contrail_core.base.workers.is_local", lambda _: is_local)
    items = [np.arange(50_000.0) * factor for factor in range(3)]
    sums = list(map_on_workers(client, partial(np.add, np.ones(shared_size)), items, "adding"))
    assert np.array_equal(sums, np.add(items, 1))
    assert all(each.flags.writeable for each in sums)


def test_a_refusal_on_a_worker_is_raised_here(client):
    def refuse(name):
        raise InputError(name, "is wrong.", "Mend it.")

    with pytest.raises(InputError, match="nc: is wrong"):
        list(map_on_workers(client, refuse, ["a.nc"], "reading"))


def test_a_killed_worker_changes_no_result(client, tmp_path):
    def die_once(number):
        if number == 3 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return number

    assert list(map_on_workers(client, die_once, range(9), "counting")) == list(range(9))
    assert (tmp_path / "died").exists()


def test_downloads_go_on_after_all_workers_were_gone_at_once(client, tmp_path):
    client.wait_for_workers(2)
    processes = list(client.run(os.getpid).values())

    def download(number):
        (tmp_path / str(number)).touch()
        while os.getpid() in processes and len(list(tmp_path.iterdir())) < 2:
            time.sleep(0.01)
        if os.getpid() in processes:
            for process in sorted(processes, key=lambda each: each == os.getpid()):
                os.kill(process, signal.SIGKILL)
        return number

    futures = [submit_download(client, "fetching", download, number) for number in range(2)]
    assert [future.result(timeout=60) for future in futures] == [0, 1]


def test_many_downloads_start_before_the_computing_that_waits(client, tmp_path):
    client.wait_for_workers(2)

    def compute():
        (tmp_path / uuid4().hex).touch()
        time.sleep(0.5)

    computing = [submit_in_turn(client, "computing", compute) for _ in range(12)]
    downloads = [submit_download(client, "fetching", lambda: len(list(tmp_path.iterdir()))) for _ in range(12)]
    assert max(client.gather(downloads)) <= len(computing) / 2
    client.gather(computing)


@pytest.mark.skipif(sys.version_info >= (3, 12), reason="the profiler is safe there")
@pytest.mark.parametrize("is_download", [False, True])
def test_the_profiler_of_a_users_own_worker_is_stopped(is_download):
    def is_profiling(dask_worker):
        return dask_worker.periodic_callbacks["profile"].is_running()

    with own_cluster(size=1) as cluster, Client(cluster, set_as_default=False) as client:
        assert all(client.run(is_profiling).values())
        assert list(map_on_workers(client, abs, [-1], "testing", is_download)) == [1]
        assert not any(client.run(is_profiling).values())


def test_a_run_says_once_that_it_waits_for_workers_and_then_goes_on(monkeypatch, caplog):
    monkeypatch.setattr(workers, "_LONG_TASK_S", 0.05)
    with own_cluster(size=0) as cluster, Client(cluster, set_as_default=False) as client:
        threading.Timer(1, cluster.scale, [1]).start()
        assert list(map_on_workers(client, abs, [-1, -2], "testing")) == [1, 2]
    assert caplog.text.count("No Dask worker is left for testing") == 1


def own_cluster(size):
    """With the profiler on, as Dask has it by default."""
    with dask.config.set({"distributed.worker.profile.enabled": True}):
        return LocalCluster(n_workers=size, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
