"""Fit the network that judges paths along traces, on our own simulated outbreaks, and write the shipped weights.

    python -m benchmarks.fit_strip_judge WORK_FOLDER --backgrounds OPENCONTRAILS/tiles/train

Run it again after a change to the detector or to the search. It takes about ten minutes on one core.
"""

import argparse
import pickle
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from scipy.spatial import cKDTree

from benchmarks.outbreak_scenes import Case, mirrored, simulated_case, without_evidence
from contrail_core import Settings
from contrail_core.attribution.lines.method import match_jointly
from contrail_core.attribution.run import prepare, set_scene
from contrail_core.attribution.traces.judge import SHIPPED_WEIGHTS, Clues, features_of, rows_of
from contrail_core.attribution.traces.network import GAP, Network, load_network
from contrail_core.attribution.traces.rounds import ROUNDS, rounds
from contrail_core.attribution.traces.screening import points_along
from contrail_core.attribution.traces.search import Batch, batches, split_into_series
from contrail_core.attribution.traces.strips import Strips, on_map_km
from contrail_core.base.files import written_whole
from contrail_core.base.geometry.extent import utc
from contrail_core.base.ledger import Ledger
from contrail_core.flights.interpolation import seconds
from contrail_core.training.strip_judge import Examples, StripJudge, as_npz, fit_judge

SEEDS = range(2000, 2018)  # the benchmark and the tests use none of these
# Later rounds see what the network made of earlier ones, so it is fitted in stages: (rounds, steps).
STAGES = ((1, 150), (2, 400), (ROUNDS, 2000))
RIGHT_WITHIN_KM = 3.5
SHOWS_FROM_K = 0.3  # of the contrail's own split-window signal
_ROWS_OF_A_ROUND = 7_000  # so that the densest skies do not drown the others
_START = utc("2024-03-05T12:00")  # all flights then fall into one batch


class Lesson(NamedTuple):
    stations: pd.DataFrame
    strips: Strips
    true_offset_km: np.ndarray  # for each cell; NaN where its flight has no contrail
    true_signal_k: np.ndarray


def options_of(seed: int, backgrounds: Path | None) -> dict[str, Any]:
    """Densities are spread evenly in their logarithm, from a few contrails to a thicket."""
    rng, step_s = np.random.default_rng([seed, 11]), 900 if seed % 8 == 5 else 600
    return {
        "seed": seed,
        "density": 0.066 * 50 ** (seed * 7 % 30 / 30),
        "untidiness": min(rng.uniform(0, 1.4), 1),
        "wind_error_m_s": rng.uniform(1.5, 3.8),
        "unlisted_share": rng.uniform(0.04, 0.3),
        "backgrounds": backgrounds if seed % 4 else None,
        "start": _START,
        "frames": 7_800 // step_s,
        "step_s": step_s,
    }


def lessons_of(seed: int, backgrounds: Path | None) -> list[Lesson]:
    """The sky as it is, and changed in one of the ways that make a search harder or hopeless."""
    case = simulated_case(**options_of(seed, backgrounds))
    few_frames = replace(case, images=case.images[::3] if seed % 2 else case.images[4:8])
    variant = (mirrored(case), without_evidence(case), mirrored(case), few_frames, mirrored(without_evidence(case)))
    return [lesson for each in (case, variant[seed % len(variant)]) for lesson in _lessons(each)]


def _lessons(case: Case) -> list[Lesson]:
    settings, ledger = Settings(), Ledger.silent()
    inputs = prepare(case.detections, case.waypoints, case.weather, case.frames, case.images, settings, ledger)
    detections, scene = inputs.detections, set_scene(inputs)
    matches, points = match_jointly(scene, settings, ledger), points_along(detections, case.images[0].grid)
    found = batches(scene, matches, split_into_series(case.images, case.frames, points), points, settings)
    icao24 = scene.waypoints["icao24"].to_numpy()
    return [_with_truth(batch, icao24[batch.stations["waypoint"]], case.truth) for batch in found]


def _with_truth(batch: Batch, icao24: np.ndarray, truth: pd.DataFrame) -> Lesson:
    """From the nearest point of the flight's true contrail in each cell's frame, if that lies abreast of the cell."""
    strips, series, apart_km = batch.strips, batch.series, 1_000
    offset_km, signal_k = np.full((2, *strips.seen.shape), np.nan, np.float32)
    aircraft, addresses = pd.factorize(truth["icao24"].astype(str))
    own = addresses.get_indexer(icao24)
    place_km = on_map_km(series.grid, truth["lon"].to_numpy(), truth["lat"].to_numpy())
    tree = cKDTree(np.column_stack([*place_km, series.period(seconds(truth["time"])) * apart_km, aircraft * apart_km]))
    cell = station, slot = np.nonzero(strips.seen & (own >= 0)[:, None])
    period = strips.first_period[station] + slot
    wanted = np.column_stack([strips.x_km[cell], strips.y_km[cell], period * apart_km, own[station] * apart_km])
    distance_km, point = tree.query(wanted, distance_upper_bound=60)
    near = np.isfinite(distance_km)
    cell, point = (station[near], slot[near]), point[near]
    x_km, y_km = place_km[:, point] - wanted[near, :2].T
    abreast = np.abs(x_km * strips.along_x[cell] + y_km * strips.along_y[cell]) < 5
    offset_km[cell] = np.where(abreast, y_km * strips.along_x[cell] - x_km * strips.along_y[cell], np.nan)
    signal_k[cell] = truth["signal_k"].to_numpy()[point]
    return Lesson(batch.stations, strips, offset_km, signal_k)


def examples_of(lesson: Lesson, clues: Clues, rng: np.random.Generator) -> Examples:
    strips, station = clues.strips, clues.stations.index
    features = features_of(clues, slice(None)).transpose(1, 2, 0)
    right = np.abs(clues.paths.offset_km - lesson.true_offset_km[station]) < RIGHT_WITHIN_KM
    asked, shows = strips.seen & (strips.age_s > 0), lesson.true_signal_k[station] >= SHOWS_FROM_K
    labels = np.full((*features.shape[:2], 2), np.nan)
    labels[rows_of(strips.segment)] = np.dstack(
        [np.where(asked, right, np.nan), np.where(asked & right, shows, np.nan)]
    )
    start = rng.integers(max(len(labels) - _ROWS_OF_A_ROUND, 0) + 1)
    rows, gap = slice(start, start + _ROWS_OF_A_ROUND), ((0, GAP), (0, 0), (0, 0))
    padded = np.pad(features[rows], gap), np.pad(labels[rows], gap, constant_values=np.nan)
    return Examples(*(values.astype(np.float16) for values in padded))


def fit(lessons: list[Lesson], out: Path) -> None:
    torch.manual_seed(0)
    rng, judge = np.random.default_rng(0), StripJudge()
    network: Network = lambda features: np.zeros((2, *features.shape[1:]), np.float32)  # noqa: E731
    for stage, (count, steps) in enumerate(STAGES):
        parts = [
            examples_of(lesson, clues, rng)
            for lesson in lessons
            for clues, _ in islice(rounds(lesson.stations, lesson.strips, network), count)
        ]
        examples = Examples(*map(np.concatenate, zip(*parts, strict=True)))
        print(f"{steps} steps on {len(examples.labels):,} rows of {count} round(s)", flush=True)
        judge = fit_judge(judge, examples, steps, stage)
        network = load_network(weights := as_npz(judge))
        with written_whole(out) as scratch:
            scratch.write_bytes(weights)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, help="keeps the skies' strips; empty it after a change to the detector")
    parser.add_argument("--backgrounds", type=Path, help="real tiles, of which those without contrails serve as ground")
    parser.add_argument("--out", type=Path, default=Path(str(SHIPPED_WEIGHTS)))
    options, lessons = parser.parse_args(), []
    torch.set_num_threads(1)
    for seed in SEEDS:
        if not (path := options.work / f"lessons-{seed}.pickle").exists():
            with written_whole(path) as scratch:
                scratch.write_bytes(pickle.dumps(list(map(tuple, lessons_of(seed, options.backgrounds)))))
        lessons += [Lesson(*each) for each in pickle.loads(path.read_bytes())]
    fit(lessons, options.out)


if __name__ == "__main__":
    main()
