"""Measure a network on simulated contrails and on the real ABI scans, and time it.

usage: python benchmarks/network.py DATA_DIR [MODEL.onnx]

Needs the `train` extra. Prints one JSON object. The crossings' backgrounds are validation tiles, never trained on.
"""

import json
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from scipy.ndimage import map_coordinates, maximum_filter

from contrail_core.base.frame import ASH_BANDS, Frame
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.detection.interface import Instance
from contrail_core.detection.lines import find_lines
from contrail_core.detection.measure import detections_table
from contrail_core.detection.network import NetworkDetector
from contrail_core.detection.tiling import map_contrails
from contrail_core.read.imagery import choose_grid, find_scans, read_frame
from contrail_core.simulation import MODERATE, simulate_outbreak
from contrail_core.simulation.kilometres import pair_samples, sample_detections, sample_truth
from contrail_core.training.scenes import add_ice_cloud
from contrail_core.training.textures import PIXELS
from contrail_core.training.tiles import kelvin_from_ash, read_tiles

SETTINGS = Settings()
CROSSINGS_PER_BAND = 40
ANGLE_BANDS_DEG = ((20, 30), (30, 50), (50, 90))
# Model-labelled from the picture, (lon, lat) as seen.
CALIFORNIA = {"bright": [(-120.61, 31.46), (-117.54, 33.04)], "bent": [(-120.26, 31.03), (-117.08, 32.34)]}


def read_scan(folder: Path) -> Frame:
    scans = find_scans([str(folder)], ASH_BANDS, SETTINGS, Ledger())
    return read_frame(scans[0], choose_grid(scans, None, SETTINGS), ASH_BANDS, SETTINGS)


def detect(frame: Frame, detector: NetworkDetector) -> tuple[np.ndarray, list[Instance]]:
    """The probability, and the lines that a single frame lists."""
    found = map_contrails(frame, detector, SETTINGS.detection.tile_px)
    lines = find_lines(found, frame, SETTINGS.detection)
    return found.probability, [line for line in lines if line.score >= SETTINGS.detection.min_score]


def shares_along(line: shapely.LineString, found: list[Instance], within_px: float) -> list[float]:
    """For each contrail that lies along the line, the share of the line that it spans."""
    shares = []
    for each in found:
        points = shapely.points(each.columns, each.rows)
        near = shapely.dwithin(line, points, within_px)
        if near.mean() > 0.75:
            shares.append(round(float(np.ptp(shapely.line_locate_point(line, points[near], normalized=True))), 2))
    return shares


def draw_crossing(kelvin: np.ndarray, angle_deg: float, rng: np.random.Generator) -> tuple[np.ndarray, list]:
    """Two contrails 160 to 300 km long, 4 to 8 km wide at half height, that cross in the middle third of each."""
    absorption, lines, heading = np.zeros(PIXELS.shape), [], rng.uniform(0, np.pi)
    crossing = complex(*rng.uniform(118, 138, 2))
    for direction in np.exp(1j * (heading + np.radians([0, angle_deg]))):
        ends_px = rng.uniform(80, 150) * (np.array([-1, 0]) + rng.uniform(1 / 3, 2 / 3))
        local = (PIXELS - crossing) / direction
        beyond_px = local.real - local.real.clip(*ends_px)
        absorption += rng.uniform(0.06, 0.2) * np.exp(
            -0.5 * (local.imag**2 + beyond_px**2) / rng.uniform(0.85, 1.7) ** 2
        )
        ends = crossing + ends_px * direction
        lines.append(shapely.linestrings(ends.real, ends.imag))
    return add_ice_cloud(kelvin, absorption, 220.0, 1.2, 0.7).astype(np.float32), lines


def measure_crossings(data: Path, like: Frame, detector: NetworkDetector) -> dict[str, float]:
    """A success is one contrail for each line, spanning 70 % of it or more, and so through the crossing."""
    tiles, rng = read_tiles(data / "opencontrails/tiles/validation"), np.random.default_rng(0)
    backgrounds = [kelvin_from_ash(ash) for ash in tiles.ash[tiles.contrail_pixels == 0]]
    # A contrail cannot be seen over cold cloud.
    backgrounds = [each for each in backgrounds if np.percentile(each[1, 48:208, 48:208], 2) > 265]
    like, results = like.crop(slice(0, 256), slice(0, 256)), {}
    for low, high in ANGLE_BANDS_DEG:
        successes = 0
        for angle_deg in rng.uniform(low, high, CROSSINGS_PER_BAND):
            kelvin, lines = draw_crossing(backgrounds[rng.integers(len(backgrounds))], angle_deg, rng)
            _, found = detect(replace(like, kelvin=dict(zip(ASH_BANDS, kelvin, strict=True))), detector)
            shares = [shares_along(line, found, 4) for line in lines]
            successes += all(len(each) == 1 and each[0] >= 0.7 for each in shares)
        results[f"{low} to {high} degrees"] = successes / CROSSINGS_PER_BAND
    return results


def measure_california(frame: Frame, detector: NetworkDetector) -> dict[str, object]:
    _, found = detect(frame, detector)
    lines = {
        name: shapely.linestrings(*frame.grid.pixel(*np.transpose(ends))[::-1]) for name, ends in CALIFORNIA.items()
    }
    return {name: shares_along(line, found, 10) for name, line in lines.items()} | {"contrails": len(found)}


def measure_cirrus(frame: Frame, detector: NetworkDetector) -> dict[str, float]:
    probability, found = detect(frame, detector)
    marked_percent = 100 * np.mean(probability[np.isfinite(probability)] >= 0.5)
    listed_km = detections_table(found, frame, detector.name).length_km.sum()
    return {"contrails": len(found), "listed_km": round(listed_km), "marked_percent": round(float(marked_percent), 4)}


def measure_simulated(detector: NetworkDetector) -> dict[str, float]:
    """Of the simulator's plainly visible kilometres, the shares under the mask and beside a listed line."""
    marked, beside_a_line = [], []
    for seed in range(3):
        outbreak = simulate_outbreak(seed, MODERATE, frames=2, step_s=3600)
        true = sample_truth(outbreak.truth)
        for frame in outbreak.frames:
            probability, found = detect(frame, detector)
            plain = true[true.plain & (true.time == frame.time)]
            places = frame.grid.pixel(plain.lon.to_numpy(), plain.lat.to_numpy())
            marked.append(map_coordinates(maximum_filter(probability, 3), places, order=0, mode="nearest") >= 0.5)
            pairs = pair_samples(sample_detections(detections_table(found, frame, detector.name), true), plain)
            beside_a_line.append(np.isin(np.arange(len(plain)), pairs.true[pairs.parallel]))
    shares = {"marked": marked, "listed": beside_a_line}
    return {name: round(float(np.concatenate(each).mean()), 3) for name, each in shares.items()}


def measure_speed(like: Frame, detector: NetworkDetector) -> float:
    """Megapixels a CPU-second on a frame of six megapixels, tile overlap included."""
    shape = (2000, 3000)
    noise = np.random.default_rng(0).normal(280, 1, shape).astype(np.float32)
    grid = replace(like.grid, height=shape[0], width=shape[1])
    frame = Frame(pd.Timestamp(0), grid, dict.fromkeys(ASH_BANDS, noise), np.broadcast_to(0.0, shape), 0.0)
    began_s = time.process_time()
    map_contrails(frame, detector, SETTINGS.detection.tile_px)
    return round(noise.size / 1e6 / (time.process_time() - began_s), 2)


def main(data: Path, model: str | None = None) -> None:
    detector, california = NetworkDetector(model), read_scan(data / "abi/california-contrails")
    figures = {
        "crossings_as_two": measure_crossings(data, california, detector),
        "simulated_plain_km": measure_simulated(detector),
        "california_share_spanned_by_each_piece": measure_california(california, detector),
        "pacific_cirrus": measure_cirrus(read_scan(data / "abi/pacific-cirrus"), detector),
        "megapixels_per_cpu_s": measure_speed(california, detector),
    }
    print(json.dumps(figures, indent=2))


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
