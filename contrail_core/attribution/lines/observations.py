"""What is fixed about a scene, worked out once before the model is fitted."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from contrail_core.attribution.candidates import Candidates, find_candidates, join
from contrail_core.attribution.lines.alignment import REACH, Alignment, airway_flux, align
from contrail_core.attribution.lines.coverage import Coverage, Exposure, coverage_of, exposure_of
from contrail_core.attribution.lines.false_lines import ScoreModel, standard_scores
from contrail_core.attribution.lines.motion import Winds, winds_at
from contrail_core.attribution.lines.parameters import Kernel, kernel_prior
from contrail_core.attribution.scene import Scene
from contrail_core.attribution.sightings import Lines
from contrail_core.base.cores import both
from contrail_core.base.settings import Settings


@dataclass(frozen=True)
class Observations:
    lines: Lines
    flight: np.ndarray  # of each waypoint
    air: pd.DataFrame  # `rhi` and `temperature_k` at each waypoint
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
    found, exposure = both(beside_traces, partial(exposure_of, scene, coverage))
    candidates, aligned = found
    score, score_guess = standard_scores(lines)
    return Observations(
        lines=lines,
        flight=scene.waypoints["flight"].to_numpy(),
        air=scene.waypoints[["rhi", "temperature_k"]] * (1 if options.use_humidity else np.nan),
        score=score,
        score_guess=score_guess,
        wind_prior=kernel_prior(scene.weather, settings),
        winds=winds,
        candidates=candidates,
        aligned=aligned,
        airway_flux=airway_flux(aligned, len(lines.lon)),
        coverage=coverage,
        exposure=exposure,
    )
