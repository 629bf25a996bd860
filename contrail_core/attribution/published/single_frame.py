"""The baseline of Geraedts et al. 2024: each sighting alone takes the trace that needs the least shift and turn."""

import numpy as np
import pandas as pd

from contrail_core.attribution.candidates import Candidates, Reach, find_candidates, join
from contrail_core.attribution.scene import FLIGHT, Matches, Scene, best_rows, spread
from contrail_core.attribution.sightings import SAMPLE_SHARES
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings

FIT_KM = 1.0
SHIFT_KM_H = 10.0
TURN_RAD_H = np.radians(5.0)
YOUNGEST_S, OLDEST_S = 300.0, 7_200.0


def match_single_frames(scene: Scene, settings: Settings, ledger: Ledger) -> Matches:
    limit = settings.attribution.single_frame_max_score
    # Beyond this the shift or the turn alone costs more than the limit.
    shift_km_s, turn_rad_s = np.sqrt(limit) * SHIFT_KM_H / 3600, np.sqrt(limit) * TURN_RAD_H / 3600
    reach = Reach(10.0, shift_km_s, 10 + shift_km_s * OLDEST_S, np.radians(10), turn_rad_s, np.radians(40))
    kept = []
    for found in find_candidates(scene.lines, scene.waypoints, scene.weather, reach, settings):
        found = found.take((found.age_s >= YOUNGEST_S) & (found.age_s <= OLDEST_S))
        kept.append(found.take(_score(found, scene) < limit))
    candidates, size = join(kept), len(scene.lines.lon)
    line, flight = candidates.line, scene.waypoints["flight"].to_numpy()[candidates.waypoint]
    # The score ranks matches. As a share against its rivals and the limit it is not a calibrated probability.
    weight = np.exp(limit - _score(candidates, scene))
    share = weight / (1 + np.bincount(line, weight, size))[line]
    best = best_rows(line, weight)
    others = np.flatnonzero(flight != spread(size, line[best], flight[best], -1)[line])
    second = others[best_rows(line[others], weight[others])]
    return Matches(
        track=np.arange(size),
        named=candidates.take(best),
        confidence=spread(size, line[best], share[best]),
        runner_up=spread(size, line[second], candidates.waypoint[second], -1),
        runner_up_confidence=spread(size, line[second], share[second]),
        counts={"candidates": len(line)},
        rivals=pd.DataFrame(
            {
                "line": line,
                "explanation": FLIGHT,
                "waypoint": candidates.waypoint,
                "probability": share,
                "distance_km": np.abs(candidates.across_km).mean(1),
                "age_at_first_sight_s": candidates.age_s,
            }
        ),
    )


def _score(candidates: Candidates, scene: Scene) -> np.ndarray:
    along_km = scene.lines.half_km[candidates.line, None] * SAMPLE_SHARES
    return match_score(along_km, candidates.across_km, candidates.age_s.astype(float) / 3600)


def match_score(along_km: np.ndarray, across_km: np.ndarray, age_h: np.ndarray) -> np.ndarray:
    """The least cost, over a shift (V, W) and a turn t, of laying each row's points (v, w) on the line w = 0:

    mean[((v+V) sin t + (w+W) cos t)^2] / (1 km)^2 + (V^2+W^2) / (10a km)^2 + (1 - cos t) / (1 - cos(5a deg)) + a
    """
    v, w = along_km.mean(1, keepdims=True), across_km.mean(1, keepdims=True)
    vv, ww, vw = (
        np.mean(x, 1, keepdims=True)
        for x in ((along_km - v) ** 2, (across_km - w) ** 2, (along_km - v) * (across_km - w))
    )
    # The best turn lies between none and the one that makes the points parallel to the line.
    turn = np.arctan2(-2 * vw, vv - ww) / 2 * np.linspace(0, 1, 101)
    sin, cos, age_h = np.sin(turn), np.cos(turn), age_h[:, None]
    scatter = (vv * sin**2 + 2 * vw * sin * cos + ww * cos**2) / FIT_KM**2
    best_shift = (v * sin + w * cos) ** 2 / (FIT_KM**2 + (SHIFT_KM_H * age_h) ** 2)
    return (scatter + best_shift + (1 - cos) / (1 - np.cos(TURN_RAD_H * age_h)) + age_h).min(1)
