"""The last failed run of each day. It lies in `failures/<date>/zarr.json`, and never touches a partition."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import date, datetime
from pathlib import Path

from pydantic import BaseModel, ValidationError

from contrail_core.base.errors import ContrailError, InputError
from contrail_core.base.geometry.extent import Window
from contrail_core.base.urls import without_secrets
from contrail_core.store import leases
from contrail_core.store.layout import Location

_FOLDER = "failures"
_LONGEST_CAUSE = 1000
_KILLED = ContrailError(
    "the run",
    "it was killed before it ended, as by a reboot or a lack of memory.",
    "See the system's log for the cause.",
)


class Failure(BaseModel, frozen=True):
    day: date
    time: datetime
    cause: str
    cure: str = ""
    options: list[str] = []  # as in a partition's record
    partitions: list[str] = []  # those that held the day then; once others do, the failure is over


def record_failure(url: str, day: date, error: Exception, time: datetime, options: Sequence[str] = ()) -> None:
    """Note that a run of the day failed. Makes the store if there is none."""
    location = Location(url)
    _write(location, _describe(location, day, error, time, options))


def clear_failure(url: str, day: date) -> None:
    Location(url).remove(_FOLDER, str(day))


def read_failures(url: str) -> dict[date, Failure]:
    """With the runs that were killed, also where no later run has recorded them yet."""
    location, failures = Location(url), list(_killed_runs(Location(url)).values())
    for name in location.names(_FOLDER):
        if name == "zarr.json" or not (attributes := location.read_attributes(_FOLDER, name)):
            continue
        try:
            failures.append(Failure.model_validate(attributes))
        except ValidationError:
            raise InputError(location.path(_FOLDER, name), "is no record of a failure.", "Remove it.") from None
    return {failure.day: failure for failure in sorted(failures, key=lambda failure: failure.time)}


@contextmanager
def failing_if_killed(url: str, day: date, time: datetime, options: Sequence[str]) -> Iterator[None]:
    """A killed run can write nothing, so its failure is written beforehand, as a lease that it removes at its end."""
    location = Location(url)
    is_new_folder = location.is_local and not Path(location.root).exists()
    failure = _describe(location, day, _KILLED, time, options)
    lease = leases.StoreLease(location, leases.new_owner(), failure.model_dump(mode="json"))
    try:
        lease.keep()
        yield
    finally:
        lease.release()
        if is_new_folder:
            with suppress(OSError):
                Path(location.root).rmdir()  # only if nothing was published


def record_killed_runs(url: str) -> list[date]:
    """Record each run that was killed as a failure, and return their days."""
    location = Location(url)
    killed = _killed_runs(location)
    for lease, failure in killed.items():
        _write(location, failure)
        location.remove(lease)
    return sorted({failure.day for failure in killed.values()})


def _killed_runs(location: Location) -> dict[str, Failure]:
    return {lease: Failure.model_validate(word) for lease, word in leases.last_words(location).items()}


def _describe(location: Location, day: date, error: Exception, time: datetime, options: Sequence[str]) -> Failure:
    if isinstance(error, ContrailError):
        cause, cure = f"{error.source}: {error.cause}", error.cure
    else:
        cause, cure = f"{type(error).__name__}: {error}", ""
    return Failure(
        day=day,
        time=time,
        cause=" ".join(without_secrets(cause).split())[:_LONGEST_CAUSE],
        cure=" ".join(without_secrets(cure).split()),
        options=list(map(without_secrets, options)),
        partitions=[it.partition for it in location.current() if it.window.overlaps(Window.of_day(day))],
    )


def _write(location: Location, failure: Failure) -> None:
    writer = leases.new_owner()
    location.mark_as_store(writer)
    location.write_group((_FOLDER,), {}, writer)
    location.write_group((_FOLDER, str(failure.day)), failure.model_dump(mode="json"), writer)
