"""Every speed figure beside its peer, measured in one run: python -m benchmarks.speed [CASE ...] [--work DIR]."""

import argparse
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path

import pandas as pd
import shapely
import xarray as xr

from benchmarks.speed_inputs import (
    CONUS_SHAPE,
    DAY,
    abi_files,
    conus_day,
    gridded_frames,
    paper_sized_scene,
    tenfold_scene,
)
from benchmarks.speed_peers import TWO_HOURS_S, dry_advection, line_filter_seconds
from benchmarks.speed_runs import Cluster, Cost, confined_to, contrail, separate_cluster
from benchmarks.stand_ins import Served, serving_the_day
from contrail_core import Settings, load_settings
from contrail_core.base.geometry.geodesy import distance_km
from contrail_core.base.ledger import Ledger
from contrail_core.flights import advect
from contrail_core.flights.traffic import read_traffic
from contrail_core.read.weather import read_weather
from contrail_core.simulation import write_demo_scene
from contrail_core.store.reading import open_store

# Lines of 200 Mbit/s and 1 Gbit/s. On the first, transfer takes as long as computing, which is the hardest case.
MEGABYTES_PER_S = (25, 125)
CORES = 2
NEW_STORE = ("--out", "store.zarr")


def weather_and_traffic(folder: Path) -> list[object]:
    return ["--weather", folder / "weather.nc", "--traffic", folder / "traffic.parquet"]


def day_inputs(work: Path) -> list[object]:
    return ["--imagery", conus_day(work) / "imagery", *weather_and_traffic(conus_day(work))]


def run_day(work: Path, cluster: Cluster | None = None, **environment: str) -> Cost:
    """Its store stays, for the commands that ask about it."""
    shutil.rmtree(work / "day.zarr", ignore_errors=True)
    asked = ["--date", DAY.start.date(), *day_inputs(work), "--out", work / "day.zarr"]
    return contrail(work, "run", *asked, environment=environment, cluster=cluster)


def run_served_day(work: Path, served: Served, cluster: Cluster | None = None) -> Cost:
    asked = ["--date", DAY.start.date(), "--region", "conus", *NEW_STORE]
    return contrail(work, "run", *asked, environment=served.environment, cluster=cluster)


def median_of_three(run: Callable[[], Cost]) -> Cost:
    """A short command's time varies by a fifth with what the system has in memory."""
    return sorted((run() for _ in range(3)), key=lambda cost: cost.seconds)[1]


def attribute_lines(work: Path, folder: Path) -> Cost:
    lines = ["--detections", folder / "detections.geojson"]
    return contrail(work, "attribute", *lines, *weather_and_traffic(folder), *NEW_STORE)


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


def start(work: Path) -> Iterator[str]:
    with tempfile.TemporaryDirectory(dir=work) as new:
        as_installed = {"NUMBA_CACHE_DIR": f"{new}/numba", "PREFECT_HOME": f"{new}/prefect"}
        first, second = (contrail(work, "demo", environment=as_installed).seconds for _ in range(2))
    yield f"the first demo: {first:.0f} s, {first / second:.1f} times the second's {second:.0f} s (target 2)"
    scene = write_demo_scene(work / "small", frames=10)
    inputs = ["--imagery", scene.imagery, *weather_and_traffic(work / "small")]
    cost = median_of_three(partial(contrail, work, "run", *inputs, *NEW_STORE))
    yield f"a run on ten small frames: {cost.seconds:.1f} s (target 10); {cost.stages}"


def day(work: Path) -> Iterator[str]:
    cost = run_day(work)
    yield f"a CONUS day: {cost.seconds / 60:.1f} min (target 6.5), {cost.total_gb:.1f} GB (target 4)"
    yield f"  {cost.cpu_s:.0f} CPU-seconds; {cost.stages}"
    yield "  " + cost.line_with("sightings in")


def commands(work: Path) -> Iterator[str]:
    """On the day's store. `track` follows the hundred longest lines of one frame through two hours."""
    if not (store := work / "day.zarr").exists():
        run_day(work)
    lines = open_store(store).table("detections")
    seeds = lines[lines.frame_time == lines.frame_time.min()].nlargest(100, "length_km")
    seeds[["time"]].assign(geometry=shapely.to_wkt(seeds.centre_line.to_numpy())).to_csv(
        work / "seeds.csv", index=False
    )
    weather, scans = ["--weather", conus_day(work) / "weather.nc"], abi_files(work, 24)[-3 * 12 :]
    asked = {
        "summary": ["summary", store, "--by", "aircraft_type"],
        "flight": ["flight", store, lines.flight_id.max()],
        "report": ["report", store, "--to", "report.html"],
        "validate": ["validate", store, *weather],
        "climatology": ["climatology", store, "--to", "coverage.nc"],
        "export detections": ["export", store, "detections", "--to", "detections.geojson"],
        "export stretches": ["export", store, "stretches", "--to", "stretches.parquet"],
        "export grid": ["export", store, "grid", "--to", "grid.nc"],
        "track": ["track", *scans, "--seeds", work / "seeds.csv", *weather, *NEW_STORE],
    }
    for name, arguments in asked.items():
        cost = contrail(work, *arguments)
        yield f"{name}: {cost.seconds:.0f} s, {cost.total_gb:.1f} GB"


def backfill(work: Path) -> Iterator[str]:
    first, last = ((DAY.start + pd.Timedelta(days=days)).date() for days in (-1, 1))
    cost = contrail(work, "backfill", "--from", first, "--to", last, *day_inputs(work), *NEW_STORE)
    yield f"a backfill of the day and its margins, as three days: {cost.seconds / 60:.1f} min, {cost.total_gb:.1f} GB"


def search(work: Path) -> Iterator[str]:
    cost = run_day(work, CONTRAIL_TRACE_SEARCH__ENABLED="false")
    yield f"that day without the search along traces: {cost.seconds / 60:.1f} min (target: at most 2 less)"
    yield f"  {cost.cpu_s:.0f} CPU-seconds; {cost.stages}"


def providers(work: Path) -> Iterator[str]:
    for megabytes_per_s in MEGABYTES_PER_S:
        yield from day_from_stand_ins(work, megabytes_per_s)


def day_from_stand_ins(work: Path, megabytes_per_s: float) -> Iterator[str]:
    """Computing is counted as if it had kept every core busy, which makes the ratio a strict one."""
    with serving_the_day(work, megabytes_per_s) as served:
        cost = run_served_day(work, served)
    computing_s, transfer_s = cost.cpu_s / CORES, served.transfer_s
    ratio, sent = cost.seconds / max(computing_s, transfer_s), sum(served.sent_gb.values())
    yield f"stand-ins at {megabytes_per_s} MB/s: {cost.seconds:.0f} s, {ratio:.2f} times the longer part (target 1.3)"
    yield f"  computing {computing_s:.0f} s; transfer of {sent:.1f} GB {transfer_s:.0f} s; {cost.total_gb:.1f} GB"
    yield f"  the flow's own {cost.flow_cpu_s:.0f} of {cost.cpu_s:.0f} CPU-seconds; {cost.stages}"


def cluster(work: Path) -> Iterator[str]:
    """A lone worker has the second core for its downloads, the flow and the scheduler. So it is also timed without."""
    two = day_on_workers(work, workers=2, cores=CORES)
    yield from on_a_cluster("the day on 2 workers of a cluster (target 6 GB)", two)
    for cores in (CORES, 1):
        one = day_on_workers(work, workers=1, cores=cores)
        yield from on_a_cluster(f"the day on 1 worker, with {cores} core(s) in all", one)
        yield f"  two workers on {CORES} cores are {one.seconds / two.seconds:.2f} times as fast (target 1.8)"


def day_on_workers(work: Path, workers: int, cores: int) -> Cost:
    """The workers fetch their own scans and archives over the faster line."""
    with (
        confined_to(cores),
        serving_the_day(work, max(MEGABYTES_PER_S)) as served,
        separate_cluster(work, workers, served.environment) as running,
    ):
        return run_served_day(work, served, running)


def sending(work: Path) -> Iterator[str]:
    with separate_cluster(work, 2, {}) as running:
        yield from on_a_cluster("the day on 2 workers, to which the flow sends its local files", run_day(work, running))


def on_a_cluster(what: str, cost: Cost) -> Iterator[str]:
    share = cost.flow_cpu_s / cost.cpu_s
    yield f"{what}: {cost.seconds:.0f} s, {cost.total_gb:.1f} GB"
    yield f"  the flow's own {cost.flow_cpu_s:.0f} of {cost.cpu_s:.0f} CPU-seconds are {share:.1%} (target under 10%)"
    yield f"  {cost.stages}"


def detect(work: Path) -> Iterator[str]:
    cases = {"gridded frames": [gridded_frames(work)], "ABI scans": abi_files(work, 12)}
    peer_s = 12 * line_filter_seconds(CONUS_SHAPE)
    for what, files in cases.items():
        cost = median_of_three(partial(contrail, work, "detect", *files, *NEW_STORE))
        yield f"detect, 12 {what} of 1500 x 2500: {compared(cost.seconds, 'convolve2d', peer_s)} (target 32)"
        yield f"  {cost.cpu_s:.0f} CPU-seconds, {cost.total_gb:.1f} GB"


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
    yield f"advection, {positions:,} steps: {compared(seconds, 'DryAdvection', peer_s)} (target 25)"
    yield f"  error after 2 h against DryAdvection at 5 s: {our_km:.3f} km; DryAdvection at 5 min {their_km:.3f} km"


def attribute(work: Path) -> Iterator[str]:
    cost, peer_s = median_of_three(partial(attribute_lines, work, paper_sized_scene(work))), dry_advection_seconds(work)
    yield f"attribute: {cost.seconds:.1f} s, {cost.seconds / peer_s:.2f} of DryAdvection's {peer_s:.1f} s (target 0.7)"
    yield f"  {cost.cpu_s:.0f} CPU-seconds, {cost.total_gb:.1f} GB; {cost.line_with('Matching')}"


def scaling(work: Path) -> Iterator[str]:
    once, tenfold = (attribute_lines(work, make(work)) for make in (paper_sized_scene, tenfold_scene))
    yield f"attribute, ten times the flights and detections: {tenfold.line_with('Matching')}"
    yield f"  from {once.seconds:.0f} to {tenfold.seconds:.0f} s, and {once.total_gb:.1f} to {tenfold.total_gb:.1f} GB"


def main() -> None:
    in_order = (
        start,
        detect,
        advection,
        attribute,
        scaling,
        day,
        commands,
        backfill,
        search,
        providers,
        cluster,
        sending,
    )
    cases = {case.__name__: case for case in in_order}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(cases)}; all by default")
    parser.add_argument("--work", type=Path, default=Path("build/benchmark"), help="keeps the inputs, about 10 GB")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - cases.keys():
        parser.error(f"there is no case {unknown.pop()}")
    work = arguments.work.absolute()
    work.mkdir(parents=True, exist_ok=True)
    with confined_to(CORES):
        for name in arguments.cases or cases:
            for line in cases[name](work):
                print(line, flush=True)


if __name__ == "__main__":
    main()
