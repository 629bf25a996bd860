"""What a provider is asked for, and the fixed lines along which that is cut so that neighbouring days share it."""

import hashlib
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from contrail_core.base.errors import InputError, ProviderError
from contrail_core.base.geometry.extent import Box, Window, utc
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.fetch.cache import Cache

if TYPE_CHECKING:
    from distributed import Client

HOUR = pd.Timedelta(hours=1)
DAY = pd.Timedelta(days=1)
CLOCK_VARIABLE = "CONTRAIL_NOW"
_SLACK_DEG = 0.25  # one ERA5 cell, so that a point on the box's edge lies between nodes


@dataclass(frozen=True)
class Order:
    """One input of a run. `window` is the run's `own` window together with the margins before and after it."""

    window: Window
    own: Window
    box: Box
    cache: Cache
    settings: Settings
    ledger: Ledger
    client: "Client | None" = None  # whose workers may do the fetching

    @contextmanager
    def going_on_unless_needed(self, needed_for: Sequence[Window]) -> Iterator[None]:
        """Wrap a download, without which these times have no data. If none is the run's own, a failure warns."""
        try:
            yield
        except (InputError, ProviderError) as error:
            if any(map(self.own.overlaps, needed_for)):
                raise
            instead = "without a part of its margin" if needed_for else "with what the cache has"
            self.ledger.warn(f"The run goes on {instead}. {error.source}: {error.cause}")


class Fetched(NamedTuple):
    """What a provider gave. It can be read for as long as the order's cache is open."""

    paths: list[str]
    data: Any = None
    """Weather as lazy Datasets and traffic as Arrow's Dataset, with our names and units. None if the files are all."""


def now() -> pd.Timestamp:
    """The present in UTC, or the time in the environment variable CONTRAIL_NOW, which child processes inherit."""
    if not (pretended := os.environ.get(CLOCK_VARIABLE)):
        return utc(pd.Timestamp.now("UTC"))
    try:
        return utc(pretended)
    except ValueError:
        cure = "Give one such as 2024-03-06T07:00, or unset the variable."
        raise InputError(CLOCK_VARIABLE, f"is {pretended!r}, which is no time.", cure) from None


def steps_touching(window: Window, step: pd.Timedelta) -> list[pd.Timestamp]:
    """The start of each step of the clock that overlaps the window."""
    return [start for start in pd.date_range(window.start.floor(step), window.end, freq=step) if start < window.end]


def whole_degrees(box: Box) -> Box:
    west, east = math.floor(box.west - _SLACK_DEG), math.ceil(box.west + box.width_deg + _SLACK_DEG)
    south, north = max(math.floor(box.south - _SLACK_DEG), -90), min(math.ceil(box.north + _SLACK_DEG), 90)
    return Box.from_width(west, east - west, south, north)


def split_at_antimeridian(box: Box) -> list[Box]:
    if box.west <= box.east:
        return [box]
    return [Box(box.west, box.south, 180.0, box.north), Box(-180.0, box.south, box.east, box.north)]


def folder_name(source: str, area: Box, *choices: object) -> str:
    """Tells apart all that shapes a piece's content, other than its time."""
    digest = hashlib.sha256(repr(choices).encode()).hexdigest()[:8]
    return "_".join([source, *(f"{edge:.0f}" for edge in area.bounds), digest])


def uncovered(window: Window, covered: Iterable[Window]) -> list[Window]:
    gaps, reached = [], window.start
    for span in sorted(filter(window.overlaps, covered), key=lambda span: span.start):
        if span.start > reached:
            gaps.append(Window(reached, span.start))
        reached = max(reached, span.end)
    return [*gaps, Window(reached, window.end)] if reached < window.end else gaps
