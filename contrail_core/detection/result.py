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
    each_pixel,
    pack_probability,
    pack_steps,
    strips,
)
from contrail_core.base.settings import Settings
from contrail_core.detection.blocks import block_means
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
        window_k=window_k,
        packed_evidence=pack_steps(thin_ice_evidence(frame.kelvin), EVIDENCE_STEP),
        packed_window=_packed_departure(frame.kelvin[Band.WINDOW], window_k),
    )


def _packed_departure(kelvin: np.ndarray, blocks_k: np.ndarray) -> np.ndarray:
    packed = np.empty(kelvin.shape, np.int8)
    for rows in strips(kelvin, WINDOW_BLOCK_PX):
        means_k = each_pixel(blocks_k[rows.start // WINDOW_BLOCK_PX : rows.stop // WINDOW_BLOCK_PX], kelvin[rows].shape)
        packed[rows] = pack_steps(kelvin[rows] - means_k, WINDOW_STEP_K)
    return packed


def ash_jpeg(frame: Frame) -> bytes:
    """Black where nothing was seen. Without the 8.5 micrometre channel the green is flat."""
    factor = -(-max(frame.grid.shape) // _PICTURE_PX)
    window_k, colours = frame.kelvin[Band.WINDOW], []
    for rows in strips(window_k, factor):
        kelvin = {band: block_means(frame.kelvin.get(band, window_k)[rows], factor) for band in ASH_BANDS}
        colours.append(np.fmax(ash_rgb(kelvin) * 255 + 0.5, 0).astype(np.uint8))
    buffer = io.BytesIO()
    Image.fromarray(np.concatenate(colours)).save(buffer, "JPEG", quality=_JPEG_QUALITY, subsampling=0)
    return buffer.getvalue()
