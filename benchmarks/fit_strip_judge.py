"""Fit the network that judges paths along traces, and write the shipped weights.

    python -m benchmarks.fit_strip_judge WORK_FOLDER DATA/opencontrails

It learns from the training sequences and tiles alone. Run it again after a change to the detector or to the search.
"""

import argparse
import pickle
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from scipy.spatial import cKDTree

from benchmarks.outbreak_scenes import Case, case_of, mirrored, with_some_aircraft, without_evidence
from contrail_core import Settings
from contrail_core.attribution.run import prepare, set_scene
from contrail_core.attribution.traces.judge import (
    GAP,
    SHIPPED_WEIGHTS,
    Clues,
    Network,
    features_of,
    load_network,
    rows_of,
)
from contrail_core.attribution.traces.rounds import ROUNDS, Promising, rounds
from contrail_core.attribution.traces.screening import points_along
from contrail_core.attribution.traces.search import Batch, batches, split_into_series
from contrail_core.attribution.traces.strips import SLOTS, on_map_km
from contrail_core.base.files import written_whole
from contrail_core.base.geometry.extent import utc
from contrail_core.base.ledger import Ledger
from contrail_core.base.sensors import SENSORS
from contrail_core.flights.interpolation import seconds
from contrail_core.simulation import EUROPE_BOX, simulate_outbreak
from contrail_core.simulation.coarse import as_measured
from contrail_core.simulation.labelled import LabelledSequence, cut_out, played_backwards, read_sequence, with_cuttings
from contrail_core.simulation.outbreak import OUTBREAK_BOX
from contrail_core.simulation.planted import plant_flights
from contrail_core.training.strip_judge import Examples, StripJudge, as_onnx, fit_judge

OUTBREAKS, PLANTED = range(2000, 2021), range(3000, 3240)  # seeds that the benchmarks and the tests do not use
# Later rounds see what the network made of earlier ones, so it is fitted in stages: (rounds, steps).
STAGES = ((1, 300), (2, 500), (ROUNDS, 4000), (ROUNDS, 4000))
RIGHT_WITHIN_KM = 3.5
SHOWS_FROM_K = 0.3  # of the contrail's own split-window signal
_ROWS_OF_A_ROUND = 4_000  # so that the densest skies do not drown the others
_START = utc("2024-03-05T12:00")  # all flights then fall into one batch


class Lesson(NamedTuple):
    found: Promising
    # For each cell of the stretches that were examined:
    true_offset_km: np.ndarray  # NaN where its flight has no contrail
    shows: np.ndarray  # NaN beyond the label of a real contrail, which may or may not go on


def outbreak_cases(seed: int, tiles: Path) -> list[Case]:
    """Densities are spread evenly in their logarithm, from a few contrails to a thicket."""
    rng, sensor = np.random.default_rng([seed, 11]), {1: "seviri", 2: "fci", 4: "seviri"}.get(seed % 7, "")
    step_s = 900 if seed % 8 == 5 or sensor == "seviri" else 600
    sky = simulate_outbreak(
        seed,
        density=0.1 * 30 ** (seed * 7 % 16 / 16),
        untidiness=float(np.clip(rng.uniform(-0.2, 1.1), 0, 1)),
        wind_error_m_s=0.5 * 5 ** rng.random(),
        unlisted_share=rng.uniform(0.04, 0.3),
        backgrounds=tiles if seed % 4 else None,
        start=_START,
        frames=7_800 // step_s,
        step_s=step_s,
        sensor=sensor,
        box=EUROPE_BOX if sensor else OUTBREAK_BOX,
    )
    case = case_of(sky)
    few_frames = replace(case, images=case.images[::3] if seed % 2 else case.images[4:8])
    tenth = with_some_aircraft(case, 0.1)
    return [case, mirrored(case), tenth, (without_evidence(case), without_evidence(tenth), few_frames)[seed % 3]]


def planted_cases(seed: int, sequences: list[LabelledSequence], cuttings: list[np.ndarray]) -> list[Case]:
    """A real sequence with its own contrails, with those of others, and with simulated ones."""
    rng, sequence = np.random.default_rng([seed, 12]), sequences[seed // 2 % len(sequences)]
    if rng.random() < 0.25:
        sequence = played_backwards(sequence)
    added = rng.choice(len(cuttings), rng.integers(12) * (rng.random() < 0.7))
    sky = plant_flights(
        with_cuttings(sequence, [cuttings[n] for n in added], rng),
        seed,
        crossing=round(40 * 8 ** rng.random()),
        on_airway=rng.uniform(1, 5),
        along_wind=rng.choice([0, 0, 0.6, 0.85, 0.95]),
        older_by_s=rng.choice([0, 0, 200, 600]),
        humid_share=rng.uniform(0.02, 0.12) * (rng.random() < 0.4),
        wind_error_m_s=rng.uniform(0.5, 3),
        unlisted_share=rng.choice([0, 0, 0.1, 0.3]),
        untidiness=rng.random(),
        start=_START,
    )
    if rng.random() < 0.1:
        sky = replace(sky, frames=tuple(as_measured(frame, SENSORS["seviri"], rng) for frame in sky.frames))
    case = case_of(sky)
    harder = [[without_evidence(case)], [with_some_aircraft(case, 0.1)], [mirrored(case)], [], [], []]
    return [case, *harder[rng.integers(len(harder))]]


def lessons_of(case: Case, rng: np.random.Generator) -> list[Lesson]:
    """The sky's wind error stands for what the joint method would leave of it, and is known only roughly."""
    if case.detections.empty or case.waypoints.empty:
        return []
    settings = Settings(attribution={"wind_error_m_s": case.wind_error_m_s * rng.lognormal(-0.1, 0.3)})
    inputs = prepare(case.detections, case.waypoints, case.weather, case.frames, case.images, settings, Ledger.silent())
    scene, points = set_scene(inputs), points_along(inputs.detections, case.images[0].grid)
    found = batches(scene, None, split_into_series(case.images, case.frames, points), points, settings)
    return [_with_truth(batch, scene.waypoints["icao24"].to_numpy(), case.truth) for batch in found]


def _with_truth(batch: Batch, icao24: np.ndarray, truth: pd.DataFrame) -> Lesson:
    """From the nearest point of the flight's true contrail in each cell's frame, if that lies abreast of the cell."""
    stretches, strips, series, apart_km = batch.found.stretches, batch.found.strips, batch.series, 1_000
    aircraft, addresses = pd.factorize(truth["icao24"].astype(str))
    own = addresses.get_indexer(icao24[stretches["waypoint"]])
    place_km = on_map_km(series.grid, truth["lon"].to_numpy(), truth["lat"].to_numpy())
    tree = cKDTree(np.column_stack([*place_km, series.period(seconds(truth["time"])) * apart_km, aircraft * apart_km]))
    cell = stretch, slot = np.nonzero(strips.seen & (own >= 0)[:, None])
    period = strips.first_period[stretch] + slot
    wanted = np.column_stack([strips.x_km[cell], strips.y_km[cell], period * apart_km, own[stretch] * apart_km])
    distance_km, point = tree.query(wanted, distance_upper_bound=60)
    near = np.isfinite(distance_km)
    cell, point = (stretch[near], slot[near]), point[near]
    x_km, y_km = place_km[:, point] - wanted[near, :2].T
    abreast = np.abs(x_km * strips.along_x[cell] + y_km * strips.along_y[cell]) < 5
    offset_km, shows = np.full((2, len(stretches), SLOTS), np.nan, np.float32)
    offset_km[cell] = np.where(abreast, y_km * strips.along_x[cell] - x_km * strips.along_y[cell], np.nan)
    shown = (truth["plain"] | (truth["signal_k"] >= SHOWS_FROM_K)).astype(float).where(truth["signal_k"].notna())
    shows[cell] = shown.to_numpy()[point]
    return Lesson(batch.found, offset_km, shows)


def examples_of(lesson: Lesson, clues: Clues, rows: int, rng: np.random.Generator) -> Examples:
    strips, stretch = clues.strips, clues.stretches.index
    features = features_of(clues).transpose(1, 2, 0)
    right, shows = (
        np.abs(clues.paths.offset_km - lesson.true_offset_km[stretch]) < RIGHT_WITHIN_KM,
        lesson.shows[stretch],
    )
    asked = strips.seen & (strips.age_s > 0) & ~(right & np.isnan(shows))
    labels = np.full((*features.shape[:2], 2), np.nan)
    labels[rows_of(strips.segment)] = np.dstack(
        [np.where(asked, right, np.nan), np.where(asked & right, shows, np.nan)]
    )
    start = rng.integers(max(len(labels) - rows, 0) + 1)
    kept, gap = slice(start, start + rows), ((0, GAP), (0, 0), (0, 0))
    padded = np.pad(features[kept], gap), np.pad(labels[kept], gap, constant_values=np.nan)
    return Examples(*(values.astype(np.float16) for values in padded))


def examples_of_rounds(lesson: Lesson, network: Network, count: int, rng: np.random.Generator) -> Iterator[Examples]:
    for number, judged in enumerate(islice(rounds(lesson.found, network), count)):
        # The first round has many more rows, most of them easy.
        parts = list(judged.clues())
        rows = _ROWS_OF_A_ROUND // len(parts) // (1 if number or count == 1 else 3)
        yield from (examples_of(lesson, clues, rows, rng) for clues in parts)


def fit(lessons: list[Lesson], out: Path) -> None:
    torch.manual_seed(0)
    rng, judge = np.random.default_rng(0), StripJudge()
    for stage, (count, steps) in enumerate(STAGES):
        network, parts = load_network(as_onnx(judge)), []
        for lesson in lessons if count == ROUNDS else lessons[stage::3]:
            parts += examples_of_rounds(lesson, network, count, rng)
        examples = Examples(*map(np.concatenate, zip(*parts, strict=True)))
        print(f"{steps} steps on {len(examples.labels):,} rows of {count} round(s)", flush=True)
        judge = fit_judge(judge, examples, steps, stage)
    with written_whole(out) as scratch:
        scratch.write_bytes(as_onnx(judge))


def all_lessons(work: Path, data: Path, halves: list[int]) -> Iterator[Lesson]:
    """No scene mixes the two halves of the sequences, so that either can be left out of a fit."""

    @cache
    def sequences_and_cuttings(half: int) -> tuple[list[LabelledSequence], list[np.ndarray]]:
        sequences = list(map(read_sequence, sorted((data / "sequences/train").glob("*.nc"))[half::2]))
        return sequences, [cutting for sequence in sequences for cutting in cut_out(sequence)]

    def planted(seed: int) -> list[Case]:
        return planted_cases(seed, *sequences_and_cuttings(seed % 2))

    makers: dict[int, Callable[[int], list[Case]]] = {seed: planted for seed in PLANTED if seed % 2 in halves}
    for seed, make in (makers | dict.fromkeys(OUTBREAKS, partial(outbreak_cases, tiles=data / "tiles/train"))).items():
        if not (path := work / f"lessons-{seed}.pickle").exists():
            rng = np.random.default_rng([seed, 13])
            with written_whole(path) as scratch:
                scratch.write_bytes(pickle.dumps([tuple(it) for case in make(seed) for it in lessons_of(case, rng)]))
        yield from map(Lesson._make, pickle.loads(path.read_bytes()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, help="keeps the scenes' strips; empty it after a change to the detector")
    parser.add_argument("data", type=Path, help="OpenContrails, with sequences/train and tiles/train")
    parser.add_argument(
        "--half", type=int, choices=[0, 1], help="learn from every other sequence, to score on the rest"
    )
    parser.add_argument("--out", type=Path, default=Path(str(SHIPPED_WEIGHTS)))
    options = parser.parse_args()
    torch.set_num_threads(1)
    fit(list(all_lessons(options.work, options.data, [0, 1] if options.half is None else [options.half])), options.out)


if __name__ == "__main__":
    main()
