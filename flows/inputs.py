"""A run's three inputs. Weather and traffic are fetched and read in the background, while the workers detect."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from prefect.futures import PrefectConcurrentFuture
from prefect.states import State

from contrail_core import Imagery, Traffic, Weather
from contrail_core.fetch.cache import Cache
from tasks import stages
from tasks.cluster import Cluster
from tasks.downloads import check_before_downloading, extent_asked_for
from tasks.repeats import input_fingerprint
from tasks.request import Request


@dataclass(frozen=True)
class Inputs:
    imagery: Imagery
    _fingerprint: Callable[[Weather, Traffic], str]
    _opening: dict[str, PrefectConcurrentFuture[Any]]
    _steps: list[PrefectConcurrentFuture[Any]]  # each after those that it waits for

    @property
    def were_accepted(self) -> bool:
        return all(map(_has_succeeded, self._steps))

    def weather_and_traffic(self) -> tuple[Weather, Traffic]:
        """Waits until both are there."""
        for step in self._steps:
            step.result()
        return self._opening["weather"].result(), self._opening["traffic"].result()

    def fingerprint(self) -> str:
        return self._fingerprint(*self.weather_and_traffic())

    def raise_any_failure(self) -> None:
        for step in self._steps:
            if step.wrapped_future.done() and _final_state(step).is_failed():
                step.result()

    def forget(self) -> None:
        """Dask's client keeps the context of the task that started it, and through that a backfill's first inputs."""
        self._opening.clear()
        self._steps.clear()


@contextmanager
def opening_inputs(request: Request, cluster: Cluster) -> Iterator[Inputs]:
    """The imagery is open at once. The cache keeps what is fetched until the block ends."""
    settings, paths = request.settings, request.paths
    # Imagery that is given is opened first, since it says for when and where the rest is needed.
    imagery = stages.open_imagery(paths["imagery"], request) if "imagery" in paths else None
    extent = imagery.extent if imagery else extent_asked_for(request)
    with ExitStack() as stack:
        if request.to_fetch:
            cache = stack.enter_context(closing(Cache(settings)))
            check_before_downloading(request, extent, cache)
        if imagery is None:
            imagery = stages.open_imagery(stages.fetch("imagery", extent, settings, cache, cluster), request)
        fingerprint = partial(input_fingerprint, request, imagery.frame_keys(settings))  # of the files as they are now

        tasks: dict[str, Any] = {"weather": stages.open_weather, "traffic": stages.open_traffic}
        given = {kind: task.submit(paths[kind], imagery) for kind, task in tasks.items() if kind in paths}
        # No download starts before the given files are accepted, so that a wrong one is refused in seconds.
        downloads: dict[str, Any] = {
            kind: stages.fetch.submit(
                kind, extent, settings, cache, cluster, wait_for=[*given.values()], return_state=False
            )
            for kind in tasks
            if kind not in paths
        }
        fetched = {kind: tasks[kind].submit(download, imagery) for kind, download in downloads.items()}
        steps = [*given.values(), *downloads.values(), *fetched.values()]
        try:
            yield Inputs(imagery, fingerprint, given | fetched, [*steps])
        except Exception:
            for step in steps:  # their downloads are kept for the next try
                step.wait()
            raise


def _has_succeeded(step: PrefectConcurrentFuture[Any]) -> bool:
    return step.wrapped_future.done() and _final_state(step).is_completed()


def _final_state(step: PrefectConcurrentFuture[Any]) -> State:
    """Without the wait, Prefect would ask its server, which learns of a state only later."""
    step.wait()
    return step.state
