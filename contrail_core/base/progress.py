"""Show how far long work has come, on standard error, and which day a line is about."""

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import date
from typing import TypeVar

from rich.console import Console
from rich.progress import track

Item = TypeVar("Item")
_LINE_EVERY_S = 10
_DAY: ContextVar[date | None] = ContextVar("day", default=None)


@contextmanager
def working_on(day: date) -> Iterator[None]:
    """Name this day on each console line of the block, and of the threads that copy its context."""
    token = _DAY.set(day)
    try:
        yield
    finally:
        _DAY.reset(token)


def naming_the_day(text: str) -> str:
    """Days that run at once mix their lines, so each line starts with its day."""
    if (day := _DAY.get()) is None:
        return text
    return "\n".join(f"{day}: {line.removeprefix(f'{day}: ')}" for line in text.splitlines())


def with_progress(items: Iterable[Item], total: int, doing: str) -> Iterator[Item]:
    """A bar on a terminal; elsewhere a line now and then, since a bar would show nothing until the end."""
    doing = naming_the_day(doing)
    if sys.stderr.isatty():
        yield from track(items, doing, total=total, console=Console(stderr=True))
        return
    shown_at = time.monotonic()
    for done, item in enumerate(items, 1):
        yield item
        if done == total or time.monotonic() - shown_at > _LINE_EVERY_S:
            print(f"{doing}: {done:,} of {total:,}", file=sys.stderr, flush=True)
            shown_at = time.monotonic()
