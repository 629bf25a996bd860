"""One contrail, one frame on: its drift, then Step I, then Step II."""

from typing import NamedTuple

import numpy as np

from contrail_core.lifecycle.drift import Expectation, Picture, find_drift
from contrail_core.lifecycle.line import Line
from contrail_core.lifecycle.position import find_line
from contrail_core.lifecycle.shape import GROWTH_PX, Shape, find_shape
from contrail_core.lifecycle.tracks import Ending
from contrail_core.settings.lifecycle import LifecycleSettings

_MIN_SHARE_SEEN = 0.5


class Step(NamedTuple):
    shape: Shape
    drift: np.ndarray  # pixels
    likeness: float


def take_step(
    picture: Picture,
    line: Line,
    width_px: float,
    difference_k: np.ndarray,
    expected: Expectation,
    step_s: float,
    settings: LifecycleSettings,
    growth_px: int = GROWTH_PX,
) -> Step | Ending:
    """The contrail in a new image of the 11 minus 12 micrometre difference, or why it was lost."""
    drift, likeness = find_drift(picture, line, difference_k, expected)
    moved = line.shifted(drift)
    found = find_line(difference_k, moved, width_px, step_s, settings) if likeness >= settings.min_likeness else None
    if found is None:
        seen = np.isfinite(line.shifted(expected.step).sample(difference_k, 0)).mean()
        return Ending.NO_LINE if seen >= _MIN_SHARE_SEEN else Ending.LEFT
    shape = find_shape(difference_k, found[0], width_px, settings, growth_px)
    if shape is None or shape.crest_k * settings.max_contrast_change < picture.crest_k:
        return Ending.FADED
    if shape.crest_k > picture.crest_k * settings.max_contrast_change:
        return Ending.NO_LINE
    return Step(shape, drift + np.mean(found[0].bend - moved.bend) * line.normal, likeness)
