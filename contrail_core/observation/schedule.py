"""Whether frames were taken while a minute's contrail would have shown."""

import numpy as np

from contrail_core.base.settings.validation import ValidationSettings

_LATE_BY_CADENCES = 1.75  # from here on a frame is missing rather than late
_FINEST_CADENCE_S = 600.0  # of frames that come more often, some can be spared


def lacks_frames(flown_s: np.ndarray, frame_s: np.ndarray, settings: ValidationSettings) -> np.ndarray:
    """Whether a frame is missing at the watched ages of air flown through at `flown_s`, or none comes late enough.

    `frame_s` is ascending. The frames that would have come before the first one count as missing.
    """
    if not len(frame_s):
        return np.ones(len(flown_s), bool)
    cadence_s, holes = cadence_and_holes(frame_s)
    first_missing_s = np.append(-np.inf, frame_s[holes] + cadence_s)
    last_missing_s = np.append(frame_s[0], frame_s[holes + 1]) - cadence_s
    latest_hole = first_missing_s.searchsorted(flown_s + settings.watch_until_s, "right") - 1
    meets_hole = last_missing_s[latest_hole] >= flown_s + settings.watch_from_s
    late_from_s = max(settings.late_look_s, settings.watch_from_s)
    return meets_hole | (count_frames(flown_s, frame_s, late_from_s, settings.watch_until_s) == 0)


def cadence_and_holes(frame_s: np.ndarray) -> tuple[float, np.ndarray]:
    """The usual time between frames, and the positions of those after which one is missing."""
    intervals_s = np.diff(frame_s)
    cadence_s = max(np.median(intervals_s), _FINEST_CADENCE_S) if len(intervals_s) else _FINEST_CADENCE_S
    return cadence_s, np.flatnonzero(intervals_s > _LATE_BY_CADENCES * cadence_s)


def count_frames(flown_s: np.ndarray, frame_s: np.ndarray, youngest_s: float, oldest_s: float) -> np.ndarray:
    return frame_s.searchsorted(flown_s + oldest_s, "right") - frame_s.searchsorted(flown_s + youngest_s, "left")
