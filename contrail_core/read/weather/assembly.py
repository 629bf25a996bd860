"""Join the pieces of a variable, from however many files, on the nodes that are needed."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Box
from contrail_core.base.geometry.geodesy import wrap_longitude
from contrail_core.base.ledger import Ledger
from contrail_core.read.paths import blaming, name_files
from contrail_core.read.weather.layout import AXES, NEWER_RUN_NOTE, Piece
from contrail_core.read.weather.names import SOURCES
from contrail_core.read.weather.units import to_si

Nodes = dict[str, np.ndarray]

_LONGEST_FORECAST_S = 2_000_000
_VALUES_PER_READ = 20_000_000


def all_nodes(pieces: Sequence[Piece]) -> Nodes:
    """Ascending. Longitudes run on from the western edge, and a whole circle is closed by repeating its first node."""
    nodes = {axis: np.unique(np.concatenate([np.ravel(piece.values[axis]) for piece in pieces])) for axis in AXES}
    lon = nodes["lon"]
    spacing = np.diff(lon, append=lon[0] + 360)
    if len(lon) > 3 and spacing.max() < 1.5 * np.median(spacing):
        return nodes | {"lon": np.round(np.append(lon, lon[0] + 360), 4)}
    west = (spacing.argmax() + 1) % len(lon)
    return nodes | {"lon": np.round(np.append(lon[west:], lon[:west] + 360), 4)}


def box_of(nodes: Nodes) -> Box:
    lon, lat = nodes["lon"], nodes["lat"]
    return Box.from_width(lon[0], round(lon[-1] - lon[0], 4), lat[0], lat[-1])


def sample_times(nodes: Nodes, most_nodes: int) -> Nodes:
    """As many time steps as stay within that number, spread over the whole time; at least one."""
    times = nodes["time"]
    count = np.clip(most_nodes // math.prod(len(nodes[axis]) for axis in AXES[1:]), 1, len(times))
    return nodes | {"time": times[np.linspace(0, len(times) - 1, count).astype(int)]}


def bracket(nodes: np.ndarray, low: Any, high: Any) -> np.ndarray:
    """The nodes from the last at or below `low` to the first at or above `high`; two, where there are two."""
    first = np.clip(np.searchsorted(nodes, low, "right") - 1, 0, max(len(nodes) - 2, 0))
    return nodes[first : max(np.searchsorted(nodes, high, "left"), first + 1) + 1]


def bracket_longitudes(lon: np.ndarray, west: float, width_deg: float) -> np.ndarray:
    if lon[-1] - lon[0] >= 359.999:
        if width_deg >= 360:
            return lon
        kept = bracket(np.concatenate([lon[:-1] + turn for turn in (-360, 0, 360, 720)]), west, west + width_deg)
    else:
        turns = [edge for edge in west + np.array([-360, 0, 360]) if edge <= lon[-1] and edge + width_deg >= lon[0]]
        kept = bracket(lon, min(turns, default=west), max(turns, default=west) + width_deg)
    return np.round(kept + (wrap_longitude(kept[0]) - kept[0]), 4)


def assemble_on(pieces: Sequence[Piece], nodes: Nodes, ledger: Ledger) -> xr.DataArray:
    """A variable in SI units on the wind's nodes. It is interpolated where it has others."""
    offered = all_nodes(pieces)
    own = {axis: bracket(offered[axis], nodes[axis][0], nodes[axis][-1]) for axis in AXES[:3]}
    lon = bracket_longitudes(offered["lon"], nodes["lon"][0], nodes["lon"][-1] - nodes["lon"][0])
    own["lon"] = np.round(lon + 360 * np.round((nodes["lon"].mean() - lon.mean()) / 360), 4)
    differing = {axis: nodes[axis] for axis in AXES if len(own[axis]) > 1 and not np.isin(nodes[axis], own[axis]).all()}
    field = _assemble(pieces, nodes | {axis: own[axis] for axis in differing}, ledger)
    if not differing:
        return field
    ledger.note(f"The weather's {pieces[0].values.name} is interpolated onto the nodes of the wind.")
    for axis, wanted in differing.items():
        field = field.interp({axis: wanted})
    return field.astype("f4")


def _assemble(pieces: Sequence[Piece], nodes: Nodes, ledger: Ledger) -> xr.DataArray:
    """NaN where no piece has a value. Where several have, the best one's; equally good ones must agree."""
    shape = tuple(len(nodes[axis]) for axis in AXES)
    field, ranks = np.full(shape, np.nan, "f4"), [_rank(piece) for piece in pieces]
    best_rank = np.full(shape, np.inf, "f4") if len(np.unique(np.concatenate(ranks))) > 1 else None
    used: list[tuple[Piece, dict[str, tuple[np.ndarray, np.ndarray]]]] = []
    for piece, its_ranks in zip(pieces, ranks, strict=True):
        places = {axis: _places(piece, nodes[axis], axis) for axis in AXES}
        if not all(len(ours) for ours, _ in places.values()):
            continue
        target = _as_index([ours for ours, _ in places.values()])
        values = _load(piece, {axis: theirs for axis, (_, theirs) in places.items()})
        values = to_si(piece, values, nodes["pressure_hpa"][places["pressure_hpa"][0]], ledger)
        earlier, is_new = field[target], ~np.isnan(values)
        twice = is_new & ~np.isnan(earlier)
        is_new &= ~twice
        if best_rank is not None:
            rank, so_far = its_ranks[places["time"][1], None, None, None], best_rank[target]
            if (twice & (rank != so_far)).any():
                ledger.note(NEWER_RUN_NOTE)
            is_new, twice = is_new | (twice & (rank < so_far)), twice & (rank == so_far)
            best_rank[target] = np.where(is_new, rank, so_far)
        if twice.any() and not _agree(values[twice], earlier[twice]):
            rivals = (it for it, own in used if all(np.isin(own[axis][0], places[axis][0]).any() for axis in AXES))
            raise _disagreement(next(rivals), piece)
        field[target] = np.where(is_new, values, earlier)
        used.append((piece, places))
    return xr.DataArray(field, {axis: nodes[axis] for axis in AXES}, AXES)


def _rank(piece: Piece) -> np.ndarray:
    """For each time; lower is better. The more final source comes first, and then the newer forecast run."""
    lateness = [SOURCES[::-1].index(source) if source else 0 for source in piece.weather_sources]
    return (np.array(lateness) * _LONGEST_FORECAST_S + piece.lead_s).astype("f4")


def _agree(one: np.ndarray, other: np.ndarray) -> bool:
    """But for the rounding of packed numbers."""
    return bool(np.abs(one - other).max() <= 0.01 * np.ptp(one) + 0.002 * np.abs(one).max())


def _disagreement(first: Piece, second: Piece) -> InputError:
    return InputError(
        name_files(list(dict.fromkeys([first.source, second.source]))),
        f"gives two different fields of {second.values.name} for the same time and place.",
        "Give one of them: an ensemble's mean without its spread, or one model's run. To average members, join them "
        "along the axis `number`.",
    )


def _places(piece: Piece, ours: np.ndarray, axis: str) -> tuple[np.ndarray, np.ndarray]:
    """For the nodes that a piece has: their indices among ours, and among its own. Of equal times, the newest run."""
    theirs = np.ravel(piece.values[axis])
    order = np.argsort(piece.lead_s, kind="stable") if axis == "time" else np.arange(len(theirs))
    distinct, first = np.unique(theirs[order], return_index=True)
    found = pd.Index(distinct).get_indexer(np.round(wrap_longitude(ours), 4) if axis == "lon" else ours)
    return np.flatnonzero(found >= 0), order[first[found[found >= 0]]]


def _as_index(indices: Sequence[np.ndarray]) -> tuple[Any, ...]:
    """Slices, which copy nothing, where the indices of every axis run up or down one by one."""
    slices = []
    for index in indices:
        step = 1 if index[-1] >= index[0] else -1
        if (np.diff(index) != step).any():
            return np.ix_(*indices)
        slices.append(slice(index[0], index[-1] + step if index[-1] + step >= 0 else None, step))
    return tuple(slices)


def _load(piece: Piece, wanted: Nodes) -> np.ndarray:
    """Read whole slices, which file formats are quick at, a few times at once; then pick the wanted nodes."""
    spans = {axis: slice(wanted[axis].min(), wanted[axis].max() + 1) for axis in AXES[1:]}
    array = piece.values.isel(spans, missing_dims="ignore")
    times_per_read = max(1, _VALUES_PER_READ * array.sizes.get("time", 1) // array.size)
    blocks = []
    for start in range(0, len(wanted["time"]), times_per_read):
        with blaming(piece.source), warnings.catch_warnings(action="ignore"):
            block = array.isel(time=wanted["time"][start : start + times_per_read], missing_dims="ignore").load()
            # ERA5 and ERA5T in one file are each missing where the other is not, so a mean joins them too.
            if others := [dim for dim in block.dims if dim not in AXES]:
                block = block.mean(others)
        block = block.expand_dims([axis for axis in AXES if axis not in block.dims])
        values = block.transpose(*AXES).to_numpy().astype("f4", copy=False)
        picked = [wanted[axis] - spans[axis].start for axis in AXES[1:]]
        blocks.append(values[_as_index([np.arange(len(values)), *picked])])
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
