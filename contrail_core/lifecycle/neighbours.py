"""The default follower: by the network's probability and the drift that a contrail shares with its neighbours.

A step has three parts. The surroundings give the drift. The contrail's own look gives how far it has strayed from
that, as it does when it lies at another height. Then the signs of a wrong step are weighed, and add to a doubt.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from contrail_core.base.frame import Frame
from contrail_core.base.settings.lifecycle import LifecycleSettings
from contrail_core.lifecycle import ridge
from contrail_core.lifecycle.drift import REACH_ERRORS, Expectation, expect_from_wind
from contrail_core.lifecycle.line import Line
from contrail_core.lifecycle.shape import band_along
from contrail_core.lifecycle.shared_drift import SharedDrift
from contrail_core.lifecycle.tracks import Arrival, Ending, Sighting, has_left
from contrail_core.lifecycle.views import RidgeView

_USUAL_STEP_S = 600.0
_GROWTH_PX = 3  # at each end in a step; more lets a line creep onto the contrails in line with it
_SHORTEST_PX = 6
_FAINTEST_CREST = 0.3
_MIN_RELATED, _MIN_SHARED_MATCH = 0.15, 0.2  # unrelated frames seldom reach 0.15; real steps seldom fall below 0.3
_ALONE_CREST, _RIVAL_SHARE = 0.5, 0.7  # the match of a line alone, and the share of it that no other line may reach
_OTHER_LINE_PX = 4.0  # sideways
_MIN_LIKENESS = 0.55
_SURROUNDINGS_WEIGHT = 3.0  # against the line's own match, in choosing the drift
_HEIGHT_WEIGHT = 0.3  # of keeping its height, against the correlation, in choosing how far it has strayed
_SURPRISE_WEIGHT = 0.04  # match given up for one standard error
_PLACE_ERROR_PX = 0.4
_OWN_DRIFT_M_S = 3.5  # about the shared drift: the shear over a kilometre of height
_OWN_CHANGE_M_S = 1.5  # from one step to the next
_TURN_SHARE = 0.01  # of that speed, for each pixel from the line's middle
_BEND_SHARE = 0.7  # of the way to the crest that a step bends the line
_VELOCITY_GAIN = 0.6
_DOUBT_LASTS_S = 3600.0


class Signs(NamedTuple):
    """What tells a right step from one onto something else."""

    always: float
    fading: float  # logarithm of the crest's height over its greatest so far, up to 0
    brightening: float  # logarithm of its height over that in the frame before, from 0
    low_crest: float  # the height that 70 % of the line exceeds
    log_length: float  # in pixels
    warp_px: float  # root mean square of how far it had to be bent, beyond a shift and a turn
    surprise: float  # of that shift and turn, in standard errors


# Of a logistic model of whether a step is right, fitted on simulated outbreaks; see benchmarks/tracking.py.
SIGN_WEIGHTS = Signs(
    always=0.05, fading=0.61, brightening=-3.57, low_crest=0.69, log_length=0.89, warp_px=-4.95, surprise=-1.13
)


@dataclass(frozen=True)
class Front:
    line: Line
    width_px: float
    velocity: np.ndarray | None  # pixels a second at each pixel along the line; None before the first step
    greatest_crest: float = 0.0
    doubt: float = 0.0  # minus the logarithm of the chance that its recent steps were all right
    signs: Signs | None = None  # of the last step


@dataclass(frozen=True)
class WithNeighbours:
    settings: LifecycleSettings
    pixel_m: float
    probability_of: Callable[[Frame], np.ndarray]

    def see(self, frame: Frame) -> RidgeView:
        return RidgeView.of(frame, self.probability_of(frame))

    def start(self, sighting: Sighting, view: RidgeView, velocity: np.ndarray | None) -> Front | None:
        line = ridge.bowed_onto_crest(view.ridges, sighting.line)
        if np.quantile(ridge.crest(view.ridges, line), 0.7) < _FAINTEST_CREST:
            return None
        return Front(line, sighting.width_px, None if velocity is None else np.tile(velocity, (len(line), 1)))

    def step(
        self, fronts: Sequence[Front], winds: np.ndarray, before: RidgeView, after: RidgeView, step_s: float
    ) -> list[Arrival | Ending]:
        expected = [self._expect(front, wind, step_s) for front, wind in zip(fronts, winds, strict=True)]
        reach_px = max(np.abs(it.step).max() + REACH_ERRORS * it.along_error for it in expected)
        shared = SharedDrift(before, after, int(np.ceil(reach_px)))
        outcomes: list[Arrival | Ending] = []
        for front, expectation in zip(fronts, expected, strict=True):
            outcome: Arrival | Ending = Ending.NO_LINE
            for drift in _likely_drifts(shared, front.line, expectation):
                if isinstance(outcome := self._arrive(front, drift, before, after, step_s), Arrival):
                    break
            if not isinstance(outcome, Arrival) and has_left(front.line.shifted(expectation.step), after.difference_k):
                outcome = Ending.LEFT
            outcomes.append(outcome)
        return outcomes

    def _expect(self, front: Front, wind: np.ndarray, step_s: float) -> Expectation:
        if front.velocity is None:
            return expect_from_wind(wind, step_s, self.pixel_m, self.settings)
        error_px = float(np.hypot(_PLACE_ERROR_PX, self.settings.drift_change_m_s * step_s / self.pixel_m))
        return Expectation(front.velocity.mean(axis=0) * step_s, error_px, error_px)

    def _arrive(
        self, front: Front, drift: np.ndarray, before: RidgeView, after: RidgeView, step_s: float
    ) -> Arrival | Ending:
        line, is_first = front.line, front.velocity is None
        # Lengthways a contrail's own motion is hard to see. Sideways, each part of it goes on as it went.
        sideways_px = np.full(len(line), drift @ line.normal)
        if front.velocity is not None:
            sideways_px = front.velocity @ line.normal * step_s
        lengthways = line.axis * (drift @ line.axis)
        predicted = line.shifted(lengthways).bent(sideways_px)

        template = ridge.template_of(before.ridges, line)
        own_px = (_OWN_DRIFT_M_S if is_first else _OWN_CHANGE_M_S) * abs(step_s) / self.pixel_m
        stray = _choose_stray(template, after.ridges, predicted, own_px)
        if stray.likeness < _MIN_LIKENESS or stray.crest < _FAINTEST_CREST:
            return Ending.NO_LINE
        found = ridge.onto_crest(after.ridges, predicted.bent(stray.offsets_px), _BEND_SHARE)
        longer, known = found.extended(_GROWTH_PX), slice(_GROWTH_PX, -_GROWTH_PX)
        heights = ridge.crest(after.ridges, longer)
        lit = ridge.lit_pixels(heights, known)
        if lit.sum() < _SHORTEST_PX:
            return Ending.FADED

        greatest_crest = max(front.greatest_crest, stray.crest_before)
        signs = Signs(
            always=1.0,
            fading=min(np.log(stray.crest / greatest_crest), 0),
            brightening=max(np.log(stray.crest / stray.crest_before), 0),
            low_crest=np.quantile(heights[known], 0.3),
            log_length=np.log(lit.sum()),
            warp_px=np.std(found.bend - predicted.bend - stray.offsets_px),
            surprise=stray.surprise,
        )
        doubt = front.doubt * np.exp(-abs(step_s) / _DOUBT_LASTS_S) + doubt_of(signs, step_s)
        if np.exp(-doubt) < self.settings.min_certainty:
            return Ending.FADED if signs.fading < np.log(0.5) else Ending.NO_LINE
        if (shape := band_along(after.difference_k, longer, lit, front.width_px)) is None:
            return Ending.FADED

        strayed_px = ndimage.gaussian_filter1d(found.bend - predicted.bend, 8, mode="nearest")
        sideways_px = sideways_px + (1 if is_first else _VELOCITY_GAIN) * strayed_px
        along = (shape.line.points - found.origin) @ line.axis
        velocity = (lengthways + np.outer(np.interp(along, np.arange(len(line)), sideways_px), line.normal)) / step_s
        onward = Front(shape.line, shape.width_px, velocity, greatest_crest, doubt, signs)
        return Arrival(shape, velocity.mean(axis=0), -doubt, onward)


def doubt_of(signs: Signs, step_s: float) -> float:
    """Minus the logarithm of the chance that a step is right. Short steps share the doubt of a usual one."""
    return float(np.logaddexp(0, -np.dot(signs, SIGN_WEIGHTS))) * min(abs(step_s) / _USUAL_STEP_S, 1)


def _likely_drifts(shared: SharedDrift, line: Line, expected: Expectation) -> Iterator[np.ndarray]:
    """Steps in pixels: that of the surroundings if they match, then the line's own if nothing rivals it.

    A lone contrail over busy ground has no surroundings that move with it, and the ground's streaks are no rivals.
    """
    surprise = ((shared.steps - expected.step) ** 2).sum(axis=-1) / expected.along_error**2
    own = np.where(surprise <= REACH_ERRORS**2, shared.of_line(line), -np.inf)
    surroundings = shared.of_surroundings(line)
    score = own + _SURROUNDINGS_WEIGHT * surroundings - _SURPRISE_WEIGHT * surprise
    best = np.unravel_index(score.argmax(), own.shape)
    if surroundings[best] >= _MIN_SHARED_MATCH:
        yield shared.steps[best]
    if surroundings.max() < _MIN_RELATED:
        return
    own = own - shared.of_line_before(line).clip(0) * (np.abs(shared.steps @ line.normal) > _OTHER_LINE_PX)
    best = np.unravel_index((own - _SURPRISE_WEIGHT * surprise).argmax(), own.shape)
    elsewhere = np.abs((shared.steps - shared.steps[best]) @ line.normal) > _OTHER_LINE_PX
    if own[best] >= _ALONE_CREST and own[elsewhere].max(initial=0) < _RIVAL_SHARE * own[best]:
        yield shared.steps[best]


class _Stray(NamedTuple):
    offsets_px: np.ndarray  # sideways from the predicted line, at each pixel along it
    surprise: float
    likeness: float
    crest: float
    crest_before: float


def _choose_stray(template: np.ndarray, ridges: np.ndarray, predicted: Line, own_px: float) -> _Stray:
    """The shift and turn of the predicted line at which it looks most like the template."""
    shift_error_px = np.hypot(_PLACE_ERROR_PX, own_px)
    turn_error_px = np.hypot(0.6 * shift_error_px, _TURN_SHARE * own_px * len(predicted) / 2)
    shift, turn = (axis.ravel() for axis in np.meshgrid(np.linspace(-3, 3, 25), np.linspace(-3, 3, 11)))
    surprise = np.hypot(shift, turn)
    shift, turn, surprise = (values[surprise <= REACH_ERRORS] for values in (shift, turn, surprise))
    offsets_px = shift_error_px * shift[:, None] + turn_error_px * np.outer(turn, np.linspace(-1, 1, len(predicted)))

    likeness, crest = ridge.compare(template, ridges, predicted, offsets_px)
    heights_before = template[:, template.shape[1] // 2]
    crest_before = max(np.average(heights_before, weights=heights_before.clip(0.1)), _FAINTEST_CREST)
    score = likeness + _HEIGHT_WEIGHT * np.minimum(crest / crest_before, 1.2) - _SURPRISE_WEIGHT * surprise**2
    best = score.argmax()
    return _Stray(offsets_px[best], surprise[best], likeness[best], crest[best], crest_before)
