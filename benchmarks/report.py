"""Size and opening time of the report on a continental day: python benchmarks/report.py FOLDER

The store is synthetic: the simulator's truth stands in for a result, and six pictures take turns. It is kept for reuse.
"""

import io
import json
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import shapely
from PIL import Image
from playwright.sync_api import Page, Playwright, sync_playwright

from contrail_core.base.frame import FrameResult, ash_rgb
from contrail_core.base.geometry.extent import Window
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.geometry.regions import REGIONS
from contrail_core.base.settings import Settings
from contrail_core.products.report import write_report
from contrail_core.simulation.imager import Imager
from contrail_core.simulation.plumes import drift_plumes
from contrail_core.simulation.sky import Sky
from contrail_core.simulation.traffic import simulate_flights
from contrail_core.simulation.truth import true_sightings
from contrail_core.store.publishing import publish
from contrail_core.store.record import Record

BOX, DAY, FLIGHTS, SATELLITE_LONGITUDE = REGIONS["conus"], Window.of_day("2024-04-12"), 30_000, -75.2
DETECTED_DEPTH = 0.04
OFFLINE_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def write_store(url: Path) -> None:
    grid, sky = Grid.covering(BOX), Sky(BOX, DAY)
    flown = simulate_flights(BOX, DAY, FLIGHTS)
    imager = Imager(sky, *grid.lonlat(*np.mgrid[: grid.height : 2, : grid.width : 2]))
    times = pd.date_range(DAY.start, periods=144, freq="10min")
    sightings, pictures = [], []
    with publish(url, DAY, BOX, Record(simulated=True)) as draft:
        for number, (now, plumes) in enumerate(drift_plumes(sky, flown, times, SATELLITE_LONGITUDE)):
            sightings.append(true_sightings(now, plumes[plumes.optical_depth >= DETECTED_DEPTH], flown))
            if number < 6:
                content = io.BytesIO()
                colours = (ash_rgb(imager.render(now, plumes)) * 255).astype(np.uint8)
                Image.fromarray(colours).save(content, "JPEG", quality=85, subsampling=0)
                pictures.append(content.getvalue())
            mask, spread, view = np.zeros(grid.shape, np.uint8), np.ones((1, 1), np.float32), shapely.box(*BOX.bounds)
            draft.add_frame(FrameResult(now, grid, SATELLITE_LONGITUDE, view, mask, spread, pictures[number % 6], None))
        for name, table in as_result(pd.concat(sightings, ignore_index=True), flown).items():
            print(f"{name}: {len(table):,}")
            draft.write_table(name, table)


def as_result(truth: pd.DataFrame, flown: pd.DataFrame) -> dict[str, pd.DataFrame]:
    lines = shapely.simplify([shapely.linestrings(json.loads(line)) for line in truth.line], 0.002)
    detections = truth.assign(
        detection_id=truth.index.astype(str),
        frame_time=truth.time,
        contrail_id="C20240412T000000-" + pd.Series(pd.util.hash_array(truth.contrail.to_numpy())).astype(str).str[:10],
        flight_id=truth.icao24.where(truth.in_traffic, ""),
        confidence=np.random.default_rng(0).random(len(truth)),
        lon1=shapely.get_x(shapely.get_point(lines, 0)),
        lat1=shapely.get_y(shapely.get_point(lines, 0)),
        length_km=shapely.length(lines) * 100,
        centre_line=lines,
        outline=shapely.buffer(lines, 0.02, quad_segs=1),
        trace=shapely.transform(lines, lambda points: points + 0.03),
    )
    tracks = detections.groupby("contrail_id", sort=False)
    first = tracks.first()
    contrails = first.assign(
        first_seen=first.time,
        last_seen=tracks.time.max(),
        sightings=tracks.size(),
        lifetime_s=(tracks.time.max() - first.time).dt.total_seconds(),
        age_at_first_sight_s=first.age_s,
        formation_time=first.time - pd.to_timedelta(first.age_s, unit="s"),
        formation_lon=first.lon1,
        formation_lat=first.lat1,
        formation_altitude_m=first.altitude_m,
    ).reset_index()
    waypoints = flown[flown.listed].iloc[::2].assign(flight_id=lambda it: it.icao24, segment=lambda it: it.flight)
    legs = waypoints.groupby("flight")
    flights = legs.first().assign(first_position_time=legs.time.min(), last_position_time=legs.time.max())
    waypoints = waypoints[waypoints.flight_id.isin(set(contrails.flight_id))]
    return {"detections": detections, "contrails": contrails, "flights": flights, "waypoints": waypoints}


def browser_cpu_s() -> float:
    return sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children(recursive=True))


@contextmanager
def timed(what: str) -> Iterator[None]:
    cpu_s, wall_s = browser_cpu_s(), time.monotonic()
    yield
    print(f"{what} in {time.monotonic() - wall_s:.1f} s ({browser_cpu_s() - cpu_s:.1f} CPU seconds)")


def settled_page(playwright: Playwright) -> Page:
    """An empty tab in a new browser that has finished starting, as a reader's has."""
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE_FLAGS)
    page, cpu_s = browser.new_page(viewport={"width": 1440, "height": 810}), 0.0
    while browser_cpu_s() - cpu_s > 0.05:
        cpu_s = browser_cpu_s()
        time.sleep(1)
    return page


def time_opening(path: Path) -> None:
    for _ in range(3):
        with sync_playwright() as playwright:
            page = settled_page(playwright)
            with timed("opened"):
                page.goto(path.absolute().as_uri())
                page.wait_for_selector("body[aria-busy=false]")


def main(folder: Path) -> None:
    store, page = folder / "continent.zarr", folder / "continent.html"
    if not store.exists():
        write_store(store)
    cpu_s = time.process_time()
    write_report(store, page, Settings())
    print(f"{page.stat().st_size / 1e6:.1f} MB, written in {time.process_time() - cpu_s:.0f} CPU seconds")
    time_opening(page)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
