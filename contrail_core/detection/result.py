"""Everything that is kept of a frame: its contrails, its mask, its evidence and its picture."""

import io

import numpy as np
from PIL import Image

from contrail_core.base.frame import (
    ASH_BANDS,
    EVIDENCE_STEP,
    UNSEEN,
    WINDOW_BLOCK_PX,
    WINDOW_STEP_K,
    Band,
    Frame,
    FrameResult,
    ash_rgb,
    block_means,
    enlarge,
    pack_probability,
    pack_steps,
)
from contrail_core.base.settings import Settings
from contrail_core.detection.evidence import thin_ice_evidence
from contrail_core.detection.interface import ContrailMap
from contrail_core.detection.lines import find_lines
from contrail_core.detection.measure import detections_table, footprint
from contrail_core.detection.optics import add_optics, background_spread

_PICTURE_PX = 1500
_JPEG_QUALITY = 85


def summarise_frame(frame: Frame, found: ContrailMap, origin: str, settings: Settings) -> FrameResult:
    instances = find_lines(found, frame, settings.detection)
    detections = add_optics(detections_table(instances, frame, origin), frame, found.probability, settings)
    window_k = block_means(frame.kelvin[Band.WINDOW], WINDOW_BLOCK_PX)
    departure_k = frame.kelvin[Band.WINDOW] - enlarge(window_k, WINDOW_BLOCK_PX, frame.grid.shape)
    packed_probability = pack_probability(found.probability)
    return FrameResult(
        time=frame.time,
        grid=frame.grid,
        satellite_longitude=frame.satellite_longitude,
        footprint=footprint(packed_probability != UNSEEN, frame.grid),
        packed_probability=packed_probability,
        background_spread_k=background_spread(frame),
        ash_jpeg=ash_jpeg(frame),
        detections=detections,
        simulated=frame.simulated,
        nadir_pixel_km=frame.nadir_pixel_km,
        window_k=window_k,
        packed_evidence=pack_steps(thin_ice_evidence(frame.kelvin), EVIDENCE_STEP),
        packed_window=pack_steps(departure_k, WINDOW_STEP_K),
    )


def ash_jpeg(frame: Frame) -> bytes:
    """Black where nothing was seen. Without the 8.5 micrometre channel the green is flat."""
    factor = -(-max(frame.grid.shape) // _PICTURE_PX)
    kelvin = {band: block_means(frame.kelvin.get(band, frame.kelvin[Band.WINDOW]), factor) for band in ASH_BANDS}
    colours, buffer = np.fmax(ash_rgb(kelvin) * 255 + 0.5, 0).astype(np.uint8), io.BytesIO()
    Image.fromarray(colours).save(buffer, "JPEG", quality=_JPEG_QUALITY, subsampling=0)
    return buffer.getvalue()
