"""A period's tables as the page's scripts read them: JSON by columns, gzipped, in base64.

Times are seconds since the period's start, and rows refer to each other by position (-1 for none).
"""

import base64
import gzip
import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from contrail_core.base.columns import FLIGHT_NAMES
from contrail_core.maps import plane
from contrail_core.products.report.headline import ALONG_TRACE
from contrail_core.products.report.period import Period
from contrail_core.products.report.pictures import shows_masks
from contrail_core.products.summary.wording import round_down
from contrail_core.store.stretches import DISTANCES

STEPS_PER_PIXEL = 10
_TOLERANCE_PX = 0.25
_COARSE_TOLERANCE_PX = 0.75
_PATH_KNOT_S = 1800  # a straight path keeps a point this often, so that the aircraft's place can be interpolated
_MOST_DETAILED_SIGHTINGS = 50_000  # more would slow the opening of the page

# Column, and the decimals that it keeps.
_SIGHTING_NUMBERS = {
    "length_km": 0,
    "width_km": 1,
    "age_s": -1,
    "altitude_m": -1,
    "optical_depth": 2,
    "net_forcing_w_m2": 1,
}
_CONTRAIL_NUMBERS = {
    "formation_lon": 2,
    "formation_lat": 2,
    "formation_altitude_m": -1,
    "formation_temperature_k": 1,
    "formation_rhi": 2,
    "sightings": 0,
    "age_at_first_sight_s": 0,
    "lifetime_s": 0,
    "spreading_km_h": 1,
    "flight_level": 0,
    "p_unlisted": 2,
    "p_not_contrail": 2,
}


@dataclass(frozen=True)
class Payload:
    text: str
    mapped_times: pd.DatetimeIndex
    thinned: list[str]


def pack_tables(period: Period, budget_bytes: float) -> Payload:
    """Gives up fine detail first, then the sightings of more and more frames. Every contrail and flight stays."""
    common = {
        **_map(period),
        **_timeline(period),
        "contrails": _contrails(period),
        "flights": _flights(period),
        "paths": _paths(period),
    }
    frame = period.frame_times.get_indexer(period.detections.frame_time)
    detailed, every = len(frame) <= _MOST_DETAILED_SIGHTINGS, 1
    while True:
        kept = frame % every == 0
        text = compress({**common, "frameStep": every, "sightings": _sightings(period, kept, detailed)})
        if len(text) <= budget_bytes or (every >= len(period.frame_times) and not detailed):
            break
        every, detailed = every if detailed else every * 2, False
    thinned = []
    if not detailed:
        coarse_km = _COARSE_TOLERANCE_PX * period.grid.step_km
        thinned.append(
            f"Sightings have no outlines, and their lines and traces are straightened by up to {coarse_km:.1f} km."
        )
    if every > 1:
        thinned.append(f"The map has one frame in {every}, with {kept.sum():,} of {len(kept):,} sightings.")
    return Payload(text, period.frame_times[::every], thinned)


def _map(period: Period) -> dict[str, Any]:
    grid = period.grid
    return {
        "grid": {"width": grid.width, "height": grid.height, "stepKm": grid.step_km, "stepsPerPixel": STEPS_PER_PIXEL},
        "colours": {"flights": plane.FLIGHT_COLOURS, "unattributed": plane.UNATTRIBUTED_COLOUR},
        "graticule": {label: points.round(1).tolist() for label, points in plane.graticule(grid).items()},
        **{name: _lines(lines, 0) for name, lines in plane.base_map(grid, margin=0.5).items()},
    }


def _timeline(period: Period) -> dict[str, Any]:
    return {
        "startMs": period.window.start.value // 1_000_000,
        "durationS": _seconds(period, [period.window.end])[0],
        "frames": _seconds(period, period.frame_times),
        "gaps": [[gap.kind, *_seconds(period, [gap.start, gap.end])] for gap in period.ledger.gaps],
        "isAttributed": period.is_attributed,
        "isTracked": period.is_tracked,
        "showsMasks": shows_masks(period),
        "counts": period.counts,
    }


def _sightings(period: Period, kept: np.ndarray, detailed: bool) -> dict[str, Any]:
    table, grid = period.detections.assign(centre_line=period.shapes("centre_line"))[kept], period.grid
    tolerance_px = _TOLERANCE_PX if detailed else _COARSE_TOLERANCE_PX
    return {
        "frame": period.frame_times.get_indexer(table.frame_time).tolist(),
        "contrail": pd.Index(period.contrails.contrail_id).get_indexer(table.contrail_id).tolist(),
        **{name: numbers(table[name], decimals) for name, decimals in _SIGHTING_NUMBERS.items()},
        "along_trace": (table.origin == ALONG_TRACE).astype(int).tolist(),
        "line": _lines(plane.sighting_lines(table, grid), tolerance_px),
        "trace": _lines(plane.to_plane(period.shapes("trace")[kept], grid), tolerance_px),
        "outline": _lines(plane.to_plane(period.shapes("outline")[kept], grid)) if detailed else None,
    }


def _contrails(period: Period) -> dict[str, Any]:
    table, flights = period.contrails, pd.Index(period.flights.flight_id)
    rows, columns = period.grid.pixel(table.formation_lon.to_numpy(), table.formation_lat.to_numpy())
    sightings = period.detections
    along_trace = (sightings.origin == ALONG_TRACE).groupby(sightings.contrail_id).sum()
    longest_km = sightings.groupby("contrail_id").length_km.max()  # for a store whose contrails have no length
    return {
        **{name: table[name].tolist() for name in ("contrail_id", "start_reason", "end_reason")},
        **{name: numbers(table[name], decimals) for name, decimals in _CONTRAIL_NUMBERS.items()},
        **{name: _seconds(period, table[name]) for name in ("formation_time", "first_seen", "last_seen")},
        **{name: numbers(round_down(table[name], 3), 3) for name in ("confidence", "runner_up_confidence")},
        "length_km": numbers(table.length_km.fillna(table.contrail_id.map(longest_km)), 0),
        "energy_tj": terajoules(table.energy_forcing_j),
        "along_trace": along_trace.reindex(table.contrail_id).tolist(),
        "flight": flights.get_indexer(table.flight_id).tolist(),
        "runner_up": flights.get_indexer(table.runner_up_flight_id).tolist(),
        "formation_x": numbers(columns, 1),
        "formation_y": numbers(rows, 1),
    }


def _flights(period: Period) -> dict[str, Any]:
    table = period.flights
    return {
        **{name: table[name].tolist() for name in (*FLIGHT_NAMES, "aircraft_type", "airline")},
        **{name: numbers(table[name], 0) for name in DISTANCES},
        "energy_tj": terajoules(table.energy_forcing_j),
        "unknown_reason": period.unknown_reasons.tolist(),
        **{name: _seconds(period, table[name]) for name in ("first_position_time", "last_position_time")},
        "colour": plane.colour_numbers(period.detections, period.grid).reindex(table.flight_id, fill_value=0).tolist(),
    }


def _paths(period: Period) -> dict[str, Any]:
    """The flights' paths in pieces, with time as a third coordinate. A gap in a path is not bridged."""
    codes, flight_ids = pd.factorize(period.waypoints.flight_id)
    flight = pd.Index(period.flights.flight_id).get_indexer(flight_ids)[codes]
    table = period.waypoints.drop(columns="flight_id").assign(flight=flight)
    table = table[table.flight >= 0].sort_values(["flight", "time"])
    seconds = ((table.time - period.window.start) / pd.Timedelta(seconds=1)).to_numpy()
    breaks = ((table.flight.diff() != 0) | (table.segment.diff() != 0)).to_numpy()
    knots = ~breaks & (np.diff(seconds // _PATH_KNOT_S, prepend=0) != 0)
    # A knot ends one piece and starts the next.
    rows = np.repeat(np.arange(len(table)), 1 + knots)
    piece = np.cumsum(breaks[rows] | (np.diff(rows, prepend=-1) == 0))
    long_enough = np.bincount(piece)[piece] >= 2
    rows, (_, first, piece) = rows[long_enough], np.unique(piece[long_enough], return_index=True, return_inverse=True)
    points = np.column_stack([table.lon, table.lat, seconds / STEPS_PER_PIXEL])[rows]
    pieces = shapely.linestrings(points, indices=piece) if len(rows) else np.array([], object)
    return {
        "flight": table.flight.to_numpy()[rows[first]].tolist(),
        "line": _lines(plane.to_plane(pieces, period.grid), _COARSE_TOLERANCE_PX, dimensions=3),
    }


def _lines(lines: np.ndarray, tolerance_px: float = _TOLERANCE_PX, dimensions: int = 2) -> dict[str, Any]:
    """Whole steps from point to point, afresh with each line, as one text; and how many characters each line takes."""
    simple = shapely.simplify(lines, tolerance_px, preserve_topology=False)
    points, index = shapely.get_coordinates(simple, include_z=dimensions == 3, return_index=True)
    whole = np.round(points * STEPS_PER_PIXEL).astype(np.int64)
    steps = np.where(np.diff(index, prepend=-1)[:, None] == 0, np.diff(whole, axis=0, prepend=0), whole)
    text, characters = _as_characters(steps.ravel())
    lengths = np.bincount(index.repeat(dimensions), characters, len(lines)).astype(int)
    return {"dimensions": dimensions, "lengths": lengths.tolist(), "text": text}


def _as_characters(numbers: np.ndarray) -> tuple[str, np.ndarray]:
    """The encoded-polyline scheme, five bits a character, which a browser takes in far faster than JSON numbers."""
    unsigned = ((numbers << 1) ^ (numbers >> 63)).astype(np.uint32)
    rest = unsigned[:, None] >> np.arange(0, 32, 5, dtype=np.uint32)
    used = rest > 0
    used[:, 0] = True
    codes = (rest & 31).astype(np.uint8) + np.where(rest > 31, np.uint8(95), np.uint8(63))
    return codes[used].tobytes().decode(), used.sum(axis=1)


def numbers(values: Any, decimals: int) -> list[float | None]:
    rounded = np.round(np.asarray(values, float), decimals)
    known = np.isfinite(rounded)
    plain = np.full(len(rounded), None)
    plain[known] = rounded[known].astype(float if decimals > 0 else np.int64)
    return plain.tolist()


def terajoules(energy_j: pd.Series) -> list[float | None]:
    return numbers(energy_j / 1e12, 2)


def _seconds(period: Period, times: Any) -> list[float | None]:
    return numbers((pd.DatetimeIndex(times) - period.window.start) // pd.Timedelta(seconds=1), 0)


def compress(content: dict[str, Any]) -> str:
    """As `unpack` in dom.js reads it."""
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(gzip.compress(text.encode(), compresslevel=5, mtime=0)).decode()
