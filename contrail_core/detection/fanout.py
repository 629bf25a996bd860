"""Detect contrails in many frames, in this process or on Dask, whose workers fetch, read and pack their own."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from dask.sizeof import sizeof

from contrail_core.base.cores import side_by_side
from contrail_core.base.errors import ContrailError, InputError, ProviderError
from contrail_core.base.files import READING
from contrail_core.base.frame import ASH_BANDS, Band, Frame
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.base.workers import count_threads, results_in_order, ship, submit_download, submit_in_turn
from contrail_core.detection.interface import Detector
from contrail_core.detection.packing import PackedFrame
from contrail_core.detection.registry import make_detector
from contrail_core.detection.tiling import Answer, Area, Tile, answer_tile, cut_tile, plan_cores, stitch
from contrail_core.read.imagery import Scan, read_frame
from contrail_core.read.paths import is_url
from contrail_core.read.sending import contents_of, on_this_disk, shared_files

if TYPE_CHECKING:
    from distributed import Client, Future

Fetch: TypeAlias = Callable[[Sequence[str]], dict[str, bytes] | ContrailError]
# What a worker is handed for a scan: nothing if it can open the files, or their bytes, or what came of reading them.
_Delivery: TypeAlias = Mapping[str, bytes | np.ndarray] | Frame | ContrailError | None
# A bad file is a result, not a failure that Dask would log with its traceback.
_Outcome: TypeAlias = PackedFrame | ContrailError

_FRAMES_PER_THREAD = 2  # with fewer, the workers share each frame's tiles
_AHEAD_PER_THREAD = 4  # a download starts only between two frames, and should be over before its own turn


def detect_frames(
    scans: Sequence[Scan],
    grid: Grid,
    settings: Settings,
    client: "Client | None",
    ledger: Ledger,
    workers_see_files: bool = True,
    any_read: bool = False,
    fetch: Fetch | None = None,
) -> Iterator[tuple[Scan, PackedFrame]]:
    """Each scan with its contrails, in time order. Without a `client` the work is done in this process.

    An unreadable frame is a gap. If all are, it is an error, unless `any_read` says that the caller has others.
    `fetch` brings the files of a scan that is still at its provider.
    """
    job = _Job(grid, settings, make_detector(settings), fetch)
    outcomes: Iterator[_Outcome]
    if client is None:
        outcomes = (job.detect(scan, job.download(scan)) for scan in scans)
    else:
        outcomes = _on_workers(client, job, scans, workers_see_files)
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
    """The steps from a scan to its packed frame. Each passes an error on."""

    grid: Grid
    settings: Settings
    detector: Detector
    fetch: Fetch | None

    @property
    def cores(self) -> list[Area]:
        return plan_cores(self.grid.shape, self.settings.detection.tile_px, self.detector.alignment_px)

    def download(self, scan: Scan) -> _Delivery:
        return self.fetch(scan.files) if self.fetch else None

    def detect(self, scan: Scan, delivery: _Delivery) -> _Outcome:
        frame = self.read(scan, delivery)
        return self.summarise(frame, side_by_side(lambda core: self.answer(self.cut(frame, core)), self.cores))

    def read(self, scan: Scan, delivery: _Delivery = None) -> Frame | ContrailError:
        if isinstance(delivery, Frame | ContrailError):
            return delivery
        # Optics and the picture need the two windows, whatever the detector reads.
        bands = tuple(dict.fromkeys([*self.detector.bands, Band.WINDOW, Band.DIRTY_WINDOW]))
        try:
            with on_this_disk(scan, delivery) if delivery else nullcontext(scan) as here:
                return read_frame(here, self.grid, bands, self.settings, (*self.detector.optional_bands, *ASH_BANDS))
        except InputError as error:
            return InputError(error.source, error.cause, error.cure)

    def cut(self, frame: Frame | ContrailError, core: Area) -> Tile | None:
        return cut_tile(frame, core, self.detector) if isinstance(frame, Frame) else None

    def answer(self, tile: Tile | None) -> Answer | None:
        return answer_tile(tile, self.detector)

    def summarise(self, frame: Frame | ContrailError, answers: list[Answer | None]) -> _Outcome:
        from contrail_core.detection.result import summarise_frame  # only workers need its imports

        if isinstance(frame, ContrailError):
            return frame
        found = stitch(frame, answers, self.detector)
        return PackedFrame.of(summarise_frame(frame, found, self.detector.name, self.settings))


def _on_workers(client: "Client", job: _Job, scans: Sequence[Scan], workers_see_files: bool) -> Iterator[_Outcome]:
    shipped, shared = ship(client, job), shared_files(scans)

    def deliver(scan: Scan) -> "Future | None":
        if job.fetch:
            return submit_download(client, "fetching a scan", _Job.download, shipped, scan)
        if workers_see_files or all(map(is_url, scan.files)):
            return None
        if contents := contents_of(scan, shared):
            return ship(client, contents)
        with READING:
            return ship(client, job.read(scan))

    def submit(scan: Scan) -> "Future":
        if len(scans) >= _FRAMES_PER_THREAD * count_threads(client):
            return submit_in_turn(client, "detecting a frame", _Job.detect, shipped, scan, deliver(scan))
        frame = submit_in_turn(client, "reading a frame", _Job.read, shipped, scan, deliver(scan))
        # Cutting is a task of its own, so that a worker that helps with a tile is sent that tile alone.
        tiles = [submit_in_turn(client, "cutting a tile", _Job.cut, shipped, frame, core) for core in job.cores]
        answers = [submit_in_turn(client, "detecting a tile", _Job.answer, shipped, tile) for tile in tiles]
        return submit_in_turn(client, "summarising a frame", _Job.summarise, shipped, frame, answers)

    return results_in_order(client, submit, scans, "detecting contrails", _AHEAD_PER_THREAD)


# Told what these weigh, the scheduler takes the work to the data.
sizeof.register(Frame, lambda frame: sum(values.nbytes for values in frame.kelvin.values()))
sizeof.register(Tile, lambda tile: sizeof(tile.frame))
sizeof.register(Answer, lambda answer: answer.response.layers.nbytes)
