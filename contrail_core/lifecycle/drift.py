"""Where a contrail has drifted to: the centre of the paper's wind field-defined region.

Neighbours drift together, so matching the contrail with its surroundings tells it from a parallel one.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from contrail_core.base.settings.lifecycle import LifecycleSettings
from contrail_core.lifecycle.line import Line, correlate, enhanced

PLACE_ERROR_PX = 0.7
REACH_ERRORS = 3.0  # how many standard errors from the expected step are searched
_CONTEXT_PX = 20
_BACKGROUND_PX = 11
_USUAL_CREST_K = 1.0
_PRIOR_WEIGHT = 0.05  # correlation given up for a step that is one standard error from the expected one
_OWN_SHORTFALL = 0.05  # surroundings that still match must not keep a vanished contrail alive
_STILL_PX, _STILL_LIKENESS = 2.0, 0.75


@dataclass(frozen=True)
class Expectation:
    """A step in pixels, with its standard errors along and across the line."""

    step: np.ndarray
    along_error: float
    across_error: float


def expect_from_wind(wind: np.ndarray, step_s: float, pixel_m: float, settings: LifecycleSettings) -> Expectation:
    """The step that a wind in pixels a second makes; where it is NaN, any step that a wind could make."""
    if np.isnan(wind).any():
        error = (2 + settings.max_wind_m_s * abs(step_s) / pixel_m) / REACH_ERRORS
        return Expectation(np.zeros(2), error, error)
    error = np.hypot(PLACE_ERROR_PX, settings.wind_error_m_s * step_s / pixel_m)
    return Expectation(wind * step_s, error, error)


@dataclass(frozen=True)
class Picture:
    """How a contrail and its surroundings look, on a strip along its axis."""

    values: np.ndarray
    own_weight: np.ndarray
    context_weight: np.ndarray
    crest_k: float  # NaN where it is not known


def take_picture(difference_k: np.ndarray, line: Line, width_px: float, crest_k: float) -> Picture:
    distance = _distance_from(line)
    strip = _straight(line).extended(_CONTEXT_PX).sample(difference_k, distance.shape[1] // 2)
    seen = np.isfinite(strip)
    own, context = (seen * np.exp(-0.5 * (distance / sigma) ** 2) for sigma in (1 + width_px / 2, _CONTEXT_PX / 1.5))
    return Picture(_ridges(strip, crest_k), own, context, crest_k)


def imagine_picture(line: Line, width_px: float) -> Picture:
    """A plain ridge, for a seed that was not seen in this imagery."""
    distance = _distance_from(line)
    own = np.exp(-0.5 * (distance / (1 + width_px / 2)) ** 2)
    return Picture(_ridges(0.5 ** ((2 * distance / width_px) ** 2), np.nan), own, own, np.nan)


def find_drift(
    picture: Picture, line: Line, difference_k: np.ndarray, expected: Expectation
) -> tuple[np.ndarray, float]:
    """The step that best carries the picture onto the new image, and how alike the two are there, up to 1."""
    errors = np.array([expected.along_error, expected.across_error])
    reach = np.ceil(REACH_ERRORS * errors).astype(int)
    area = _straight(line).shifted(expected.step).extended(_CONTEXT_PX + reach[0])
    ridges = _ridges(area.sample(difference_k, picture.values.shape[1] // 2 + reach[1]), picture.crest_k)
    own, context = (
        _likeness(ridges, picture.values, weight) for weight in (picture.own_weight, picture.context_weight)
    )
    steps = np.moveaxis(np.indices(own.shape), 0, -1) - reach
    surprise = ((steps / errors) ** 2).sum(axis=-1)
    # The ground matches itself without a step, so there the surroundings prove nothing and the contrail must be plain.
    still = np.linalg.norm(steps + expected.step @ np.column_stack([line.axis, line.normal]), axis=-1) < _STILL_PX
    own = np.where(still & (own < _STILL_LIKENESS), 0, own)
    context = np.where(still, np.minimum(context, own), context)
    score = np.where(surprise <= REACH_ERRORS**2, own + context - _PRIOR_WEIGHT * surprise, -np.inf)
    best = np.unravel_index(score.argmax(), score.shape)
    along, across = steps[best]
    likeness = min(own[best] + _OWN_SHORTFALL, (own[best] + context[best]) / 2)
    return expected.step + along * line.axis + across * line.normal, float(likeness)


def _likeness(area: np.ndarray, pattern: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The weighted correlation coefficient at every shift."""
    weight = weight / max(weight.sum(), 1e-9)
    pattern = pattern - (weight * pattern).sum()
    variance = correlate(area**2, weight) - correlate(area, weight) ** 2
    return correlate(area, weight * pattern) / np.sqrt(np.maximum(variance * (weight * pattern**2).sum(), 1e-8))


def _ridges(strip: np.ndarray, crest_k: float) -> np.ndarray:
    """Clipped, so that the edges of thick clouds do not outweigh the contrail."""
    ceiling_k = _USUAL_CREST_K if np.isnan(crest_k) else crest_k
    return ndimage.gaussian_filter(enhanced(strip, _BACKGROUND_PX), 0.7).clip(-ceiling_k / 3, ceiling_k)


def _straight(line: Line) -> Line:
    return replace(line, bend=np.zeros(len(line)))


def _distance_from(line: Line) -> np.ndarray:
    half_width = _CONTEXT_PX + int(np.abs(line.bend).max())
    across = np.arange(-half_width, half_width + 1) - line.extended(_CONTEXT_PX).bend[:, None]
    beyond = np.pad(np.zeros(len(line)), _CONTEXT_PX, "linear_ramp", end_values=_CONTEXT_PX)
    return np.hypot(beyond[:, None], across).astype(np.float32)
