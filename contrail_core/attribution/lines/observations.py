"""What is fixed about a scene, worked out once before the model is fitted."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from contrail_core.attribution.candidates import Candidates, find_candidates, join
from contrail_core.attribution.lines.alignment import REACH, Alignment, airway_flux, align
from contrail_core.attribution.lines.coverage import Coverage, Exposure, coverage_of, exposure_of
from contrail_core.attribution.lines.false_lines import standard_scores
from contrail_core.attribution.lines.motion import Winds, winds_at
from contrail_core.attribution.parameters import Kernel, ScoreModel, kernel_prior
from contrail_core.attribution.scene import Scene
from contrail_core.attribution.sightings import Lines
from contrail_core.base.settings import Settings


@dataclass(frozen=True)
class Observations:
    lines: Lines
    flight: np.ndarray  # of each waypoint
    suitable: np.ndarray  # of each waypoint: see `_suitability`
    score: np.ndarray  # of each line: see `standard_scores`
    score_guess: ScoreModel
    wind_prior: Kernel
    winds: Winds
    candidates: Candidates
    aligned: Alignment
    airway_flux: np.ndarray
    coverage: Coverage
    exposure: Exposure


def observe(scene: Scene, settings: Settings) -> Observations:
    """Advect the traffic, and set each line against the wind (Eq. 1), the traces (Eq. 3) and the frames (Eq. 13)."""
    lines, options = scene.lines, settings.attribution
    winds = winds_at(lines, scene.weather)

    def beside_traces() -> tuple[Candidates, Alignment]:
        by_frame = list(find_candidates(lines, scene.waypoints, scene.weather, REACH, settings))
        aligned = zip(*(align(some, lines, winds) for some in by_frame), strict=True)
        return join(by_frame), Alignment(*map(np.concatenate, aligned))

    coverage = coverage_of(scene, winds, options.longest_gap_s)
    (candidates, aligned), suitable = beside_traces(), _suitability(scene.waypoints, options.use_humidity)
    score, score_guess = standard_scores(lines)
    return Observations(
        lines=lines,
        flight=scene.waypoints["flight"].to_numpy(),
        suitable=suitable,
        score=score,
        score_guess=score_guess,
        wind_prior=kernel_prior(scene.weather, settings),
        winds=winds,
        candidates=candidates,
        aligned=aligned,
        airway_flux=airway_flux(aligned, suitable, len(lines.lon)),
        coverage=coverage,
        exposure=exposure_of(scene, coverage, suitable),
    )


def _suitability(waypoints: pd.DataFrame, use_humidity: bool) -> np.ndarray:
    """For Eq. 14: how much likelier than elsewhere a contrail is at each waypoint. Unknown weather gives no hint."""
    # A soft step at the usual Schmidt-Appleman threshold.
    cold = 0.03 + special.expit((231 - waypoints["temperature_k"]) / 3).fillna(0.5)
    # Fitted to 76 real contrails over 10 km long (Woldhuis 2026), half of which ERA5 calls subsaturated.
    humid = 0.01 + special.expit((waypoints["rhi"] - 1) / 0.14).fillna(0.4)
    return (cold * humid if use_humidity else cold).to_numpy(float)
