"""The Dask cluster that a run computes on."""

import logging
import os
import pkgutil
import threading
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.system import MEMORY_LIMIT

from contrail_core.base.errors import InputError
from contrail_core.base.settings import Settings
from contrail_core.base.workers import count_threads
from tasks.forkserver import WORKER_ENVIRONMENT, start_forkserver

_BYTES_PER_WORKER = 2e9  # a continental frame in flight, with the libraries
_THREADS_PER_DAY = 4
_LOOK_FOR_WORKERS_S = 10
_CONNECT_TIMEOUT_S = 30
# By name, since the providers' libraries take half a second to import.
_FORWARDED_LOGS = ("contrail_core.fetch.retries", "contrail_core.fetch.listed_scans")
_LOCAL_CONFIG = {
    "distributed.scheduler.work-stealing-interval": "100ms",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.large-graph-warning-threshold": "1GB",
    "distributed.admin.tick.limit": "1h",
    # What follows only feeds the dashboard, which is off, or evens out memory. It would keep the flow's process busy.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "1h",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.active-memory-manager.start": False,
    **{f"distributed.nanny.pre-spawn-environ.{name}": value for name, value in WORKER_ENVIRONMENT.items()},
}


class Cluster:
    """One Dask client for all stages. It starts at first use, so a run that is skipped or refused needs none."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._lock, self._open = settings, threading.Lock(), ExitStack()
        self._client: Client | None = None
        self.is_closed = False
        self._days_at: Counter[str] = Counter()
        self._day_has_left = threading.Condition()

    def client(self) -> Client:
        """A new one, if the last has lost its scheduler."""
        with self._lock:
            if self.is_closed:  # the run was interrupted, and one of its threads has not noticed
                raise CancelledError
            if self._client is None or self._client.status != "running":
                self._open.close()
                self._client = self._open.enter_context(dask_client(self._settings))
                for name in _FORWARDED_LOGS:
                    self._client.forward_logging(name)
            return self._client

    def days_at_once(self) -> int:
        """How many days the workers can serve at one stage."""
        return max(count_threads(self.client()) // _THREADS_PER_DAY, 1)

    @contextmanager
    def turn_at(self, stage: str) -> Iterator[Client]:
        """More days would gain no time, and take more memory."""
        with self._day_has_left:
            while self._days_at[stage] >= self.days_at_once():
                self._day_has_left.wait(_LOOK_FOR_WORKERS_S)
            self._days_at[stage] += 1
        try:
            yield self.client()
        finally:
            with self._day_has_left:
                self._days_at[stage] -= 1
                self._day_has_left.notify_all()

    def close(self) -> None:
        with self._lock:
            self.is_closed = True
            self._open.close()


_SHARED: ContextVar[Cluster | None] = ContextVar("cluster", default=None)


@contextmanager
def shared_cluster(settings: Settings) -> Iterator[Cluster]:
    """The outermost block owns the cluster, so the days of a backfill share one."""
    if outer := _SHARED.get():
        yield outer
        return
    with closing(Cluster(settings)) as cluster:
        token = _SHARED.set(cluster)
        try:
            yield cluster
        finally:
            _SHARED.reset(token)


@contextmanager
def dask_client(settings: Settings) -> Iterator[Client]:
    """A client of the configured scheduler, or of a local cluster of processes that ends with the block."""
    logging.getLogger("distributed").setLevel(logging.WARNING)  # or Prefect prints every step of starting
    address = settings.compute.scheduler_address
    if address:
        with closing(_connect(address)) as client:
            yield client
        return
    workers = settings.compute.workers or max(1, min(CPU_COUNT, int(MEMORY_LIMIT / _BYTES_PER_WORKER)))
    method = "forkserver" if start_forkserver() else "spawn"
    with (
        dask.config.set(_LOCAL_CONFIG | {"distributed.worker.multiprocessing-method": method}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            env=dict(os.environ),  # the forkserver has that of its own start
            silence_logs=logging.CRITICAL,
        ) as cluster,
        closing(Client(cluster, set_as_default=False, direct_to_workers=True)) as client,
    ):
        yield client


def _connect(address: str) -> Client:
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        cure = "Start it with `dask scheduler`, or unset compute.scheduler_address to work on this machine."
        raise InputError(address, f"no Dask scheduler answers there ({error}).", cure) from error
    if not client.nthreads():
        logging.getLogger("contrail_core").warning("The scheduler at %s has no workers yet; waiting for one.", address)
        client.wait_for_workers(1)
    for who, run in (("the Dask scheduler", client.run_on_scheduler), ("a Dask worker", client.run)):
        try:
            run(pkgutil.resolve_name, "contrail_core.base.errors:InputError")
        except ImportError as error:
            client.close()
            cure = "Install this version of contrail-pipeline for the scheduler and all its workers, and restart them."
            raise InputError(address, f"{who} there lacks this package ({error}).", cure) from None
    return client
