"""The scans that a run looks at, and the grid that it puts them on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pandas as pd
from distributed import Client

from contrail_core.detection.fanout import detect_frames
from contrail_core.detection.registry import make_detector
from contrail_core.errors import InputError
from contrail_core.frame import FrameResult
from contrail_core.geometry.extent import Box, Window
from contrail_core.geometry.grid import Grid
from contrail_core.ledger import Ledger
from contrail_core.runs.progress import with_progress
from contrail_core.runs.request import frames_window
from contrail_core.settings import Settings
from contrail_core.sources.imagery import Scan, choose_grid, find_scans
from contrail_core.sources.paths import name_files

_LATE_BY_CADENCES = 1.75  # from here on a scan is missing rather than late


@dataclass(frozen=True)
class View:
    scans: list[Scan]  # may reach beyond the window
    grid: Grid
    window: Window
    box: Box
    detector_version: str

    @property
    def seen(self) -> Window:
        return Window.around([scan.time for scan in self.scans])


def survey_imagery(
    paths: Sequence[str], window: Window | None, box: Box | None, settings: Settings, ledger: Ledger
) -> View:
    """Window and box default to what the imagery covers."""
    detector = make_detector(settings)
    reach = frames_window(window, settings) if window else None
    scans = find_scans(paths, detector.bands, settings, ledger, reach, detector.optional_bands)
    times = pd.Series([scan.time for scan in scans])
    if window:
        if not window.contains(times).any():
            cause = f"has no scan from {window}; the nearest are from {Window.around(times)}."
            raise InputError(name_files(paths), cause, "Give imagery of that time, or change the dates.")
        _record_bare_edges(times, window, ledger)
    grid = choose_grid(scans, box, settings)
    return View(scans, grid, window or Window.around(times), box or grid.box, f"{detector.name} {detector.version}")


def detect_scans(
    scans: Sequence[Scan], grid: Grid, settings: Settings, client: Client, ledger: Ledger, any_read: bool = False
) -> Iterator[tuple[Scan, FrameResult]]:
    on_this_machine = settings.compute.scheduler_address is None
    results = detect_frames(scans, grid, settings, client, ledger, on_this_machine, any_read)
    return with_progress(results, len(scans), "Detecting contrails")


def _record_bare_edges(times: pd.Series, window: Window, ledger: Ledger) -> None:
    """Gaps between scans are found by the reader, which does not know where the window begins and ends."""
    slack = times.diff().median() * _LATE_BY_CADENCES if len(times) > 1 else pd.Timedelta(minutes=15)
    for start, end in ((window.start, times.iloc[0]), (times.iloc[-1], window.end)):
        known = any(gap.kind == "imagery" and gap.start < end and gap.end > start for gap in ledger.gaps)
        if end - start > slack and not known:
            ledger.gap("imagery", start, end, "no scan covers this time.")
