"""The probability that a line is a contrail, by logistic regression on what it looks like.

The coefficients belong to one network's weights. benchmarks/fit_line_score.py fits them.
"""

from collections.abc import Sequence
from importlib.resources import files

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, TypeAdapter
from scipy.special import expit, logit

from contrail_core.base.frame import Band, Frame
from contrail_core.base.sensors import in_abi_channels
from contrail_core.detection.interface import Instance
from contrail_core.detection.measure import principal_axes
from contrail_core.detection.pixels import quick_tree

SHIPPED = files("contrail_core.detection") / "weights" / "line-score.json"
# Just outside all but the widest contrails, and further out in pixels that blur them more.
_FLANK_PX, _FLANK_PER_FOOTPRINT = 4, 2.2
_SHARP_UP_TO_KM = 3.0  # the footprints of the labelled tiles
_USUAL_LENGTH_PX = 25
_NEIGHBOURHOOD_PX = 100
# About the sensor's noise in each image, so that a smooth background does not make any ripple significant.
_SPLIT_WINDOW_NOISE_K, _WINDOW_NOISE_K = 0.1, 0.3


class LineModel(BaseModel):
    """Log odds = intercept + the sum of each feature times its weight."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    intercept: float
    weights: dict[str, float]

    def probability(self, features: pd.DataFrame) -> np.ndarray:
        return expit(self.intercept + features[list(self.weights)].to_numpy() @ list(self.weights.values()))

    def score(self, lines: Sequence[Instance], probability: np.ndarray, frame: Frame) -> np.ndarray:
        return self.probability(line_features(lines, probability, frame))


LINE_MODELS = TypeAdapter(dict[str, LineModel])


def read_line_models() -> dict[str, LineModel]:
    """By the version of the network that each was fitted for."""
    return LINE_MODELS.validate_json(SHIPPED.read_bytes())


def line_features(lines: Sequence[Instance], probability: np.ndarray, frame: Frame) -> pd.DataFrame:
    """A row of numbers without units for each of a frame's lines."""
    pixels = _LinePixels(lines, frame)
    length_px = np.sqrt(12) * pixels.spread(pixels.along_px) + 1
    width_px = pixels.count / length_px
    # The fourth power lets a line's clearest stretch speak for it.
    sure = probability[pixels.rows, pixels.columns] ** 4
    coarseness = np.log(pixels.footprint_km / _SHARP_UP_TO_KM).clip(0)
    kelvin = in_abi_channels({band: pixels.across(image) for band, image in frame.kelvin.items()}, frame.sensor)
    _, window_left, window_right = window = kelvin[Band.WINDOW]
    split_window = window - kelvin[Band.DIRTY_WINDOW]
    split_excess_k = split_window[0] - split_window[1:].mean(axis=0)
    cooling_k = pixels.mean(window[1:].mean(axis=0) - window[0])
    step_k = np.abs(pixels.mean(window_left - window_right))
    return pd.DataFrame(
        {
            "sureness": logit((pixels.mean(sure) ** 0.25).clip(0.02, 0.98)),
            "log_length": np.log(length_px),
            "log_crookedness": np.log((pixels.spread(pixels.across_px) + 0.3) / width_px),
            "contrast": pixels.mean(split_excess_k) / (pixels.spread(split_excess_k) + _SPLIT_WINDOW_NOISE_K),
            "one_sidedness": step_k / (np.abs(cooling_k) + step_k + _WINDOW_NOISE_K),
            "log_clutter": np.log1p(pixels.spread(split_window[1] - split_window[2]) / _SPLIT_WINDOW_NOISE_K),
            "log_flank_probability": np.log(pixels.mean(pixels.across(probability)[1:].sum(axis=0)) + 0.01),
            "neighbours_sureness": _neighbours_sureness(pixels, pixels.mean(sure)),
            "coarseness": coarseness,
            "coarse_log_length": coarseness * np.log(length_px / _USUAL_LENGTH_PX),
        }
    )


class _LinePixels:
    """The pixels of all of a frame's lines, one line after another."""

    def __init__(self, lines: Sequence[Instance], frame: Frame) -> None:
        self.count = np.array([len(line.rows) for line in lines])
        self.owner = np.repeat(np.arange(len(lines)), self.count)
        self.rows = np.concatenate([line.rows for line in lines])
        self.columns = np.concatenate([line.columns for line in lines])
        self.centre, axes = principal_axes(self.rows, self.columns, self.owner)
        offset_px = np.column_stack([self.rows, self.columns]) - self.centre[self.owner]
        self.along_px, self.across_px = np.einsum("pij,pj->ip", axes[self.owner], offset_px)
        heading_rad = np.arctan2(axes[:, 0, 1], -axes[:, 0, 0])
        self.footprint_km = frame.pixel_footprint(*self.centre.T).across_km(heading_rad)  # across each line
        flank_px = np.maximum(_FLANK_PX, _FLANK_PER_FOOTPRINT * self.footprint_km / frame.grid.step_km)
        self._to_flank_px = np.round(flank_px[:, None] * axes[:, 1]).astype(int)[self.owner]

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Over each line, leaving NaN out."""
        known = np.isfinite(values)
        return np.bincount(self.owner, np.where(known, values, 0)) / np.bincount(self.owner, known).clip(1)

    def spread(self, values: np.ndarray) -> np.ndarray:
        return np.sqrt(self.mean((values - self.mean(values)[self.owner]) ** 2))

    def across(self, image: np.ndarray) -> np.ndarray:
        """(3, pixel): the image on the line, on one flank and on the other."""
        sides = np.array([[0], [-1], [1]])
        rows = (self.rows + sides * self._to_flank_px[:, 0]).clip(0, image.shape[0] - 1)
        columns = (self.columns + sides * self._to_flank_px[:, 1]).clip(0, image.shape[1] - 1)
        return image[rows, columns].astype(float)


def _neighbours_sureness(pixels: _LinePixels, sureness: np.ndarray) -> np.ndarray:
    """The mean over the pixels of the other lines nearby. A line alone is as if beside a small, faint one."""
    faint_sureness, faint_px = 0.2, 20
    pairs = quick_tree(pixels.centre).query_pairs(_NEIGHBOURHOOD_PX, output_type="ndarray")
    line, neighbour = np.concatenate([pairs, pairs[:, ::-1]]).T
    total, count = (np.bincount(line, (pixels.count * each)[neighbour], len(sureness)) for each in (sureness, 1))
    return (total + faint_sureness * faint_px) / (count + faint_px)
