"""What the two methods of following have in common."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from contrail_core.base.frame import Frame
from contrail_core.lifecycle.line import Line
from contrail_core.lifecycle.shape import Shape
from contrail_core.lifecycle.tracks import Ending, Sighting

_MIN_SHARE_SEEN = 0.5


class Arrival(NamedTuple):
    """A contrail, found again in the next frame."""

    shape: Shape
    velocity: np.ndarray  # pixels a second
    merit: float  # of two tracks that arrive at one contrail, the one with more keeps it
    front: Any  # to take the next step from


class Follower(Protocol):
    """A view is a frame as a method prepares it. A front is what it remembers of a contrail for the next step."""

    def see(self, frame: Frame) -> Any:
        """The frame's view."""

    def start(self, sighting: Sighting, view: Any, velocity: np.ndarray | None) -> Any:
        """The front at a given sighting, or None if the view shows no contrail there."""

    def step(
        self, fronts: Sequence[Any], winds: np.ndarray, before: Any, after: Any, step_s: float
    ) -> list[Arrival | Ending]:
        """Each front, one frame on. `winds` are the weather's at each, in pixels a second, or NaN."""


def has_left(expected: Line, difference_k: np.ndarray) -> bool:
    """Whether most of a line lies where the frame shows nothing."""
    return bool(np.isfinite(expected.sample(difference_k, 0)).mean() < _MIN_SHARE_SEEN)
