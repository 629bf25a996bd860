"""Find the separate contrails in masks that another detector made."""

from collections.abc import Iterator

import numpy as np

from contrail_core.base.errors import InputError
from contrail_core.base.frame import BLOCK_PX, FrameResult, pack_probability
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.detection.measure import detections_table, footprint
from contrail_core.detection.separate import separate_contrails
from contrail_core.read.masks import Mask, Masks

ORIGIN = "mask"


def summarise_masks(masks: Masks, settings: Settings, ledger: Ledger) -> Iterator[FrameResult]:
    """A frame at a time, in time order. A mask that cannot be read is a gap, and an error if none can."""
    failures = []
    for scan in masks.scans:
        try:
            mask = masks.read(scan)
        except InputError as error:
            failures.append((scan.time, error))
            continue
        yield summarise_mask(mask, settings)
    if len(failures) == len(masks.scans):
        raise failures[0][1]
    for time, failure in failures:
        ledger.gap("imagery", time, time, f"{failure.source} {failure.cause}")


def summarise_mask(mask: Mask, settings: Settings) -> FrameResult:
    """Without temperatures there is no picture, and the lines have no contrast, optical depth or forcing."""
    frame, grid = mask.frame, mask.frame.grid
    lines = separate_contrails(mask.probability, grid.step_km, settings.detection)
    return FrameResult(
        time=frame.time,
        grid=grid,
        satellite_longitude=frame.satellite_longitude,
        footprint=footprint(np.isfinite(mask.probability), grid),
        packed_probability=pack_probability(mask.probability),
        background_spread_k=np.full([-(-size // BLOCK_PX) for size in grid.shape], np.nan, np.float32),
        ash_jpeg=b"",
        detections=detections_table(lines, frame, ORIGIN),
        simulated=frame.simulated,
        nadir_pixel_km=frame.nadir_pixel_km,
    )
