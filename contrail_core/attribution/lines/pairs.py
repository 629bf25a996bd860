"""Gating: which lines could be one contrail, in one frame or some frames apart."""

from typing import NamedTuple

import numpy as np
import shapely

from contrail_core.attribution.lines.motion import CRUISE_LEVEL, GROUND, Winds, line_records, place, residual, upwind
from contrail_core.attribution.sightings import Lines, unwrapped
from contrail_core.base.compiling import compiled
from contrail_core.base.geometry.geodesy import KM_PER_DEGREE

MOST_FRAMES_APART = 8
_SHEAR_KM_S = 0.025  # how much the wind at another height may differ from that at cruise level
_ERROR_KM_S = 0.010  # three times the wind's error
_UNKNOWN_WIND_KM_S = 0.060
_NOISE_KM, _NOISE_RAD, _TURN_RAD_S = 4.0, np.radians(10), 8e-5
_GAP_KM = 40.0  # between two pieces, along the line


class Pairs(NamedTuple):
    earlier: np.ndarray
    later: np.ndarray
    log_ratio: np.ndarray  # the likelihood of the two lines as one track, against that of two tracks

    def take(self, rows: np.ndarray) -> "Pairs":
        return Pairs(*(column[rows] for column in self))


def find_pairs(lines: Lines, winds: Winds, frame_s: np.ndarray, longest_gap_s: float) -> Pairs:
    """The pairs inside the gates of Eq. 2, not yet weighed. The gates are wide; the likelihood decides."""
    lines, size = unwrapped(lines), len(lines.lon)
    records = line_records(lines, wind_error_km_s=np.where(winds.outside, _UNKNOWN_WIND_KM_S, _ERROR_KM_S))
    ends_km = lines.half_km[:, None] * np.array([-1, 1])
    lon, lat = upwind(lines, winds, ends_km, np.zeros(1))
    next_lon, next_lat = upwind(lines, winds, ends_km, -np.ones(1))
    # Each line's bounding box, and how its four sides move in a second and for each km of margin.
    box = np.column_stack([lon.min(1), lat.min(1), lon.max(1), lat.max(1)])
    velocity = np.column_stack([(next_lon - lon).mean(1), (next_lat - lat).mean(1)] * 2)
    outwards = np.column_stack([1 / lines.km_per_lon, np.full(size, 1 / KM_PER_DEGREE)] * 2) * [-1, -1, 1, 1]
    frame_start, passed = lines.frame.searchsorted(np.arange(len(frame_s) + 1)), []
    for frame in np.unique(lines.frame):
        oldest = max(frame - MOST_FRAMES_APART, frame_s.searchsorted(frame_s[frame] - longest_gap_s - 1))
        start, stop = frame_start[frame : frame + 2]
        earlier = np.arange(frame_start[oldest], stop)
        elapsed_s = (frame_s[frame] - frame_s[lines.frame[earlier]])[:, None]
        margin_km = _NOISE_KM + (_SHEAR_KM_S + records.wind_error_km_s[earlier, None]) * elapsed_s
        moved = box[earlier] + velocity[earlier] * elapsed_s + outwards[earlier] * np.maximum(margin_km, _GAP_KM)
        boxes, wanted = shapely.box(*box[start:stop].T), shapely.box(*np.vstack([moved, box[earlier]]).T)
        asked, hit = shapely.STRtree(boxes).query(wanted)
        keys = np.sort(np.tile(earlier, 2)[asked] * size + start + hit)
        keys = keys[np.diff(keys, prepend=-1) != 0]  # several times quicker than np.unique
        passed.append(keys[_within_gates(*np.divmod(keys, size), records, winds.motion)])
    earlier, later = np.divmod(np.concatenate(passed), size)
    return Pairs(earlier, later, np.zeros(len(earlier)))


@compiled
def _within_gates(earlier: np.ndarray, later: np.ndarray, lines: np.ndarray, motion: np.ndarray) -> np.ndarray:
    passes = np.zeros(len(earlier), np.bool_)
    for n in range(len(earlier)):
        a, b = earlier[n], later[n]
        elapsed_s, placement = lines[b].time_s - lines[a].time_s, place(lines[a], lines[b])
        _, _, angle_rad = residual(placement, motion[a, CRUISE_LEVEL], motion[b, CRUISE_LEVEL], elapsed_s)
        shorter_km = 2 * min(lines[a].half_km, lines[b].half_km)
        if a >= b or abs(angle_rad) > _NOISE_RAD + _TURN_RAD_S * elapsed_s + _NOISE_KM / shorter_km:
            continue
        for level in range(GROUND + 1):
            along_km, across_km, angle_rad = residual(placement, motion[a, level], motion[b, level], elapsed_s)
            allowed_km = _NOISE_KM + lines[a].wind_error_km_s * elapsed_s + abs(along_km) * (abs(angle_rad) + 0.02)
            if abs(along_km) < lines[a].half_km + lines[b].half_km + _GAP_KM and abs(across_km) < allowed_km:
                passes[n] = True
                break
    return passes
