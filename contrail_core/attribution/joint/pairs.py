"""Which lines could be one contrail, in one frame or some frames apart."""

import numpy as np
import shapely

from contrail_core.advection.compiling import compiled
from contrail_core.attribution.joint.motion import (
    CRUISE_LEVEL,
    HALF,
    LEVELS,
    TIME,
    Winds,
    departure,
    relate,
    shapes_of,
    upwind,
)
from contrail_core.attribution.lines import Lines, unwrapped
from contrail_core.geometry.geodesy import KM_PER_DEGREE

MOST_FRAMES_APART = 8
_SHEAR_KM_S = 0.025  # how much the wind at another height may differ from that at cruise level
_ERROR_KM_S = 0.010  # three times the wind's error
_UNKNOWN_WIND_KM_S = 0.060
_NOISE_KM, _NOISE_RAD, _TURN_RAD_S = 4.0, np.radians(10), 8e-5
_GAP_KM = 40.0  # between two pieces, along the line


def find_pairs(lines: Lines, winds: Winds, frame_s: np.ndarray, longest_gap_s: float) -> np.ndarray:
    """(pair, earlier or later line). The gates are wide; the likelihood decides."""
    lines, shapes = unwrapped(lines), shapes_of(lines)
    ends_km = lines.half_km[:, None] * np.array([-1, 1])
    lon, lat = upwind(lines, winds, ends_km, np.zeros(1))
    moved_lon, moved_lat = upwind(lines, winds, ends_km, -np.ones(1))
    corners = np.column_stack([lon.min(1), lat.min(1), lon.max(1), lat.max(1)])
    velocity = np.tile(np.column_stack([(moved_lon - lon)[:, 0], (moved_lat - lat)[:, 0]]), 2)
    outwards = np.column_stack([1 / lines.km_per_lon, np.full(len(lon), 1 / KM_PER_DEGREE)] * 2) * [-1, -1, 1, 1]
    slack_km_s = np.where(winds.outside, _UNKNOWN_WIND_KM_S, _ERROR_KM_S)
    edges, pairs = lines.frame.searchsorted(np.arange(len(frame_s) + 1)), [np.zeros((0, 2), np.int64)]
    for frame in np.unique(lines.frame):
        oldest = max(frame - MOST_FRAMES_APART, frame_s.searchsorted(frame_s[frame] - longest_gap_s - 1))
        earlier = np.arange(edges[oldest], edges[frame + 1])
        dt = (frame_s[frame] - frame_s[lines.frame[earlier]])[:, None]
        margin_km = np.maximum(_GAP_KM, _NOISE_KM + (_SHEAR_KM_S + slack_km_s[earlier, None]) * dt)
        moved = corners[earlier] + velocity[earlier] * dt + outwards[earlier] * margin_km
        tree = shapely.STRtree(shapely.box(*corners[edges[frame] : edges[frame + 1]].T))
        near = tree.query(np.append(shapely.box(*moved.T), shapely.box(*corners[earlier].T)))
        keys = np.unique(earlier[near[0] % len(earlier)] * len(lon) + near[1] + edges[frame])
        found = np.column_stack(np.divmod(keys, len(lon)))
        pairs.append(found[_within_gates(found, shapes, winds.motion, slack_km_s)])
    return np.concatenate(pairs)


@compiled
def _within_gates(pairs: np.ndarray, shapes: np.ndarray, motion: np.ndarray, slack_km_s: np.ndarray) -> np.ndarray:
    passes = np.zeros(len(pairs), np.bool_)
    for n in range(len(pairs)):
        a, b = pairs[n, 0], pairs[n, 1]
        dt, relation = shapes[b, TIME] - shapes[a, TIME], relate(shapes, a, b)
        turn_limit = _NOISE_RAD + _TURN_RAD_S * dt + _NOISE_KM / (2 * min(shapes[a, HALF], shapes[b, HALF]))
        if a >= b or abs(departure(motion, a, b, CRUISE_LEVEL, dt, relation)[2]) > turn_limit:
            continue
        for level in range(LEVELS + 1):
            slide_km, step_km, turn_rad = departure(motion, a, b, level, dt, relation)
            beside = abs(slide_km) < shapes[a, HALF] + shapes[b, HALF] + _GAP_KM
            if beside and abs(step_km) < _NOISE_KM + slack_km_s[a] * dt + abs(slide_km) * (abs(turn_rad) + 0.02):
                passes[n] = True
                break
    return passes
