"""One window's run, a method a stage. Stages hand over through files, so a job holds only paths and settings."""

import hashlib
import logging
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path

import pandas as pd

from contrail_core.detection.registry import make_detector
from contrail_core.errors import InputError
from contrail_core.frame import ASH_BANDS
from contrail_core.geometry.extent import Box, Window
from contrail_core.ledger import Ledger
from contrail_core.lifecycle import follow_attributed
from contrail_core.runs.cluster import dask_client
from contrail_core.runs.request import WITHOUT_EFFECT, Request, digest, formation_extent, frames_window, settings_digest
from contrail_core.runs.results import Results, attribute_all, write_results
from contrail_core.runs.surroundings import is_simulated, read_surroundings, require_within
from contrail_core.runs.view import View, detect_scans, survey_imagery
from contrail_core.runs.workspace import DetectionCache, load, save
from contrail_core.sources import providers
from contrail_core.sources.imagery import Scan
from contrail_core.sources.imagery.grid_choice import grid_over
from contrail_core.sources.paths import expand, file_name, fingerprint, is_url, name_files
from contrail_core.store.layout import Location
from contrail_core.store.masks import frame_row
from contrail_core.store.publishing import check_writable, publish
from contrail_core.store.reading import Partition, open_store
from contrail_core.store.record import Record

logger = logging.getLogger(__name__)
_LEAST_REPLACING_SHARE = 0.25  # a smaller region is more likely meant for another store


class Job:
    view: View

    def __init__(self, request: Request, folder: Path) -> None:
        self.request, self.settings, self.folder = request, request.settings, folder
        self.paths = dict(request.paths)
        self.ledger = Ledger()
        if request.window:
            self.ledger.focus_on(request.window)
        self.record = Record.begin({}, self.settings, self.ledger)
        self._frame_keys: dict[Scan, str] = {}
        self._detector = make_detector(self.settings)
        self._bands = tuple(dict.fromkeys((*self._detector.bands, *ASH_BANDS)))
        named_files = {kind: fingerprint(paths) for kind, paths in request.paths.items()}
        self._recipe = digest(settings_digest(self.settings), self._detector.version, request.window, request.box)
        self.record.request_fingerprint = digest(self._recipe, named_files)

    def stored(self) -> Partition | None:
        """What the store holds for this very window."""
        if not Location(self.request.out).is_store():
            return None
        window = self.request.window or self.view.window
        return next((it for it in open_store(self.request.out).partitions if it.window == window), None)

    def was_asked_before(self) -> bool:
        """Whether the store has this result, with no gap that a provider may have filled since."""
        stored = self.stored()
        if stored is None or stored.record.request_fingerprint != self.record.request_fingerprint:
            return False
        return all(gap.kind in self.request.paths for gap in stored.record.ledger.gaps)

    def has_same_inputs_as_before(self) -> bool:
        stored = self.stored()
        return stored is not None and stored.record.input_fingerprint == self.record.input_fingerprint

    def prepare_downloads(self, kinds: list[str]) -> None:
        """Say what is coming, and refuse now what would be refused after it had come."""
        if "imagery" in kinds:
            assert self.request.window and self.request.box
            self._check_store(self.request.window, self.request.box)
            grid_over(self.request.box, self.settings)
        bands = (*self._bands, *self._detector.optional_bands)
        for kind in kinds:
            for line in providers.plan_downloads([kind], *self._to_fetch(kind), self.settings, bands):
                logger.info(line)
        if "weather" in kinds:
            providers.check_weather_source(self.request.window or self.view.window, self.settings)

    def fetch(self, kind: str) -> None:
        window, box = self._to_fetch(kind)
        self.paths[kind] = providers.fetch(
            kind, window, box, self.settings, self.ledger, self._bands, self._detector.optional_bands
        )

    def close(self) -> None:
        """Let the cache evict what was fetched."""
        for kind in self.paths.keys() - self.request.paths.keys():
            providers.release(self.paths[kind])

    def find_scans(self) -> None:
        request = self.request
        self.view = view = survey_imagery(
            self.paths["imagery"], request.window, request.box, self.settings, self.ledger
        )
        self.ledger.focus_on(view.window)
        self._check_store(view.window, view.box)
        recipe = digest(
            _detection_code(),
            view.detector_version,
            view.grid,
            self.settings.model_dump(mode="json", include={"imagery", "detection", "optics"}, exclude=WITHOUT_EFFECT),
        )
        identify = cache(self._identify_files)
        self._frame_keys = {scan: digest(recipe, scan.time, scan.index, identify(scan.files)) for scan in view.scans}
        self.record.versions["detector"] = view.detector_version
        self.record.inputs["imagery"] = sorted({file for scan in view.scans for file in scan.files})
        logger.info(
            "Found %d scans, for a grid of %d by %d pixels.", len(view.scans), view.grid.width, view.grid.height
        )

    def read_weather_and_traffic(self) -> None:
        """Comes before detection, so that a wrong file is refused in seconds."""
        paths, view = self.paths, self.view
        weather, waypoints = read_surroundings(
            paths["weather"], paths["traffic"], view.seen, view.box, self.settings, self.ledger
        )
        require_within(view.window, "weather", paths["weather"], weather.time.to_index())
        require_within(view.window, "traffic", paths["traffic"], pd.DatetimeIndex(waypoints.time))
        save(self.folder / "surroundings", (weather, waypoints), compress=False)
        self.record.inputs |= {kind: expand(paths[kind]) for kind in ("weather", "traffic")}
        self.record.simulated = is_simulated(weather, waypoints)
        content = hashlib.sha256(pd.util.hash_pandas_object(waypoints, index=False).to_numpy().tobytes())
        for name in sorted(map(str, weather.variables)):
            content.update(weather[name].to_numpy().tobytes())
        self.record.input_fingerprint = digest(self._recipe, list(self._frame_keys.values()), content.hexdigest())
        logger.info("Read %s flights and %d weather steps.", f"{waypoints.flight_id.nunique():,}", weather.time.size)

    def detect(self, report_share: Callable[[float], None]) -> None:
        """Every finished frame is cached at once, so an interrupted run or other attribution settings reuse it."""
        finished = DetectionCache(self.settings)
        todo = [scan for scan, key in self._frame_keys.items() if not finished.fetch(key, self.folder / key)]
        reused = len(self._frame_keys) - len(todo)
        self.record.statistics["frames_from_cache"] = reused
        if reused:
            logger.info("Reusing the detections of %d frames.", reused)
        if todo:
            with dask_client(self.settings) as client:
                found = detect_scans(todo, self.view.grid, self.settings, client, self.ledger, any_read=reused > 0)
                for done, (scan, frame) in enumerate(found, 1):
                    key = self._frame_keys[scan]
                    finished.keep(key, save(self.folder / key, frame))
                    report_share((reused + done) / len(self._frame_keys))
        finished.trim()
        if any(is_url(scan.files[0]) and not (self.folder / self._frame_keys[scan]).exists() for scan in todo):
            # The network may have been at fault, so the next backfill does not take this day for finished.
            self.record.request_fingerprint = self.record.input_fingerprint = ""
        if not self._frame_files(own_only=True):
            raise InputError(
                name_files(self.paths["imagery"]), "has no frame that can be read.", "Fetch the files again."
            )

    def attribute(self) -> None:
        detections, frames = [], []
        for frame in map(load, self._frame_files()):
            detections.append(frame.detections)
            frames.append(frame_row(frame))
        weather, waypoints = load(self.folder / "surroundings")
        logger.info("Matching %s detections with flights.", f"{sum(map(len, detections)):,}")
        results = attribute_all(
            pd.concat(detections), pd.DataFrame(frames), waypoints, weather, self.settings, self.ledger
        )
        save(self.folder / "results", results, compress=False)

    def follow(self) -> None:
        results: Results = load(self.folder / "results")
        weather, _ = load(self.folder / "surroundings")
        detections, contrails = follow_attributed(
            results.detections, results.contrails, self.view.scans, self.view.grid, weather, self.settings, self.ledger
        )
        followed = replace(results, detections=detections, contrails=contrails)
        save(self.folder / "results", followed, compress=False)

    def publish(self) -> Partition:
        _, waypoints = load(self.folder / "surroundings")
        with publish(self.request.out, self.view.window, self.view.box, self.record) as draft:
            for path in self._frame_files(own_only=True):
                draft.add_frame(load(path))
            write_results(draft, load(self.folder / "results"), waypoints)
        return draft.published()

    def _check_store(self, window: Window, box: Box) -> None:
        check_writable(self.request.out, window, box, least_share=_LEAST_REPLACING_SHARE)

    def _to_fetch(self, kind: str) -> tuple[Window, Box]:
        """The window and box to ask a provider for."""
        if "imagery" in self.request.paths:
            return formation_extent(self.view.seen, self.view.box, self.settings)
        assert self.request.window and self.request.box
        seen = frames_window(self.request.window, self.settings)
        return (
            (seen, self.request.box) if kind == "imagery" else formation_extent(seen, self.request.box, self.settings)
        )

    def _identify_files(self, files: tuple[str, ...]) -> object:
        """A provider's file is known by its name, which holds its creation time, also after a second download."""
        return fingerprint(files) if "imagery" in self.request.paths else sorted(map(file_name, files))

    def _frame_files(self, own_only: bool = False) -> list[Path]:
        scans = [scan for scan in self._frame_keys if not own_only or self.view.window.contains(scan.time)]
        return [path for scan in scans if (path := self.folder / self._frame_keys[scan]).exists()]


@cache
def _detection_code() -> str:
    """Cached detections are those of this very code, also where it was installed between two releases."""
    core = Path(__file__).parents[1]
    patterns = ("detection/*.py", "sources/imagery/*.py", "geometry/*.py", "frame.py", "columns.py")
    sources = [path.read_text("utf-8") for pattern in patterns for path in sorted(core.glob(pattern))]
    return digest(sources, pd.__version__)
