"""The parcels of air that are being followed, as columns that compiled code merges and thins."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from contrail_core.base.compiling import helper, inlined
from contrail_core.base.geometry.atmosphere import standard_pressure_hpa
from contrail_core.flights.interpolation import BLOCK

_NO_WAYPOINT = np.iinfo(np.int64).max
_MOST_IN_PART = 100_000


class Parcels(NamedTuple):
    """In the order of their waypoints. The weather is that which each found at the end of its last step."""

    waypoint: np.ndarray
    segment: np.ndarray
    born_s: np.ndarray
    lon: np.ndarray
    lat: np.ndarray
    pressure_hpa: np.ndarray
    u_m_s: np.ndarray
    v_m_s: np.ndarray
    omega_pa_s: np.ndarray


NOBODY = Parcels(*np.zeros((2, 0), np.int64), *np.zeros((4, 0)), *np.zeros((3, 0), np.float32))


def releaser(waypoints: pd.DataFrame, born_s: np.ndarray, wake_sink_m: float) -> Callable[[np.ndarray], Parcels]:
    """From rows of the waypoints to parcels that have not yet looked at the wind.

    The wake sinks within two minutes, long before a satellite sees anything, so it does so at once.
    """
    lon, lat, altitude_m = (waypoints[name].to_numpy(float) for name in ("lon", "lat", "pressure_altitude_m"))
    segment = waypoints["segment"].to_numpy(np.int64)

    def release(rows: np.ndarray) -> Parcels:
        pressure_hpa = standard_pressure_hpa(altitude_m[rows] - wake_sink_m)
        calm = np.zeros((3, len(rows)), np.float32)
        return Parcels(rows, segment[rows], born_s[rows], lon[rows], lat[rows], pressure_hpa, *calm)

    return release


def split(older: Parcels, newborn: Parcels) -> list[tuple[Parcels, Parcels]]:
    """Both, cut at the same waypoints into 1, 2, 4 or more parts. The cuts do not depend on the number of cores."""
    parts = 1 << (len(older.lon) // _MOST_IN_PART).bit_length()
    waypoints = older.waypoint[np.arange(1, parts) * len(older.lon) // parts]

    def cut(p: Parcels) -> list[Parcels]:
        edges = 0, *p.waypoint.searchsorted(waypoints), len(p.lon)
        return [Parcels(*(column[start:stop] for column in p)) for start, stop in pairwise(edges)]

    return list(zip(cut(older), cut(newborn), strict=True))


@helper
def part_of(p: Parcels, start: int, stop: int) -> Parcels:
    rows = slice(start, stop)
    return Parcels(
        p.waypoint[rows],
        p.segment[rows],
        p.born_s[rows],
        p.lon[rows],
        p.lat[rows],
        p.pressure_hpa[rows],
        p.u_m_s[rows],
        p.v_m_s[rows],
        p.omega_pa_s[rows],
    )


@inlined
def copy_run(source: Parcels, row: int, rival: int, since_s: float, target: Parcels, at: int) -> tuple[int, int]:
    """One turn of a merge: pass over parcels born before `since_s`, and copy those that follow, up to the waypoint
    `rival`. Returns the next row of source and target.

    Along a flight the oldest are at one end and the newborn at the other, so the runs are long.
    """
    while row < len(source.lon) and source.born_s[row] < since_s:
        row += 1
    start, stop, last = np.uint64(row), np.uint64(row), np.uint64(min(row + BLOCK, len(source.lon)))
    while stop < last and source.waypoint[stop] < rival and source.born_s[stop] >= since_s:
        stop += np.uint64(1)
    count = int(np.int64(stop - start))
    copy_rows(source, row, count, target, at)
    return row + count, at + count


@inlined
def waypoint_at(p: Parcels, row: int) -> int:
    return p.waypoint[row] if row < len(p.waypoint) else _NO_WAYPOINT


@inlined
def copy_rows(source: Parcels, row: int, count: int, target: Parcels, at: int) -> None:
    _copy_column(source.waypoint, row, count, target.waypoint, at)
    _copy_column(source.segment, row, count, target.segment, at)
    _copy_column(source.born_s, row, count, target.born_s, at)
    _copy_column(source.lon, row, count, target.lon, at)
    _copy_column(source.lat, row, count, target.lat, at)
    _copy_column(source.pressure_hpa, row, count, target.pressure_hpa, at)
    _copy_column(source.u_m_s, row, count, target.u_m_s, at)
    _copy_column(source.v_m_s, row, count, target.v_m_s, at)
    _copy_column(source.omega_pa_s, row, count, target.omega_pa_s, at)


@inlined
def _copy_column(source: np.ndarray, row: int, count: int, target: np.ndarray, at: int) -> None:
    for n in range(count):  # unsigned indices are not checked for their sign
        target[np.uint64(at + n)] = source[np.uint64(row + n)]
