"""The Dask cluster that detection runs on."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.system import MEMORY_LIMIT

from contrail_core.errors import InputError
from contrail_core.runs.forkserver import WORKER_ENVIRONMENT, start_forkserver
from contrail_core.settings import Settings

_BYTES_PER_WORKER = 2e9  # a continental frame in flight, with the libraries
_CONNECT_TIMEOUT_S = 30
_LOCAL_CONFIG = {
    "distributed.scheduler.work-stealing-interval": "100ms",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.large-graph-warning-threshold": "1GB",
    "distributed.admin.tick.limit": "1h",
    **{f"distributed.nanny.pre-spawn-environ.{name}": value for name, value in WORKER_ENVIRONMENT.items()},
}


@contextmanager
def dask_client(settings: Settings) -> Iterator[Client]:
    """A client of the configured scheduler, or of a local cluster of processes that ends with the block."""
    logging.getLogger("distributed").setLevel(logging.WARNING)  # or Prefect prints every step of starting
    address = settings.compute.scheduler_address
    if address:
        with _connect(address) as client:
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
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def _connect(address: str) -> Client:
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        cure = "Start it with `dask scheduler`, or unset compute.scheduler_address to work on this machine."
        raise InputError(address, f"no Dask scheduler answers there ({error}).", cure) from error
    if not client.nthreads():
        logging.getLogger(__name__).warning("The scheduler at %s has no workers yet; waiting for one.", address)
        client.wait_for_workers(1)
    return client
