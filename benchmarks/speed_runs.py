"""Run a command from cold, on this machine's workers or on a cluster, and watch what it costs."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
from distributed import Client

from contrail_core.base.memory import ALLOCATOR_ENVIRONMENT
from tests.processes import free_port

_LOOK_EVERY_S = 2.0  # each look takes a twentieth of a second from the cores


@dataclass(frozen=True)
class Cost:
    seconds: float
    total_gb: float  # the peak of all processes together, with the memory that they share counted once
    cpu_s: float  # of all processes
    flow_cpu_s: float  # of the command's own
    output: str

    @property
    def stages(self) -> str:
        return self.line_with("Stages took: ").partition("Stages took: ")[2]

    def line_with(self, words: str) -> str:
        return next((line for line in self.output.splitlines() if words in line), "")


@dataclass(frozen=True)
class Cluster:
    environment: dict[str, str]
    processes: list[psutil.Process]


def contrail(
    work: Path, *arguments: object, environment: Mapping[str, str] | None = None, cluster: Cluster | None = None
) -> Cost:
    """With the default settings, in a new folder that holds its empty cache and what it writes by a relative path."""
    with tempfile.TemporaryDirectory(dir=work) as scratch, (work / "last.log").open("w+") as log:
        env = {**os.environ, "CONTRAIL_CACHE__DIRECTORY": scratch, "PREFECT_HOME": str(work / "prefect")}
        env |= {**(environment or {}), **(cluster.environment if cluster else {})}
        line = [sys.executable, "-m", "flows.cli", *map(str, arguments)]
        others = cluster.processes if cluster else []
        cpu_s: dict[int, float] = {}
        before_s, started, peak = sum(map(_cpu_s, others)), time.perf_counter(), 0
        process = psutil.Popen(line, cwd=scratch, env=env, stdout=log, stderr=log)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                cpu_s |= {member.pid: _cpu_s(member) for member in family}
                peak = max(peak, sum(map(_memory_bytes, family + others)))
            with suppress(psutil.TimeoutExpired):
                process.wait(_LOOK_EVERY_S)
        seconds = time.perf_counter() - started
        log.seek(0)
        if process.returncode:
            sys.exit(log.read())
        total_s = sum(cpu_s.values()) + sum(map(_cpu_s, others)) - before_s
        return Cost(seconds, peak / 1e9, total_s, cpu_s[process.pid], log.read())


@contextmanager
def confined_to(cores: int) -> Iterator[None]:
    """Threads and processes that start within the block share so many cores."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:cores])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


@contextmanager
def separate_cluster(work: Path, workers: int, environment: Mapping[str, str]) -> Iterator[Cluster]:
    """A scheduler, and workers of one thread that each have a working folder and a cache of their own."""
    address, dask = f"tcp://127.0.0.1:{free_port()}", [sys.executable, "-m", "dask"]
    quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = [*dask, "worker", address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--memory-limit", "0"]
    with ExitStack() as stack:
        lines = [[*dask, "scheduler", "--host", address, *quiet], *[worker + quiet] * workers]
        processes = [stack.enter_context(_in_own_folder(work, line, environment)) for line in lines]
        with Client(address, timeout=60) as client:
            client.wait_for_workers(workers)
        yield Cluster({"CONTRAIL_COMPUTE__SCHEDULER_ADDRESS": address}, processes)


@contextmanager
def _in_own_folder(work: Path, line: Sequence[str], environment: Mapping[str, str]) -> Iterator[psutil.Process]:
    with tempfile.TemporaryDirectory(dir=work) as folder:
        env = {**os.environ, **environment, **ALLOCATOR_ENVIRONMENT}
        env |= {"CONTRAIL_CACHE__DIRECTORY": folder, "TMPDIR": folder}
        process = psutil.Popen(line, cwd=folder, env=env, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        try:
            yield process
        finally:
            process.kill()
            process.wait()


def _cpu_s(process: psutil.Process) -> float:
    times = process.cpu_times()
    return times.user + times.system


def _memory_bytes(process: psutil.Process) -> int:
    """The proportional set size. psutil would read every mapping for it, which takes a share of the cores."""
    with suppress(OSError, IndexError):
        return 1024 * int(Path(f"/proc/{process.pid}/smaps_rollup").read_text().split("Pss:")[1].split()[0])
    return process.memory_info().rss
