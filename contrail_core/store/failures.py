"""The last failed run of each day. It lies in `failures/<date>/zarr.json`, and never touches a partition."""

import uuid
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path

from pydantic import BaseModel, ValidationError

from contrail_core.base.errors import ContrailError, InputError
from contrail_core.base.geometry.extent import Window
from contrail_core.base.urls import without_secrets
from contrail_core.store.layout import FORMAT_NAME, FORMAT_VERSION, Location

_FOLDER = "failures"
_LONGEST_CAUSE = 1000


class Failure(BaseModel, frozen=True):
    day: date
    time: datetime
    cause: str
    cure: str = ""
    options: list[str] = []  # as in a partition's record
    partitions: list[str] = []  # those that held the day then; once others do, the failure is over


def record_failure(url: str, day: date, error: Exception, time: datetime, options: Sequence[str] = ()) -> None:
    """Note that a run of the day failed. Makes the store if there is none."""
    location, writer = Location(url), uuid.uuid4().hex
    if not location.is_store():
        if location.is_local:
            Path(location.root).mkdir(parents=True, exist_ok=True)
        location.write_group((), {"format": FORMAT_NAME, "format_version": FORMAT_VERSION}, writer)
    if isinstance(error, ContrailError):
        cause, cure = f"{error.source}: {error.cause}", error.cure
    else:
        cause, cure = f"{type(error).__name__}: {error}", ""
    failure = Failure(
        day=day,
        time=time,
        cause=" ".join(without_secrets(cause).split())[:_LONGEST_CAUSE],
        cure=" ".join(without_secrets(cure).split()),
        options=list(options),
        partitions=[it.partition for it in location.current() if it.window.overlaps(Window.of_day(day))],
    )
    location.write_group((_FOLDER,), {}, writer)
    location.write_group((_FOLDER, str(day)), failure.model_dump(mode="json"), writer)


def clear_failure(url: str, day: date) -> None:
    location = Location(url)
    with suppress(FileNotFoundError):
        if location.fs.exists(location.path(_FOLDER, str(day), "zarr.json")):
            location.fs.rm(location.path(_FOLDER, str(day)), recursive=True)


def read_failures(url: str) -> dict[date, Failure]:
    location, failures = Location(url), {}
    for name in location.names(_FOLDER):
        if name == "zarr.json" or not (attributes := location.read_attributes(_FOLDER, name)):
            continue
        try:
            failure = Failure.model_validate(attributes)
        except ValidationError:
            raise InputError(location.path(_FOLDER, name), "is no record of a failure.", "Remove it.") from None
        failures[failure.day] = failure
    return failures
