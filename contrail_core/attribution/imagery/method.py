"""The whole search: from the blind lines and their matches to more sightings and better matches."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from contrail_core.advection.interpolation import seconds
from contrail_core.attribution.imagery.choice import choose_among_rivals
from contrail_core.attribution.imagery.courses import course_points, named_cells, run_numbers
from contrail_core.attribution.imagery.cutting import Pairs, contrail_of_points, pair_points
from contrail_core.attribution.imagery.judge import shipped_network
from contrail_core.attribution.imagery.merging import Traced, merge
from contrail_core.attribution.imagery.screening import SAMPLE_KM, LinePoints, points_along
from contrail_core.attribution.imagery.search import FEWEST_FRAMES, batches, search, split_into_series
from contrail_core.attribution.imagery.sightings import line_pieces, trace_sightings
from contrail_core.attribution.imagery.strips import Series
from contrail_core.attribution.scene import Matches, Scene, best_rows
from contrail_core.frame import FrameResult
from contrail_core.ledger import Ledger
from contrail_core.settings import Settings
from contrail_core.settings.trace_search import TraceSearchSettings

_SHORTEST_ADDITION_KM = 16.0
_OF_MEMBERS = ["contrail", "waypoint", "born_s", "x_km", "y_km", "offset_km", "along_x", "along_y", "height_m", "right"]


def search_traces(
    detections: pd.DataFrame,
    scene: Scene,
    matches: Matches,
    images: Sequence[FrameResult],
    settings: Settings,
    ledger: Ledger,
) -> tuple[pd.DataFrame, Scene, Matches]:
    """The three inputs anew: blind lines are cut where their flight changes, and sightings along traces are added.

    `detections` has a row for each of the scene's lines, and `matches` is what the joint method made of them.
    """
    frames = _frames_of(images, scene.frames)
    lines = points_along(detections, images[0].grid)
    all_series = split_into_series(images, frames, lines) if len(lines.line) else []
    if len(np.unique(lines.line)) < len(detections):
        ledger.warn("Flights were named from the lines alone, since some lines lie off the map of the images.")
        return detections, scene, matches
    if not all_series:
        ledger.note(
            f"Flights were named from the lines alone: the search along their traces needs {FEWEST_FRAMES} frames of a "
            "geostationary satellite, ten minutes or more apart."
        )
        return detections, scene, matches
    found = list(map(partial(search, network=shipped_network()), batches(scene, matches, all_series, lines, settings)))
    if not found:
        return detections, scene, matches
    cells = pd.concat(found, ignore_index=True)
    del found
    cells["time_s"] = seconds(frames["frame_time"])[cells["image"]]
    named = choose_among_rivals(named_cells(cells, settings), settings, ledger)
    traced = _trace(detections, lines, cells, named, frames, all_series, settings)
    detections, scene, merged = merge(traced, scene, matches, settings)
    counts = {"sightings_along_traces": int((traced.line < 0).sum())}
    return detections, scene, replace(merged, counts=matches.counts | counts)


def _frames_of(images: Sequence[FrameResult], frames: pd.DataFrame) -> pd.DataFrame:
    """A row for each image. They are read for this only if some frames have no image."""
    if len(images) == len(frames):
        return frames
    return pd.DataFrame(
        [(it.time, it.satellite_longitude) for it in images], columns=["frame_time", "satellite_longitude"]
    )


def _trace(
    detections: pd.DataFrame,
    lines: LinePoints,
    cells: pd.DataFrame,
    named: pd.DataFrame,
    frames: pd.DataFrame,
    all_series: list[Series],
    settings: Settings,
) -> Traced:
    """Share the contrails' courses out: first to the blind lines that lie on them, and the rest to new sightings."""
    series, points = all_series[0], course_points(named)
    pairs = pair_points(lines, points, SAMPLE_KM)
    owner = contrail_of_points(lines, points, pairs)
    piece = run_numbers(lines.line, owner)
    pieces = line_pieces(detections, lines, piece, series.grid)
    first = np.flatnonzero(np.diff(piece, prepend=-1))

    agree = Pairs(*(each[owner[pairs.first] == points["contrail"].to_numpy()[pairs.second]] for each in pairs))
    on_lines = _beside_each_point(lines, points[_OF_MEMBERS], agree).assign(row=lambda it: piece[it.index])
    additions = _uncovered(points, agree.second, settings.trace_search)
    added = [trace_sightings(additions, frames, series, settings)] if len(additions) else []
    on_additions = additions[_OF_MEMBERS].assign(row=len(pieces) + additions["sighting"])
    members = pd.concat([on_lines, on_additions], ignore_index=True)
    rows = pd.concat([pieces, *added], ignore_index=True)
    searched_s = np.concatenate([each.time_s for each in all_series])
    line = np.append(lines.line[first], np.full(len(rows) - len(pieces), -1))
    return Traced(rows, line, members, cells, named, lines, piece, searched_s, series.grid)


def _beside_each_point(lines: LinePoints, points: pd.DataFrame, pairs: Pairs) -> pd.DataFrame:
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
