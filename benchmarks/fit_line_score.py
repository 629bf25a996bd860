"""Fit the shipped network's line score on labelled tiles. Run it again whenever the weights change.

It rewrites contrail_core/detection/weights/line-score.json. With --check it writes nothing, and reports on other tiles
the Dice, how precise and complete the listed lines are, and how well their scores are calibrated. Both use the tiles
as they are and as coarser sensors would have measured them.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy.ndimage import maximum_filter
from scipy.optimize import minimize
from scipy.special import logit

from contrail_core.base.frame import Frame
from contrail_core.base.geometry.extent import Box
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.sensors import SENSORS
from contrail_core.base.settings.detection import DetectionSettings
from contrail_core.detection.line_score import LINE_MODELS, SHIPPED, LineModel, line_features, read_line_models
from contrail_core.detection.lines import trace_network_lines
from contrail_core.detection.measure import detections_table
from contrail_core.detection.network import NetworkDetector
from contrail_core.detection.tiling import map_contrails
from contrail_core.products.climatology.corrections import as_common_as_in_nature
from contrail_core.simulation.coarse import as_measured
from contrail_core.training.calibration import at_corners
from contrail_core.training.tiles import HELD_OUT_SHARE, TILE_PX, Tiles, as_frame, is_contrail, read_tiles, split_tiles

SETTINGS = DetectionSettings()
TOLERANCE_PX = 2
LEAST_LABELLED_SHARE = 0.25  # of a line that counts as a contrail
RIDGE = 3.0  # the penalty on the square of each standardised feature's weight
# The sensor, its satellite's longitude, and where the tile is taken to lie.
COARSE_VIEWS = {
    "ABI at 65 degrees": ("abi", -75.2, (-116, 45)),
    "FCI at 47 N": ("fci", 0.0, (8, 47)),
    "SEVIRI at 47 N": ("seviri", 0.0, (8, 47)),
}
SHARP = "as they are"


class Lines(NamedTuple):
    features: pd.DataFrame
    is_contrail: np.ndarray
    covered: list[np.ndarray]  # the labelled pixels beside each line, numbered through all tiles
    weight: np.ndarray  # of each line in a fit: less in tiles full of contrails, which labelled sets favour
    dice: float


def frames_of(tiles: Tiles, view: str) -> list[Frame]:
    frames = [as_frame(ash) for ash in tiles.ash]
    if view == SHARP:
        return frames
    sensor, satellite_longitude, place = COARSE_VIEWS[view]
    grid, half_m, rng = Grid.covering(Box(*place, *place)), TILE_PX * 1000.0, np.random.default_rng(0)
    grid = replace(grid, left_m=-half_m, top_m=half_m, height=TILE_PX, width=TILE_PX)
    placed = (replace(frame, grid=grid, satellite_longitude=satellite_longitude) for frame in frames)
    return [as_measured(frame, SENSORS[sensor], rng) for frame in placed]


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


def label_lines(detector: NetworkDetector, tiles: Tiles, frames: list[Frame]) -> Lines:
    features, is_true, covered, tile = [], [], [], []
    both = either = 0
    for number, (frame, label) in enumerate(zip(frames, is_contrail(tiles.label), strict=True)):
        probability = map_contrails(frame, detector, TILE_PX).probability
        marked = (at_corners(probability) if tiles.label_shift_px[number] else probability) >= 0.5
        both, either = both + (marked & label).sum(), either + marked.sum() + label.sum()
        if not (lines := trace_network_lines(probability, frame.grid.step_km, SETTINGS)):
            continue
        features.append(line_features(lines, probability, frame))
        for centre_line in detections_table(lines, frame, detector.name).centre_line:
            labelled, beside = judge_line(centre_line, frame.grid, label, tiles.label_shift_px[number])
            is_true.append(labelled)
            covered.append(number * label.size + beside)
            tile.append(number)
    weight = as_common_as_in_nature(tiles.contrail_pixels / TILE_PX**2)[tile]
    return Lines(
        pd.concat(features, ignore_index=True), np.array(is_true), covered, weight / weight.mean(), 2 * both / either
    )


def fit_views(views: list[Lines]) -> LineModel:
    """The first view, which is the sharp one, counts as much as the others together."""
    shares = [1, *[1 / (len(views) - 1)] * (len(views) - 1)]
    features = pd.concat(lines.features for lines in views)
    weight = np.concatenate([lines.weight * share for lines, share in zip(views, shares, strict=True)])
    return fit_logistic(features, np.concatenate([lines.is_contrail for lines in views]), weight)


def fit_logistic(features: pd.DataFrame, is_true: np.ndarray, weight: np.ndarray) -> LineModel:
    mean, spread = features.mean().to_numpy(), features.std().to_numpy() + 1e-9
    standard = (features.to_numpy() - mean) / spread

    def cost(terms: np.ndarray) -> float:
        log_odds = terms[0] + standard @ terms[1:]
        return weight @ (np.logaddexp(0, log_odds) - is_true * log_odds) + RIDGE / 2 * terms[1:] @ terms[1:]

    intercept, *weights = minimize(cost, np.zeros(1 + len(mean))).x
    return LineModel(
        intercept=intercept - weights @ (mean / spread), weights=dict(zip(features, weights / spread, strict=True))
    )


def fit_optimism(detector: NetworkDetector, tiles: Tiles) -> tuple[float, float]:
    """The offset and slope that take log odds fitted on tiles that a network learnt from to those that it held out."""
    learnt, held_out = (
        label_lines(detector, some, frames_of(some, SHARP)) for some in split_tiles(tiles, HELD_OUT_SHARE)
    )
    log_odds = logit(fit_logistic(learnt.features, learnt.is_contrail, learnt.weight).probability(held_out.features))
    again = fit_logistic(pd.DataFrame({"log_odds": log_odds}), held_out.is_contrail, held_out.weight)
    return again.intercept, again.weights["log_odds"]


def rescale(model: LineModel, offset: float, slope: float) -> LineModel:
    weights = {name: round(slope * weight, 4) for name, weight in model.weights.items()}
    return LineModel(intercept=round(offset + slope * model.intercept, 4), weights=weights)


def report(model: LineModel, view: str, lines: Lines, tiles: Tiles) -> None:
    print(f"\n{view}: Dice {lines.dice:.3f}")
    score = model.probability(lines.features)
    for cut in sorted({0, 0.3, 0.4, 0.5, 0.6, SETTINGS.min_score}):
        kept = np.flatnonzero(score >= cut)
        recall = (
            len(np.unique(np.concatenate([[], *(lines.covered[line] for line in kept)]))) / tiles.contrail_pixels.sum()
        )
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
    parser.add_argument(
        "--held-out-by",
        metavar="FILE.onnx",
        help="calibrate with this network, on the tiles that it held out",
    )
    parser.add_argument("--check", action="store_true")
    arguments = parser.parse_args()
    detector, tiles = NetworkDetector(), read_tiles(arguments.tiles)
    views = {view: label_lines(detector, tiles, frames_of(tiles, view)) for view in (SHARP, *COARSE_VIEWS)}
    if not arguments.check:
        # On the tiles that it learnt from, a network's lines are right more often than they will be anywhere else.
        offset, slope = fit_optimism(NetworkDetector(arguments.held_out_by), tiles) if arguments.held_out_by else (0, 1)
        print(f"log odds for new tiles = {offset:.2f} + {slope:.2f} times those fitted")
        model = rescale(fit_views(list(views.values())), offset, slope)
        Path(str(SHIPPED)).write_bytes(LINE_MODELS.dump_json({detector.version: model}, indent=2) + b"\n")
    for view, lines in views.items():
        report(read_line_models()[detector.version], view, lines, tiles)


if __name__ == "__main__":
    main()
