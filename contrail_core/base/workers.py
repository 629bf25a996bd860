"""The one way to spread work: over Dask's workers, or over threads of this process."""

import logging
import pickle
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from contextvars import Context
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar
from uuid import uuid4

from contrail_core.base.errors import ContrailError
from contrail_core.base.memory import give_back_memory
from contrail_core.base.shipping import TravellingFile, dumps, from_files, to_files

if TYPE_CHECKING:
    from distributed import Client, Future

logger = logging.getLogger(__name__)

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_MOST_THREADS = 4  # more would mostly wait for Python
_ATTEMPTS = 3
_LOOK_FOR_WORKERS_S = 3.0
_LONG_TASK_S = 5.0  # beside which it costs little to map its memory anew
_MOST_BYTES_IN_TASK = 8_000_000  # the scheduler keeps a task until its end


def spread(
    function: Callable[[Item], Outcome],
    items: Iterable[Any],
    client: "Client | None" = None,
    doing: str = "working",
    *,
    threads: int | None = None,
    is_download: bool = False,
    download: Callable[[Any], Item] | None = None,
) -> Iterator[Outcome]:
    """Like `map`: lazy and in order, but a few items at once, and again if a worker dies.

    Without a `client` this process does the work, by default in a thread a core. `doing` names the work in Dask's
    dashboard and in errors. Work that mostly waits runs beside a worker's computing: all of it if it `is_download`,
    or a first step `download`, whose result stays on the workers and is what `function` gets.
    """
    if client is not None:
        return _DaskMap(client, doing, function, is_download, download).results(iter(items))
    work = function if download is None else lambda item: function(download(item))
    threads = threads or count_threads()
    return map(work, items) if threads == 1 else _in_threads(work, items, threads)


def count_threads(client: "Client | None" = None) -> int:
    """How many items are worked on at once. A Dask task has one core, and starts no threads."""
    if client is not None:
        return max(sum(_ask(client.nthreads).values()), 1)
    if is_dask_task():
        return 1
    from dask.system import CPU_COUNT  # which knows a container's limit

    return min(CPU_COUNT, _MOST_THREADS)


def is_dask_task() -> bool:
    if "distributed.worker" in sys.modules:  # a process without it is no worker, and the import is slow
        with suppress(ValueError, AttributeError):  # no task; or another thread is still importing
            sys.modules["distributed.worker"].get_worker()
            return True
    return False


def is_local(client: "Client | None") -> bool:
    """Whether the work is done on this machine. Workers elsewhere cannot open its files."""
    if client is None:
        return True
    from distributed import LocalCluster

    return isinstance(client.cluster, LocalCluster)


def _ask(call: Callable[..., Outcome], *arguments: Any, **keywords: Any) -> Outcome:
    """A connection that Dask opens for the call keeps its context, and with a Prefect task's, all that task's data."""
    return Context().run(call, *arguments, **keywords)


def _in_threads(function: Callable[[Item], Outcome], items: Iterable[Item], threads: int) -> Iterator[Outcome]:
    """The pool's own `map` would take all items at once, and keep all their results."""
    with ThreadPoolExecutor(threads) as pool:
        started = (pool.submit(function, item) for item in items)
        under_way = deque(islice(started, 2 * threads))
        while under_way:
            yield under_way.popleft().result()
            under_way.extend(islice(started, 1))


class _Started(NamedTuple):
    item: list[TravellingFile]
    future: "Future | None"  # None if a worker died while it was sent the item


class _DaskMap:
    def __init__(
        self, client: "Client", doing: str, function: Callable, is_download: bool, download: Callable | None
    ) -> None:
        self._client, self._doing, self._is_download = client, doing, is_download
        self._function, self._download = to_files(function), to_files(download) if download else None
        # One in hand and one that waits. A download starts only between two tasks, and should end before its turn.
        self._unfinished_per_thread = 4 if download else 2

    def results(self, items: Iterator[Any]) -> Iterator[Any]:
        under_way: deque[_Started] = deque()
        changed, had_workers = threading.Event(), True
        while True:
            changed.clear()
            most = self._unfinished_per_thread * count_threads(self._client)
            unfinished = sum(future is not None and not future.done() for _, future in under_way)
            # As many again may be finished, and wait behind a slow one.
            for item in map(to_files, islice(items, max(min(most - unfinished, 2 * most - len(under_way)), 0))):
                under_way.append(_Started(item, future := self._start(item)))
                if future is not None:
                    future.add_done_callback(lambda _: changed.set())
            if not under_way:
                return
            if under_way[0].future is None or under_way[0].future.done():
                yield self._result(*under_way.popleft())
            elif not changed.wait(_LOOK_FOR_WORKERS_S):
                give_back_memory()  # this process is idle, and the workers may need it
                had_workers = self._has_workers(warn=had_workers)

    def _has_workers(self, warn: bool) -> bool:
        if not (has_workers := bool(_ask(self._client.nthreads))) and warn:
            logger.warning("No Dask worker is left for %s. The work goes on as soon as one is started.", self._doing)
        return has_workers

    def _result(self, item: list[TravellingFile], future: "Future | None") -> Any:
        """Dask repeats a dead worker's tasks by itself, but not those whose files were lost with it."""
        from distributed import KilledWorker

        for attempt in range(_ATTEMPTS):
            if (future := self._start(item) if attempt else future) is None:
                continue
            try:
                return pickle.loads(_ask(future.result))
            except (CancelledError, KilledWorker):
                continue
            finally:
                future.release()  # or an error's traceback would keep it, and Dask would compute it again and again
        raise ContrailError(
            self._doing,
            f"was under way on Dask workers that died, {_ATTEMPTS} times over.",
            "They may have run out of memory: use fewer workers (compute.workers) or a smaller region.",
        )

    def _start(self, item: list[TravellingFile]) -> "Future | None":
        from distributed.comm import CommClosedError

        with suppress(CommClosedError, CancelledError):
            sent = self._send(item)
            if self._download:
                sent = self._submit(_download, self._send(self._download), sent, is_download=True)
            return self._submit(_compute, self._send(self._function), sent, is_download=self._is_download)
        return None

    def _submit(self, step: Callable, *arguments: Any, is_download: bool) -> "Future":
        name = f"{'fetching' if step is _download else self._doing.replace(' ', '_')}-{uuid4().hex}"
        # Downloads go first. The scheduler holds many tasks of one kind back until a worker is free, so such a key
        # makes each a kind of its own. The rest is first come, first served, also among days that share the workers.
        key, priority = ((name, 0), 1) if is_download else (name, -time.monotonic_ns())
        return self._client.submit(_as_task, step, is_download, *arguments, key=key, priority=priority)

    def _send(self, files: list[TravellingFile]) -> "list[Path] | list[Future] | bytes":
        """As paths, inside the task, or one by one to the workers' disks, so that no process holds them all."""
        if is_local(self._client):
            return [file.path.absolute() for file in files]
        if sum(map(sys.getsizeof, files)) < _MOST_BYTES_IN_TASK:
            return pickle.dumps(files)
        if not self._has_workers(warn=True):
            self._client.submit(int, pure=False).result()  # an adaptive cluster grows only for a task
        return [_ask(self._client.scatter, file, hash=False) for file in files]


def _as_task(step: Callable, is_download: bool, *arguments: list[Path] | list[TravellingFile] | bytes) -> Any:
    from distributed import get_worker, secede

    worker = get_worker()
    # Dask's profiler can freeze a worker for good on Python 3.11, whose `sys._current_frames` may deadlock.
    if sys.version_info < (3, 12) and (profiler := worker.periodic_callbacks.get("profile")) and profiler.is_running():
        worker.loop.add_callback(profiler.stop)
    if is_download:
        secede()
    started = time.monotonic()
    outcome = step(*arguments)
    if not is_download and time.monotonic() - started > _LONG_TASK_S:
        give_back_memory()
    return outcome


def _download(function: Any, item: Any) -> list[TravellingFile]:
    return to_files(_received(function)(_received(item)))


def _compute(function: Any, item: Any) -> bytes:
    return dumps(_received(function)(_received(item)))


def _received(sent: list[Path] | list[TravellingFile] | bytes) -> Any:
    files = pickle.loads(sent) if isinstance(sent, bytes) else sent
    return from_files([TravellingFile(file) if isinstance(file, Path) else file for file in files])
