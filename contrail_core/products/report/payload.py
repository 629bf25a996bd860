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

from contrail_core.base.columns import ENERGIES, FLIGHT_NAMES, LIFE_ENERGIES
from contrail_core.maps import plane
from contrail_core.products.report.flying import KILOMETRES, Flying
from contrail_core.products.report.headline import ALONG_TRACE
from contrail_core.products.report.period import Period, row_numbers
from contrail_core.products.report.pictures import shows_masks
from contrail_core.products.wording import round_down
from contrail_core.store.joining import join
from contrail_core.store.stretches import MINUTE

STEPS_PER_PIXEL = 10
_TOLERANCE_PX = 0.25
_COARSE_TOLERANCE_PX = 0.75
_PATH_KNOT_S = 1800  # a straight path keeps a point this often, so that the aircraft's place can be interpolated
_PATH_STEP = 3  # of the stretches that stand in for a flight's waypoints
_MOST_DETAILED_SIGHTINGS = 50_000  # more would slow the opening of the page

# Column, and the decimals that it keeps.
_SIGHTING_NUMBERS = {
    "length_km": 0,
    "width_km": 1,
    "corrected_width_km": 1,
    "age_s": -1,
    "altitude_m": -1,
    "optical_depth": 2,
}
_CONTRAIL_NUMBERS = {
    "formation_altitude_m": -1,
    "formation_temperature_k": 1,
    "formation_rhi": 2,
    "sightings": 0,
    "age_at_first_sight_s": 0,
    "lifetime_s": 0,
    "spreading_km_h": 1,
    "flight_level": 0,
}
_PROBABILITIES = ("confidence", "runner_up_confidence", "p_unlisted", "p_not_contrail")
_ENERGY_DECIMALS = -8  # far finer than is shown, so that no figure is rounded twice


@dataclass(frozen=True)
class Payload:
    text: str
    mapped_times: pd.DatetimeIndex
    thinned: list[str]


def pack_tables(
    period: Period, flying: Flying, room_bytes: float, with_positions: bool = True, share: float = 1.0
) -> Payload:
    """Gives up fine detail first, then the sightings of more and more frames. Every contrail and flight stays.

    The sightings may take this `share` of the room that the other tables leave.
    Unless `with_positions`, nothing tells where an aircraft was: no path, no trace and no place of formation.
    """
    no_shapes, grid = np.full(len(period.detections), None), period.grid
    shapes = {
        "line": plane.sighting_lines(period.detections.assign(centre_line=period.shapes("centre_line")), grid),
        "trace": plane.to_plane(period.shapes("trace"), grid) if with_positions else no_shapes,
    }
    common = {
        **_map(period),
        **_timeline(period),
        **_flying(flying),
        "contrails": _contrails(period, with_positions),
        "flights": _flights(period, flying.flights),
        "paths": _paths(period) if with_positions else {"flight": [], "line": None},
    }
    budget_bytes = share * room_bytes + (1 - share) * min(len(compress(common)), room_bytes)
    frame = period.frame_times.get_indexer(period.detections.frame_time)
    detailed, every = len(frame) <= _MOST_DETAILED_SIGHTINGS, 1
    while True:
        kept = frame % every == 0
        text = compress({**common, "frameStep": every, "sightings": _sightings(period, shapes, kept, detailed)})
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


def _sightings(period: Period, shapes: dict[str, np.ndarray], kept: np.ndarray, detailed: bool) -> dict[str, Any]:
    table, tolerance_px = period.detections[kept], _TOLERANCE_PX if detailed else _COARSE_TOLERANCE_PX
    return {
        "frame": period.frame_times.get_indexer(table.frame_time).tolist(),
        "contrail": row_numbers(table.contrail_id, period.contrails.contrail_id).tolist(),
        **{name: numbers(table[name], decimals) for name, decimals in _SIGHTING_NUMBERS.items()},
        "along_trace": (table.origin == ALONG_TRACE).astype(int).tolist(),
        **{name: _lines(lines[kept], tolerance_px) for name, lines in shapes.items()},
        "outline": _lines(plane.to_plane(period.shapes("outline")[kept], period.grid)) if detailed else None,
    }


def _contrails(period: Period, with_positions: bool) -> dict[str, Any]:
    table, flight_ids, grid = period.contrails, period.flights.flight_id, period.grid
    lon, lat = table[["formation_lon", "formation_lat"]].to_numpy().T * (1 if with_positions else np.nan)
    rows, columns = grid.pixel(lon, lat)
    here = period.detections.assign(along_trace=period.detections.origin == ALONG_TRACE).groupby("contrail_id")
    here = here.agg(along_trace=("along_trace", "sum"), count=("time", "size"), length_km=("length_km", "max"))
    here = here.reindex(table.contrail_id).set_axis(table.index)
    rival = _runner_ups(period)
    return {
        **{name: table[name].tolist() for name in ("contrail_id", "start_reason", "end_reason")},
        **{name: numbers(table[name], decimals) for name, decimals in _CONTRAIL_NUMBERS.items()},
        **{name: _seconds(period, table[name]) for name in ("formation_time", "first_seen", "last_seen")},
        **{name: numbers(round_down(table[name], 3), 3) for name in _PROBABILITIES},
        **_energies(table),
        "length_km": numbers(table.length_km.fillna(here.length_km), 0),
        "sightings_here": here["count"].tolist(),
        "along_trace": here.along_trace.tolist(),
        "flight": row_numbers(table.flight_id, flight_ids).tolist(),
        "formation_lon": numbers(lon, 2),
        "formation_lat": numbers(lat, 2),
        "formation_x": numbers(columns, 1),
        "formation_y": numbers(rows, 1),
        "runner_up": row_numbers(table.runner_up_flight_id, flight_ids).tolist(),
        "runner_up_flight_level": numbers(rival.flight_level, 0),
        "runner_up_time": _seconds(period, table.first_seen - pd.to_timedelta(rival.age_at_first_sight_s, "s")),
        "runner_up_distance_km": numbers(rival.distance_km, 1),
        "runner_up_trace": _lines(plane.to_plane(rival.trace.to_numpy(object), grid)) if with_positions else None,
    }


def _runner_ups(period: Period) -> pd.DataFrame:
    """For each contrail, its runner-up's row of the rivals."""
    keys, rivals = ["contrail_id", "flight_id"], join("rivals", period.partitions)
    wanted = period.contrails[["contrail_id", "runner_up_flight_id"]].set_axis(keys, axis=1)
    rows = wanted.merge(rivals[rivals.flight_id != ""].drop_duplicates(keys), "left", keys)
    return rows.assign(trace=rows.trace.astype(object).where(rows.trace.notna(), None))


def _flying(flying: Flying) -> dict[str, Any]:
    sums, lives = flying.sums, flying.lives
    return {
        "flying": {
            **{name: sums[name].tolist() for name in ("flight", "contrail", "flight_level", "hour")},
            **{name: numbers(sums[name], 2) for name in KILOMETRES},
            "confidence": numbers(round_down(sums.confidence, 3), 3),
            **_energies(sums, ENERGIES + LIFE_ENERGIES),
        },
        "lives": {name: numbers(lives[name], 0) for name in lives},
    }


def _flights(period: Period, table: pd.DataFrame) -> dict[str, Any]:
    return {
        **pack_flights(table),
        "flown_in_view_km": numbers(table.flown_in_view_km, 0),  # for a run that was stored without stretches
        "airline": table.airline.tolist(),
        **{name: _seconds(period, table[name]) for name in ("first_position_time", "last_position_time")},
        "colour": plane.colour_numbers(period.detections, period.grid).reindex(table.flight_id, fill_value=0).tolist(),
    }


def pack_flights(table: pd.DataFrame) -> dict[str, Any]:
    """What a search answers with, from `Flying.flights`."""
    clocks = {"started": table.first_position_time, "formed": table.formation_time}
    return {
        **table[[*FLIGHT_NAMES, "aircraft_type", "verdict", "reason", "unknown_reason"]].to_dict("list"),
        **{name: times.dt.strftime("%H:%M").fillna("").tolist() for name, times in clocks.items()},
        **{name: numbers(table[name], 0) for name in ("contrails", "flight_level")},
    }


def pack_totals(table: pd.DataFrame) -> dict[str, Any]:
    """For a search that has no `flying` to add up."""
    return {name: numbers(table[name], 0) for name in KILOMETRES} | _energies(table, ENERGIES + LIFE_ENERGIES)


def _positions(period: Period) -> pd.DataFrame:
    """By flight and time. A store has the waypoints of the flights that a contrail names; of the others, stretches."""
    flight_ids, columns = period.flights.flight_id, ["flight", "segment", "time", "lon", "lat"]
    waypoints = join("waypoints", period.partitions, ["flight_id", *columns[1:]])
    waypoints = waypoints.assign(flight=row_numbers(waypoints.flight_id, flight_ids))
    flown = period.stretches(["flight_id", "longitude", "latitude"])
    flown = flown.rename(columns={"longitude": "lon", "latitude": "lat"})
    flown = flown.assign(flight=row_numbers(flown.flight_id, flight_ids)).sort_values(["flight", "time"])
    flown = flown.assign(segment=((flown.time.diff() != MINUTE) | (flown.flight.diff() != 0)).cumsum())
    is_end = (flown.segment.diff() != 0) | (flown.segment.diff(-1) != 0)
    flown = flown[(is_end | (flown.time.dt.minute % _PATH_STEP == 0)) & ~flown.flight.isin(waypoints.flight)]
    return pd.concat([waypoints[columns], flown[columns]]).query("flight >= 0").sort_values(["flight", "time"])


def _paths(period: Period) -> dict[str, Any]:
    """The flights' paths in pieces, with time as a third coordinate. A gap in a path is not bridged."""
    table = _positions(period)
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
    values = np.asarray(values, float)
    rounded = np.round(values, decimals) if decimals else np.floor(values + 0.5)  # halves as a browser rounds them
    known = np.isfinite(rounded)
    plain = np.full(len(rounded), None)
    plain[known] = rounded[known].astype(float if decimals > 0 else np.int64)
    return plain.tolist()


def _energies(table: pd.DataFrame, names: list[str] = ENERGIES) -> dict[str, Any]:
    return {name: numbers(table[name], _ENERGY_DECIMALS) for name in names}


def _seconds(period: Period, times: Any) -> list[float | None]:
    return numbers((pd.DatetimeIndex(times) - period.window.start) // pd.Timedelta(seconds=1), 0)


def compress(content: dict[str, Any]) -> str:
    """As `unpack` in dom.js reads it."""
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(gzip.compress(text.encode(), compresslevel=5, mtime=0)).decode()
