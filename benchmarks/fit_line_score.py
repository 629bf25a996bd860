"""Fit the shipped network's line score on the lines that the networks of cross_validate.py find in unseen tiles.

Run it again whenever the weights change. It rewrites contrail_core/detection/weights/line-score.json. With --check it
writes nothing, and reports on other tiles how precise and complete the listed lines are, and how well calibrated.
"""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from folds import networks_with_unseen_tiles
from scipy.ndimage import maximum_filter
from scipy.optimize import minimize

from contrail_core.climatology.corrections import as_common_as_in_nature
from contrail_core.detection.line_score import LINE_MODELS, SHIPPED, LineModel, line_features, read_line_models
from contrail_core.detection.lines import trace_network_lines
from contrail_core.detection.measure import detections_table
from contrail_core.detection.network import NetworkDetector
from contrail_core.detection.tiling import map_contrails
from contrail_core.geometry.grid import Grid
from contrail_core.settings.detection import DetectionSettings
from contrail_core.training.tiles import TILE_PX, Tiles, as_frame, is_contrail, read_tiles

SETTINGS = DetectionSettings()
TOLERANCE_PX = 2
LEAST_LABELLED_SHARE = 0.25  # of a line that counts as a contrail
RIDGE = 3.0  # the penalty on the square of each standardised feature's weight


class Lines(NamedTuple):
    features: pd.DataFrame
    is_contrail: np.ndarray
    covered: list[np.ndarray]  # the labelled pixels beside each line, numbered through all tiles
    weight: np.ndarray  # of each line in a fit: less in tiles full of contrails, which labelled sets favour


def judge_line(
    centre_line: shapely.LineString, grid: Grid, label: np.ndarray, shift_px: float
) -> tuple[bool, np.ndarray]:
    """Whether the line counts as a contrail, and the numbers of the labelled pixels beside it."""
    place = np.array(grid.pixel(*shapely.get_coordinates(centre_line.segmentize(0.01)).T))
    pixels = tuple((place + shift_px).round().clip(0, TILE_PX - 1).astype(int))
    drawn = np.zeros_like(label)
    drawn[pixels] = True
    near_label, near_line = (maximum_filter(mask, 2 * TOLERANCE_PX + 1) for mask in (label, drawn))
    return near_label[pixels].mean() >= LEAST_LABELLED_SHARE, np.flatnonzero(label & near_line)


def label_lines(networks_and_tiles: Iterable[tuple[NetworkDetector, Tiles]]) -> Lines:
    features, is_true, covered, tile, coverage = [], [], [], [], []
    for detector, tiles in networks_and_tiles:
        for ash, label, shift_px in zip(tiles.ash, is_contrail(tiles.label), tiles.label_shift_px, strict=True):
            number, frame = len(coverage), as_frame(ash)
            coverage.append(label.mean())
            probability = map_contrails(frame, detector, TILE_PX).probability
            if not (lines := trace_network_lines(probability, frame.grid.step_km, SETTINGS)):
                continue
            features.append(line_features(lines, probability, frame))
            for centre_line in detections_table(lines, frame, detector.name).centre_line:
                labelled, beside = judge_line(centre_line, frame.grid, label, shift_px)
                is_true.append(labelled)
                covered.append(number * label.size + beside)
                tile.append(number)
    weight = as_common_as_in_nature(np.array(coverage))[tile]
    return Lines(pd.concat(features, ignore_index=True), np.array(is_true), covered, weight / weight.mean())


def fit_logistic(lines: Lines) -> LineModel:
    features = lines.features
    mean, spread = features.mean().to_numpy(), features.std().to_numpy()
    standard = (features.to_numpy() - mean) / spread

    def cost(terms: np.ndarray) -> float:
        log_odds = terms[0] + standard @ terms[1:]
        return (
            lines.weight @ (np.logaddexp(0, log_odds) - lines.is_contrail * log_odds)
            + RIDGE / 2 * terms[1:] @ terms[1:]
        )

    intercept, *weights = minimize(cost, np.zeros(1 + len(mean))).x
    by_name = dict(zip(features, (weights / spread).round(4), strict=True))
    return LineModel(intercept=round(intercept - weights @ (mean / spread), 4), weights=by_name)


def report(model: LineModel, lines: Lines, tiles: Tiles) -> None:
    score = model.probability(lines.features)
    for cut in sorted({0, 0.3, 0.4, 0.5, 0.6, SETTINGS.min_score}):
        kept = np.flatnonzero(score >= cut)
        recall = len(np.unique(np.concatenate([lines.covered[line] for line in kept]))) / tiles.contrail_pixels.sum()
        precision = lines.is_contrail[kept].mean()
        print(f"score {cut} or more: {len(kept)} lines, precision {precision:.3f}, recall {recall:.3f}")
    table = pd.DataFrame({"score": score, "labelled": lines.is_contrail})
    fifths = table.groupby(pd.cut(score, np.linspace(0, 1, 6)), observed=True)
    print(fifths.mean().round(2).assign(lines=fifths.size()))
    error = np.average((fifths.score.mean() - fifths.labelled.mean()).abs(), weights=fifths.size())
    print(f"calibration error {error:.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tiles", type=Path, help="labelled tiles, as for contrail train")
    parser.add_argument("--folds", type=Path, default=Path("build/cross-validation"), help="where those networks are")
    parser.add_argument("--check", action="store_true")
    arguments = parser.parse_args()
    detector, tiles = NetworkDetector(), read_tiles(arguments.tiles)
    if arguments.check:
        report(read_line_models()[detector.version], label_lines([(detector, tiles)]), tiles)
        return
    lines = label_lines(networks_with_unseen_tiles(arguments.folds, tiles))
    model = fit_logistic(lines)
    report(model, lines, tiles)
    Path(str(SHIPPED)).write_bytes(LINE_MODELS.dump_json({detector.version: model}, indent=2) + b"\n")


if __name__ == "__main__":
    main()
