"""Show how far long work has come."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.progress import track

logger = logging.getLogger(__name__)

Item = TypeVar("Item")
_LINE_EVERY_S = 10


def with_progress(items: Iterable[Item], total: int, doing: str) -> Iterator[Item]:
    """A bar on a terminal; elsewhere a log line now and then, since a bar would show nothing until the end."""
    if sys.stderr.isatty():
        yield from track(items, doing, total=total, console=Console(stderr=True))
        return
    shown_at = time.monotonic()
    for done, item in enumerate(items, 1):
        yield item
        if done == total or time.monotonic() - shown_at > _LINE_EVERY_S:
            logger.info("%s: %s of %s", doing, f"{done:,}", f"{total:,}")
            shown_at = time.monotonic()
