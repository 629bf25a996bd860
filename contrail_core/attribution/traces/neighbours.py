"""What the contrails of other flights say about each station: the wind's remaining error, whether contrails form at
its level, and how far the images are misplaced. No flight has a part in its own wind, so that none confirms itself."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from contrail_core.attribution.traces.paths import Prior
from contrail_core.attribution.traces.strips import SLOTS, Strips


class _Box(NamedTuple):
    side_km: float
    depth_m: float
    duration_s: float


_REGION = _Box(600.0, 1e5, 21_600.0)  # at all heights
_BROAD, _FINE = _Box(240.0, 1_500.0, 10_800.0), _Box(90.0, 500.0, 5_400.0)
# In shares of a box along x, y, height and time. The mean over grids laid like this fades with distance.
_STAGGERS = np.array([[0, 0, 0, 0], [0.25, 0.75, 0.5, 0.5], [0.5, 0.25, 0.75, 0.25], [0.75, 0.5, 0.25, 0.75]])
_OWN_DRIFT_M_S = 0.45  # shared with no other contrail
_STATIONS_PER_MEASUREMENT = 4  # neighbours along a flight share their errors
_OFFSET_NOISE_KM = 1.0
_MISPLACEMENT_KM, _JITTER_KM = 1.5, 0.4  # of all frames, and of one against the rest
_OLDEST_MEASURED_S = 4_800.0


@dataclass(frozen=True)
class Neighbourhood:
    """Boxes in space and time on staggered grids. For each grid, a number for every station."""

    box: list[np.ndarray]
    box_and_flight: list[np.ndarray]

    def others(self, values: np.ndarray) -> np.ndarray:
        """For each station, the sum of a value over the stations of other flights in its box."""
        sums = [
            np.bincount(box, values)[box] - np.bincount(own, values)[own]
            for box, own in zip(self.box, self.box_and_flight, strict=True)
        ]
        return np.mean(sums, axis=0)

    def take(self, stations: np.ndarray) -> "Neighbourhood":
        return Neighbourhood([each[stations] for each in self.box], [each[stations] for each in self.box_and_flight])


@dataclass(frozen=True)
class Neighbours:
    region: Neighbourhood
    broad: Neighbourhood
    fine: Neighbourhood
    across: np.ndarray  # (x or y, station): the unit vector across the trace

    def take(self, stations: np.ndarray) -> "Neighbours":
        region, broad, fine = (near.take(stations) for near in (self.region, self.broad, self.fine))
        return Neighbours(region, broad, fine, self.across[:, stations])


def neighbours_of(stations: pd.DataFrame, strips: Strips) -> Neighbours:
    """Each station is placed where it is seen nearest to half an hour after the aircraft."""
    cell = np.arange(len(stations)), np.where(strips.seen, np.abs(strips.age_s - 1_800), np.inf).argmin(axis=1)
    born_s = stations["born_s"].to_numpy()
    place = np.column_stack([strips.x_km[cell], strips.y_km[cell], stations["pressure_altitude_m"], born_s])

    def neighbourhood(size: _Box) -> Neighbourhood:
        boxes = []
        for stagger in _STAGGERS:
            corner = np.floor(place / [size.side_km, *size] + stagger).astype(np.int64)
            boxes.append(pd.factorize(corner @ (1 << np.array([0, 10, 20, 30])))[0])
        return Neighbourhood(boxes, [pd.factorize(box << 32 | strips.flight)[0] for box in boxes])

    across = np.stack([-strips.along_y[cell], strips.along_x[cell]]).astype(float)
    return Neighbours(neighbourhood(_REGION), neighbourhood(_BROAD), neighbourhood(_FINE), across)


def contrail_shares(neighbours: Neighbours, shows: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """(station, 6): for the region, the broad and the fine box, a share and how far it can be trusted, from 0 to 1.

    For each station, `shows` is the probability that its contrail shows at some time, and `marked` how much of the
    mask its path lies on. In the boxes the share is that of other flights' stations with a contrail. In the region it
    is that of their marked paths, which is low where the traffic is not that which made the contrails.
    """
    columns = []
    for near, weight in ((neighbours.region, marked), (neighbours.broad, 1), (neighbours.fine, 1)):
        count = near.others(weight * np.ones(len(shows)))
        columns += [near.others(weight * shows) / (count + 3), count / (count + 15)]
    return np.column_stack(columns)


def refit_prior(
    strips: Strips, neighbours: Neighbours, offset_km: np.ndarray, shows: np.ndarray, uncertainty_m_s: np.ndarray
) -> Prior:
    """From where the contrails were found, each weighted by how surely it shows."""
    weight = np.where(strips.age_s < _OLDEST_MEASURED_S, shows**2, 0) / _OFFSET_NOISE_KM**2
    age_ks = strips.age_s / 1000
    shift_km = _misplacement_km(strips, neighbours.across, offset_km, weight)
    information = (weight * age_ks**2).sum(axis=1) + 1e-9
    drift_m_s = (weight * age_ks * (offset_km - shift_km)).sum(axis=1) / information
    precision = shows.max(axis=1) / (_OWN_DRIFT_M_S**2 + 1 / information) / _STATIONS_PER_MEASUREMENT

    # The error that the blind lines left is taken to be half broad and half fine.
    variance, error_m_s = uncertainty_m_s**2 / 2, np.zeros_like(neighbours.across)
    doubt = np.full(len(variance), _OWN_DRIFT_M_S**2)
    x, y = neighbours.across
    for near in (neighbours.broad, neighbours.fine):
        xx, xy, yy = (near.others(precision * product) for product in (x * x, x * y, y * y))
        pull_x = near.others(precision * drift_m_s * x) - xx * error_m_s[0] - xy * error_m_s[1]
        pull_y = near.others(precision * drift_m_s * y) - xy * error_m_s[0] - yy * error_m_s[1]
        xx, yy = xx + 1 / variance, yy + 1 / variance
        determinant = xx * yy - xy**2
        error_m_s += np.stack([yy * pull_x - xy * pull_y, xx * pull_y - xy * pull_x]) / determinant
        doubt += (yy * x * x - 2 * xy * x * y + xx * y * y) / determinant
    return Prior((error_m_s * neighbours.across).sum(axis=0), np.sqrt(doubt), shift_km)


def _misplacement_km(strips: Strips, across: np.ndarray, offset_km: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """For each cell, across its trace. A straight line in age is fitted to each station's offsets: the lines' values at
    age zero give the misplacement of all frames, and the residuals each frame's own."""
    age_ks = strips.age_s / 1000
    total = weight.sum(axis=1, keepdims=True) + 1e-6
    mean_ks, mean_km = ((weight * values).sum(axis=1, keepdims=True) / total for values in (age_ks, offset_km))
    scatter = (weight * (age_ks - mean_ks) ** 2).sum(axis=1, keepdims=True) + 1e-6
    slope = (weight * (age_ks - mean_ks) * offset_km).sum(axis=1, keepdims=True) / scatter
    at_birth_km, precision = mean_km - slope * mean_ks, 1 / (1 / total + mean_ks**2 / scatter)
    common_km = _fit_vectors(np.zeros(len(total), int), across, at_birth_km[:, 0], precision[:, 0], _MISPLACEMENT_KM)
    residual_km = offset_km - at_birth_km - slope * age_ks
    frame = (strips.first_period - strips.first_period.min())[:, None] + np.arange(SLOTS)
    own_km = _fit_vectors(frame.ravel(), across.repeat(SLOTS, axis=1), residual_km.ravel(), weight.ravel(), _JITTER_KM)
    shift_km = common_km + own_km
    return (shift_km[frame, 1] * strips.along_x - shift_km[frame, 0] * strips.along_y).astype(np.float32)


def _fit_vectors(
    group: np.ndarray, across: np.ndarray, measured_km: np.ndarray, precision: np.ndarray, prior_km: float
) -> np.ndarray:
    """(group, x or y): the vector whose components across the traces were measured, by ridge regression."""
    used = np.flatnonzero(precision > 1e-3)
    (x, y), measured_km = across[:, used], measured_km[used]
    xx, xy, yy, pull_x, pull_y = (
        np.bincount(group[used], precision[used] / _STATIONS_PER_MEASUREMENT * product, group.max() + 1)
        for product in (x * x, x * y, y * y, x * measured_km, y * measured_km)
    )
    normal = np.array([[xx, xy], [xy, yy]]).transpose(2, 0, 1) + np.eye(2) / prior_km**2
    return np.linalg.solve(normal, np.column_stack([pull_x, pull_y])[..., None])[..., 0]
