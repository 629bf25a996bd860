"""The time and place of a result: its days, and how far beyond them its inputs reach."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.settings import Settings


@dataclass(frozen=True)
class Extent:
    window: Window
    """The time that the result stands for."""
    seen: Window
    """From the first frame to the last, those of the margins included."""
    box: Box

    def of_formation(self, settings: Settings) -> tuple[Window, Box]:
        """When and where the contrails that are seen can have formed."""
        return self.seen.widened(before_s=settings.advection.max_age_s), self.box.widened(settings.advection.reach_km)


def with_margins(window: Window, settings: Settings) -> Window:
    """Each edge is moved out by a contrail's longest life, so that the windows on both sides of it see one whole."""
    margin_s = settings.attribution.longest_lifetime_s
    return window.widened(margin_s, margin_s)


def days_of(window: Window) -> list[date]:
    return list(pd.date_range(window.start.floor("D"), window.end - pd.Timedelta(1, "us")).date)


def name_days(days: Iterable[date]) -> str:
    """As in "2024-03-01 to 2024-03-04, 2024-03-09"."""
    return ", ".join(f"{first}" if first == last else f"{first} to {last}" for first, last in _runs_of(days))


def spans_with_frames(window: Window, frame_times: pd.DatetimeIndex) -> list[Window]:
    """The window without the UTC days in which it has no frame. With no frame at all, it stays whole."""
    spans = [
        Window(max(window.start, Window.of_day(first).start), min(window.end, Window.of_day(last).end))
        for first, last in _runs_of(frame_times[window.contains(frame_times)].date)
    ]
    return spans or [window]


def _runs_of(days: Iterable[date]) -> list[tuple[date, date]]:
    """The first and the last of each run of days in a row."""
    ordered = np.unique(np.array(list(days), "datetime64[D]"))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered).astype(int) > 1) + 1)
    return [(run[0].item(), run[-1].item()) for run in runs if len(run)]
