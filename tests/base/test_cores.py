import threading

import pytest
from distributed import Client

from contrail_core.base.cores import ahead, both, count_cores, side_by_side


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr("dask.system.CPU_COUNT", 2)


def test_two_items_are_worked_on_at_once_and_come_back_in_order():
    meeting = threading.Barrier(2, timeout=60)
    assert side_by_side(lambda item: (meeting.wait(), item)[1], range(6)) == list(range(6))
    assert both(lambda: (meeting.wait(), "first")[1], lambda: (meeting.wait(), "second")[1]) == ("first", "second")


def test_the_next_item_is_made_unasked_and_its_error_comes_in_turn():
    started = threading.Event()

    def items():
        yield 0
        started.set()
        raise KeyError("second")

    coming = ahead(items())
    assert next(coming) == 0
    assert started.wait(60)
    with pytest.raises(KeyError, match="second"):
        next(coming)


def test_a_dask_task_keeps_to_one_core_and_its_client_does_not():
    with Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        assert client.submit(count_cores).result() == 1
        assert count_cores() == 2
