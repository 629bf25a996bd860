"""Days that run at once publish in their order, since each takes over contrail ids from the one beside it."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import date
from itertools import pairwise

_EARLIER: ContextVar[threading.Event | None] = ContextVar("earlier day", default=None)


class DayOrder:
    """The days must be started in the order given, or one could wait for another that never starts."""

    def __init__(self, days: Sequence[date]) -> None:
        self._ended = {day: threading.Event() for day in days}
        self._earlier = {day: self._ended[before] for before, day in pairwise(days) if abs(day - before).days == 1}

    @contextmanager
    def running(self, day: date) -> Iterator[None]:
        token = _EARLIER.set(self._earlier.get(day))
        try:
            yield
        finally:
            _EARLIER.reset(token)
            self._ended[day].set()


def wait_for_earlier_day() -> None:
    if earlier := _EARLIER.get():
        earlier.wait()
