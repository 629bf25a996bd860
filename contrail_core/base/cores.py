"""Spread compiled work over the machine's cores, by threads. A Dask worker has one core, and starts none."""

import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_MOST_THREADS = 4  # more would mostly wait for Python


def count_cores() -> int:
    # Only a process that has imported it can be a worker, and the import is slow.
    if get_worker := getattr(sys.modules.get("distributed"), "get_worker", None):
        with suppress(ValueError):  # this is no worker's task
            get_worker()
            return 1
    from dask.system import CPU_COUNT  # which knows a container's limit

    return min(CPU_COUNT, _MOST_THREADS)


def side_by_side(function: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """Like `map`, for a function that changes nothing which another call reads."""
    if (cores := count_cores()) == 1:
        return list(map(function, items))
    with ThreadPoolExecutor(cores) as pool:
        return list(pool.map(function, items))


def both(first: Callable[[], Item], second: Callable[[], Outcome]) -> tuple[Item, Outcome]:
    """The results of two such functions."""
    if count_cores() == 1:
        return first(), second()
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(second)
        return first(), coming.result()


def ahead(items: Iterator[Item]) -> Iterator[Item]:
    """The same items, none of which is None. The next is made while the caller works on the last."""
    if count_cores() == 1:
        yield from items
        return
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item
