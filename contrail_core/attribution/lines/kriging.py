"""A Gaussian process for the wind's error, solved among each place's nearest measurements.

A line shows only the wind across itself, so a measurement is of one component. It is made at two points, the two halves
of a line, which together also give its turning. Speeds are in m/s.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from contrail_core.attribution.lines.parameters import Kernel, evenly, maximise_posterior
from contrail_core.base.compiling import as_records, compiled, compiled_loosely, helper, inlined
from contrail_core.base.geometry.geodesy import to_earth_centred_m
from contrail_core.base.workers import spread

_NEIGHBOURS = 20  # further measurements are screened by these
_OWN_MEASUREMENTS = 8  # asked for in addition, since a track's own are passed over
_KM_PER_S = 0.025  # an hour counts as 90 km in finding neighbours
_BLOCKS = 120
_PLACES_AT_ONCE = 4_000
_COLUMNS_AT_ONCE = 32  # by the processor; any that are left over it takes one by one
# The mean of the error at two points, and half the second less the first.
_PREDICTION = np.dtype(
    [(name, "f4") for name in ("mean_m_s", "half_difference_m_s", "mean_variance", "half_difference_variance")],
    align=True,
)


class Measurements(NamedTuple):
    points: np.ndarray  # (measurement, half): see `points_at`
    error_m_s: np.ndarray  # (measurement, half): the true wind less the weather's
    mean_variance: np.ndarray  # of the noise in the mean of the two halves
    half_difference_variance: np.ndarray
    altitude_m: np.ndarray
    track: np.ndarray


class _Point(NamedTuple):
    """A record of `points_at`."""

    x_km: float
    y_km: float
    z_km: float
    time_s: float
    unit_x: float
    unit_y: float
    unit_z: float


def points_at(lon: np.ndarray, lat: np.ndarray, time_s: np.ndarray, east: Any, north: Any) -> np.recarray:
    """Places, and the unit vectors (east, north) of the component that is meant there, in Earth-centred axes."""
    x_km, y_km, z_km = np.moveaxis(to_earth_centred_m(lon, lat) / 1000, -1, 0)
    lon, lat = np.radians(lon), np.radians(lat)
    inwards = north * np.sin(lat)
    unit_x, unit_y = -east * np.sin(lon) - inwards * np.cos(lon), east * np.cos(lon) - inwards * np.sin(lon)
    directions = {"unit_x": unit_x, "unit_y": unit_y, "unit_z": north * np.cos(lat)}
    return as_records(np.float64, x_km=x_km, y_km=y_km, z_km=z_km, time_s=np.asarray(time_s, float), **directions)


def fit_kernel(measured: Measurements, start: Kernel, prior: Kernel, steps: int) -> Kernel:
    """Eq. 23, with the likelihood of small blocks of neighbouring measurements."""
    if not len(measured.track):
        return start
    blocks = _nearest(_tree(measured), measured.points[evenly(len(measured.track), _BLOCKS)], _NEIGHBOURS)
    weight = min(len(measured.track) / blocks.size, 1.0)  # overlapping blocks count the same measurements again
    return maximise_posterior(lambda trial: _log_likelihoods(measured, blocks, trial), start, prior, steps, weight)


def predict(
    measured: Measurements, kernel: Kernel, points: np.ndarray, track: np.ndarray, altitudes_m: np.ndarray
) -> np.recarray:
    """Eq. 28 at `points` (place, time, half), from the measurements near each place but those of its own `track`.

    Returns (place, time, altitude) of _PREDICTION.
    """
    tree = _tree(measured)

    def from_place(first: int) -> np.ndarray:
        places = slice(first, first + _PLACES_AT_ONCE)
        nearest = _nearest(tree, points[places, 0], _NEIGHBOURS + _OWN_MEASUREMENTS)
        return _predict(measured, kernel, points[places], track[places], altitudes_m, nearest)

    return np.concatenate(list(spread(from_place, range(0, len(points), _PLACES_AT_ONCE)))).view(np.recarray)


def _tree(measured: Measurements) -> KDTree:
    return KDTree(_middles_km(measured.points))


def _nearest(tree: KDTree, points: np.ndarray, count: int) -> np.ndarray:
    if not tree.n:
        return np.zeros((len(points), 0), np.int64)
    _, nearest = tree.query(_middles_km(points), np.arange(min(count, tree.n)) + 1)
    return nearest


def _middles_km(points: np.ndarray) -> np.ndarray:
    axes = points["x_km"], points["y_km"], points["z_km"], points["time_s"] * _KM_PER_S
    return np.column_stack([axis.mean(1) for axis in axes])


@helper
def _halves(measured: Measurements, chosen: np.ndarray) -> np.ndarray:
    """The points of some measurements as (field, point), which the processor reads several points at once."""
    fields = np.empty((7, 2 * len(chosen)))
    for i in range(2 * len(chosen)):
        a = measured.points[chosen[i // 2], i % 2]
        for field, value in enumerate((a.x_km, a.y_km, a.z_km, a.time_s, a.unit_x, a.unit_y, a.unit_z)):
            fields[field, i] = value
    return fields


@inlined
def _point(fields: np.ndarray, i: int) -> _Point:
    return _Point(fields[0, i], fields[1, i], fields[2, i], fields[3, i], fields[4, i], fields[5, i], fields[6, i])


@inlined
def _bell(squares: float) -> float:
    """exp(-squares / 2) within 1e-10, as the 256th power of a Taylor series. The library takes one number at a time."""
    x = min(squares, 100.0) * (-1 / 512)
    power = 1 + x * (1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5))))
    return (((power**4) ** 4) ** 4) ** 4


@inlined
def _horizontal(a: _Point, b: _Point, k: Kernel) -> tuple[float, float, float]:
    """Eq. 27 at one height: the broad and the fine covariance of two points, and the cosine between the components."""
    x, y, z = a.x_km - b.x_km, a.y_km - b.y_km, a.z_km - b.z_km
    km2, s2 = x * x + y * y + z * z, (a.time_s - b.time_s) ** 2
    cosine = a.unit_x * b.unit_x + a.unit_y * b.unit_y + a.unit_z * b.unit_z
    radial = (x * a.unit_x + y * a.unit_y + z * a.unit_z) * (x * b.unit_x + y * b.unit_y + z * b.unit_z)
    # In flow without divergence, the components across the line between two points lose their correlation sooner.
    transverse = (km2 * cosine - radial) * k.rotational_odds / (1 + k.rotational_odds)
    broad = _bell(km2 / k.broad_km**2 + s2 / k.broad_s**2) * (cosine - transverse / k.broad_km**2)
    fine = _bell(km2 / k.fine_km**2 + s2 / k.fine_s**2) * (cosine - transverse / k.fine_km**2)
    return k.broad_m_s**2 * broad, k.fine_m_s**2 * fine, cosine


@inlined
def _vertical(apart_m: float, k: Kernel) -> tuple[float, float]:
    """Eq. 27: the broad and the fine correlation between two heights."""
    return _bell((apart_m / k.broad_depth_m) ** 2), _bell((apart_m / k.fine_depth_m) ** 2)


@helper
def _covariance(measured: Measurements, chosen: np.ndarray, halves: np.ndarray, k: Kernel) -> np.ndarray:
    """Eq. 27 between the `_halves` of some measurements, with their noise. The upper triangle is not to be read."""
    size = 2 * len(chosen)
    covariance, broad_share, fine_share = np.empty((size, size)), np.empty(size), np.empty(size)
    altitude_m, track = measured.altitude_m[chosen].repeat(2), measured.track[chosen].repeat(2)
    for m, a in enumerate(chosen):
        columns = min((2 * m + 5) // 4 * 4, size)  # up to the diagonal, in the processor's whole fours
        for j in range(columns):
            broad_share[j], fine_share[j] = _vertical(measured.altitude_m[a] - altitude_m[j], k)
        for i in range(2 * m, 2 * m + 2):
            point, own_track, row = _point(halves, i), track[i], covariance[i]
            for j in range(columns):
                broad, fine, cosine = _horizontal(point, _point(halves, j), k)
                row[j] = broad * broad_share[j] + fine * fine_share[j] + k.own_m_s**2 * cosine * (track[j] == own_track)
            row[i] += measured.mean_variance[a] + measured.half_difference_variance[a] + k.white_m_s**2
        covariance[2 * m + 1, 2 * m] += measured.mean_variance[a] - measured.half_difference_variance[a]
    return covariance


@helper
def _factorise(
    measured: Measurements, chosen: np.ndarray, halves: np.ndarray, k: Kernel
) -> tuple[np.ndarray, np.ndarray]:
    """The Cholesky factor of some measurements' covariance, with a row for each half, and the whitened errors."""
    lower, whitened = _covariance(measured, chosen, halves, k), np.empty(2 * len(chosen))
    for j in range(len(lower)):
        lower[j, j] = np.sqrt(max(lower[j, j] - _dot(lower[j], lower[j], j), 1e-3))
        scale = 1 / lower[j, j]
        whitened[j] = (measured.error_m_s[chosen[j // 2], j % 2] - _dot(lower[j], whitened, j)) * scale
        for i in range(j + 1, len(lower)):
            lower[i, j] = (lower[i, j] - _dot(lower[i], lower[j], j)) * scale
    return lower, whitened


@inlined
def _dot(a: np.ndarray, b: np.ndarray, count: int) -> float:
    total = 0.0
    for n in range(count):
        total += a[n] * b[n]
    return total


@compiled
def _log_likelihoods(measured: Measurements, blocks: np.ndarray, k: Kernel) -> np.ndarray:
    logs = np.zeros(len(blocks))
    for block in range(len(blocks)):
        lower, whitened = _factorise(measured, blocks[block], _halves(measured, blocks[block]), k)
        for i in range(len(whitened)):
            logs[block] -= np.log(lower[i, i]) + whitened[i] ** 2 / 2
    return logs


@compiled_loosely
def _predict(
    measured: Measurements, k: Kernel, points: np.ndarray, track: np.ndarray, altitudes_m: np.ndarray, near: np.ndarray
) -> np.ndarray:
    (places, times, _), levels = points.shape, len(altitudes_m)
    broad_share = np.empty((len(measured.track), levels), np.float32)
    fine_share = np.empty_like(broad_share)
    for m, altitude_m in enumerate(measured.altitude_m):
        for level in range(levels):
            broad_share[m, level], fine_share[m, level] = _vertical(altitude_m - altitudes_m[level], k)
    found, chosen = np.empty((places, times, levels), _PREDICTION), np.empty(_NEIGHBOURS, np.int64)
    for place in range(places):
        count = 0
        for m in near[place]:
            if count < _NEIGHBOURS and measured.track[m] != track[place]:
                chosen[count], count = m, count + 1
        halves = _halves(measured, chosen[:count])
        lower, whitened = _factorise(measured, chosen[:count], halves, k)
        cross = _cross_covariance(chosen[:count], halves, points[place], broad_share, fine_share, k)
        expected, explained = _condition(lower, whitened, cross)
        variance = k.broad_m_s**2 + k.fine_m_s**2 + k.own_m_s**2 + k.white_m_s**2
        for time in range(times):
            broad, fine, cosine = _horizontal(points[place, time, 0], points[place, time, 1], k)
            covariance = broad + fine + k.own_m_s**2 * cosine
            for level in range(levels):
                here, mean, difference = (
                    found[place, time, level],
                    time * levels + level,
                    (times + time) * levels + level,
                )
                here.mean_m_s, here.half_difference_m_s = expected[mean], expected[difference]
                here.mean_variance = (variance + covariance) / 2 - explained[mean]
                here.half_difference_variance = (variance - covariance) / 2 - explained[difference]
    return found


@helper
def _cross_covariance(
    chosen: np.ndarray,
    halves: np.ndarray,
    points: np.ndarray,
    broad_share: np.ndarray,
    fine_share: np.ndarray,
    k: Kernel,
) -> np.ndarray:
    """Eq. 27 between the `_halves` of measurements, as rows, and one place's `points` (time, half) at every level.

    The columns are (time, level) for the mean, then for the half difference, and then zeros.
    """
    size, times, levels = 2 * len(chosen), len(points), broad_share.shape[1]
    cross = np.zeros((size, -(-2 * times * levels // _COLUMNS_AT_ONCE) * _COLUMNS_AT_ONCE), np.float32)
    broad, fine = np.empty((2, size), np.float32), np.empty((2, size), np.float32)
    for time in range(times):
        for half in range(2):
            a = points[time, half]
            point = _Point(a.x_km, a.y_km, a.z_km, a.time_s, a.unit_x, a.unit_y, a.unit_z)
            for i in range(size):
                broad[half, i], fine[half, i], _ = _horizontal(_point(halves, i), point, k)
        for i in range(size):
            broad_by_level, fine_by_level = broad_share[chosen[i // 2]], fine_share[chosen[i // 2]]
            for part, sign in enumerate((np.float32(1), np.float32(-1))):
                broad_part = (broad[1, i] + sign * broad[0, i]) / np.float32(2)
                fine_part = (fine[1, i] + sign * fine[0, i]) / np.float32(2)
                columns = cross[i, (part * times + time) * levels :]
                for level in range(levels):
                    columns[level] = broad_part * broad_by_level[level] + fine_part * fine_by_level[level]
    return cross


@helper
def _condition(lower: np.ndarray, whitened: np.ndarray, cross: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each column of covariances: the expected value, and the variance that is explained. Overwrites `cross`."""
    columns, factors = cross.shape[1], lower.astype(np.float32)
    expected, explained, row = (
        np.zeros(columns, np.float32),
        np.zeros(columns, np.float32),
        np.empty(columns, np.float32),
    )
    for i in range(len(lower)):
        for n in range(columns):
            row[n] = cross[i, n]
        for fours in range(i // 4):  # four rows at a time, since storing costs more than the arithmetic
            j = 4 * fours
            a, b, c, d = factors[i, j], factors[i, j + 1], factors[i, j + 2], factors[i, j + 3]
            for n in range(columns):
                row[n] -= a * cross[j, n] + b * cross[j + 1, n] + c * cross[j + 2, n] + d * cross[j + 3, n]
        for j in range(i // 4 * 4, i):
            a = factors[i, j]
            for n in range(columns):
                row[n] -= a * cross[j, n]
        scale, error = np.float32(1 / lower[i, i]), np.float32(whitened[i])
        for n in range(columns):
            cross[i, n] = solved = row[n] * scale
            expected[n] += error * solved
            explained[n] += solved * solved
    return expected, explained
