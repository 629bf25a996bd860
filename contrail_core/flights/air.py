"""The weather that moves a trace, laid out so that one look-up reads all of it."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import xarray as xr

from contrail_core.base.compiling import compiled, inlined
from contrail_core.flights.interpolation import Axes, Cells, field_of
from contrail_core.flights.rows import between, empty_table, prefetch_row, read_row

ADVECTING_FIELDS = ("u_m_s", "v_m_s", "omega_pa_s", "height_m")
_POINTS_AHEAD = 12  # the nodes take as long to come from memory as so many look-ups


class Air(NamedTuple):
    """The weather at one time."""

    nodes: np.ndarray  # a row for each node of the grid: the fields at the weather's step before, then at that after
    shape: tuple[int, ...]  # of the grid: pressure, lat, lon
    later_share: np.float32


def air_by_time(weather: xr.Dataset, axes: Axes) -> Callable[[float], Air]:
    """Cheap while the times ascend."""

    @lru_cache(1)
    def fields_at(step: int) -> np.ndarray:
        return np.stack([field_of(weather, name, step % weather.sizes["time"]).ravel() for name in ADVECTING_FIELDS])

    @lru_cache(1)
    def nodes_after(step: int) -> np.ndarray:
        earlier, later = fields_at(step), fields_at(step + 1)
        return _by_node(earlier, later, empty_table(earlier.shape[1]))

    def at(time_s: float) -> Air:
        step = int(axes.time_s[1:-1].searchsorted(time_s))
        share = (time_s - axes.time_s[step]) / (axes.time_s[step + 1] - axes.time_s[step])
        return Air(nodes_after(step), shape, np.float32(share))

    shape = tuple(weather.sizes[name] for name in Axes._fields[1:])
    return at


@compiled
def _by_node(earlier: np.ndarray, later: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    fields = len(ADVECTING_FIELDS)
    for node in range(len(nodes)):
        for field in range(fields):
            nodes[node, field], nodes[node, fields + field] = earlier[field, node], later[field, node]
    return nodes


@inlined
def look_up(air: Air, cells: Cells, n: int) -> tuple[float, float, float, float]:
    """The ADVECTING_FIELDS at one point of the cells, from the eight nodes around it."""
    ahead = np.uint64(min(n + _POINTS_AHEAD, len(cells.west) - 1))
    for node in (cells.west[ahead], cells.east[ahead]):
        for step in (np.uint64(0), cells.northwards, cells.downwards, cells.downwards + cells.northwards):
            prefetch_row(air.nodes, node + step)
    above, below = _in_level(air, cells, n, np.uint64(0)), _in_level(air, cells, n, cells.downwards)
    at_both_times = between(above, below, cells.down_share[n])
    return between(at_both_times[:4], at_both_times[4:], air.later_share)


@inlined
def _in_level(air: Air, cells: Cells, n: int, down: np.uint64) -> tuple[float, ...]:
    west, east, north = cells.west[n] + down, cells.east[n] + down, cells.northwards
    southern = between(read_row(air.nodes, west), read_row(air.nodes, east), cells.east_share[n])
    northern = between(read_row(air.nodes, west + north), read_row(air.nodes, east + north), cells.east_share[n])
    return between(southern, northern, cells.north_share[n])
