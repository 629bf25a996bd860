"""Every speed figure beside its peer, measured in one run: python -m benchmarks.speed [CASE ...] [--work DIR]."""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pandas as pd
import psutil
import xarray as xr

from benchmarks.speed_inputs import CONUS_SHAPE, DAY, abi_files, conus_day, gridded_frames, paper_sized_scene
from benchmarks.speed_peers import TWO_HOURS_S, dry_advection, line_filter_seconds
from contrail_core import Settings, load_settings
from contrail_core.advection import advect
from contrail_core.geometry.geodesy import distance_km
from contrail_core.ledger import Ledger
from contrail_core.sources.traffic import read_traffic
from contrail_core.sources.weather import read_weather

LARGE_BOX, TENTH_BOX = "--bbox=-112,28,-76,48", "--bbox=-99.7,34.84,-88.3,41.16"


@dataclass(frozen=True)
class Cost:
    seconds: float
    total_gb: float  # the peak of all processes together
    largest_gb: float  # the peak of any one
    output: str

    @property
    def stage_seconds(self) -> float:
        """A flow's own work, without starting Python and Prefect."""
        return sum(map(float, re.findall(r"([\d.]+) s", self.stages)))

    @property
    def stages(self) -> str:
        return self.output.partition("Stages took: ")[2].splitlines()[0]


def contrail(work: Path, *arguments: object) -> Cost:
    """Run a command with two workers, an empty cache and a new store, and watch its memory."""
    with tempfile.TemporaryDirectory(dir=work) as scratch, tempfile.TemporaryFile("w+") as log:
        env = {
            "CONTRAIL_CACHE__DIRECTORY": scratch,
            "CONTRAIL_COMPUTE__WORKERS": "2",
            "PREFECT_HOME": str(work / "prefect"),
        }
        line = [sys.executable, "-m", "flows.cli", *map(str, arguments), "--out", f"{scratch}/store.zarr"]
        started, total, largest = time.perf_counter(), 0, 0
        process = subprocess.Popen(line, env=os.environ | env, stdout=log, stderr=log)
        leader = psutil.Process(process.pid)
        while process.poll() is None:
            with suppress(psutil.Error):
                sizes = [member.memory_info().rss for member in (leader, *leader.children(recursive=True))]
                total, largest = max(total, sum(sizes)), max(largest, *sizes)
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.25)
        seconds = time.perf_counter() - started
        log.seek(0)
        if process.returncode:
            sys.exit(log.read())
        return Cost(seconds, total / 1e9, largest / 1e9, log.read())


def run_frames(work: Path, frames: int, box: str) -> Cost:
    folder, start = conus_day(work), DAY.start + pd.Timedelta(minutes=1)
    when = ["--start", start.isoformat(), "--end", (start + pd.Timedelta(minutes=10 * frames)).isoformat()]
    inputs = [
        "--imagery",
        folder / "imagery",
        "--weather",
        folder / "weather.nc",
        "--traffic",
        folder / "traffic.parquet",
    ]
    return contrail(work, "run", *when, *inputs, *box.split())


def detect_frames(work: Path, frames: int, workers: int = 2) -> Cost:
    return contrail(work, "detect", *abi_files(work, frames), "--workers", workers)


@cache
def paper_sized_inputs(work: Path) -> tuple[pd.DataFrame, xr.Dataset]:
    folder = paper_sized_scene(work)
    waypoints = read_traffic([str(folder / "traffic.parquet")], Settings(), Ledger())
    return waypoints, read_weather([str(folder / "weather.nc")], Settings(), Ledger())


@cache
def dry_advection_seconds(work: Path) -> float:
    return dry_advection(*paper_sized_inputs(work), step_s=300)[0]


def compared(seconds: float, peer: str, peer_s: float) -> str:
    return f"{seconds:.1f} s; {peer} {peer_s:.1f} s; {peer_s / seconds:.1f} times faster"


def day(work: Path) -> Iterator[str]:
    cost = run_frames(work, 144, "")
    yield f"a CONUS day: {cost.seconds / 60:.1f} min (target 15), {cost.total_gb:.1f} GB over all processes (target 6)"
    yield f"  {cost.stages}"
    yield "  " + next(line for line in cost.output.splitlines() if "sightings in" in line)
    yield f"Prefect and start-up: {1 - cost.stage_seconds / cost.seconds:.1%} of it (target under 10%)"


def detect(work: Path) -> Iterator[str]:
    costs = {"frames": contrail(work, "detect", gridded_frames(work)), "ABI scans": detect_frames(work, 12)}
    peer_s = 12 * line_filter_seconds(CONUS_SHAPE)
    for what, cost in costs.items():
        yield f"detect, 12 {what} of 1500 x 2500: {compared(cost.seconds, 'convolve2d', peer_s)} (target 20)"
        yield f"  largest process {cost.largest_gb:.1f} GB (target 3)"


def advection(work: Path) -> Iterator[str]:
    waypoints, weather = paper_sized_inputs(work)
    same_physics = {"wake_sink_m": 0, "sedimentation_m_s": 0, "max_age_s": TWO_HOURS_S, "step_s": 300}
    settings = load_settings(overrides={"advection": same_physics})
    times = pd.date_range(waypoints.time.min().ceil("5min"), weather.time.values[-1], freq="5min")

    sample = waypoints[waypoints.time == times[30]]
    end = times[30] + pd.Timedelta(seconds=TWO_HOURS_S)
    runs = (dry_advection(sample, weather, step_s)[1] for step_s in (5, 300))
    fine, theirs = (traces[traces.time == end] for traces in runs)
    ((_, ours),) = advect(sample, weather, [end], settings)
    pairs = (fine.merge(traces, on="waypoint") for traces in (ours, theirs))
    our_km, their_km = (distance_km(pair.lon_x, pair.lat_x, pair.lon_y, pair.lat_y).mean() for pair in pairs)

    started = time.perf_counter()
    positions = sum(len(traces) for _, traces in advect(waypoints, weather, times, settings))
    seconds, peer_s = time.perf_counter() - started, dry_advection_seconds(work)
    yield f"advection, {positions:,} steps: {compared(seconds, 'DryAdvection', peer_s)} (target 10)"
    yield f"  error after 2 h against DryAdvection at 5 s: {our_km:.3f} km; DryAdvection at 5 min {their_km:.3f} km"


def attribute(work: Path) -> Iterator[str]:
    folder, (waypoints, _) = paper_sized_scene(work), paper_sized_inputs(work)
    lines = folder / "detections.geojson"
    cost = contrail(
        work,
        "attribute",
        "--detections",
        lines,
        "--weather",
        folder / "weather.nc",
        "--traffic",
        folder / "traffic.parquet",
    )
    peer_s, detections = dry_advection_seconds(work), len(json.loads(lines.read_text())["features"])
    yield f"attribute: {cost.seconds:.1f} s, {cost.seconds / peer_s:.2f} of DryAdvection's {peer_s:.1f} s (target 1.5)"
    yield f"  {cost.total_gb:.1f} GB (target 4)"
    yield f"  {detections:,} detections, {waypoints.flight_id.nunique():,} flights, {len(waypoints):,} positions"


def scaling(work: Path) -> Iterator[str]:
    base = run_frames(work, 12, TENTH_BOX)
    for what, cost in (("frames", run_frames(work, 120, TENTH_BOX)), ("area", run_frames(work, 12, LARGE_BOX))):
        ratio = cost.stage_seconds / base.stage_seconds
        yield f"run, ten times the {what}: {ratio:.1f} times the time (target 12)"
        yield f"  memory from {base.total_gb:.1f} to {cost.total_gb:.1f} GB"


def workers(work: Path) -> Iterator[str]:
    one, two = (detect_frames(work, 24, count).seconds for count in (1, 2))
    yield f"detect, 24 scans: one worker {one:.0f} s, two {two:.0f} s; {one / two:.2f} times faster (target 1.7)"


def main() -> None:
    cases = {case.__name__: case for case in (detect, workers, advection, attribute, scaling, day)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(cases)}; all by default")
    parser.add_argument("--work", type=Path, default=Path("build/benchmark"), help="keeps the inputs, about 2 GB")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - cases.keys():
        parser.error(f"there is no case {unknown.pop()}")
    work = arguments.work.absolute()
    work.mkdir(parents=True, exist_ok=True)
    for name in arguments.cases or cases:
        for line in cases[name](work):
            print(line, flush=True)


if __name__ == "__main__":
    main()
