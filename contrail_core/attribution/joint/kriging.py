"""A Gaussian process for the wind's error, solved among each place's nearest measurements.

A line shows only the wind across itself, so a measurement is one component at one point. Points come in twos, the two
halves of a line, which together also give its turning. Places are Earth-centred, in km; speeds are in m/s.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from contrail_core.advection.compiling import compiled, compiled_loosely, helper, inlined
from contrail_core.attribution.joint.parameters import Kernel, evenly, fit

NEIGHBOURS = 20  # sites; further ones are screened by these
_OWN_SITES = 8  # asked for in addition, since a track's own are passed over
_KM_PER_S = 0.025  # an hour counts as 90 km in finding neighbours
_BLOCKS = 120
# A point's columns: its place, the unit vector of the component, and its time.
PLACE, NORMAL, WHEN = slice(0, 3), slice(3, 6), 6


class Sites(NamedTuple):
    points: np.ndarray  # (site, half, column)
    error_m_s: np.ndarray  # (site, half)
    noise: np.ndarray  # (site, mean or half difference of the two): variances
    altitude_m: np.ndarray
    track: np.ndarray


def fit_kernel(sites: Sites, kernel: Kernel, steps: int) -> Kernel:
    """By the likelihood of small blocks of neighbouring sites."""
    if not len(sites.track):
        return kernel
    blocks = _nearest(sites, sites.points[evenly(len(sites.track), _BLOCKS)], NEIGHBOURS)
    weight = min(len(sites.track) / blocks.size, 1.0)  # overlapping blocks count the same sites again
    return fit(lambda trial: _block_likelihoods(sites, blocks, trial), kernel, steps, weight)


def predict(sites: Sites, kernel: Kernel, probes: np.ndarray, track: np.ndarray, altitudes_m: np.ndarray) -> np.ndarray:
    """For probes (group, member, half, column), from all sites but those of the group's own track.

    Returns (group, member, altitude, value): the two halves' means, their variances, and their covariance.
    """
    return _predict(sites, kernel, probes, track, altitudes_m, _nearest(sites, probes[:, 0], NEIGHBOURS + _OWN_SITES))


def _nearest(sites: Sites, points: np.ndarray, count: int) -> np.ndarray:
    def key(points: np.ndarray) -> np.ndarray:
        return np.column_stack([points[..., PLACE].mean(1), points[:, 0, WHEN] * _KM_PER_S])

    if not len(sites.track):
        return np.zeros((len(points), 0), np.int64)
    return KDTree(key(sites.points)).query(key(points), np.arange(min(count, len(sites.track))) + 1)[1]


@inlined
def _covariances(one: np.ndarray, i: int, other: np.ndarray, j: int, k: Kernel) -> tuple[float, float, float]:
    """The broad and the fine part between two points at one height, and the cosine between their components."""
    x, y, z = one[i, 0] - other[j, 0], one[i, 1] - other[j, 1], one[i, 2] - other[j, 2]
    km2, s2 = x * x + y * y + z * z, (one[i, WHEN] - other[j, WHEN]) ** 2
    cosine = one[i, 3] * other[j, 3] + one[i, 4] * other[j, 4] + one[i, 5] * other[j, 5]
    radial = (x * one[i, 3] + y * one[i, 4] + z * one[i, 5]) * (x * other[j, 3] + y * other[j, 4] + z * other[j, 5])
    # In flow without divergence, the components across the line between two points lose their correlation sooner.
    transverse = (km2 * cosine - radial) * k.rotational_odds / (1 + k.rotational_odds)
    broad = np.exp(-(km2 / k.broad_km**2 + s2 / k.broad_s**2) / 2) * (cosine - transverse / k.broad_km**2)
    fine = np.exp(-(km2 / k.fine_km**2 + s2 / k.fine_s**2) / 2) * (cosine - transverse / k.fine_km**2)
    return k.broad_m_s**2 * broad, k.fine_m_s**2 * fine, cosine


@inlined
def _vertical(dz_m: float, k: Kernel) -> tuple[float, float]:
    return np.exp(-((dz_m / k.broad_depth_m) ** 2) / 2), np.exp(-((dz_m / k.fine_depth_m) ** 2) / 2)


@helper
def _factorise(sites: Sites, chosen: np.ndarray, k: Kernel) -> tuple[np.ndarray, np.ndarray]:
    """The Cholesky factor of the chosen sites' covariance, and their measurements whitened by it."""
    size, points = 2 * len(chosen), sites.points.reshape(-1, 7)
    lower, white = np.empty((size, size)), np.empty(size)
    for m, one in enumerate(chosen):
        for n in range(m + 1):
            other = chosen[n]
            broad_z, fine_z = _vertical(sites.altitude_m[one] - sites.altitude_m[other], k)
            own = k.own_m_s**2 if sites.track[one] == sites.track[other] else 0.0
            for i in range(2):
                for j in range(2):
                    broad, fine, cosine = _covariances(points, 2 * one + i, points, 2 * other + j, k)
                    value = broad * broad_z + fine * fine_z + own * cosine
                    if m == n:
                        value += sites.noise[one, 0] + (
                            sites.noise[one, 1] + k.white_m_s**2 if i == j else -sites.noise[one, 1]
                        )
                    lower[2 * m + i, 2 * n + j] = value
    for i in range(size):
        rest = sites.error_m_s[chosen[i // 2], i % 2]
        for j in range(i + 1):
            value = lower[i, j]
            for n in range(j):
                value -= lower[i, n] * lower[j, n]
            lower[i, j] = value / lower[j, j] if j < i else np.sqrt(max(value, 1e-3))
            rest -= lower[i, j] * white[j] if j < i else 0.0
        white[i] = rest / lower[i, i]
    return lower, white


@compiled
def _block_likelihoods(sites: Sites, blocks: np.ndarray, k: Kernel) -> np.ndarray:
    logs = np.zeros(len(blocks))
    for block in range(len(blocks)):
        lower, white = _factorise(sites, blocks[block], k)
        for i in range(len(white)):
            logs[block] -= np.log(lower[i, i]) + white[i] ** 2 / 2
    return logs


@compiled_loosely
def _predict(
    sites: Sites, k: Kernel, probes: np.ndarray, track: np.ndarray, altitudes_m: np.ndarray, nearest: np.ndarray
) -> np.ndarray:
    members, levels, points = probes.shape[1], len(altitudes_m), sites.points.reshape(-1, 7)
    vertical = np.empty((len(sites.track), 2, levels), np.float32)
    for site in range(len(vertical)):
        for level in range(levels):
            vertical[site, 0, level], vertical[site, 1, level] = _vertical(
                sites.altitude_m[site] - altitudes_m[level], k
            )
    found, chosen = np.empty((len(probes), members, levels, 5), np.float32), np.empty(NEIGHBOURS, np.int64)
    for group in range(len(probes)):
        count = 0
        for site in nearest[group]:
            if count < NEIGHBOURS and sites.track[site] != track[group]:
                chosen[count], count = site, count + 1
        lower, white = _factorise(sites, chosen[:count], k)
        asked = probes[group].reshape(-1, 7)
        solved = np.empty((len(white), len(asked) * levels), np.float32)
        for i in range(len(white)):
            site = chosen[i // 2]
            for n in range(len(asked)):
                broad, fine, _ = _covariances(points, 2 * site + i % 2, asked, n, k)
                for level in range(levels):
                    solved[i, n * levels + level] = broad * vertical[site, 0, level] + fine * vertical[site, 1, level]
        _substitute(lower, solved)
        _summarise(solved, white, asked, k, found[group])
    return found


@inlined
def _substitute(lower: np.ndarray, columns: np.ndarray) -> None:
    """Solve `lower @ x = columns` in place."""
    for i in range(len(lower)):
        row = columns[i]
        for j in range(i):
            factor, done = np.float32(lower[i, j]), columns[j]
            for n in range(len(row)):
                row[n] -= factor * done[n]
        factor = np.float32(1 / lower[i, i])
        for n in range(len(row)):
            row[n] *= factor


@helper
def _summarise(solved: np.ndarray, white: np.ndarray, asked: np.ndarray, k: Kernel, found: np.ndarray) -> None:
    members, levels, _ = found.shape
    mean, explained, shared = np.zeros((3, solved.shape[1]), np.float32)
    for i in range(len(white)):
        row, factor = solved[i], np.float32(white[i])
        for n in range(len(row)):
            mean[n] += factor * row[n]
            explained[n] += row[n] * row[n]
        later = row[levels:]
        for n in range(len(later)):
            shared[n] += row[n] * later[n]
    variance = k.broad_m_s**2 + k.fine_m_s**2 + k.own_m_s**2 + k.white_m_s**2
    for member in range(members):
        broad, fine, cosine = _covariances(asked, 2 * member, asked, 2 * member + 1, k)
        for level in range(levels):
            n = 2 * member * levels + level
            found[member, level, 0], found[member, level, 1] = mean[n], mean[n + levels]
            found[member, level, 2], found[member, level, 3] = variance - explained[n], variance - explained[n + levels]
            found[member, level, 4] = broad + fine + k.own_m_s**2 * cosine - shared[n]
