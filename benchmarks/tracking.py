"""Measure how well contrails are followed, through `contrail_core.track`. It prints the figures of docs/lifecycle.md.

usage: python benchmarks/tracking.py [DATA] [--method acta] [--only NAME ...] [--weather] [--pictures FOLDER] [--fit]

DATA holds `scenes/` and `opencontrails/`. Without it, only outbreaks of our own simulator are measured.
"""

import argparse
import json
import logging
import tempfile
import time
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy import ndimage, optimize

import contrail_core as cc
from contrail_core.base.frame import ASH_BANDS, Band, Frame
from contrail_core.base.geometry.extent import Box
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.ledger import Ledger
from contrail_core.detection.measure import detections_table
from contrail_core.detection.separate import separate_contrails
from contrail_core.lifecycle.line import Line
from contrail_core.lifecycle.neighbours import Signs
from contrail_core.lifecycle.passes import make_follower
from contrail_core.lifecycle.sweep import Sweep, Wind
from contrail_core.lifecycle.tracks import BACKWARD, FORWARD, Sighting, Track
from contrail_core.lifecycle.views import difference_k
from contrail_core.read.imagery import choose_grid, find_scans, read_frame
from contrail_core.simulation import DENSE, MODERATE, simulate_outbreak
from contrail_core.simulation.scene import scan_dataset

SAME_WITHIN_PX = 2.0
SHORTEST_PLAIN_PX = 15
LABELLED_FRAME = 4
UNSEEN_OUTBREAKS = {"simulated-moderate": (31, MODERATE), "simulated-dense": (32, DENSE)}
UNSEEN_PAINTED = range(100, 106)
# Seed, density, untidiness and whether the ground is real.
FITTED_OUTBREAKS = ((11, 1, 1, True), (12, 1, 0.5, False), (13, 0.4, 1, True), (14, 1.5, 0.4, True))
# Parts of a real scan that stays put under painted contrails, and the share of their depth that each channel absorbs.
STILL_GROUNDS = Box(-122, 36.5, -115.5, 42), Box(-124.5, 31.5, -118, 37), Box(-120.5, 32, -114.5, 38.5)
ABSORPTION = {Band.PHASE: 0.33, Band.WINDOW: 0.5, Band.DIRTY_WINDOW: 0.66}


@dataclass(frozen=True)
class Truth:
    """Lines in pixels, by contrail and frame number."""

    visible: dict[tuple[int, int], shapely.MultiLineString]
    plain: dict[tuple[int, int], np.ndarray]  # the longest run that is plainly visible

    @classmethod
    def of(cls, points: pd.DataFrame, grid: Grid) -> "Truth":
        rows, columns = grid.pixel(points.lon.to_numpy(), points.lat.to_numpy())
        points = points.assign(frame=points.time.rank(method="dense").astype(int) - 1, x=columns, y=rows)
        visible, plain = defaultdict(list), defaultdict(list)
        for (contrail, frame, _), stretch in points.groupby(["contrail", "frame", "stretch"]):
            line, is_plain = stretch[["x", "y"]].to_numpy(), stretch.plain.to_numpy()
            if len(line) > 1:
                visible[contrail, frame].append(line)
            for run in np.split(np.arange(len(line)), np.flatnonzero(np.diff(is_plain)) + 1):
                if is_plain[run[0]] and span_px(line[run]) >= SHORTEST_PLAIN_PX:
                    plain[contrail, frame].append(line[run])
        return cls(
            {key: shapely.MultiLineString(lines) for key, lines in visible.items()},
            {key: max(lines, key=span_px) for key, lines in plain.items()},
        )

    def straight_seeds(self, frame: int) -> dict[int, np.ndarray]:
        return {contrail: line[[0, -1]] for (contrail, number), line in self.plain.items() if number == frame}

    def holds(self, contrail: int, frame: int, line: np.ndarray) -> bool:
        return (contrail, frame) in self.visible and lies_on(line, self.visible[contrail, frame])


def span_px(line: np.ndarray) -> float:
    return float(np.linalg.norm(line[-1] - line[0]))


def lies_on(line: np.ndarray, other: Any) -> bool:
    """Whether half of the line lies within two pixels of a shapely geometry."""
    points = shapely.points(shapely.get_coordinates(shapely.segmentize(shapely.linestrings(line), 1)))
    return bool(np.median(shapely.distance(points, other)) <= SAME_WITHIN_PX)


def in_pixels(line: Any, grid: Grid) -> np.ndarray:
    return np.column_stack(grid.pixel(*shapely.get_coordinates(line).T)[::-1])


def read_frames(path: Path, settings: cc.Settings) -> list[Frame]:
    scans = find_scans([str(path)], ASH_BANDS, settings, Ledger())
    grid = choose_grid(scans, None, settings)
    return [read_frame(scan, grid, ASH_BANDS, settings) for scan in scans]


def read_truth(folder: Path) -> pd.DataFrame:
    """Points as in `Outbreak.truth`. A scene that gives its truth as lines counts them all as plain."""
    if (folder / "truth.parquet").exists():
        return pd.read_parquet(folder / "truth.parquet")
    lines = pd.read_csv(folder / "truth.csv")[["time", "contrail", "line"]].reset_index(names="stretch")
    points = lines.assign(line=lines.line.map(json.loads), plain=True).explode("line", ignore_index=True)
    return points.join(pd.DataFrame(points.line.tolist(), columns=["lon", "lat"]))


def measure_scene(folder: Path, settings: cc.Settings, with_weather: bool) -> None:
    """Seeded with the plainly visible contrails of the middle frame, drawn straight from end to end."""
    scans = find_scans([str(folder / "imagery")], ASH_BANDS, settings, Ledger())
    grid, times, middle = choose_grid(scans, None, settings), [scan.time for scan in scans], len(scans) // 2
    truth = Truth.of(read_truth(folder), grid)
    seeds = truth.straight_seeds(middle)
    lines = [shapely.linestrings(*grid.lonlat(*line.T[::-1])) for line in seeds.values()]
    table = pd.DataFrame({"time": times[middle], "detection_id": map(str, seeds), "centre_line": lines})
    weather = folder / "weather.nc" if with_weather else None
    rows = cc.track(folder / "imagery", table, weather, settings=settings).detections
    seeded = rows[rows.origin == "seed"].groupby("contrail_id").detection_id.first().astype(int)
    followed = rows[rows.origin != "seed"]
    keys = [(seeded[row.contrail_id], times.index(row.frame_time)) for row in followed.itertuples()]
    own = [
        key for key, line in zip(keys, followed.centre_line, strict=True) if truth.holds(*key, in_pixels(line, grid))
    ]
    owed = {(contrail, frame) for contrail, frame in truth.plain if contrail in seeds and frame != middle}
    print(
        f"{folder.name}: {len(seeds)} seeds, own {len(own) / len(keys):.2f} of {len(keys)} lines, "
        f"found {len(owed.intersection(own)) / len(owed):.2f} of {len(owed)} sightings",
        flush=True,
    )


def paint_over_scan(data: Path, seed: int) -> tuple[list[Frame], pd.DataFrame]:
    """Nine frames of faint, scattered contrails that drift, grow and wear away, and their truth."""
    random, settings, box = np.random.default_rng(seed), cc.Settings(), STILL_GROUNDS[seed % len(STILL_GROUNDS)]
    scans = find_scans([str(data / "abi/california-contrails")], ASH_BANDS, settings, Ledger())
    ground = read_frame(scans[0], choose_grid(scans, box, settings), ASH_BANDS, settings)
    grid, times = ground.grid, ground.time + pd.to_timedelta(10 * np.arange(9), "min")
    depth, truth = np.zeros((len(times), *grid.shape)), []
    # Places and steps are complex numbers, in pixels.
    wind, pixels = random.uniform(1, 18) * np.exp(1j * random.normal(0, 0.7)), np.argwhere(depth[0] == 0)[:, ::-1]
    for contrail in range(random.integers(4, 20)):
        middle = complex(*(random.uniform(0.15, 0.85, 2) * grid.shape[::-1]))
        axis, length = np.exp(1j * random.uniform(0, np.pi)), np.exp(random.uniform(np.log(16), np.log(90)))
        drift, turn, bow = wind + complex(*random.normal(0, 1.2, 2)), random.normal(0, 0.012), random.normal(0, 0.02)
        peak, sigma, growth = np.exp(random.uniform(np.log(0.04), np.log(0.25))), *random.uniform((1, 0), (2, 0.12))
        wear = random.uniform(-1, 5, 2)
        for frame in range(random.integers(-3, 5), random.integers(5, 12)):
            age = frame - 4
            first, last = -length / 2 + wear[0] * age, length / 2 - wear[1] * max(age, -2 * age)
            if not 0 <= frame < len(times) or last - first < 10:
                continue
            along = np.linspace(first, last, 12)
            line = middle + age * drift + axis * np.exp(1j * turn * age) * (along + 4j * bow * along**2 / length)
            points = np.column_stack([line.real, line.imag])
            if (points < 0).any() or (points >= grid.shape[::-1]).any():
                continue
            near = pixels[((pixels > points.min(0) - 8) & (pixels < points.max(0) + 8)).all(1)]
            away = shapely.distance(shapely.points(near), shapely.linestrings(points)) / max(sigma + growth * age, 1)
            depth[frame, near[:, 1], near[:, 0]] += peak * np.exp(-(away**2) / 2)
            lon, lat = grid.lonlat(line.imag, line.real)
            truth.append(pd.DataFrame({"time": times[frame], "contrail": contrail, "lon": lon, "lat": lat}))

    def dimmed_k(band: Band, depth: np.ndarray) -> np.ndarray:
        through, planck_k = np.exp(-ABSORPTION[band] * depth), 14387.77 / band.value
        radiance = through / np.expm1(planck_k / ground.kelvin[band]) + (1 - through) / np.expm1(planck_k / 220)
        return (planck_k / np.log1p(1 / radiance)).astype("f4")

    frames = [
        replace(ground, time=time, kelvin={band: dimmed_k(band, its) for band in ASH_BANDS})
        for time, its in zip(times, depth, strict=True)
    ]
    return frames, pd.concat(truth, ignore_index=True).assign(stretch=0, plain=True)


def labelled_seeds(path: Path, frame: Frame, settings: cc.Settings) -> pd.DataFrame:
    """The labels lie half a pixel right of and below the image."""
    label = np.pad(xr.load_dataset(path).contrail_label.values.astype(np.float32), (0, 1), "edge")
    share = (label[1:, 1:] + label[1:, :-1] + label[:-1, 1:] + label[:-1, :-1]) / 4
    lines = detections_table(separate_contrails(share, frame.grid.step_km, settings.detection), frame, "label")
    return lines[["time", "detection_id", "centre_line"]]


def measure_sequences(folder: Path, settings: cc.Settings, pictures: Path | None) -> None:
    lives, count = [], Counter[str]()
    for path in sorted(folder.glob("*.nc")):
        frames = read_frames(path, settings)
        seeds = labelled_seeds(path, frames[LABELLED_FRAME], settings)
        if seeds.empty:
            continue
        tracks = cc.track(path, seeds, settings=settings)
        lives.append(tracks.contrails)
        count += count_returns(frames, tracks.detections, settings)
        if pictures:
            draw_tracks(frames, tracks.detections, pictures / f"{path.stem}.png")
    contrails = pd.concat(lives)
    print(f"real: {len(contrails)} seeds, {(contrails.sightings == 1).sum()} lost at once; {dict(count)}")
    print("  minutes followed:", (contrails.lifetime_s / 60).round(-1).value_counts().sort_index().to_dict())
    print(f"  median spreading, if seen 4 times: {contrails.spreading_km_h[contrails.sightings > 3].median():.1f} km/h")


def count_returns(frames: list[Frame], rows: pd.DataFrame, settings: cc.Settings) -> Counter[str]:
    """Start anew from each track's two far ends, and see whether it comes back to the seed."""
    count, grid, seed_time = Counter[str](), frames[0].grid, frames[LABELLED_FRAME].time
    seeds = rows[rows.origin == "seed"].set_index("contrail_id")

    def follow(starts: pd.DataFrame, span: list[Frame], direction: int) -> list[Track]:
        tracks = [Track([Sighting.of_row(row, grid)], 10_000) for row in starts.to_dict("records")]
        sweep = sweep_without_weather(tracks, direction, grid, settings)
        for frame in span[::direction]:
            sweep.advance(frame)
        return tracks

    for direction, keep in ((BACKWARD, "last"), (FORWARD, "first")):
        ends = rows.drop_duplicates("contrail_id", keep=keep).query("origin != 'seed'")
        span = frames[LABELLED_FRAME:] if direction == BACKWARD else frames[: LABELLED_FRAME + 1]
        for name, track in zip(ends.contrail_id, follow(ends, span, direction), strict=True):
            last, seed = track.edge(direction), in_pixels(seeds.centre_line[name], grid)
            line = last.line.points
            home = lies_on(line, shapely.linestrings(seed)) or lies_on(seed, shapely.linestrings(line))
            count["lost on the way" if last.frame_time != seed_time else "returned" if home else "went astray"] += 1
    # With the next frame moved by 130 km, whatever is found there is found by chance.
    here, then = frames[LABELLED_FRAME : LABELLED_FRAME + 2]
    moved = replace(then, kelvin={band: np.roll(values, (45, 45), (0, 1)) for band, values in then.kelvin.items()})
    count["continued by chance"] += sum(len(track.sightings) > 1 for track in follow(seeds, [here, moved], FORWARD))
    return count


def sweep_without_weather(tracks: list[Track], direction: int, grid: Grid, settings: cc.Settings) -> Sweep:
    follower = make_follower(grid, settings, Ledger())
    return Sweep(tracks, direction, follower, Wind(None, grid, Ledger()), settings.lifecycle.max_gap_s)


def fit_sign_weights(backgrounds: Path | None) -> Signs:
    """Logistic regression of whether a step is right, over the steps that follow right ones."""
    signs, right = [], []
    settings = cc.Settings(lifecycle={"min_certainty": 0.2})
    for seed, density, untidiness, real_ground in FITTED_OUTBREAKS:
        ground = backgrounds if real_ground else None
        outbreak = simulate_outbreak(seed, density, untidiness=untidiness, backgrounds=ground, frames=13)
        frames, middle = outbreak.frames, len(outbreak.frames) // 2
        truth = Truth.of(outbreak.truth, frames[0].grid)
        for direction in (BACKWARD, FORWARD):
            on_course = {
                Track([Sighting(frames[middle].time, Line.through(line), 3.0)], 10_000): contrail
                for contrail, line in truth.straight_seeds(middle).items()
            }
            sweep = sweep_without_weather(list(on_course), direction, frames[0].grid, settings)
            for number in range(len(frames))[middle::direction]:
                sweep.advance(frames[number])
                for track, front in sweep.fronts.items():
                    if front.signs and track in on_course:
                        signs.append(front.signs)
                        right.append(truth.holds(on_course[track], number, front.line.points))
                        if not right[-1]:
                            del on_course[track]
    signed = np.array(signs) * np.where(right, 1, -1)[:, None]
    fitted = optimize.minimize(lambda w: np.logaddexp(0, -signed @ w).sum() + 0.05 * w[1:] @ w[1:], 0 * signed[0])
    return Signs(*fitted.x.round(2).tolist())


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


def main() -> None:
    shared = ["california", "outbreak-ohio", "outbreak-plains", "painted", "real"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path)
    parser.add_argument("--method", default="neighbours", choices=["neighbours", "acta"])
    parser.add_argument("--only", nargs="+", choices=[*shared, *UNSEEN_OUTBREAKS])
    parser.add_argument("--weather", action="store_true", help="give the scenes' weather to the tracker")
    parser.add_argument("--pictures", type=Path, help="draw the tracks of the real sequences into this folder")
    parser.add_argument("--fit", action="store_true", help="print SIGN_WEIGHTS, fitted anew, and nothing else")
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    if given.fit:
        print(fit_sign_weights(given.data and given.data / "opencontrails/tiles/train"))
        return
    settings = cc.Settings(lifecycle={"method": given.method})
    for name in given.only or [*(shared if given.data else []), *UNSEEN_OUTBREAKS]:
        if name == "real":
            measure_sequences(given.data / "opencontrails/sequences/validation", settings, given.pictures)
        elif name == "painted":
            for seed in UNSEEN_PAINTED:
                with tempfile.TemporaryDirectory(f"-painted-{seed}") as folder:
                    frames, truth = paint_over_scan(given.data, seed)
                    scans = [scan_dataset(it.kelvin, it.time, it.grid, it.satellite_longitude) for it in frames]
                    Path(folder, "imagery").mkdir()
                    xr.concat(scans, "time", data_vars="minimal").to_netcdf(Path(folder, "imagery", "scans.nc"))
                    truth.to_parquet(Path(folder, "truth.parquet"))
                    measure_scene(Path(folder), settings, with_weather=False)
        elif name in shared:
            measure_scene(given.data / "scenes" / name, settings, given.weather)
        else:
            with tempfile.TemporaryDirectory() as folder:
                simulate_outbreak(*UNSEEN_OUTBREAKS[name], frames=13).write(Path(folder, name))
                measure_scene(Path(folder, name), settings, given.weather)
    print(f"{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
