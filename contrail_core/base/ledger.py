"""What a run assumed, dropped and missed. It is logged as it happens and stored with the result."""

import logging
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Self

import numpy as np
import pandas as pd
from pydantic import BaseModel

from contrail_core.base.geometry.extent import Window
from contrail_core.base.urls import without_secrets

logger = logging.getLogger("contrail_core")

KINDS = ("imagery", "weather", "traffic")


class Gap(BaseModel, frozen=True):
    """A time for which an input (`imagery`, `weather` or `traffic`) is missing."""

    kind: str
    start: datetime
    end: datetime
    reason: str

    def holds(self, other: Self) -> bool:
        """A provider and a reader both notice a gap, with slightly different edges."""
        slack = timedelta(minutes=2 if self.end > self.start else 0)
        return self.kind == other.kind and self.start - slack <= other.start and other.end <= self.end + slack


def in_gaps(times: pd.DatetimeIndex, gaps: Sequence[Gap], kind: str) -> np.ndarray:
    inside = [(times >= gap.start) & (times < gap.end) for gap in gaps if gap.kind == kind]
    return np.any([np.zeros(len(times), bool), *inside], axis=0)


class Ledger(BaseModel):
    notes: list[str] = []
    warnings: list[str] = []
    dropped: dict[str, int] = {}
    gaps: list[Gap] = []
    releases: dict[str, str] = {}  # by day, the traffic archives that were tried: tag, size and version
    short_archives: dict[str, float] = {}  # by day, the share of the usual size, for archives well under it
    traffic_is_opensky: bool = False  # whose positions may not be passed on
    _window: Window | None = None
    _silent: bool = False
    _logged_before: frozenset[str] = frozenset()

    @classmethod
    def silent(cls) -> Self:
        """For a trial, whose remarks would be taken for the run's own."""
        ledger = cls()
        ledger._silent = True
        return ledger

    def focus_on(self, window: Window) -> None:
        """From now on, what is missing only in the margins around this window is a note and not a gap."""
        self._window = window

    def keep_quiet_about(self, earlier: Self) -> None:
        """What a first reading of the same input has logged is recorded again, but not logged again."""
        self._logged_before = frozenset((*earlier.notes, *earlier.warnings))

    def note(self, text: str) -> None:
        """Record a choice or an assumption, once."""
        if (text := without_secrets(text)) not in self.notes:
            self.notes.append(text)
            self._log(logging.INFO, text)

    def warn(self, text: str) -> None:
        """Record something that makes the result worse, once."""
        if (text := without_secrets(text)) not in self.warnings:
            self.warnings.append(text)
            self._log(logging.WARNING, text)

    def drop(self, reason: str, rows: int) -> None:
        """Count the rows that a filter removed, as in `drop("traffic: stale position", 12)`."""
        self.dropped[reason] = self.dropped.get(reason, 0) + int(rows)

    def dropped_by(self, stage: str) -> dict[str, int]:
        """The part of `dropped` that one stage counted."""
        return {reason: rows for reason, rows in self.dropped.items() if reason.partition(": ")[0] == stage}

    def gap(self, kind: str, start: datetime, end: datetime, reason: str) -> None:
        reason = without_secrets(reason)
        gap = Gap(kind=kind, start=start, end=end, reason=reason)
        span = f"at {start:%Y-%m-%d %H:%M}" if start == end else f"from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"
        window = self._window
        if window and not (window.contains(start) or start < window.start < end):
            self.note(f"Outside the run's own window, there is no {kind} {span}.")
        elif not any(known.holds(gap) for known in self.gaps):
            self.gaps.append(gap)
            self._log(logging.WARNING, f"No {kind} {span}: {reason}")

    def absorb(self, other: Self) -> None:
        """Take over what another ledger has already logged."""
        self.notes += [text for text in other.notes if text not in self.notes]
        self.warnings += [text for text in other.warnings if text not in self.warnings]
        self.gaps += [gap for gap in other.gaps if gap not in self.gaps]
        self.releases |= other.releases
        self.short_archives |= other.short_archives
        self.traffic_is_opensky |= other.traffic_is_opensky
        for reason, rows in other.dropped.items():
            self.drop(reason, rows)

    def repeat(self, silent: Self) -> None:
        """Take over a silent ledger's remarks, such as a worker's, and log them here."""
        for text in silent.notes:
            self.note(text)
        for text in silent.warnings:
            self.warn(text)
        self.absorb(silent)

    def _log(self, level: int, text: str) -> None:
        if not self._silent and text not in self._logged_before:
            logger.log(level, text)
