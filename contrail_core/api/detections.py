"""Lines that may be contrails: found in imagery, cut from somebody's masks, or given."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from contrail_core.api.arguments import SettingsLike, as_settings
from contrail_core.api.imagery import Imagery, open_imagery
from contrail_core.base.columns import DETECTIONS, FRAMES, conform
from contrail_core.base.errors import InputError
from contrail_core.base.frame import FrameResult
from contrail_core.base.geometry.extent import Window
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.ledger import Ledger
from contrail_core.base.margins import Extent
from contrail_core.base.progress import with_progress
from contrail_core.base.settings import Settings
from contrail_core.base.workers import is_local
from contrail_core.detection.cache import DetectionCache
from contrail_core.detection.doubt import listed
from contrail_core.detection.fanout import detect_frames
from contrail_core.detection.frame_folder import FrameFolder, LazyFrames
from contrail_core.detection.function import FunctionDetector
from contrail_core.detection.interface import Detector
from contrail_core.detection.packed_frame import PackedFrame
from contrail_core.detection.registry import make_detector
from contrail_core.read.imagery import Scan
from contrail_core.store.encoding import LINES, as_stored
from contrail_core.store.record import Record
from contrail_core.store.result import InMemory, Result

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger(__name__)
_MANY_PIXELS = 100_000_000  # about twenty seconds on two cores
DOUBTFUL = "detection: doubtful line that nothing confirms (detection.min_score=0 lists them)"


@dataclass(frozen=True)
class Sightings:
    """Lines with the frames that they were looked for in, in time order."""

    detections: pd.DataFrame
    frames: pd.DataFrame
    images: Sequence[FrameResult] = ()
    """One for each row of `frames`, or none where only lines were given."""

    def within(self, window: Window) -> "Sightings":
        """A sighting belongs to the window in which its scan started."""
        first, last = self.frames.frame_time.searchsorted([window.start, window.end])
        return Sightings(
            self.detections[window.contains(self.detections.frame_time)].reset_index(drop=True),
            self.frames.iloc[first:last].reset_index(drop=True),
            LazyFrames.joining(self.images)[first:last],
        )


class FrameCollector:
    """Gathers frames in any order. Their tables stay in memory, and their images go to a folder."""

    def __init__(self, settings: Settings) -> None:
        self.folder = FrameFolder(settings)
        self.simulated = False
        self._rows: list[dict[str, Any]] = []
        self._detections: dict[str, pd.DataFrame] = {}

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, frame: FrameResult) -> None:
        packed = PackedFrame.of(frame)
        self.add_saved(packed, self.folder.save(str(len(self)), packed.content).name)

    def add_saved(self, frame: PackedFrame, name: str) -> None:
        """A frame whose bytes are in the folder already."""
        self._rows.append(frame.row | {"name": name})
        self._detections[name] = frame.detections
        self.simulated |= frame.simulated

    def sightings(self) -> Sightings:
        frames = pd.DataFrame(self._rows).sort_values("frame_time")
        detections = pd.concat([self._detections[name] for name in frames["name"]])
        return Sightings(conform(detections, DETECTIONS), conform(frames, FRAMES), self.folder.frames(frames["name"]))


@dataclass(frozen=True, eq=False, repr=False)
class Detections(Result):
    """Sightings of contrails that have no flight yet, as `detect`, `open_detections` and `open_masks` return them."""

    with_margins: Sightings = field(kw_only=True)
    """What `attribute` works on: the frames beyond the window's edges too, and lines that are too doubtful to list."""
    imagery: Imagery | None = None

    @classmethod
    def of_sightings(
        cls,
        sightings: Sightings,
        extent: Extent,
        settings: Settings,
        record: Record,
        grid: Grid | None = None,
        imagery: Imagery | None = None,
    ) -> "Detections":
        sightings = replace(sightings, detections=as_stored(sightings.detections), frames=as_stored(sightings.frames))
        lines = sightings.detections
        lines = without_doubtful(lines, extent.window, settings, record.ledger) if grid else lines
        own = replace(sightings, detections=lines).within(extent.window)
        tables = {"detections": own.detections, "frames": own.frames, LINES: sightings.within(extent.window).detections}
        record.statistics |= {"frames": len(own.frames), "detections": len(own.detections)}
        return cls(
            extent, InMemory(settings, record, tables, own.images, grid), with_margins=sightings, imagery=imagery
        )


def detect(
    imagery: Any,
    *,
    detector: Callable[[np.ndarray], Any] | None = None,
    settings: SettingsLike = None,
    client: "Client | None" = None,
    progress: Callable[[float], None] | None = None,
) -> Detections:
    """Find the contrails in every scan, without knowing of any flight.

    Each finished frame is cached at once, so an interrupted or repeated call goes on where the last one stopped.

    Args:
        imagery: What `open_imagery` returns, or anything that it takes.
        detector: A function of your own, in place of the settings' detector. It takes the ash colours of a window
            (256, 256, 3), from 0 to 1, and returns each pixel's probability (256, 256). Its frames are not cached.
        settings: A `Settings`, a dict of dotted names, or the path of a settings file. By default the imagery's.
        client: A Dask client, whose workers then share the frames and tiles. By default this process does the work.
        progress: Called after each frame with the share that is done, from 0 to 1.

    Returns:
        The sightings, with their ends in degrees as the satellite sees them and their sizes in km, and each frame's
        probability mask.

    Examples:
        >>> found = cc.detect(cc.open_imagery("demo/imagery"))
        >>> bool((found.detections.length_km > 100).any())
        True
    """
    imagery = imagery if isinstance(imagery, Imagery) else open_imagery(imagery, settings=settings)
    settings = as_settings(settings, imagery.settings)
    record = Record.following(settings, imagery.record)
    chosen = make_detector(settings) if detector is None else FunctionDetector(detector)
    record.versions["detector"] = f"{chosen.name} {chosen.version}"
    # Nothing identifies imagery in memory, or the weights and globals that a function reads, so those are not cached.
    is_cacheable = imagery.source.is_on_disk and detector is None
    keys = dict(zip(imagery.scans, imagery.frame_keys(settings), strict=True)) if is_cacheable else {}
    record.ledger.focus_on(imagery.extent.window)
    with record.timing("detect"):
        found = _find_or_reuse(imagery, keys, chosen, settings, client, record, progress or (lambda share: None))
    record.simulated |= found.simulated
    if len(found):
        detections = Detections.of_sightings(found.sightings(), imagery.extent, settings, record, imagery.grid, imagery)
        if not detections.frames.empty:
            return detections
    raise InputError(imagery.source.name, "has no frame that can be read.", "Fetch the files again.")


def without_doubtful(detections: pd.DataFrame, window: Window, settings: Settings, ledger: Ledger) -> pd.DataFrame:
    kept = listed(detections, settings)
    if doubtful := int(window.contains(detections.frame_time).sum() - window.contains(kept.frame_time).sum()):
        ledger.dropped[DOUBTFUL] = doubtful  # a flight may confirm some, so attribution's count replaces detection's
    else:
        ledger.dropped.pop(DOUBTFUL, None)
    return kept


def is_worth_workers(imagery: Imagery) -> bool:
    """Whether enough is left to fetch or detect for worker processes to make up for their start."""
    cache, keys = DetectionCache(imagery.settings), imagery.frame_keys(imagery.settings)
    frames = sum(not cache.holds(key) for key in keys)
    return frames > 0 if imagery.source.listed else frames * imagery.grid.height * imagery.grid.width > _MANY_PIXELS


def _find_or_reuse(
    imagery: Imagery,
    keys: dict[Scan, str],
    detector: Detector,
    settings: Settings,
    client: "Client | None",
    record: Record,
    progress: Callable[[float], None],
) -> FrameCollector:
    found, cache = FrameCollector(settings), DetectionCache(settings)
    reused = 0

    def reuse_or_detect(scans: Sequence[Scan], more_to_come: bool) -> None:
        nonlocal reused
        to_detect = []
        for scan in scans:
            if scan in keys and (frame := cache.fetch(keys[scan], found.folder)):
                found.add_saved(frame, keys[scan])
            else:
                to_detect.append(scan)
        if count := len(scans) - len(to_detect):
            logger.info("Reusing the detections of %d frames.", count)
            reused += count
        any_read = more_to_come or len(found) > 0
        for scan, frame in _detect(imagery, to_detect, detector, settings, client, record.ledger, any_read):
            saved = found.folder.save(keys.get(scan, str(len(found))), frame.content)
            if scan in keys:
                cache.keep(keys[scan], saved)
            found.add_saved(frame, saved.name)
            progress(len(found) / len(imagery.scans))

    # A day that runs beside this one may be detecting the margin that they share.
    with cache.claiming(keys.values()) as claimed_by_others:
        theirs = [scan for scan in imagery.scans if keys.get(scan) in claimed_by_others]
        ours = [scan for scan in imagery.scans if keys.get(scan) not in claimed_by_others]
        reuse_or_detect(ours, more_to_come=bool(theirs))
    for claim in set(claimed_by_others.values()):
        logger.info("Waiting for frames that another day or run is detecting.")
        cache.wait_for(claim)
    reuse_or_detect(theirs, more_to_come=False)
    record.statistics["frames_from_cache"] = reused
    cache.trim()
    return found


def _detect(
    imagery: Imagery,
    scans: list[Scan],
    detector: Detector,
    settings: Settings,
    client: "Client | None",
    ledger: Ledger,
    any_read: bool,
) -> Iterator[tuple[Scan, PackedFrame]]:
    if not scans:
        return
    listed = imagery.source.listed and imagery.source.listed.for_workers(is_local(client))
    fetch = listed.fetch if listed else None
    with listed.making_room([path for scan in scans for path in scan.files]) if listed else nullcontext():
        detected = detect_frames(scans, imagery.grid, detector, settings, client, ledger, any_read, fetch)
        yield from with_progress(detected, len(scans), "Detecting contrails")
