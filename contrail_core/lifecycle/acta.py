"""ACTA (Vazquez-Navarro et al. 2010): a contrail's drift, then Step I, then Step II."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from contrail_core.base.frame import Frame
from contrail_core.base.settings.lifecycle import LifecycleSettings
from contrail_core.lifecycle.drift import (
    PLACE_ERROR_PX,
    Expectation,
    Picture,
    expect_from_wind,
    find_drift,
    take_picture,
)
from contrail_core.lifecycle.line import Line
from contrail_core.lifecycle.position import find_line
from contrail_core.lifecycle.shape import GROWTH_PX, Shape, find_shape
from contrail_core.lifecycle.tracks import Arrival, Ending, Sighting, has_left
from contrail_core.lifecycle.views import difference_k


@dataclass(frozen=True)
class ActaFront:
    line: Line
    width_px: float
    picture: Picture
    velocity: np.ndarray | None  # pixels a second, in the last step


@dataclass(frozen=True)
class Acta:
    """Its view of a frame is the difference between 11 and 12 micrometres."""

    settings: LifecycleSettings
    pixel_m: float

    def see(self, frame: Frame) -> np.ndarray:
        return difference_k(frame)

    def start(self, sighting: Sighting, view: np.ndarray, velocity: np.ndarray | None) -> ActaFront | None:
        line, width_px = sighting.line, sighting.width_px
        shape = find_shape(view, line, width_px, self.settings, growth_px=0)
        return ActaFront(line, width_px, take_picture(view, line, width_px, shape.crest_k), velocity) if shape else None

    def step(
        self, fronts: Sequence[ActaFront], winds: np.ndarray, before: np.ndarray, after: np.ndarray, step_s: float
    ) -> list[Arrival | Ending]:
        return [self._arrive(front, wind, after, step_s) for front, wind in zip(fronts, winds, strict=True)]

    def _arrive(self, front: ActaFront, wind: np.ndarray, view: np.ndarray, step_s: float) -> Arrival | Ending:
        expected = self._expect(front, wind, step_s)
        step = take_step(front.picture, front.line, front.width_px, view, expected, step_s, self.settings)
        if isinstance(step, Ending):
            return step
        shape, velocity = step.shape, step.drift / step_s
        shorter, longer = sorted((len(front.line), len(shape.line)))
        picture = take_picture(view, shape.line, shape.width_px, shape.crest_k)
        onward = ActaFront(shape.line, shape.width_px, picture, velocity)
        return Arrival(shape, velocity, step.likeness * shorter / longer, onward)

    def _expect(self, front: ActaFront, wind: np.ndarray, step_s: float) -> Expectation:
        """Sideways, a contrail goes on as it went. Lengthways its motion is hard to see, so the weather comes first."""
        line, settings = front.line, self.settings
        expected = expect_from_wind(wind, step_s, self.pixel_m, settings)
        if front.velocity is None:
            return expected
        across = line.normal * (front.velocity * step_s @ line.normal)
        error = np.hypot(PLACE_ERROR_PX, settings.drift_change_m_s * step_s / self.pixel_m)
        if np.isnan(wind).any():
            expected = expect_from_wind(front.velocity, step_s, self.pixel_m, settings)
        return replace(expected, step=line.axis * (expected.step @ line.axis) + across, across_error=error)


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
        return Ending.LEFT if has_left(line.shifted(expected.step), difference_k) else Ending.NO_LINE
    shape = find_shape(difference_k, found[0], width_px, settings, growth_px)
    if shape is None or shape.crest_k * settings.max_contrast_change < picture.crest_k:
        return Ending.FADED
    if shape.crest_k > picture.crest_k * settings.max_contrast_change:
        return Ending.NO_LINE
    return Step(shape, drift + np.mean(found[0].bend - moved.bend) * line.normal, likeness)
