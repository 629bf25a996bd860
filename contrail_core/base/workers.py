"""Do many pieces of work on Dask, or in this process: a few at once, in order, and again if a worker dies."""

import ctypes
import itertools
import logging
import pickle
import sys
import tempfile
import threading
import time
import warnings
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar
from uuid import uuid4

import numpy as np

from contrail_core.base import pickling
from contrail_core.base.errors import ContrailError

if TYPE_CHECKING:
    from distributed import Client, Future

logger = logging.getLogger(__name__)

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_ATTEMPTS = 3
_LONG_TASK_S = 3.0  # after a shorter one, mapping the memory anew would be a large part of the next
_SMALL_BYTES = 100_000
_TURNS = itertools.count()

# Items travel inside their tasks on purpose: unlike scattered data, the scheduler still has them when a worker dies.
# They travel as arrays of bytes, which Dask passes on as they are. Anything else it would search, unpickle and copy.
warnings.filterwarnings("ignore", "Sending large graph", UserWarning)


def map_on_workers(
    client: "Client | None",
    function: Callable[[Item], Outcome],
    items: Iterable[Item],
    doing: str,
    is_download: bool = False,
    threads: int = 1,
) -> Iterator[Outcome]:
    """Like `map`. Without a `client` the work is done in this process, in so many `threads`.

    A large `function` is sent to each worker once, so what all items share belongs in a `partial`. An item is taken
    from `items` only when a worker is nearly free for it. `doing` names the work in Dask's dashboard and in errors.
    """
    if client is None:
        return map(function, items) if threads == 1 else _in_threads(function, items, threads)
    parts = pickling.in_parts(function)
    # The scheduler would give all tasks to the worker that holds their function, so a small one goes with each.
    sent = parts if sum(part.nbytes for part in parts) < _SMALL_BYTES else ship(client, function)

    def submit(item: "Item | _Filed") -> "Future":
        pickled = item.path if isinstance(item, _Filed) else pickling.in_parts(item)
        return (submit_download if is_download else submit_in_turn)(client, doing, _call, sent, pickled)

    waiting: Iterable[Item | _Filed] = map(_Filed, items) if is_local(client) else items
    return map(pickling.from_parts, results_in_order(client, submit, waiting, doing))


def _in_threads(function: Callable[[Item], Outcome], items: Iterable[Item], threads: int) -> Iterator[Outcome]:
    """The pool's own `map` would take all items at once, and keep all their results."""
    with ThreadPoolExecutor(threads) as pool:
        started = (pool.submit(function, item) for item in items)
        under_way = deque(itertools.islice(started, 2 * threads))
        while under_way:
            yield under_way.popleft().result()
            under_way.extend(itertools.islice(started, 1))


def results_in_order(
    client: "Client",
    submit: Callable[[Item], "Future"],
    items: Iterable[Item],
    doing: str,
    unfinished_per_thread: int = 2,  # one in hand, and one that waits
) -> Iterator[Any]:
    """The same for work of several tasks an item, of which `submit` returns the last."""
    waiting, changed = iter(items), threading.Event()
    under_way: deque[tuple[Item, Future]] = deque()
    had_workers = True
    while True:
        changed.clear()
        most = unfinished_per_thread * count_threads(client)
        # As many again may be finished, and wait behind a slow one.
        room = min(most - sum(not future.done() for _, future in under_way), 2 * most - len(under_way))
        for item in itertools.islice(waiting, max(room, 0)):
            under_way.append((item, submit(item)))
            under_way[-1][1].add_done_callback(lambda _: changed.set())
        if not under_way:
            return
        if under_way[0][1].done():
            yield _result(submit, *under_way.popleft(), doing)
        elif not changed.wait(_LONG_TASK_S):  # workers may join meanwhile
            give_back_memory()
            has_workers = bool(client.nthreads())
            if had_workers and not has_workers:
                logger.warning("No Dask worker is left for %s. The work goes on as soon as one is started.", doing)
            had_workers = has_workers


def give_back_memory() -> None:
    """The allocators keep what a process has freed, a gigabyte after a day's traffic, while the others need it."""
    import pyarrow

    pyarrow.default_memory_pool().release_unused()
    with suppress(AttributeError, OSError, TypeError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)


def is_local(client: "Client | None") -> bool:
    """Whether the work is done on this machine. Workers elsewhere cannot open its files."""
    return client is None or type(client.cluster).__name__ == "LocalCluster"


def count_threads(client: "Client | None") -> int:
    """How many items can be worked on at once."""
    return max(sum(client.nthreads().values()), 1) if client else 1


def ship(client: "Client", value: Any) -> "Future":
    """A value that many tasks need. It is a task itself, so that the scheduler can make it again."""
    return submit_in_turn(client, "shared value", pickling.from_parts, pickling.in_parts(value))


def submit_in_turn(client: "Client", doing: str, function: Callable[..., Any], *arguments: Any) -> "Future":
    """First come, first served, also among days that share the workers."""
    return client.submit(_as_task, function, *arguments, key=_new_key(doing), priority=-next(_TURNS))


def submit_download(client: "Client", doing: str, function: Callable[..., Any], *arguments: Any) -> "Future":
    """Work that mostly waits. It starts before any other, in a thread of its own beside the worker's computing."""
    # The scheduler holds many tasks of one kind back until a worker is free, so this key makes it a kind of its own.
    # Naming a worker would do that too, but such a task is never started again if all workers are gone at once.
    return client.submit(_beside_computing, function, *arguments, key=(_new_key(doing), 0), priority=1)


def _beside_computing(function: Callable[..., Outcome], *arguments: Any) -> Outcome:
    from distributed import secede

    secede()
    return _as_task(function, *arguments)


def _as_task(function: Callable[..., Outcome], *arguments: Any) -> Outcome:
    """Dask's profiler can freeze a worker for good on Python 3.11, whose `sys._current_frames` may deadlock."""
    from distributed import get_worker

    worker = get_worker()
    if sys.version_info < (3, 12) and (profiler := worker.periodic_callbacks.get("profile")) and profiler.is_running():
        worker.loop.add_callback(profiler.stop)
    return function(*arguments)


def _new_key(doing: str) -> str:
    return f"{doing.replace(' ', '_')}-{uuid4().hex}"


def _result(submit: Callable[[Item], "Future"], item: Item, future: "Future", doing: str) -> Any:
    """Dask repeats a dead worker's tasks by itself, but gives up on those that merely waited on several such."""
    from distributed import KilledWorker

    for attempt in range(_ATTEMPTS):
        with suppress(CancelledError, KilledWorker):
            return (submit(item) if attempt else future).result()
    raise ContrailError(
        doing,
        f"was under way on Dask workers that died, {_ATTEMPTS} times over.",
        "They may have run out of memory: use fewer workers (compute.workers) or a smaller region.",
    )


class _Filed:
    """An item that waits in a file, since the way through the scheduler would copy a large one several times."""

    def __init__(self, item: Any) -> None:
        with tempfile.NamedTemporaryFile(prefix="contrail-", delete=False) as file:
            self.path = Path(file.name)
            weakref.finalize(self, self.path.unlink, missing_ok=True)
            pickling.dump(item, file)


def _call(function: Callable[[Any], Any] | list[np.ndarray], item: list[np.ndarray] | Path) -> list[np.ndarray]:
    started_s = time.monotonic()
    outcome = pickling.in_parts((function if callable(function) else _unpickled(function))(_unpickled(item)))
    if time.monotonic() - started_s > _LONG_TASK_S:
        give_back_memory()
    return outcome


def _unpickled(pickled: list[np.ndarray] | Path) -> Any:
    if isinstance(pickled, list):
        return pickling.from_parts(pickled)
    with pickled.open("rb") as file:
        return pickle.load(file)
