"""What tells a false line from an unlisted contrail, apart from its motion: where it lies, and the detector's score."""

import numpy as np
import pandas as pd
from scipy import special
from scipy.spatial import KDTree

from contrail_core.attribution.lines.coverage import Coverage
from contrail_core.attribution.parameters import GUESS_TRACKS, ScoreModel, log_normal
from contrail_core.attribution.sightings import Lines
from contrail_core.base.geometry.geodesy import to_earth_centred_m

_BESIDE_KM, _PARALLEL_RAD = 35.0, np.radians(12)  # standard deviations
_MEAN_SCORE = 0.57  # the share of the network's lines on real tiles that are contrails
_LARGEST_LOG_RATIO = 3.0


def crowding_of(lines: Lines, coverage: Coverage, track: np.ndarray, no_flight: np.ndarray) -> np.ndarray:
    """For Eq. 16: the density of lines that have no listed flight, against that of an even spread.

    The columns are for anywhere, around each line in its frame, and around it with nearly its heading. `no_flight` is
    a probability for each line. A line's own track does not count.
    """
    places = np.column_stack([to_earth_centred_m(lines.lon, lines.lat) / (1000 * _BESIDE_KM), 10.0 * lines.frame])
    a, b = KDTree(places).query_pairs(3.0, output_type="ndarray").T
    a, b = np.append(a, b), np.append(b, a)
    density = np.exp(-np.sum((places[a] - places[b]) ** 2, 1) / 2) / (2 * np.pi * _BESIDE_KM**2)
    density *= no_flight[b] * (track[a] != track[b]) * coverage.area_km2 * len(coverage.frame_s) / (no_flight.sum() + 1)
    angle_rad = np.arccos(np.abs(lines.east[a] * lines.east[b] + lines.north[a] * lines.north[b]).clip(0, 1))
    by_heading = np.pi * np.exp(log_normal(angle_rad, 0, _PARALLEL_RAD))
    beside, parallel = (np.bincount(a, each, len(track)) for each in (density, density * by_heading))
    return np.column_stack([np.ones(len(track)), beside, parallel])


def standard_scores(lines: Lines) -> tuple[np.ndarray, ScoreModel]:
    """The scores as Eq. 17 reads them, and the first guess of what they mean.

    The network's are probabilities, and become log odds. Of any other kind only the order is used, and means nothing
    until the scene shows that it does.
    """
    known = np.isfinite(lines.score)
    if known.any() and lines.score_is_probability[known].all():
        return special.logit(lines.score.clip(0.02, 0.98)), ScoreModel(1.0, special.logit(_MEAN_SCORE))
    return special.ndtri(pd.Series(lines.score).rank().to_numpy() / (known.sum() + 1)), ScoreModel(0.0, 0.0)


def fit_scores(score: np.ndarray, is_contrail: np.ndarray, guess: ScoreModel) -> ScoreModel:
    """Eq. 17 as a linear discriminant, from each track's mean standard score and probability of being a contrail.

    A score that is a probability is taken at its word. Fitted, it would divide real contrails into faint and bright.
    """
    known = np.isfinite(score)
    score, weights = score[known], np.array([is_contrail[known], 1 - is_contrail[known]]).clip(1e-9)
    if guess.slope or len(score) < 2 or score.std() < 1e-6:
        return guess
    means = weights @ score / weights.sum(1)
    variance = np.sum(weights * (score - means[:, None]) ** 2) / len(score) + 0.1 * score.var()
    (contrail_mean, false_mean), fewer = means, weights.sum(1).min()
    trust = fewer / (fewer + GUESS_TRACKS)
    found = ScoreModel((contrail_mean - false_mean) / variance, (contrail_mean + false_mean) / 2)
    return ScoreModel(*(trust * np.array(found) + (1 - trust) * np.array(guess)))


def score_log_ratio(score: np.ndarray, model: ScoreModel) -> np.ndarray:
    """Eq. 17 for each line; zero where it has no score."""
    return np.nan_to_num(model.slope * (score - model.neutral)).clip(-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)
