"""What the contrails of other flights say about each stretch: the wind's remaining error, whether contrails form at
its level, and how far the images are misplaced. No flight has a part in its own wind, so that none confirms itself."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from contrail_core.attribution.traces.paths import Prior
from contrail_core.attribution.traces.strips import SLOTS, Strips


class _BoxSize(NamedTuple):
    side_km: float
    depth_m: float
    duration_s: float


_REGION = _BoxSize(600.0, 1e5, 21_600.0)  # at all heights
_BROAD, _FINE = _BoxSize(240.0, 1_500.0, 10_800.0), _BoxSize(90.0, 500.0, 5_400.0)
# In shares of a box along x, y, height and time. The mean over grids laid like this fades with distance.
_STAGGERS = np.array([[0, 0, 0, 0], [0.25, 0.75, 0.5, 0.5], [0.5, 0.25, 0.75, 0.25], [0.75, 0.5, 0.25, 0.75]])
OWN_DRIFT_M_S = 1.0  # which no other contrail shares: the first guess, between tidy contrails and real ones
NEIGHBOURHOOD_FEATURES = tuple(
    f"{box}_{share}" for box in ("region", "broad", "fine") for share in ("first", "chance", "last", "trust")
)
_USUAL_SHARE, _FEW_STRETCHES = 0.02, 50
_STRETCHES_PER_MEASUREMENT = 4  # neighbours along a flight share their errors
_OFFSET_NOISE_KM = 1.0
_MISPLACEMENT_KM, _JITTER_KM = 1.5, 0.4  # of all frames, and of one against the rest
_OLDEST_MEASURED_S = 4_800.0


@dataclass(frozen=True)
class Neighbourhood:
    """Boxes in space and time on staggered grids. For each grid, a number for every stretch."""

    box: list[np.ndarray]
    box_and_flight: list[np.ndarray]

    def others(self, values: np.ndarray) -> np.ndarray:
        """For each stretch, the sum of a value over the stretches of other flights in its box."""
        sums = [
            np.bincount(box, values)[box] - np.bincount(own, values)[own]
            for box, own in zip(self.box, self.box_and_flight, strict=True)
        ]
        return np.mean(sums, axis=0)

    def take(self, stretches: np.ndarray) -> "Neighbourhood":
        return Neighbourhood([each[stretches] for each in self.box], [each[stretches] for each in self.box_and_flight])


@dataclass(frozen=True)
class Surroundings:
    region: Neighbourhood
    broad: Neighbourhood
    fine: Neighbourhood
    across: np.ndarray  # (x or y, stretch): the unit vector across the trace

    def take(self, stretches: np.ndarray) -> "Surroundings":
        region, broad, fine = (near.take(stretches) for near in (self.region, self.broad, self.fine))
        return Surroundings(region, broad, fine, self.across[:, stretches])


def neighbours_of(stretches: pd.DataFrame, strips: Strips) -> Surroundings:
    """Each stretch is placed where it is seen nearest to half an hour after the aircraft."""
    cell = np.arange(len(stretches)), np.where(strips.seen, np.abs(strips.age_s - 1_800), np.inf).argmin(axis=1)
    born_s = stretches["born_s"].to_numpy()
    place = np.column_stack([strips.x_km[cell], strips.y_km[cell], stretches["pressure_altitude_m"], born_s])

    def neighbourhood(size: _BoxSize) -> Neighbourhood:
        boxes = []
        for stagger in _STAGGERS:
            corner = np.floor(place / [size.side_km, *size] + stagger).astype(np.int64)
            boxes.append(pd.factorize(corner @ (1 << np.array([0, 10, 20, 30])))[0])
        return Neighbourhood(boxes, [pd.factorize(box << 32 | strips.flight)[0] for box in boxes])

    across = np.stack([-strips.along_y[cell], strips.along_x[cell]]).astype(float)
    return Surroundings(neighbourhood(_REGION), neighbourhood(_BROAD), neighbourhood(_FINE), across)


def contrail_shares(
    neighbours: Surroundings, at_first: np.ndarray, by_chance: np.ndarray, at_last: np.ndarray
) -> pd.DataFrame:
    """NEIGHBOURHOOD_FEATURES: in each box, the shares of other flights' stretches that seem to have a contrail.

    The arrays hold that probability for each stretch: in the first round, for its decoy, and in the latest round.
    Lines without a flight raise the first two alike. Only traffic that makes contrails sets them apart.
    """
    columns = []
    for near in (neighbours.region, neighbours.broad, neighbours.fine):
        count = near.others(np.ones(len(at_first))) + _FEW_STRETCHES
        shares = ((near.others(it) + _USUAL_SHARE * _FEW_STRETCHES) / count for it in (at_first, by_chance, at_last))
        columns += [*(np.log(share / _USUAL_SHARE) / 2 for share in shares), 2 - 2 * np.sqrt(_FEW_STRETCHES / count)]
    return pd.DataFrame(dict(zip(NEIGHBOURHOOD_FEATURES, columns, strict=True)), dtype=np.float32)


def refit_prior(
    strips: Strips, neighbours: Surroundings, offset_km: np.ndarray, shows: np.ndarray, uncertainty_m_s: np.ndarray
) -> Prior:
    """From where the contrails were found, each weighted by how surely it shows."""
    weight = np.where(strips.age_s < _OLDEST_MEASURED_S, shows**2, 0) / _OFFSET_NOISE_KM**2
    age_ks = strips.age_s / 1000
    shift_km = _misplacement_km(strips, neighbours.across, offset_km, weight)
    information = (weight * age_ks**2).sum(axis=1) + 1e-9
    drift_m_s = (weight * age_ks * (offset_km - shift_km)).sum(axis=1) / information
    counts = shows.max(axis=1) / _STRETCHES_PER_MEASUREMENT

    def expected(own_variance: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        return _drift_of_others(neighbours, drift_m_s, counts / (own_variance + 1 / information), uncertainty_m_s)

    # How much the contrails of a region differ from their neighbours is learnt too, with a prior worth ten of them.
    first_m_s, first_variance = expected(OWN_DRIFT_M_S**2)
    counts_now = counts * information / (information + 1)
    excess = np.minimum((drift_m_s - first_m_s) ** 2, 9) - first_variance.clip(max=1)
    own_variance = (neighbours.region.others(counts_now * excess) + 10 * OWN_DRIFT_M_S**2) / (
        neighbours.region.others(counts_now) + 10
    )
    expected_m_s, variance = expected(own_variance := own_variance.clip(0.2))
    return Prior(expected_m_s, np.sqrt(variance + own_variance), shift_km)


def _drift_of_others(
    neighbours: Surroundings, drift_m_s: np.ndarray, precision: np.ndarray, uncertainty_m_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The wind's error across each trace and its variance, by ridge regression in the broad box and then the fine."""
    prior_variance = uncertainty_m_s**2 / 2 + 0.1
    error_m_s, variance, (x, y) = np.zeros_like(neighbours.across), np.zeros(len(precision)), neighbours.across
    for near in (neighbours.broad, neighbours.fine):
        xx, xy, yy = (near.others(precision * product) for product in (x * x, x * y, y * y))
        pull_x = near.others(precision * drift_m_s * x) - xx * error_m_s[0] - xy * error_m_s[1]
        pull_y = near.others(precision * drift_m_s * y) - xy * error_m_s[0] - yy * error_m_s[1]
        xx, yy = xx + 1 / prior_variance, yy + 1 / prior_variance
        determinant = xx * yy - xy**2
        error_m_s += np.stack([yy * pull_x - xy * pull_y, xx * pull_y - xy * pull_x]) / determinant
        variance += (yy * x * x - 2 * xy * x * y + xx * y * y) / determinant
    return (error_m_s * neighbours.across).sum(axis=0), variance


def _misplacement_km(strips: Strips, across: np.ndarray, offset_km: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """For each cell, across its trace. A straight line in age is fitted to each stretch's offsets: the lines' values at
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
        np.bincount(group[used], precision[used] / _STRETCHES_PER_MEASUREMENT * product, group.max() + 1)
        for product in (x * x, x * y, y * y, x * measured_km, y * measured_km)
    )
    normal = np.array([[xx, xy], [xy, yy]]).transpose(2, 0, 1) + np.eye(2) / prior_km**2
    return np.linalg.solve(normal, np.column_stack([pull_x, pull_y])[..., None])[..., 0]
