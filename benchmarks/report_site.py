"""Opening and search time of a site's index for a year of continental days: python benchmarks/report_site.py FOLDER

One synthetic day is written by the product. Its digest and flights stand for the other days, which get no page.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from playwright.sync_api import sync_playwright
from report import settled_page, time_opening, timed
from summary import CONUS, simulate_day

from contrail_core.base.geometry.extent import Window
from contrail_core.base.settings import Settings
from contrail_core.products.report import update_site
from contrail_core.products.report.flying import sum_flying
from contrail_core.products.report.period import split_into_days
from contrail_core.products.report.site.flights import pack_shards, replace_days
from contrail_core.products.report.site.folder import Folder
from contrail_core.products.report.site.index import index_files
from contrail_core.products.report.site.update import read_digests
from contrail_core.status import Day
from contrail_core.store.publishing import publish
from contrail_core.store.reading import open_store
from contrail_core.store.record import Record

DAY, AIRCRAFT_TYPES = Window.of_day("2024-03-01"), 150


def write_day(url: Path) -> None:
    random = np.random.default_rng(0)
    stretches, flights = simulate_day(random)
    flights["aircraft_type"] = [f"T{n:03}" for n in random.integers(AIRCRAFT_TYPES, size=len(flights))]
    formed = stretches[stretches.observation == "contrail"].drop_duplicates("flight_id")
    contrails = formed.assign(contrail_id=formed.flight_id, first_seen=formed.time, confidence=0.95, sightings=1)
    ends = {"lon1": formed.longitude, "lon2": formed.longitude + 1, "lat1": formed.latitude, "lat2": formed.latitude}
    detections = contrails.assign(detection_id=formed.flight_id, frame_time=formed.time.dt.floor("10min"), **ends)
    tables = {"stretches": stretches, "flights": flights, "contrails": contrails, "detections": detections}
    with publish(url, DAY, CONUS, Record(simulated=True)) as draft:
        for name, table in tables.items():
            draft.write_table(name, table)


def spread_over_year(store: Path, one_day: Folder, year: Folder) -> None:
    (digest,), (period,) = read_digests(one_day).values(), split_into_days(open_store(store).partitions).values()
    dates, random = pd.date_range("2024-01-01", "2024-12-31").date, np.random.default_rng(0)
    states = random.choice(["good", "provisional", "poor", "missing", "failed"], len(dates), p=[0.92, *[0.02] * 4])
    judged = [Day(day, state, "Made up for the benchmark.") for day, state in zip(dates, states, strict=True)]
    held = [str(day.date) for day in judged if day.state not in ("missing", "failed")]
    replace_days(year, dict.fromkeys(held, pack_shards(sum_flying(period).flights)))
    cpu_s = time.process_time()
    year.write(index_files(judged, {day: digest.model_copy(update={"day": day}) for day in held}, Settings().warming))
    print(f"a year's index written in {time.process_time() - cpu_s:.1f} CPU seconds")


def time_search(index: Path) -> None:
    with sync_playwright() as playwright:
        page = settled_page(playwright)
        page.goto(index.absolute().as_uri())
        page.wait_for_selector("body[aria-busy=false]")
        with timed("searched"):
            page.locator("#search").press_sequentially("AAL12")
            page.wait_for_selector(".coverage")


def main(folder: Path) -> None:
    store, one_day, year = folder / "day.zarr", folder / "day", folder / "year"
    if not store.exists():
        write_day(store)
    update_site(store, one_day, Settings())
    spread_over_year(store, Folder(one_day), Folder(year))
    search_mb = sum(file.stat().st_size for file in year.glob("search/*/*")) / 1e6
    print(f"index {(year / 'index.html').stat().st_size / 1e6:.1f} MB, search {search_mb:.0f} MB")
    for site in (one_day, year):
        print(f"The index of one {site.name}:")
        time_opening(site / "index.html")
    time_search(year / "index.html")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
