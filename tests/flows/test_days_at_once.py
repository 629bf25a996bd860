"""What the days of a backfill share, without Prefect."""

import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import pytest
from distributed import LocalCluster

import contrail_core as cc
from tasks.cluster import Cluster, turns_of


def test_a_day_publishes_after_the_adjoining_one_that_started_before_it():
    days = [date(2024, 3, day) for day in (9, 8, 5)]
    turns, published, last_is_done = dict(zip(days, turns_of(days), strict=True)), [], threading.Event()

    def run(day):
        assert day != days[0] or last_is_done.wait(60)
        turns[day].wait_for_earlier_day()
        published.append(day.day)
        turns[day].ended.set()
        if day == days[-1]:
            last_is_done.set()

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(run, days))
    assert published == [5, 9, 8]


@pytest.mark.parametrize(("threads", "at_once"), [(2, False), (8, True)])
def test_days_compute_at_once_only_where_there_are_workers_for_them(threads, at_once):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp", "processes": False}
    has_started = threading.Event()

    def second_day():
        with cluster.turn_at("attribution"):
            has_started.set()

    with (
        LocalCluster(n_workers=1, threads_per_worker=threads, **options) as workers,
        Cluster(cc.Settings(compute={"scheduler_address": workers.scheduler_address})) as cluster,
        ThreadPoolExecutor(1) as pool,
    ):
        with cluster.turn_at("attribution"):
            second = pool.submit(second_day)
            assert has_started.wait(60 if at_once else 0.3) == at_once
        second.result()
