"""A Gaussian process for the wind's error, solved among each place's nearest measurements.

A line shows only the wind across itself, so a measurement is of one component. It is made at two points, the two halves
of a line, which together also give its turning. Speeds are in m/s.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from contrail_core.attribution.parameters import Kernel, evenly, maximise_posterior
from contrail_core.base.geometry.geodesy import to_earth_centred_m
from contrail_core.base.workers import spread

_NEIGHBOURS = 20  # further measurements are screened by these
_OWN_MEASUREMENTS = 8  # asked for in addition, since a track's own are passed over
_KM_PER_S = 0.025  # an hour counts as 90 km in finding neighbours
_BLOCKS = 120
_PLACES_AT_ONCE = 128  # so that the matrices stay in the processor's cache
_ROUNDING_VARIANCE = 1e-3  # what single precision may lose
_PLACE, _UNIT, _TIME = slice(0, 3), slice(3, 6), 6  # the parts of a point
_MEAN_AND_HALF_DIFFERENCE = np.array([[0.5, 0.5], [-0.5, 0.5]], np.float32)


class Measurements(NamedTuple):
    points: np.ndarray  # (measurement, half, part): see `points_at`
    error_m_s: np.ndarray  # (measurement, half): the true wind less the weather's
    mean_variance: np.ndarray  # of the noise in the mean of the two halves
    half_difference_variance: np.ndarray
    altitude_m: np.ndarray
    track: np.ndarray


NO_MEASUREMENTS = Measurements(np.zeros((0, 2, 7)), np.zeros((0, 2)), *np.zeros((4, 0)))


class _Separations(NamedTuple):
    """Between each point of one set and each of another."""

    km2: np.ndarray
    s2: np.ndarray
    cosine: np.ndarray  # between the two components
    transverse_km2: np.ndarray  # the same without its part along the line between the points, times km2


def points_at(lon: np.ndarray, lat: np.ndarray, time_s: np.ndarray, east: Any, north: Any) -> np.ndarray:
    """Along a last axis: the place in Earth-centred km, the unit vector (east, north) in those axes, and the time."""
    place_km = np.moveaxis(to_earth_centred_m(lon, lat) / 1000, -1, 0)
    lon, lat = np.radians(lon), np.radians(lat)
    inwards = north * np.sin(lat)
    unit = -east * np.sin(lon) - inwards * np.cos(lon), east * np.cos(lon) - inwards * np.sin(lon), north * np.cos(lat)
    return np.stack(np.broadcast_arrays(*place_km, *unit, time_s), -1)


def fit_kernel(measured: Measurements, start: Kernel, prior: Kernel, steps: int) -> Kernel:
    """Eq. 23, with the likelihood of small blocks of neighbouring measurements."""
    if not (steps and len(measured.track)):
        return start
    centres = measured.points[evenly(len(measured.track), min(_BLOCKS, len(measured.track) // 4 + 1))]
    blocks = _nearest(KDTree(_middles_km(measured.points)), centres, _NEIGHBOURS)
    near = Measurements(*(column[blocks] for column in measured))
    points, errors = _relative(near.points, centres), near.error_m_s.reshape(len(blocks), -1, 1)
    apart = _separations(points, points)

    def log_likelihoods(trial: Kernel) -> np.ndarray:
        # Not by Cholesky: Eq. 27 is for a plane, and over a continent it need not be quite positive definite.
        covariance = _covariance(near, apart, trial)
        misfit = np.abs(np.sum(errors * np.linalg.solve(covariance, errors), (1, 2)))
        return np.asarray(np.linalg.slogdet(covariance).logabsdet + misfit) / -2

    weight = min(len(measured.track) / blocks.size, 1.0)  # overlapping blocks count the same measurements again
    return maximise_posterior(log_likelihoods, start, prior, steps, weight, threads=1)


def predict(
    measured: Measurements, k: Kernel, points: np.ndarray, track: np.ndarray, altitudes_m: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Eq. 28 at `points` (place, time, half, part), from the measurements near each place but those of its `track`.

    Returns the values and their variances, each as (place, time, mean or half difference, altitude).
    """
    tree, first_places = KDTree(_middles_km(measured.points)), range(0, len(points), _PLACES_AT_ONCE)
    nearest = _nearest(tree, points[:, 0], _NEIGHBOURS + _OWN_MEASUREMENTS)
    others_first = (measured.track[nearest] == track[:, None]).argsort(1, kind="stable")
    nearest = np.take_along_axis(nearest, others_first[:, :_NEIGHBOURS], 1)

    def from_place(first: int) -> np.ndarray:
        places = slice(first, first + _PLACES_AT_ONCE)
        near = Measurements(*(column[nearest[places]] for column in measured))
        return _condition(near, near.track != track[places, None], k, points[places], altitudes_m)

    expected, explained = np.concatenate(list(spread(from_place, first_places)), 1)
    halves = _relative(points[:, :, None], points)
    own = _separations(halves, halves)
    prior = sum(_horizontal(own, k)) + k.own_m_s**2 * own.cosine + k.white_m_s**2 * np.eye(2)
    prior = (_MEAN_AND_HALF_DIFFERENCE @ prior @ _MEAN_AND_HALF_DIFFERENCE.T).diagonal(0, -2, -1)
    return expected, np.maximum(prior[..., None].astype(np.float32) - explained, _ROUNDING_VARIANCE)


def _condition(
    near: Measurements, is_used: np.ndarray, k: Kernel, points: np.ndarray, altitudes_m: np.ndarray
) -> np.ndarray:
    """The expected values, and the variances that are explained. `near` has a first axis for the places."""
    places, times = points.shape[:2]
    halves, wanted = _relative(near.points, points[:, 0]), _relative(points, points[:, 0])
    near = near._replace(mean_variance=near.mean_variance + 1e6 * ~is_used)
    near = near._replace(half_difference_variance=near.half_difference_variance + 1e6 * ~is_used)
    inverse = np.linalg.inv(_covariance(near, _separations(halves, halves), k))
    by_height = _vertical((near.altitude_m.repeat(2, 1)[..., None] - altitudes_m).astype(np.float32), k)
    combine = np.kron(np.eye(times, dtype=np.float32), _MEAN_AND_HALF_DIFFERENCE.T)
    by_place = np.stack(_horizontal(_separations(halves, wanted), k), -2) @ combine
    cross = by_place.swapaxes(2, 3) @ np.stack(by_height, 2)
    cross = cross.reshape(places, halves.shape[1], 2 * times * len(altitudes_m)).astype(float)
    weights, errors = inverse @ cross, near.error_m_s.reshape(places, 1, halves.shape[1])
    expected, explained = (errors @ weights)[:, 0], np.einsum("pij,pij->pj", cross, weights)
    return np.reshape([expected, explained], (2, places, times, 2, -1)).astype(np.float32)


def _nearest(tree: KDTree, points: np.ndarray, count: int) -> np.ndarray:
    if not tree.n:
        return np.zeros((len(points), 0), np.int64)
    return np.asarray(tree.query(_middles_km(points), np.arange(min(count, tree.n)) + 1)[1])


def _middles_km(points: np.ndarray) -> np.ndarray:
    return np.column_stack([points[..., _PLACE].mean(1), points[..., _TIME].mean(1) * _KM_PER_S])


def _relative(points: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """Points (..., n, half, part) as (..., point, part), counted from `origins` (..., half, part) so that single
    precision will do."""
    moved = points - (origins[..., :1, :] * [1, 1, 1, 0, 0, 0, 1])[..., None, :, :]
    return moved.reshape(*moved.shape[:-3], 2 * moved.shape[-3], 7).astype(np.float32)


def _separations(a: np.ndarray, b: np.ndarray) -> _Separations:
    b = b.swapaxes(-1, -2)
    place_a, unit_a, place_b, unit_b = a[..., _PLACE], a[..., _UNIT], b[..., _PLACE, :], b[..., _UNIT, :]
    km2 = (place_a**2).sum(-1, keepdims=True) + (place_b**2).sum(-2, keepdims=True) - 2 * place_a @ place_b
    along_a = (place_a * unit_a).sum(-1, keepdims=True) - unit_a @ place_b
    along_b = place_a @ unit_b - (place_b * unit_b).sum(-2, keepdims=True)
    cosine, s2 = unit_a @ unit_b, (a[..., _TIME, None] - b[..., None, _TIME, :]) ** 2
    return _Separations(km2, s2, cosine, km2 * cosine - along_a * along_b)


def _horizontal(apart: _Separations, k: Kernel) -> list[np.ndarray]:
    """Eq. 27 at one height: the broad and the fine covariance."""
    # In flow without divergence, the components across the line between two points lose their correlation sooner.
    rotational = k.rotational_odds / (1 + k.rotational_odds)
    return [
        size_m_s**2
        * _bell(apart.km2 / length_km**2 + apart.s2 / duration_s**2)
        * (apart.cosine - apart.transverse_km2 * (rotational / length_km**2))
        for size_m_s, length_km, duration_s in ((k.broad_m_s, k.broad_km, k.broad_s), (k.fine_m_s, k.fine_km, k.fine_s))
    ]


def _vertical(apart_m: np.ndarray, k: Kernel) -> list[np.ndarray]:
    """Eq. 27: the broad and the fine correlation between two heights."""
    return [_bell((apart_m / depth_m) ** 2) for depth_m in (k.broad_depth_m, k.fine_depth_m)]


def _bell(squares: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(squares, 30) / -2)  # smaller numbers would only slow the products down


def _covariance(near: Measurements, apart: _Separations, k: Kernel) -> np.ndarray:
    """Eq. 27 among the halves of each row of measurements, with their noise."""
    altitude_m, track = near.altitude_m.astype(np.float32).repeat(2, 1), near.track.repeat(2, 1)
    broad, fine = _horizontal(apart, k)
    broad_share, fine_share = _vertical(altitude_m[..., None] - altitude_m[:, None], k)
    own = k.own_m_s**2 * apart.cosine * (track[..., None] == track[:, None])
    covariance = (broad * broad_share + fine * fine_share + own).astype(float)
    variance = near.mean_variance + near.half_difference_variance + k.white_m_s**2 + _ROUNDING_VARIANCE
    for half in (np.arange(0, track.shape[1], 2), np.arange(1, track.shape[1], 2)):
        covariance[:, half, half] += variance
        covariance[:, half, half ^ 1] += near.mean_variance - near.half_difference_variance
    return covariance
