"""Work that is spread over real worker processes."""

import os
import signal
import time
from functools import partial

import pandas as pd
import pytest
import shapely

from contrail_core.errors import InputError
from contrail_core.runs.cluster import dask_client
from contrail_core.settings import Settings
from contrail_core.workers import map_on_workers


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
