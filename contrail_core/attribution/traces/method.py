"""The whole search: from the blind lines and their matches to more sightings and better matches."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from contrail_core.attribution.scene import Matches, Scene, best_rows
from contrail_core.attribution.traces.courses import choose_among_rivals, course_points, named_cells
from contrail_core.attribution.traces.cutting import (
    PointPairs,
    contrail_of_points,
    cut_off_faint_parts,
    pair_points,
    run_numbers,
)
from contrail_core.attribution.traces.judge import shipped_network
from contrail_core.attribution.traces.merging import Traced, merge
from contrail_core.attribution.traces.screening import SAMPLE_KM, LinePoints, points_along
from contrail_core.attribution.traces.search import FEWEST_FRAMES, batches, search, split_into_series
from contrail_core.attribution.traces.sightings import line_pieces, trace_sightings
from contrail_core.attribution.traces.strips import Series, from_map_km
from contrail_core.base.frame import FrameResult
from contrail_core.base.geometry.footprint import pixel_footprint
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.base.settings.trace_search import TraceSearchSettings
from contrail_core.flights.interpolation import seconds

_POINTS_AT_ONCE = 300_000
# How the judge and the joint method are weighed, as set on real sequences that were left out of the judge's fit.
_PER_OWN_LOG_ODDS, _PER_JOINT_LOG_ODDS, _NEUTRAL_JOINT_LOG_ODDS = 0.85, 0.5, -1.8
_SHORTEST_ADDITION_KM = 16.0
_BLURRED_FROM_KM = 2.7  # of a pixel's side; over the Alps FCI has 2.8 km and SEVIRI 4.2
_OF_MEMBERS = [
    *("contrail", "waypoint", "born_s", "x_km", "y_km", "offset_km", "along_x", "along_y", "height_m"),
    *("right", "shows"),
]


@dataclass(frozen=True)
class Searched:
    """The cells in which a contrail may lie, with what the search for them had at hand."""

    cells: pd.DataFrame
    lines: LinePoints
    frames: pd.DataFrame  # a row for each image
    all_series: list[Series]


def search_traces(
    detections: pd.DataFrame,
    scene: Scene,
    matches: Matches,
    images: Sequence[FrameResult],
    settings: Settings,
    ledger: Ledger,
) -> Searched | None:
    """`detections` has a row for each of the scene's lines, and `matches` is what the joint method made of them.

    None if the search cannot be made, or has no flight to look for.
    """
    frames = _frames_of(images, scene.frames)
    lines = points_along(detections, images[0].grid)
    scan_delay = scene.estimates.scan_delay if scene.estimates else None
    all_series = split_into_series(images, frames, lines, scan_delay) if len(lines.line) else []
    if len(np.unique(lines.line)) < len(detections):
        ledger.warn("Flights were named from the lines alone, since some lines lie off the map of the images.")
        return None
    if not all_series:
        ledger.note(
            f"Flights were named from the lines alone: the search along their traces needs {FEWEST_FRAMES} frames of a "
            "geostationary satellite, ten minutes or more apart."
        )
        return None
    found = list(
        map(partial(search, network=shipped_network()), batches(scene, matches.wind_error, all_series, lines, settings))
    )
    if not found:
        return None
    cells = pd.concat(found, ignore_index=True)
    cells["time_s"] = seconds(frames["frame_time"])[cells["image"]]
    log_odds = _PER_OWN_LOG_ODDS * logit(cells["right"]) + _opinion_of_lines(cells, lines, scene, matches)
    right = _pooled(expit(log_odds), cells, all_series).astype(np.float32)
    return Searched(cells.assign(right=right, shows=cells["shows"] * right / cells["right"]), lines, frames, all_series)


def with_findings(
    searched: Searched, detections: pd.DataFrame, scene: Scene, matches: Matches, settings: Settings, ledger: Ledger
) -> tuple[pd.DataFrame, Scene, Matches]:
    """The three inputs anew: blind lines are cut where their flight changes, and sightings along traces are added."""
    named = choose_among_rivals(named_cells(searched.cells, settings), settings, ledger)
    traced = _trace(detections, searched, named, settings).in_time_order()
    detections, scene, merged = merge(traced, scene, matches, settings)
    counts = {"sightings_along_traces": int((traced.line < 0).sum())}
    return detections, scene, replace(merged, counts=matches.counts | counts)


def _opinion_of_lines(cells: pd.DataFrame, lines: LinePoints, scene: Scene, matches: Matches) -> pd.Series:
    """For each cell, log odds from the joint method's probability that its flight made the lines on its stretch.

    That method sees the direction of a whole line, and weighs all flights against each other at once.
    """
    assert matches.rivals is not None
    rivals = matches.rivals[matches.rivals["waypoint"] >= 0]
    keys = [matches.track[rivals["line"]], scene.waypoints["flight"].to_numpy()[rivals["waypoint"]]]
    of_flight, probability = rivals["probability"].groupby(keys).sum(), np.full(len(cells), np.nan)
    for time_s, in_frame in cells.groupby("time_s"):
        own = slice(lines.time_s.searchsorted(time_s), lines.time_s.searchsorted(time_s, "right"))
        cell, point, _ = pair_points(in_frame, LinePoints(*(column[own] for column in lines)), SAMPLE_KM)
        asked = pd.MultiIndex.from_arrays([matches.track[lines.line[own][point]], in_frame["flight"].to_numpy()[cell]])
        np.fmax.at(probability, in_frame.index[cell], of_flight.reindex(asked, fill_value=0).to_numpy())
    log_odds = pd.Series(_PER_JOINT_LOG_ODDS * (logit(probability.clip(0.01, 0.95)) - _NEUTRAL_JOINT_LOG_ODDS))
    return log_odds.groupby([cells["flight"], cells["born_s"]]).transform("mean").fillna(0)


def _pooled(right: pd.Series, cells: pd.DataFrame, all_series: list[Series]) -> pd.Series:
    """Where several series have judged a stretch, each gets their mean, so that a lucky one does not name it."""
    if len(all_series) == 1:
        return right
    series = pd.concat(pd.Series(number, each.image) for number, each in enumerate(all_series))
    stretch = [cells["flight"], cells["born_s"]]
    best = right.groupby([*stretch, cells["image"].map(series)]).transform("max")
    return right / best * best.groupby(stretch).transform("mean")


def _frames_of(images: Sequence[FrameResult], frames: pd.DataFrame) -> pd.DataFrame:
    """A row for each image. They are read for this only if some frames have no image."""
    if len(images) == len(frames):
        return frames
    return pd.DataFrame(
        [(it.time, it.satellite_longitude) for it in images], columns=["frame_time", "satellite_longitude"]
    )


class _Shared(NamedTuple):
    """As in `Traced`."""

    rows: pd.DataFrame
    line: np.ndarray
    members: pd.DataFrame
    row_of_point: np.ndarray


def _trace(detections: pd.DataFrame, searched: Searched, named: pd.DataFrame, settings: Settings) -> Traced:
    """Some frames at a time, which bounds the memory. Each spell has a line."""
    lines, parts, rows_before = searched.lines, [], 0
    starts_s = np.unique(lines.time_s[::_POINTS_AT_ONCE])[1:]
    for from_s, until_s in pairwise([-np.inf, *starts_s, np.inf]):
        own = slice(*lines.time_s.searchsorted([from_s, until_s]))
        spell = replace(searched, lines=LinePoints(*(column[own] for column in lines)))
        part = _share_out(detections, spell, named[named["time_s"].between(from_s, until_s, "left")], settings)
        part.members["row"] += rows_before
        parts.append(part._replace(row_of_point=part.row_of_point + rows_before))
        rows_before += len(part.rows)
    rows, line, members, row_of_point = zip(*parts, strict=True)
    return Traced(
        rows=pd.concat(rows, ignore_index=True),
        line=np.concatenate(line),
        members=pd.concat(members, ignore_index=True),
        cells=searched.cells,
        named=named,
        line_points=lines,
        row_of_point=np.concatenate(row_of_point),
        searched_s=np.concatenate([each.time_s for each in searched.all_series]),
        grid=searched.all_series[0].grid,
    )


def _share_out(detections: pd.DataFrame, searched: Searched, named: pd.DataFrame, settings: Settings) -> _Shared:
    """The contrails' courses go first to the blind lines that lie on them, and the rest to new sightings."""
    lines, series, points = searched.lines, searched.all_series[0], course_points(named)
    pairs = pair_points(lines, points, SAMPLE_KM)
    owner = contrail_of_points(lines, points, pairs)
    agree = PointPairs(*(each[owner[pairs.first] == points["contrail"].to_numpy()[pairs.second]] for each in pairs))
    on_lines = _beside_each_point(lines, points[_OF_MEMBERS], agree)
    piece = run_numbers(lines.line, owner)
    piece = cut_off_faint_parts(piece, on_lines[_is_blurred(lines, series)[on_lines.index]])
    pieces = line_pieces(detections, lines, piece, series.grid)
    first = np.flatnonzero(np.diff(piece, prepend=-1))

    on_lines = on_lines.assign(row=piece[on_lines.index])
    additions = _uncovered(points, agree.second, settings.trace_search)
    added = [trace_sightings(additions, searched.frames, series, settings)] if len(additions) else []
    on_additions = additions[_OF_MEMBERS].assign(row=len(pieces) + additions["sighting"])
    rows = pd.concat([pieces, *added], ignore_index=True)
    line = np.append(lines.line[first], np.full(len(rows) - len(pieces), -1))
    return _Shared(rows, line, pd.concat([on_lines, on_additions], ignore_index=True), piece)


def _is_blurred(lines: LinePoints, series: Series) -> np.ndarray:
    """For each point: whether the sensor's pixels are coarse where its line begins."""
    _, first, line = np.unique(lines.line, return_index=True, return_inverse=True)
    lon, lat = from_map_km(series.grid, lines.x_km[first], lines.y_km[first])
    footprint = pixel_footprint(lon, lat, series.satellite_longitude[0], series.nadir_pixel_km)
    return np.asarray(footprint.size_km >= _BLURRED_FROM_KM)[line]


def _beside_each_point(lines: LinePoints, points: pd.DataFrame, pairs: PointPairs) -> pd.DataFrame:
    """For each point of the lines that has any pair, the nearest point of a course, with the former as its index."""
    x_km, y_km = points["x_km"].to_numpy()[pairs.second], points["y_km"].to_numpy()[pairs.second]
    nearest = best_rows(pairs.first, -np.hypot(lines.x_km[pairs.first] - x_km, lines.y_km[pairs.first] - y_km))
    return points.iloc[pairs.second[nearest]].set_axis(pairs.first[nearest])


def _uncovered(points: pd.DataFrame, covered: np.ndarray, options: TraceSearchSettings) -> pd.DataFrame:
    """The points that no blind line lies on, where enough in a row are sure enough to be a `sighting`."""
    is_sure = (points["right"] >= options.min_confidence) & (points["shows"] >= options.min_visibility)
    is_free = is_sure.to_numpy() & ~points.index.isin(covered)
    run = run_numbers(points["course"], is_free)
    kept = is_free & (np.bincount(run, points["length_km"])[run] >= _SHORTEST_ADDITION_KM) & (np.bincount(run)[run] > 1)
    return points[kept].assign(sighting=run_numbers(run[kept]))
