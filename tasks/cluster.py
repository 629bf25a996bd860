"""The Dask cluster that a run computes on, and the turns that days take at it and at the store."""

import logging
import os
import pkgutil
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager
from contextvars import copy_context
from datetime import date
from typing import TYPE_CHECKING, Self

from contrail_core.base.errors import InputError
from contrail_core.base.memory import ALLOCATOR_ENVIRONMENT
from contrail_core.base.settings import Settings
from contrail_core.base.workers import count_threads

if TYPE_CHECKING:
    from distributed import Client

# The command ends its workers itself. Python's default would search the libraries' objects for cycles too often.
_WORKER_PRELOAD = "import gc, signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\ngc.set_threshold(50_000)"
_BYTES_PER_WORKER = 2e9  # a continental frame in flight, with the libraries
_THREADS_PER_DAY = 4
_LOOK_FOR_WORKERS_S = 10
_CONNECT_TIMEOUT_S = 30
_FORWARDED_LOGS = ("contrail_core.fetch.retries", "contrail_core.fetch.listed_scans")
_LOCAL_CONFIG = {
    "distributed.scheduler.work-stealing-interval": "100ms",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.large-graph-warning-threshold": "1GB",
    # Dask would give up on a killed worker that is not back within 15 s, and the run would wait for ever.
    "distributed.deploy.lost-worker-timeout": "365d",
    "distributed.admin.tick.limit": "1h",
    # What follows only feeds the dashboard, which is off, or evens out memory. It would keep the flow's process busy.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "1h",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.active-memory-manager.start": False,
    **{f"distributed.nanny.pre-spawn-environ.{name}": value for name, value in ALLOCATOR_ENVIRONMENT.items()},
}


class Cluster:
    """One Dask client for all stages. It starts when it is first needed, so a small run starts no process."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._lock, self._open = settings, threading.Lock(), ExitStack()
        self._client: Client | None = None
        # Dask keeps the context that it was started in. That of a task would hold its arguments and its result.
        self._context = copy_context()
        self.is_closed = False
        self._days_at: Counter[str] = Counter()
        self._day_has_left = threading.Condition()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self.is_closed = True
            self._open.close()

    def raise_if_closed(self) -> None:
        if self.is_closed:  # the run was interrupted, and one of its threads has not noticed
            raise CancelledError

    def client(self, is_needed: bool = True) -> "Client | None":
        """None for work that needs no workers, unless they run already or the settings ask for them."""
        compute = self._settings.compute
        with self._lock:
            self.raise_if_closed()
            if not (is_needed or self._client or compute.workers or compute.scheduler_address):
                return None
            if self._client is None or self._client.status != "running":  # it may have lost its scheduler
                self._open.close()
                self._client = self._context.run(self._open.enter_context, dask_client(self._settings))
                for name in _FORWARDED_LOGS:
                    self._context.run(self._client.forward_logging, name)
            return self._client

    def days_at_once(self) -> int:
        """How many days the workers can serve at one stage."""
        return max(count_threads(self.client(is_needed=False)) // _THREADS_PER_DAY, 1)

    @contextmanager
    def turn_at(self, stage: str, needs_workers: bool = True) -> Iterator["Client | None"]:
        """More days would gain no time, and take more memory."""
        self.client(needs_workers)
        with self._day_has_left:
            while self._days_at[stage] >= self.days_at_once():
                self._day_has_left.wait(_LOOK_FOR_WORKERS_S)
            self._days_at[stage] += 1
        try:
            yield self.client(needs_workers)
        finally:
            with self._day_has_left:
                self._days_at[stage] -= 1
                self._day_has_left.notify_all()


@contextmanager
def dask_client(settings: Settings) -> Iterator["Client"]:
    """A client of the configured scheduler, or of a local cluster of processes that ends with the block."""
    import dask
    from dask.system import CPU_COUNT
    from distributed import Client, LocalCluster
    from distributed.system import MEMORY_LIMIT

    logging.getLogger("distributed").setLevel(logging.WARNING)  # or Prefect prints every step of starting
    address = settings.compute.scheduler_address
    if address:
        with closing(_connect(address)) as client:
            yield client
        return
    workers = settings.compute.workers or max(1, min(CPU_COUNT, int(MEMORY_LIMIT / _BYTES_PER_WORKER)))
    with (
        _without_the_working_folder_on_the_path(),
        dask.config.set(_LOCAL_CONFIG),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            preload=[_WORKER_PRELOAD],
            silence_logs=logging.CRITICAL,
        ) as cluster,
        closing(Client(cluster, set_as_default=False, direct_to_workers=True)) as client,
    ):
        yield client


@contextmanager
def _without_the_working_folder_on_the_path() -> Iterator[None]:
    """Or a worker would import a signal.py that lies there. The caller's later processes must not inherit this."""
    with ExitStack() as undo:
        if "PYTHONSAFEPATH" not in os.environ:
            os.environ["PYTHONSAFEPATH"] = "1"
            undo.callback(os.environ.pop, "PYTHONSAFEPATH", None)
        yield


def _connect(address: str) -> "Client":
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        cure = "Start it with `dask scheduler`, or unset compute.scheduler_address to work on this machine."
        raise InputError(address, f"no Dask scheduler answers there ({error}).", cure) from error
    for who, run in (("the Dask scheduler", client.run_on_scheduler), ("a Dask worker", client.run)):
        try:
            run(pkgutil.resolve_name, "contrail_core.base.errors:InputError")
        except ImportError as error:
            client.close()
            cure = "Install this version of contrail-pipeline for the scheduler and all its workers, and restart them."
            raise InputError(address, f"{who} there lacks this package ({error}).", cure) from None
    if not client.nthreads():
        logging.getLogger("contrail_core").warning("The scheduler at %s has no workers yet; waiting for one.", address)
        client.wait_for_workers(1)
    return client


class Turn:
    """One run's place among those that run at once. They take turns at `writing` the store and its site.

    Days publish in their order, since each takes over contrail ids from the one beside it.
    """

    def __init__(self, before: "Turn | None" = None, waits: bool = False) -> None:
        self.writing: threading.Lock = before.writing if before else threading.Lock()
        self.ended = threading.Event()
        self._earlier = before.ended if before and waits else None

    def wait_for_earlier_day(self) -> None:
        if self._earlier:
            self._earlier.wait()


def turns_of(days: Sequence[date]) -> list[Turn]:
    """The days must be started in the order given, or one could wait for another that never starts."""
    turns: list[Turn] = []
    for number, day in enumerate(days):
        turns.append(Turn(turns[-1], waits=abs(day - days[number - 1]).days == 1) if turns else Turn())
    return turns
