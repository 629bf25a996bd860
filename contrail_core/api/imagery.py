"""The scans that are to be looked at, and the grid that they are put on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import pandas as pd

from contrail_core.api.arguments import BoxLike, SettingsLike, Source, as_box, as_settings, as_window
from contrail_core.base.errors import InputError
from contrail_core.base.fingerprints import DETECTION_CODE, WITHOUT_EFFECT, code_digest, digest
from contrail_core.base.frame import Band
from contrail_core.base.geometry.extent import Box, TimeLike, Window, describe_lack
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.ledger import Ledger
from contrail_core.base.margins import Extent, with_margins
from contrail_core.base.settings import Settings
from contrail_core.detection.registry import make_detector
from contrail_core.read.imagery import Scan, choose_grid, find_scans
from contrail_core.read.imagery.grid_choice import grid_over
from contrail_core.read.paths import file_name, fingerprint, from_anywhere
from contrail_core.store.record import Record
from contrail_core.store.replacing import OF_ATTRIBUTION, OF_DETECTION, Holdings

_LATE_BY_CADENCES = 1.75  # from here on a scan is missing rather than late
_DETECTION_SETTINGS = {"imagery", "detection", "optics"}


@dataclass(frozen=True, eq=False, repr=False)
class Imagery:
    """Satellite scans in time order, as `open_imagery` found them. Their pixels are read when they are needed."""

    source: Source
    scans: tuple[Scan, ...]
    grid: Grid
    extent: Extent
    settings: Settings
    record: Record

    def __len__(self) -> int:
        return len(self.scans)

    def __repr__(self) -> str:
        size = f"{self.grid.width:,} by {self.grid.height:,} pixels of {self.grid.step_km:g} km"
        return f"Imagery: {len(self):,} scans, {self.extent.seen}\n  {self.extent.box}, as {size}"

    def holdings(self, with_flights: bool = False) -> Holdings:
        # What a result made from it will hold, so that a loss can be refused before the work.
        times = pd.DatetimeIndex([scan.time for scan in self.scans])
        parts = OF_DETECTION | OF_ATTRIBUTION if with_flights else OF_DETECTION
        return Holdings(self.extent.window, self.extent.box, times[self.extent.window.contains(times)], parts)

    def frame_keys(self, settings: Settings) -> list[str]:
        # For each scan on disk, a hash of everything that its detections depend on.
        used = settings.model_dump(mode="json", include=_DETECTION_SETTINGS, exclude=WITHOUT_EFFECT)
        del used["detection"]["min_score"]  # a frame keeps its doubtful lines too
        recipe = digest(code_digest(DETECTION_CODE), make_detector(settings).version, self.grid, used)

        @cache
        def identify(files: tuple[str, ...]) -> object:
            # A provider's file is known by its name, which holds its creation time, also after a second download.
            return sorted(map(file_name, files)) if self.source.download else fingerprint(files)

        return [digest(recipe, scan.time, scan.index, identify(scan.files)) for scan in self.scans]


def open_imagery(
    source: Any,
    *,
    bbox: BoxLike = None,
    region: str | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    settings: SettingsLike = None,
) -> Imagery:
    """Find the scans in satellite imagery and choose the map grid for them, without reading them all.

    Args:
        source: Files, folders, globs or URLs; a satpy `Scene` or a list of them; or an xarray `Dataset` of
            brightness temperatures in kelvin.
        bbox: West, south, east and north, in degrees. By default all that the imagery covers.
        region: The name of a region, such as `"conus"`, in place of `bbox`.
        start: With `end`, the time that results shall stand for, in UTC. By default all that the imagery covers.
            Scans up to `attribution.longest_lifetime_s` beyond both edges are used too, so that no contrail is cut.
        end: Scans that start before this time belong to the result.
        settings: A `Settings`, a dict of dotted names, or the path of a settings file. Later stages inherit it.

    Returns:
        The scans and their grid, for `detect` and `track`.

    Examples:
        >>> imagery = cc.open_imagery("demo/imagery", bbox=(-77, 38, -75, 40))
        >>> imagery.grid.step_km
        2.0
    """
    settings, window, box = as_settings(settings), as_window(start, end), as_box(region, bbox)
    detector = make_detector(settings)
    return find_imagery(Source.of(source), detector.bands, detector.optional_bands, window, box, settings)


def find_imagery(
    source: Source,
    bands: Sequence[Band],
    optional_bands: Sequence[Band],
    window: Window | None,
    box: Box | None,
    settings: Settings,
) -> Imagery:
    record = source.new_record()
    with record.timing("find scans"):
        if window:
            record.ledger.focus_on(window)
        reach = with_margins(window, settings) if window else None
        listed = source.listed.starts if source.listed else None
        scans = find_scans(source.content, bands, settings, record.ledger, reach, optional_bands, listed)
        times = pd.Series([scan.time for scan in scans])
        if window:
            _check_edges(source, times, window, record.ledger)
        grid = grid_over(box, settings) if box and source.listed else choose_grid(scans, box, settings)
    files = sorted({from_anywhere(file) for scan in scans for file in scan.files})
    record.inputs["imagery"] = files if source.is_on_disk else source.files
    extent = Extent(window or Window.around(times), Window.around(times), box or grid.box)
    return Imagery(source, tuple(scans), grid, extent, settings, record)


def _check_edges(source: Source, times: pd.Series, window: Window, ledger: Ledger) -> None:
    """Gaps between scans are found by the reader, which does not know where the window begins and ends."""
    if not window.contains(times).any():
        cause = f"{describe_lack(times, window)}, but imagery is needed for {window}."
        raise InputError(source.name, cause, "Give imagery of that time, or change the dates.")
    slack = times.diff().median() * _LATE_BY_CADENCES if len(times) > 1 else pd.Timedelta(minutes=15)
    for start, end in ((window.start, times.iloc[0]), (times.iloc[-1], window.end)):
        known = any(gap.kind == "imagery" and gap.start < end and gap.end > start for gap in ledger.gaps)
        if end - start > slack and not known:
            ledger.gap("imagery", start, end, "no scan covers this time.")
