"""The page in a real browser. Every test also fails on a console error, a dialog or a network request."""

import re

import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

from contrail_core.geometry.extent import Window
from contrail_core.geometry.grid import Grid
from contrail_core.report import write_report
from contrail_core.settings import Settings
from tests.report import stores
from tests.report.stores import MARKUP, START

OFFLINE_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser(system_program):
    program = system_program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=OFFLINE_FLAGS)


@pytest.fixture
def show(browser, tmp_path):
    page, faults = browser.new_page(viewport={"width": 1366, "height": 768}, offline=True), []
    page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.is_navigation_request() or faults.append(request.url))

    def open_report(store, **options):
        write_report(store, tmp_path / "a réport.html", Settings(), **options)
        page.goto((tmp_path / "a réport.html").as_uri())
        page.locator("body[aria-busy=false]").wait_for()
        return page

    yield open_report
    page.close()
    assert faults == []


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return stores.write(tmp_path_factory.mktemp("report") / "store", simulated=True)


def click_place(page, lon, lat, west=-76.0):
    """Finds the place from where the picture lies on the screen, so lines and imagery must agree."""
    grid = Grid.covering(stores.box_at(west))
    row, column = grid.pixel(lon, lat)
    picture = page.locator(".leaflet-image-layer").bounding_box()
    page.mouse.click(
        picture["x"] + (column + 0.5) / grid.width * picture["width"],
        picture["y"] + (row + 0.5) / grid.height * picture["height"],
    )


def first_column(page):
    return page.locator("#contrails tbody td:first-child")


def test_slider_and_play_move_through_the_frames(show, store):
    page = show(store)
    expect(page.locator("header")).to_contain_text("Simulated data")
    expect(page.locator("#frame-count")).to_have_text("3 sightings")
    first_picture = page.locator(".leaflet-image-layer").get_attribute("src")
    page.locator("#time").press("End")
    expect(page.locator("#clock")).to_have_text("2024-03-05 12:20 UTC")
    expect(page.locator("#frame-count")).to_have_text("1 sighting")
    expect(page.locator("#map-note")).to_have_text("Gap in the traffic at this time.")
    assert page.locator(".leaflet-image-layer").get_attribute("src") != first_picture
    page.get_by_role("button", name="Play").click()
    page.wait_for_function("document.getElementById('clock').textContent.includes('12:10')")


@pytest.mark.parametrize("west", [-76.0, 178.0], ids=["plain", "antimeridian"])
def test_a_click_shows_the_flight_and_its_evidence(show, tmp_path, west):
    page = show(stores.write(tmp_path / "store", west=west))
    details = page.locator("#details")
    click_place(page, west + 2, 37.5, west)
    for fact in ("SURE1", "0.93", "RIVAL2 (00b002), 0.05", "11:40 at 37.25°N", "20 min old, 11.2 km high", "112 %"):
        expect(details).to_contain_text(fact)
    expect(details.locator(".filmstrip button")).to_have_text([re.compile(r"(4\.[89]|5\.[012]) km apart")] * 3)
    for key in ("path", "runner-up", "trace", "formed"):
        expect(page.locator(f'[data-key="{key}"]')).to_be_visible()
    details.locator(".filmstrip button").last.click()
    expect(page.locator("#sighting")).to_contain_text("40 min old")
    page.locator("#time").press("Home")
    click_place(page, west + 2, 38.3, west)
    expect(details).to_contain_text("No flight named")
    click_place(page, west + 0.5, 38, west)
    expect(details).to_contain_text("Click a contrail")


def test_search_tells_whether_a_flight_left_a_contrail(show, store):
    page = show(store)
    for query, answer in {
        "sure 1": "Yes: 1 contrail, with a confidence of 0.93",
        "00B002": "It is the runner-up for 1 contrail",
        "clean": "No contrail was attributed to it in 320 km",
        "nobody": "No flight in view matches",
        "00d004": MARKUP,
    }.items():
        page.fill("#search", query)
        expect(page.locator("#answers")).to_contain_text(answer)
    page.press("#search", "Enter")
    expect(page.locator("#details h2")).to_have_text(MARKUP)
    expect(page.locator("#inputs")).to_contain_text(f"No traffic, 2024-03-05 12:15 to 12:25 UTC: {MARKUP}.csv")
    assert page.locator("img[onerror]").count() == 0
    assert "/home/someone" not in page.content()


def test_table_and_confidence_work_by_keyboard(show, store):
    page = show(store)
    expect(first_column(page)).to_have_text(["SURE1", MARKUP])
    expect(page.locator("#charts")).to_contain_text("Median 15 min, mean 15.0 min; 2 contrails")
    page.get_by_role("button", name="Height (km)").press("Enter")
    expect(first_column(page)).to_have_text([MARKUP, "SURE1"])
    for _ in range(5):
        page.locator("#confidence").press("PageUp")
    expect(first_column(page)).to_have_text(["SURE1"])
    expect(page.locator("#named-count")).to_contain_text("1 of 3 contrails")
    expect(page.locator("#charts")).to_contain_text("Median 20 min, mean 20.0 min; 1 contrail")
    expect(page.locator(".tag")).to_have_text(["SURE1"])
    first_column(page).get_by_role("button").press("Enter")
    expect(page.locator("#details h2")).to_have_text("SURE1")
    expect(page.locator("#details")).to_be_focused()
    assert page.locator("#charts figure").count() == 6


def test_store_without_imagery(show, tmp_path):
    page = show(stores.write(tmp_path / "store", frames=0))
    expect(page.locator("#imagery")).to_be_hidden()
    expect(page.locator("header")).not_to_contain_text("Simulated")
    first_column(page).first.click()
    expect(page.locator(".filmstrip button")).to_have_count(3)


@pytest.mark.parametrize("frames", [0, 1])
def test_empty_result(show, tmp_path, frames):
    page = show(stores.write(tmp_path / "store", frames=frames, content={}))
    expect(page.locator("#details")).to_contain_text("No contrail was found")
    expect(page.locator("#play")).to_be_disabled()


@pytest.mark.parametrize(("tracked", "rows", "title"), [(False, 5, "Sighting"), (True, 3, "Contrail")])
def test_stores_without_flights(show, tmp_path, tracked, rows, title):
    full = stores.tables()
    content = {"detections": full["detections"].drop(columns=["flight_id", "trace", *["contrail_id"] * (not tracked)])}
    if tracked:
        content["contrails"] = full["contrails"][["contrail_id", "first_seen", "last_seen", "sightings", "lifetime_s"]]
    page = show(stores.write(tmp_path / "store", content=content))
    expect(page.locator("#search")).to_be_hidden()
    expect(first_column(page)).to_have_count(rows)
    click_place(page, -74, 37.5)
    expect(page.locator("#details h2")).to_have_text(title)


def test_many_days_have_an_overview_and_a_choice(show, tmp_path):
    for start in (START, START + pd.Timedelta(days=2)):
        stores.write(tmp_path / "store", start, window=Window.of_day(start.date()))
    page = show(tmp_path / "store")
    expect(page.locator("#clock")).to_contain_text("2024-03-07")
    expect(page.locator("#days tbody tr").last.locator("td")).to_have_text(["3", "5", "3", "2", "2", "1"])
    page.get_by_role("link", name="2024-03-05").click()
    expect(page.locator("#clock")).to_contain_text("2024-03-05")
    expect(page.locator("header:visible")).to_contain_text("2024-03-05 00:00")

    page = show(tmp_path / "store", day=START.date())
    expect(page.locator("#clock")).to_contain_text("2024-03-05")
    expect(page.locator("#days")).to_contain_text("--date")


def test_validation_is_shown(show, store, tmp_path):
    counts = {"stretches": 100, "hits": 10, "misses": 5, "false_alarms": 30, "correct_negatives": 55}
    scores = {"hit_rate": 0.667, "false_alarm_rate": 0.353, "precision": 0.25, "equitable_threat_score": float("nan")}
    row = counts | {name + end: value for name, value in scores.items() for end in ("", "_low", "_high")}
    models = pd.DataFrame([{"model": name, "flights": 4, **row} for name in ("schmidt_appleman", MARKUP)])
    models.to_csv(tmp_path / "scores.csv", index=False)
    page = show(store, validation=tmp_path / "scores.csv")
    expect(page.locator("#validation tbody th")).to_have_text(["Schmidt-Appleman alone", MARKUP])
    expect(page.locator("#validation tbody tr").first.locator("td")).to_contain_text(
        ["10", "5", "30", "55", "0.67 (0.67 to 0.67)", "0.35", "0.25", "none"]
    )
