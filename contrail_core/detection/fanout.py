"""Detect contrails in many frames, in this process or on Dask, whose workers fetch, read and pack their own."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from contrail_core.base.errors import ContrailError, InputError, ProviderError
from contrail_core.base.files import READING
from contrail_core.base.frame import ASH_BANDS, Band, Frame
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.base.shipping import TravellingFile
from contrail_core.base.workers import count_threads, is_local, spread
from contrail_core.detection.interface import Detector
from contrail_core.detection.packed_frame import PackedFrame
from contrail_core.detection.tiling import map_contrails
from contrail_core.read.imagery import Scan, read_frame
from contrail_core.read.paths import is_url

if TYPE_CHECKING:
    from distributed import Client

Fetch: TypeAlias = Callable[[Sequence[str]], dict[str, bytes] | ContrailError]

_LARGEST_SCAN_BYTES = 500_000_000  # more than a full disk's infrared channels, so such a file holds much else


@dataclass(frozen=True)
class _Copied:
    """A scan with copies of its files, by their original paths, for a worker that cannot open those."""

    scan: Scan
    files: dict[str, TravellingFile]


# A bad file is handed on as a value, not raised as a failure that Dask would log with its traceback.
_Input: TypeAlias = Scan | _Copied | Frame | ContrailError


def detect_frames(
    scans: Sequence[Scan],
    grid: Grid,
    detector: Detector,
    settings: Settings,
    client: "Client | None",
    ledger: Ledger,
    any_read: bool = False,
    fetch: Fetch | None = None,
) -> Iterator[tuple[Scan, PackedFrame]]:
    """Each scan with its contrails, in time order. Without a `client` the work is done in this process.

    An unreadable frame is a gap. If all are, it is an error, unless `any_read` says that the caller has others.
    `fetch` brings the files of a scan that is still at its provider.
    """
    threads = count_threads(client) if client or detector.is_thread_safe else 1
    job = _Job(grid, detector, settings, shares_tiles=len(scans) < threads, is_on_dask=client is not None)
    inputs = scans if fetch or is_local(client) else _for_elsewhere(scans, job)
    download = partial(_download, fetch) if fetch else None
    outcomes = spread(job.detect, inputs, client, "detecting a frame", threads=threads, download=download)
    unreadable: list[tuple[Scan, ContrailError]] = []
    for scan, outcome in zip(scans, outcomes, strict=True):
        any_read |= isinstance(outcome, PackedFrame)
        if isinstance(outcome, ContrailError):
            unreadable.append((scan, outcome))
        while any_read and unreadable:
            lost, error = unreadable.pop(0)
            if isinstance(error, ProviderError):
                ledger.warn(f"The run goes on without a part of its margin. {error.source}: {error.cause}")
            ledger.gap("imagery", lost.time, lost.time, f"{error.source} {error.cause}")
        if isinstance(outcome, PackedFrame):
            yield scan, outcome
    if unreadable:
        raise unreadable[0][1]


@dataclass(frozen=True)
class _Job:
    grid: Grid
    detector: Detector
    settings: Settings
    shares_tiles: bool  # there are too few frames to keep all threads or workers busy
    is_on_dask: bool

    def detect(self, given: _Input) -> PackedFrame | ContrailError:
        from contrail_core.detection.result import summarise_frame  # only workers need its imports

        frame = self.read(given) if isinstance(given, Scan | _Copied) else given
        if isinstance(frame, ContrailError):
            return frame
        tile_px, helpers = self.settings.detection.tile_px, nullcontext()
        if self.shares_tiles and self.is_on_dask and max(self.grid.shape) > tile_px:
            from distributed import worker_client

            helpers = worker_client()
        with helpers as client:
            found = map_contrails(frame, self.detector, tile_px, client, threads=None if self.shares_tiles else 1)
        return PackedFrame.of(summarise_frame(frame, found, self.detector.name, self.settings))

    def read(self, given: Scan | _Copied) -> Frame | ContrailError:
        scan, copies = (given, {}) if isinstance(given, Scan) else (given.scan, given.files)
        if copies:
            scan = replace(scan, files=tuple(str(copy.path) for copy in copies.values()))
        # Optics and the picture need the two windows, whatever the detector reads.
        bands = tuple(dict.fromkeys([*self.detector.bands, Band.WINDOW, Band.DIRTY_WINDOW]))
        try:
            with READING:
                return read_frame(scan, self.grid, bands, self.settings, (*self.detector.optional_bands, *ASH_BANDS))
        except InputError as error:
            source, cause = error.source, error.cause
            for original, copy in copies.items():
                source, cause = source.replace(str(copy.path), original), cause.replace(str(copy.path), original)
            return InputError(source, cause, error.cure)


def _download(fetch: Fetch, scan: Scan) -> _Input:
    contents = fetch(scan.files)
    if isinstance(contents, ContrailError):
        return contents
    return _Copied(scan, {path: TravellingFile.holding(content, Path(path).name) for path, content in contents.items()})


def _for_elsewhere(scans: Sequence[Scan], job: _Job) -> Iterator[_Input]:
    """Workers open URLs themselves, and are sent files that hold little but their scan. The rest is read here."""
    uses = Counter(path for scan in scans for path in scan.files)
    for scan in scans:
        paths = {name: Path(name) for name in scan.files}
        if all(map(is_url, scan.files)):
            yield scan
        elif (
            not scan.held
            and not scan.index
            and all(uses[name] == 1 and path.is_file() for name, path in paths.items())
            and sum(path.stat().st_size for path in paths.values()) <= _LARGEST_SCAN_BYTES
        ):
            yield _Copied(scan, {name: TravellingFile(path) for name, path in paths.items()})
        else:
            yield job.read(scan)
