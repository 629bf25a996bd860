"""Read the frames backwards and then forwards, follow the tracks through them, and measure what is found."""

from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr

from contrail_core.base.columns import ENDS, contrail_id_for
from contrail_core.base.errors import InputError
from contrail_core.base.files import READING
from contrail_core.base.frame import Band, Frame, FrameResult
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.detection.measure import measure_contrail
from contrail_core.detection.network import NetworkDetector
from contrail_core.detection.optics import measure_optics, pixels_inside
from contrail_core.lifecycle.acta import Acta
from contrail_core.lifecycle.neighbours import WithNeighbours
from contrail_core.lifecycle.sweep import Sweep, Wind
from contrail_core.lifecycle.tracks import Follower, Sighting, Track
from contrail_core.lifecycle.views import Probabilities
from contrail_core.read.imagery import Scan, read_frame

BANDS = (Band.WINDOW, Band.DIRTY_WINDOW)
OPTIONAL_BANDS = (Band.PHASE,)


def read_or_skip(scan: Scan, grid: Grid, settings: Settings, ledger: Ledger) -> Frame | None:
    """An unreadable frame is a gap."""
    try:
        with READING:
            return read_frame(scan, grid, BANDS, settings, OPTIONAL_BANDS)
    except InputError as error:
        ledger.gap("imagery", scan.time, scan.time, f"{error.source} {error.cause}")
        return None


def make_follower(grid: Grid, settings: Settings, ledger: Ledger, detected: Iterable[FrameResult] = ()) -> Follower:
    """The method that the settings name. The network is not run again on frames that it has `detected` already."""
    if settings.lifecycle.method == "acta":
        return Acta(settings.lifecycle, grid.step_m)
    detection = settings.detection
    known = (result for result in detected if result.grid == grid) if detection.detector == "network" else ()
    probabilities = Probabilities(NetworkDetector(detection.model), detection.tile_px, ledger, known)
    return WithNeighbours(settings.lifecycle, grid.step_m, probabilities.of)


class Passes:
    def __init__(
        self,
        grid: Grid,
        weather: xr.Dataset | None,
        settings: Settings,
        ledger: Ledger,
        detected: Iterable[FrameResult] = (),
    ) -> None:
        self.grid, self.settings, self.ledger = grid, settings, ledger
        self.follower, self.wind = make_follower(grid, settings, ledger, detected), Wind(weather, grid, ledger)

    def follow(
        self, tracks: list[Track], scans: Iterable[Scan], direction: int, every_frame: bool = False
    ) -> Iterator[tuple[Frame, np.ndarray]]:
        """Lengthen the tracks through scans that come in the direction's order.

        Yields each frame that is read with the mask of all sightings in it. Frames with nothing to follow are passed
        over, unless `every_frame` asks for them all.
        """
        sweep = Sweep(tracks, direction, self.follower, self.wind, self.settings.lifecycle.max_gap_s)
        for scan in scans:
            if not (every_frame or sweep.needs(scan.time)):
                continue
            if (frame := read_or_skip(scan, self.grid, self.settings, self.ledger)) is None:
                continue
            for sighting, shape in sweep.advance(frame):
                row = measure_contrail(shape.rows, shape.columns, frame)
                name = contrail_id_for(frame.time, *(row[end] for end in ENDS)).removeprefix("C")
                sighting.row = row | {"detection_id": name, "origin": "followed"}
                sighting.pixels = shape.rows.astype(np.int32), shape.columns.astype(np.int32)
            yield frame, self._mask_and_optics(sweep.sightings_at(frame.time), frame)
        sweep.finish()

    def _mask_and_optics(self, sightings: list[Sighting], frame: Frame) -> np.ndarray:
        mask, outlined = np.zeros((2, *self.grid.shape), bool)
        pixels = pixels_inside([sighting.row["outline"] for sighting in sightings], self.grid)
        for sighting, inside in zip(sightings, pixels, strict=True):
            outlined[tuple(inside)] = True
            mask[sighting.pixels or tuple(inside)] = True  # an outline is up to a pixel wider than its contrail
        unmeasured = [n for n, sighting in enumerate(sightings) if np.isnan(sighting.row.get("contrast_k", np.nan))]
        optics = measure_optics([pixels[n] for n in unmeasured], frame, outlined, self.settings.optics)
        for position, n in enumerate(unmeasured):
            sightings[n].row |= {name: values[position] for name, values in optics.items()}
        return mask
