"""Open a store."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date

import pandas as pd

from contrail_core.base.errors import ContrailError, InputError
from contrail_core.base.geometry.extent import Window
from contrail_core.store.joining import join
from contrail_core.store.layout import Location
from contrail_core.store.partition import DAMAGE
from contrail_core.store.result import Result


@dataclass(frozen=True)
class Store:
    """The results that were current when the store was opened, in time order."""

    url: str
    partitions: list[Result]

    def table(self, name: str) -> pd.DataFrame:
        """A table over all partitions. A contrail or flight that crosses from one to the next is one row."""
        return join(name, self.partitions)

    def on_day(self, day: date) -> "Store":
        """Only the partitions that reach into a UTC day."""
        kept = [partition for partition in self.partitions if partition.window.overlaps(Window.of_day(day))]
        if not kept:
            ends = self.partitions and Window(self.partitions[0].window.start, self.partitions[-1].window.end)
            cause = f"has nothing on {day}; it spans {ends or 'nothing'}."
            raise InputError(self.url, cause, "Choose a day that was run.")
        return Store(self.url, kept)


def open_store(url: str | os.PathLike[str]) -> Store:
    """Open a store of any release.

    Args:
        url: Its folder, or an `s3://` URL.

    Returns:
        The store. Its `table(name)` joins a table over all days, and each of its `partitions` is one run's `Result`.

    Examples:
        >>> store = cc.open_store("demo/store.zarr")
        >>> len(store.table("contrails")) == len(store.partitions[0].contrails)
        True
    """
    location = Location(url)
    if not location.is_store():
        raise InputError(
            url, "is not a store: there is nothing there.", "Check the path, or make one with contrail run."
        )
    return Store(location.url, [Result.stored(location, pointer) for pointer in location.current()])


def stored_results(url: str) -> list[Result]:
    """Empty where there is no store yet."""
    return open_store(url).partitions if Location(url).is_store() else []


def as_store(observed: object) -> Store:
    """A store, its path, or a single result."""
    match observed:
        case Store():
            return observed
        case Result():
            return Store(observed.url, [observed])
        case str() | os.PathLike():
            return open_store(observed)
    cure = "Give a store, its path, or what attribute returned."
    raise InputError(f"the {type(observed).__name__}", "is no store and no result.", cure)


@contextmanager
def unless_overtaken(url: str, published: Result) -> Iterator[None]:
    """For reading what was just published, which another run for the same window may have replaced at once."""
    try:
        yield
    except DAMAGE as error:
        if published.name in [pointer.partition for pointer in Location(url).current()]:
            raise
        cause = f"got {published.window} from another run at the same time. That run's result stands, whole."
        raise ContrailError(url, cause, "Keep it, or run this again once the other has ended.") from error
