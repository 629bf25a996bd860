"""What a run is asked to do."""

from dataclasses import dataclass, field
from datetime import date, datetime

import pandas as pd

from contrail_core.api.arguments import as_window
from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.ledger import KINDS
from contrail_core.base.settings import Settings
from contrail_core.store.replacing import Holdings, check_replacing


@dataclass(frozen=True)
class Request:
    out: str
    settings: Settings
    window: Window | None = None
    box: Box | None = None
    paths: dict[str, list[str]] = field(default_factory=dict)  # by kind; the other kinds are fetched
    options: tuple[str, ...] = ()  # the same as a command line says it, without the dates and the store
    replace: bool = False  # whether it is meant to replace a result that holds more
    is_scheduled: bool = False  # then nobody watches

    @property
    def day(self) -> date | None:
        """The UTC day, if the window is exactly one."""
        day = self.window.start.date() if self.window else None
        return day if day and self.window == Window.of_day(day) else None

    @property
    def to_fetch(self) -> list[str]:
        return [kind for kind in KINDS if kind not in self.paths]

    def check(self) -> None:
        if "imagery" not in self.paths and not (self.window and self.box):
            cure = "Give --date (or --start and --end) and --region (or --bbox), or name files with --imagery."
            raise InputError("contrail run", "cannot tell which imagery to fetch.", cure)
        longest_days = self.settings.limits.max_window_days
        if self.window and self.window.end - self.window.start > pd.Timedelta(days=longest_days):
            cure = "Use contrail backfill, which works a day at a time, or raise limits.max_window_days."
            raise InputError(self.window, f"is longer than {longest_days} days.", cure)

    def check_store_has_room(self, planned: Holdings) -> list[str]:
        """Refuse a result that would hold less than the store does. Returns the partitions that it replaces."""
        return check_replacing(self.out, planned, self.replace)


def choose_window(day: date | None, start: datetime | None, end: datetime | None) -> Window | None:
    if day and (start or end):
        raise InputError("--date", "cannot be combined with --start or --end.", "Give a day, or a start and an end.")
    if bool(start) != bool(end):
        raise InputError("--start and --end", "go together.", "Give both, or neither.")
    return Window.of_day(day) if day else as_window(start, end)
