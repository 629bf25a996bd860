"""Which lines are listed: those that the detector is sure of, and the doubtful ones that time or a flight confirms.

A contrail is there again in the next frame, moved by the wind. A coast or a river lies still. Streaks of cirrus drift
too, so a return alone confirms nothing: the line must also be clearer in the frames on both sides.
"""

from itertools import pairwise

import numpy as np
import pandas as pd

from contrail_core.base.columns import ENDS, is_among
from contrail_core.base.geometry.geodesy import offset_km, to_earth_centred_m, wrap_longitude
from contrail_core.base.settings import Settings
from contrail_core.detection.pixels import quick_tree

# The line filters, given lines and users' masks have scores of other kinds, and are never doubted.
_SCORED_ORIGIN = "network"
_LONGEST_STEP_S = 20 * 60
_FASTEST_WIND_KM_S = 0.06
_LARGEST_TURN_DEG = 8.0
_FLAT_MAP_SLACK = 1.1  # distances through the Earth against those on a local map
_STILL_KM = 1.0  # half a pixel
_LEAST_CONFIDENCE = 0.5  # in a flight, for it to confirm a line


def listed(detections: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """The rows of `detections` (DETECTIONS, of any number of frames) that are to be shown to the user.

    It serves before attribution and after it. A contrail's sightings stay or go together, so a contrail is either
    whole or absent.
    """
    doubtful = (detections.origin == _SCORED_ORIGIN) & (detections.score < settings.detection.min_score)
    has_flight = (detections.flight_id != "") & (detections.confidence >= _LEAST_CONFIDENCE)
    kept = _with_their_contrails(detections, ~doubtful | has_flight)
    if not kept.all():
        kept = _with_their_contrails(detections, kept | (score_over_time(detections) >= settings.detection.min_score))
    return detections[kept]


def _with_their_contrails(detections: pd.DataFrame, kept: pd.Series) -> pd.Series:
    ids = detections.contrail_id
    return kept | ((ids != "") & is_among(ids, ids[kept]))


def score_over_time(detections: pd.DataFrame) -> np.ndarray:
    """For each row, the mean score of the same line in the frame before, its own and the one after; NaN if absent."""
    score, (earlier, later) = detections.score.to_numpy(), returning_pairs(detections)
    before, after = np.full((2, len(score)), np.nan)
    before[later], after[earlier] = score[earlier], score[later]
    return (before + score + after) / 3


def returning_pairs(detections: pd.DataFrame) -> np.ndarray:
    """(2, pair): the row numbers of a line, and of the same line in the next frame, where it has moved."""
    ends = detections[ENDS].to_numpy()
    frames = sorted(detections.groupby("frame_time").indices.items())
    pairs = [np.empty((2, 0), int)]
    for (time, rows), (next_time, next_rows) in pairwise(frames):
        step_s = (pd.Timestamp(next_time) - pd.Timestamp(time)).total_seconds()
        if step_s <= _LONGEST_STEP_S:
            one, other = _match(
                _StraightLines(ends[rows]), _StraightLines(ends[next_rows]), _FASTEST_WIND_KM_S * step_s
            )
            pairs.append(np.stack([rows[one], next_rows[other]]))
    return np.concatenate(pairs, axis=1)


class _StraightLines:
    """One frame's lines, each taken as straight."""

    def __init__(self, ends: np.ndarray) -> None:
        lon1, lat1, lon2, lat2 = ends.T
        self.lon, self.lat = lon1 + wrap_longitude(lon2 - lon1) / 2, (lat1 + lat2) / 2
        east_km, north_km = offset_km(lon2, lat2, lon1, lat1)
        self.length_km, self.angle = np.hypot(east_km, north_km), np.arctan2(north_km, east_km)
        self.tree = quick_tree(to_earth_centred_m(self.lon, self.lat) / 1000)


def _match(before: _StraightLines, after: _StraightLines, reach_km: float) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of parallel lines that are each other's nearest within the wind's reach, and do not lie still."""
    radius_km = _FLAT_MAP_SLACK * (reach_km + max(before.length_km.max(), after.length_km.max()) / 2)
    near = before.tree.sparse_distance_matrix(after.tree, radius_km, output_type="ndarray")
    one, other = near["i"], near["j"]
    # Most are too far apart for their own lengths, or not parallel.
    within_reach = near["v"] < _FLAT_MAP_SLACK * (reach_km + np.abs(before.length_km[one] - after.length_km[other]) / 2)
    one, other = one[within_reach], other[within_reach]
    parallel = np.abs(np.sin(before.angle[one] - after.angle[other])) < np.sin(np.radians(_LARGEST_TURN_DEG))
    one, other = one[parallel], other[parallel]
    east_km, north_km = offset_km(after.lon[other], after.lat[other], before.lon[one], before.lat[one])
    angle = np.where(before.length_km[one] > after.length_km[other], before.angle[one], after.angle[other])
    along_km = np.abs(east_km * np.cos(angle) + north_km * np.sin(angle))
    across_km = np.abs(north_km * np.cos(angle) - east_km * np.sin(angle))
    # A short line may be any piece of a long one.
    slid_km = (along_km - np.abs(before.length_km[one] - after.length_km[other]) / 2).clip(0)
    moved_km = np.hypot(slid_km, across_km)

    possible = np.flatnonzero(moved_km < reach_km)
    possible = possible[np.argsort(moved_km[possible], kind="stable")]
    for_earlier, for_later = (possible[np.unique(side[possible], return_index=True)[1]] for side in (one, other))
    nearest = np.intersect1d(for_earlier, for_later)
    moving = nearest[moved_km[nearest] > _STILL_KM]
    return one[moving], other[moving]
