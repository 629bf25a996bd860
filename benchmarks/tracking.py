"""Measure the tracker on a simulated scene with a known answer, and on real labelled sequences.

usage: python benchmarks/tracking.py scene SCENE_DIR
       python benchmarks/tracking.py sequences SEQUENCES_DIR [PICTURES_DIR]
"""

import json
import logging
import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy import ndimage

from contrail_core import Settings, open_store
from contrail_core.detection.measure import detections_table
from contrail_core.detection.optics import add_optics
from contrail_core.detection.separate import separate_contrails
from contrail_core.frame import Frame
from contrail_core.geometry.grid import Grid
from contrail_core.ledger import Ledger
from contrail_core.lifecycle.line import Line
from contrail_core.lifecycle.passes import BANDS
from contrail_core.lifecycle.sweep import Sweep, difference_k
from contrail_core.lifecycle.tracks import BACKWARD, FORWARD, Sighting, Track
from contrail_core.lifecycle.wind import Wind
from contrail_core.runs.track import track_to_store
from contrail_core.sources.imagery import choose_grid, find_scans, read_frame

SETTINGS = Settings()
SAME_WITHIN_PX = 2.0
LABELLED_FRAME = 4


def read_frames(path: Path) -> list[Frame]:
    scans = find_scans([str(path)], BANDS, SETTINGS, Ledger())
    grid = choose_grid(scans, None, SETTINGS)
    return [read_frame(scan, grid, BANDS, SETTINGS) for scan in scans]


def in_pixels(line: Any, grid: Grid) -> np.ndarray:
    return np.column_stack(grid.pixel(*shapely.get_coordinates(line).T)[::-1])


def is_same(one: np.ndarray, other: np.ndarray) -> bool:
    """Half of either line lies within two pixels of the other."""
    lines = [shapely.segmentize(shapely.linestrings(points), 1) for points in (one, other)]
    return any(
        np.median(shapely.distance(shapely.points(shapely.get_coordinates(a)), b)) <= SAME_WITHIN_PX
        for a, b in (lines, lines[::-1])
    )


def run_track(imagery: Path, seeds: pd.DataFrame, weather: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The whole command, from a GeoJSON of lines to the store's tables."""
    features = [
        {
            "type": "Feature",
            "geometry": shapely.geometry.mapping(seed.centre_line),
            "properties": {
                "time": seed.time.isoformat(),
                "satellite_longitude": seed.satellite_longitude,
                "detection_id": str(seed.detection_id),
            },
        }
        for seed in seeds.itertuples()
    ]
    with tempfile.TemporaryDirectory() as folder:
        path, out = Path(folder, "seeds.geojson"), f"{folder}/tracks.zarr"
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        contrails = track_to_store([str(imagery)], str(path), weather, out, None, SETTINGS)
        return open_store(out).table("detections"), contrails


def sweep(frames: list[Frame], seeds: list[Sighting], directions: tuple[int, ...] = (BACKWARD, FORWARD)) -> list[Track]:
    """The tracker alone, on frames in memory."""
    tracks = [Track([seed], SETTINGS.lifecycle.altitude_m) for seed in seeds]
    for direction in directions:
        one = Sweep(tracks, direction, Wind(None, frames[0].grid, Ledger()), SETTINGS.lifecycle)
        for frame in frames[::direction]:
            if one.needs(frame.time):
                one.advance(frame)
    return tracks


def print_score(name: str, found: list[tuple[int, int, np.ndarray]], truth: pd.DataFrame, seeds: pd.DataFrame) -> None:
    """`found` holds the seed's contrail, the frame and the line of each sighting that is not a seed."""
    lines = truth.set_index(["contrail", "frame"]).points.to_dict()
    right = sum((contrail, frame) in lines and is_same(line, lines[contrail, frame]) for contrail, frame, line in found)
    there = truth.contrail.isin(seeds.contrail).sum() - len(seeds)
    print(f"{name}: {right}/{len(found)} = {right / len(found):.2f} own, {right}/{there} = {right / there:.2f} found")


def measure_scene(folder: Path) -> None:
    frames = read_frames(folder / "imagery")
    grid, times = frames[0].grid, [frame.time for frame in frames]
    truth = pd.read_csv(folder / "truth.csv")
    truth["time"] = pd.to_datetime(truth.time).dt.tz_localize(None)
    truth["frame"] = truth.time.rank(method="dense").astype(int) - 1
    truth["centre_line"] = [shapely.LineString(json.loads(line)) for line in truth.line]
    truth["points"] = [in_pixels(line, grid) for line in truth.centre_line]
    truth["satellite_longitude"] = frames[0].satellite_longitude
    middle = len(frames) // 2
    for index, weather in [(i, w) for i in (middle, middle - 1, middle + 1) for w in ([], [f"{folder}/weather.nc"])]:
        seeds = truth[truth.frame == index]
        rows = run_track(folder / "imagery", seeds, weather)[0]
        started = rows[rows.origin == "seed"]
        contrail = dict(zip(started.contrail_id, truth.contrail[started.detection_id.astype(int)], strict=True))
        found = [
            (contrail[row.contrail_id], times.index(row.frame_time), in_pixels(row.centre_line, grid))
            for row in rows[rows.origin != "seed"].itertuples()
        ]
        print_score(f"seeds of frame {index}, {'with' if weather else 'no'} weather", found, truth, seeds)
    for angle_deg in range(0, 180, 30):
        measure_turned(frames, truth, middle, angle_deg)


def measure_turned(frames: list[Frame], truth: pd.DataFrame, index: int, angle_deg: float) -> None:
    """The scene and its wind turned as a whole, since most of its contrails run north to south."""
    cos, sin = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    turn, size = np.array([[cos, -sin], [sin, cos]]), int(np.hypot(*frames[0].grid.shape))
    centre = np.array(frames[0].grid.shape) / 2
    offset = centre - turn @ [size / 2, size / 2]

    def turned(image: np.ndarray) -> np.ndarray:
        return ndimage.affine_transform(image, turn, offset, (size, size), order=1, cval=np.nan)

    frames = [replace(it, kelvin={band: turned(it.kelvin[band]) for band in BANDS}) for it in frames]
    truth = truth.assign(points=[((points[:, ::-1] - offset) @ turn)[:, ::-1] for points in truth.points])
    seeds, times = truth[truth.frame == index], [frame.time for frame in frames]
    tracks = sweep(frames, [Sighting(times[index], Line.through(points), 3.0) for points in seeds.points])
    found = [
        (contrail, times.index(sighting.frame_time), sighting.line.points)
        for contrail, track in zip(seeds.contrail, tracks, strict=True)
        for sighting in track.sightings
        if sighting.frame_time != times[index]
    ]
    print_score(f"turned by {angle_deg} degrees", found, truth, seeds)


def labelled_seeds(path: Path, frame: Frame) -> pd.DataFrame:
    """The labels lie half a pixel right of and below the image."""
    label = np.pad(xr.load_dataset(path).contrail_label.values.astype(np.float32), (0, 1), "edge")
    share = (label[1:, 1:] + label[1:, :-1] + label[:-1, 1:] + label[:-1, :-1]) / 4
    instances = separate_contrails(share, frame.grid.step_km, SETTINGS.detection)
    return add_optics(detections_table(instances, frame, "label"), frame, share, SETTINGS)


def measure_sequences(folder: Path, pictures: Path | None) -> None:
    lives, labelled, count = [], [], Counter[str]()
    for path in sorted(folder.glob("*.nc")):
        frames = read_frames(path)
        seeds = labelled_seeds(path, frames[LABELLED_FRAME])
        if seeds.empty:
            continue
        started = time.process_time()
        rows, contrails = run_track(path, seeds, [])
        count["cpu_ms"] += round(1000 * (time.process_time() - started))
        lives.append(contrails)
        labelled.append(seeds)
        count += count_returns(frames, rows)
        if pictures:
            draw_tracks(frames, rows, pictures / f"{path.stem}.png")
    contrails, labels = pd.concat(lives), pd.concat(labelled)
    print(f"{len(contrails)} seeds in {len(lives)} sequences; minutes they last:")
    print((contrails.lifetime_s / 60).round(-1).value_counts().sort_index().to_dict())
    print("ended by:", pd.concat([contrails.start_reason, contrails.end_reason]).value_counts().to_dict())
    print(
        f"median spreading of those seen 4 times: {contrails.spreading_km_h[contrails.sightings > 3].median():.1f} km/h"
    )
    print(dict(count), f"{count['cpu_ms'] / contrails.sightings.sum():.0f} ms a sighting, reading and writing included")
    print(f"tracker alone: {count['tracker_ms'] / count['tracker_steps']:.1f} ms a contrail a frame")
    print(labels[["contrast_k", "optical_depth", "longwave_forcing_w_m2"]].describe().round(3))


def count_returns(frames: list[Frame], rows: pd.DataFrame) -> Counter[str]:
    """Start anew from each track's two far ends, and see whether it comes back to the seed."""
    count, grid, seed_time = Counter[str](), frames[0].grid, frames[LABELLED_FRAME].time
    seeds = rows[rows.origin == "seed"].set_index("contrail_id")
    for direction, keep in ((BACKWARD, "last"), (FORWARD, "first")):
        ends = rows.drop_duplicates("contrail_id", keep=keep).query("origin != 'seed'")
        span = frames[LABELLED_FRAME:] if direction == BACKWARD else frames[: LABELLED_FRAME + 1]
        started = time.process_time()
        tracks = sweep(span, [Sighting.of_row(row, grid) for row in ends.to_dict("records")], (direction,))
        count["tracker_ms"] += round(1000 * (time.process_time() - started))
        for name, track in zip(ends.contrail_id, tracks, strict=True):
            last = track.edge(direction)
            count["tracker_steps"] += len(track.sightings) - (last.frame_time == seed_time)
            home = is_same(last.line.points, in_pixels(seeds.centre_line[name], grid))
            count["lost on the way" if last.frame_time != seed_time else "returned" if home else "went astray"] += 1
    # With the next frame moved by 130 km, whatever is found there is found by chance.
    here, then = frames[LABELLED_FRAME : LABELLED_FRAME + 2]
    moved = replace(then, kelvin={band: np.roll(values, (45, 45), (0, 1)) for band, values in then.kelvin.items()})
    tracks = sweep([here, moved], [Sighting.of_row(row, grid) for row in seeds.to_dict("records")], (FORWARD,))
    count["continued by chance"] += sum(len(track.sightings) > 1 for track in tracks)
    return count


def draw_tracks(frames: list[Frame], rows: pd.DataFrame, path: Path) -> None:
    figure, axes = plt.subplots(2, 4, figsize=(24, 12.4), layout="constrained")
    colours = {name: f"C{number % 10}" for number, name in enumerate(rows.contrail_id.unique())}
    for frame, axis in zip(frames, axes.flat, strict=True):
        image = difference_k(frame)
        axis.imshow(image - ndimage.uniform_filter(np.nan_to_num(image), 31), cmap="gray", vmin=-1.2, vmax=1.8)
        for row in rows[rows.frame_time == frame.time].itertuples():
            axis.plot(*in_pixels(row.outline, frame.grid).T, color=colours[row.contrail_id], linewidth=1.2)
        axis.set(title=f"{frame.time:%H:%M}", xticks=[], yticks=[])
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=80)
    plt.close(figure)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    if sys.argv[1] == "scene":
        measure_scene(Path(sys.argv[2]))
    else:
        measure_sequences(Path(sys.argv[2]), Path(sys.argv[3]) if sys.argv[3:] else None)
