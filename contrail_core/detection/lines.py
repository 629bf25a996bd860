"""From a detector's map to the separate lines of a frame, each with its score."""

from dataclasses import replace

import numpy as np

from contrail_core.base.frame import Frame
from contrail_core.base.settings.detection import DetectionSettings
from contrail_core.detection.interface import ContrailMap, Instance
from contrail_core.detection.pixels import set_pixels
from contrail_core.detection.separate import is_long_enough, separate_contrails

_FAINTEST = 0.25
_CREST_SHARE = 0.75  # of the highest probability among a pixel and its neighbours


def find_lines(found: ContrailMap, frame: Frame, settings: DetectionSettings) -> list[Instance]:
    """All the lines that are long enough, the doubtful ones too."""
    step_km = frame.grid.step_km
    if found.instances is not None:
        return [one for one in found.instances if is_long_enough(one.rows, one.columns, step_km, settings)]
    if found.score_lines is None:
        return separate_contrails(found.probability, step_km, settings)
    if not (lines := trace_network_lines(found.probability, step_km, settings)):
        return []
    scores = found.score_lines(lines, found.probability, frame)
    return [replace(line, score=float(score)) for line, score in zip(lines, scores, strict=True)]


def trace_network_lines(probability: np.ndarray, step_km: float, settings: DetectionSettings) -> list[Instance]:
    """Lines that reach a probability of 0.5 somewhere, each followed on along its crest where it is fainter."""
    lines = separate_contrails(_mask_with_faint_crests(probability), step_km, settings)
    return [line for line in lines if probability[line.rows, line.columns].max() >= 0.5]


def _mask_with_faint_crests(probability: np.ndarray) -> np.ndarray:
    """Merely lowering the cut would also widen every line, and merge those that run side by side."""
    mask = probability >= _FAINTEST
    rows, columns = set_pixels(mask).T
    down, right = np.mgrid[-1:2, -1:2].reshape(2, -1, 1)
    around = probability[(rows + down).clip(0, mask.shape[0] - 1), (columns + right).clip(0, mask.shape[1] - 1)]
    mask[rows, columns] = probability[rows, columns] >= np.minimum(0.5, _CREST_SHARE * np.fmax.reduce(around))
    return mask
