"""Work that is spread over real worker processes."""

import gc
import os
import pickle
import signal
import sys
import threading
import time
import weakref
from contextvars import Context, ContextVar
from functools import partial

import dask
import numpy as np
import pandas as pd
import pytest
import shapely
from distributed import Client, LocalCluster, get_client

from contrail_core.base import workers
from contrail_core.base.errors import InputError
from contrail_core.base.settings import Settings
from contrail_core.base.shipping import TravellingFile
from contrail_core.base.workers import count_threads, spread
from tasks.cluster import dask_client
from tests.processes import wait_for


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
    results = spread(square, items(), client if on_dask else None, "squaring", threads=threads)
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
    for sent, back in zip(tables, spread(pd.DataFrame.copy, tables, client, "copying"), strict=True):
        assert back.to_dict() == sent.to_dict()


def test_threads_work_at_once_but_a_dask_task_keeps_to_one(client, monkeypatch):
    monkeypatch.setattr("dask.system.CPU_COUNT", 2)
    meeting = threading.Barrier(2, timeout=60)
    assert list(spread(lambda item: (meeting.wait(), item)[1], range(6))) == list(range(6))
    assert list(spread(lambda _: count_threads(), [0], client)) == [1]


def test_files_reach_the_disks_of_workers_elsewhere_and_the_scheduler_keeps_none(client, monkeypatch, tmp_path):
    monkeypatch.setattr(workers, "is_local", lambda _: False)
    files = [TravellingFile.holding(bytes([number]) * 3_000_000, f"{number}.nc") for number in range(4)]

    def look(copies):
        if not (tmp_path / "died").exists():  # and takes the copies with it
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        held = get_client().run_on_scheduler(
            lambda dask_scheduler: len(pickle.dumps([task.run_spec for task in dask_scheduler.tasks.values()]))
        )
        return held, [(copy.path, copy.path.read_bytes()[-1]) for copy in copies]

    ((scheduler_bytes, seen),) = spread(look, [files], client)
    assert scheduler_bytes < 100_000
    assert [(path.name, last) for path, last in seen] == [(f"{number}.nc", number) for number in range(4)]
    assert {path for path, _ in seen}.isdisjoint(file.path for file in files)
    # A worker's connection holds on to its last message.
    wait_for(lambda: sum(path.exists() for path, _ in seen) <= 2, "the copies' removal", timeout_s=20)


@pytest.mark.parametrize("is_local", [True, False])
@pytest.mark.parametrize("shared_size", [1, 50_000])
def test_large_items_and_functions_reach_workers_anywhere(client, monkeypatch, is_local, shared_size):
    monkeypatch.setattr("contrail_core.base.workers.is_local", lambda _: is_local)
    monkeypatch.setattr(workers, "_MOST_BYTES_IN_TASK", 500_000)
    items = [np.arange(50_000.0) * factor for factor in range(3)]
    sums = list(spread(partial(np.add, np.ones(shared_size)), items, client, "adding"))
    assert np.array_equal(sums, np.add(items, 1))
    assert all(each.flags.writeable for each in sums)


def test_a_refusal_on_a_worker_is_raised_here(client):
    def refuse(name):
        raise InputError(name, "is wrong.", "Mend it.")

    with pytest.raises(InputError, match="nc: is wrong"):
        list(spread(refuse, ["a.nc"], client, "reading"))


def test_a_killed_worker_changes_no_result(client, tmp_path):
    def die_once(number):
        if number == 3 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return number

    assert list(spread(die_once, range(9), client, "counting")) == list(range(9))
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

    assert list(spread(download, range(2), client, is_download=True)) == [0, 1]


def test_downloads_run_beside_the_computing_and_hand_it_their_result(client, tmp_path):
    client.wait_for_workers(2)

    def download(number):
        (tmp_path / str(number)).touch()
        wait_for(lambda: len(list(tmp_path.iterdir())) >= 6, "more downloads at once than there are threads")
        return -number

    assert list(spread(str, range(6), client, download=download)) == [str(-number) for number in range(6)]


@pytest.mark.skipif(sys.version_info >= (3, 12), reason="the profiler is safe there")
@pytest.mark.parametrize("is_download", [False, True])
def test_the_profiler_of_a_users_own_worker_is_stopped(is_download):
    def is_profiling(dask_worker):
        return dask_worker.periodic_callbacks["profile"].is_running()

    with own_cluster(size=1) as cluster, Client(cluster, set_as_default=False) as client:
        assert all(client.run(is_profiling).values())
        assert list(spread(abs, [-1], client, "testing", is_download=is_download)) == [1]
        assert not any(client.run(is_profiling).values())


def test_a_run_says_once_that_it_waits_for_workers_and_then_goes_on(monkeypatch, caplog):
    monkeypatch.setattr(workers, "_LOOK_FOR_WORKERS_S", 0.05)
    with own_cluster(size=0) as cluster, Client(cluster, set_as_default=False) as client:
        threading.Timer(1, cluster.scale, [1]).start()
        assert list(spread(abs, [-1, -2], client, "testing")) == [1, 2]
    assert caplog.text.count("No Dask worker is left for testing") == 1


def own_cluster(size):
    """With the profiler on, as Dask has it by default."""
    with dask.config.set({"distributed.worker.profile.enabled": True}):
        return LocalCluster(n_workers=size, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")


def test_the_workers_connections_do_not_keep_the_callers_context():
    data, held = np.zeros(1), ContextVar("held")
    is_alive = weakref.ref(data)

    def as_a_task(data):
        held.set(data)
        return list(spread(abs, [-1, -2], client))

    def is_freed():
        gc.collect()
        return is_alive() is None

    with dask_client(Settings(compute={"workers": 1})) as client:  # a new one, which has no connection yet
        assert Context().run(as_a_task, data) == [1, 2]
        del data
        wait_for(is_freed, "the data to be freed", timeout_s=20)
