"""The page in a real browser. Every test also fails on a console error, a dialog or a network request."""

import re
import shutil
from datetime import date
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import expect

import contrail_core as cc
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.settings import Settings
from contrail_core.products.report import write_report
from contrail_core.store.failures import record_failure
from tests.products.report import stores
from tests.products.report.hands import download, headline, pick, press_on, search, settled, touch
from tests.products.report.stores import MARKUP, START


@pytest.fixture
def show(visit, tmp_path):
    def open_report(store, address="", phone=False, **options):
        write_report(store, tmp_path / "a réport.html", Settings(), **options)
        return visit((tmp_path / "a réport.html").as_uri() + address, phone)

    return open_report


@pytest.fixture(scope="module")
def observed(tmp_path_factory):
    check = {"named_share": 0.02, "confident_share": 0.001, "renamed_share": 0.25, "renamed_confident_share": 0.08}
    url = tmp_path_factory.mktemp("observed") / "store"
    return stores.write(url, content=stores.observed_tables(), chance_check=check | {"withheld_flights": 2})


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return stores.write(tmp_path_factory.mktemp("report") / "store", simulated=True)


@pytest.fixture(scope="module")
def busy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("busy")
    write_report(stores.write(folder / "store", content=stores.busy_tables()), folder / "report.html", Settings())
    return (folder / "report.html").as_uri()


def set_confidence(page, tenths):
    page.locator("#confidence").focus()
    for key in ("Home", *["PageUp"] * tenths):
        page.keyboard.press(key)


def click_place(page, lon, lat, west=-76.0):
    """Finds the place from where the picture lies on the screen, so lines and imagery must agree."""
    grid = Grid.covering(stores.box_at(west))
    row, column = grid.pixel(lon, lat)
    page.locator("#map").scroll_into_view_if_needed()
    picture = page.locator(".leaflet-image-layer").bounding_box()
    touch(
        page,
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
    for fact in ("SURE1", "11:40 at 37.25°N", "20 min old, 11.2 km high", "112 %"):
        expect(details).to_contain_text(fact)
    expect(page.locator("#odds dt")).to_have_text(["0.93", "0.05", "0.02"])
    expect(page.locator("#odds")).to_contain_text("RIVAL2 (00b002), FL380, passed at 11:35, 7.5 km from its trace")
    expect(details.locator(".filmstrip button")).to_have_text([re.compile(r"(4\.[89]|5\.[012]) km apart")] * 3)
    for key in ("path", "runner-up", "runner-up-trace", "trace", "formed"):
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
        "sure 1": "Yes: one was seen in several frames",
        "00B002": "It is the runner-up for 1 contrail",
        "clean": "It cannot be told: none of its path was watched",
        "nobody": "No flight in view matches",
        "00d004": MARKUP,
    }.items():
        search(page, query)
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
    expect(first_column(page)).to_have_text(["SURE1", MARKUP])
    page.keyboard.press("Enter")
    expect(first_column(page)).to_have_text([MARKUP, "SURE1"])
    for _ in range(5):
        page.locator("#confidence").press("PageUp")
    expect(first_column(page)).to_have_text(["SURE1"])
    expect(page.locator("aside .filter-note")).to_contain_text("1 of 3 contrails")
    expect(page.locator("#charts")).to_contain_text("Median 20 min, mean 20.0 min; 1 contrail")
    expect(page.locator(".tag:not(.beside)")).to_have_text(["SURE1"])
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


def test_many_days_show_their_holes_and_the_search_names_its_days(show, tmp_path):
    stores.write_day(tmp_path / "store", 5)
    stores.write_day(tmp_path / "store", 7, lambda noon: {"flights": stores.tables(noon)["flights"]})
    record_failure(str(tmp_path / "store"), date(2024, 3, 8), OSError("no space"), START)
    page = show(tmp_path / "store")
    expect(page.locator("#clock")).to_contain_text("2024-03-07")
    expect(page.locator("header:visible .state")).to_contain_text("This day is poor: Only 3 of 144 expected frames")
    rows = page.locator("#days tbody tr")
    for fact in ("poor: Only 3 of 144", "15.0 %", "+3.5 (+0.5 to +6.5)longwave +9.0, shortwave -5.5"):
        expect(rows.last).to_contain_text(fact)
    expect(rows.first).to_contain_text("failed: OSError: no space")
    expect(page.locator("#trend-charts canvas").nth(2)).to_have_attribute("data-holes", "2024-03-06 2024-03-08")
    search(page, "sure1")
    expect(page.locator(".coverage")).to_have_text(
        "This answer covers 2024-03-05, 2024-03-07. There is no result for 2024-03-06, 2024-03-08."
    )
    expect(page.locator("#answers > div")).to_contain_text(["This day is poor.Yes: one was seen", "It cannot be told"])
    expect(page.locator("#answers")).to_contain_text("40 of the 100 km watched. Warming in its visible life: +4.0 TJ")
    page.get_by_role("link", name="SURE1 on 2024-03-05").click()
    expect(page.locator("header:visible")).to_contain_text("2024-03-05 00:00")
    expect(page.locator("#details h2")).to_have_text("SURE1")

    page = show(tmp_path / "store", "#flight=sure1", when=START.date())
    expect(page.locator("#clock")).to_contain_text("2024-03-05")
    expect(page.locator("#days")).to_contain_text("--date")
    expect(page.locator(".coverage")).to_contain_text("It leaves out 2024-03-07")


def test_levels_warming_shares_and_the_chance_check(show, observed):
    page = show(observed)
    assert headline(page)["Contrail share"] == "15.0 % of 400 km watched"
    assert headline(page)["Warming, visible life only"] == "+3.5 TJ +0.5 to +6.5; longwave +9.0, shortwave -5.5"
    # 0.42 of a tonne for each 1.44 TJ, by Python in the header and by the script in the table.
    assert headline(page)["CO2-equivalent, visible life"] == "+1.0 t +0.1 to +1.9"
    expect(page.locator("footer")).to_contain_text("horizon of 100 years and an efficacy of 0.42")
    expect(page.locator("#flights td.tonnes").first).to_have_text("+1.2+0.6 to +1.8")
    rows = page.locator("#level-chart tbody tr")
    expect(rows).to_have_text(["FL370(100)(25)", "FL360", "FL350(0)(0)", "FL340", "FL330(100)(0)"])
    expect(rows.nth(1).locator(".hole")).to_have_count(2)
    for words in (
        "2.0 % got a name by pure chance",
        "25.0 % got another flight's name, and 8.0 %",
        "1 of the 5 sightings",
    ):
        expect(page.locator("#trust")).to_contain_text(words)
    first_column(page).first.click()
    for fact in (
        "FL371",
        "+4.0 TJ (+2.0 to +6.0; longwave +8.0, shortwave -4.0)",
        "1 sighting by looking along the flight's trace",
    ):
        expect(page.locator("#details")).to_contain_text(fact)
    for query, answer in {
        "sure1": "Its middle formed at 11:40 UTC at FL371. Contrail along 40 of the 100 km watched",
        "sure": "40 km were avoidable",
        "00a001": "Over the visible life the flight comes to +1.2 t CO2e (+0.6 to +1.8)",
        "clean3": "None seen: 200 km were watched",
        "rival2": "none of its path was watched. The main reason for what was not watched: over cold cloud",
        "00d004": "-0.5 TJ (-1.5 to +0.5, sign not known;",
    }.items():
        search(page, query)
        expect(page.locator("#answers")).to_contain_text(answer)
        expect(page.locator("#answers")).to_contain_text("covers 2024-03-05 12:00 to 12:30 UTC")


def test_level_and_search_filter_the_map_and_the_tables(show, observed):
    page = show(observed)
    pick(page, "#highest-level", "FL330")
    expect(first_column(page)).to_have_text([MARKUP])
    expect(page.locator("#flights tbody tr")).to_have_count(1)
    expect(page.locator("#frame-count")).to_have_text("1 sighting")
    click_place(page, -74, 37.5)  # where the contrail at FL370 lies
    expect(page.locator("#details")).to_contain_text("Click a contrail")
    page.get_by_role("button", name="Show all").first.click()
    expect(page.locator("#frame-count")).to_have_text("3 sightings")
    search(page, "sur")
    expect(first_column(page)).to_have_text(["SURE1"])
    expect(page.locator(".tag:not(.beside)")).to_have_text(["SURE1"])
    expect(page.locator("#frame-count")).to_have_text("1 sighting")


def test_a_contrail_has_a_link_and_tables_are_downloaded(show, visit, observed):
    page = show(observed)
    link = page.locator("#contrails tbody tr").last.get_by_role("link").evaluate("link => link.href")
    page = visit(link)
    expect(page.locator("#details h2")).to_have_text(MARKUP)
    page.goto(link + "x")
    expect(page.locator("#details")).to_contain_text("has no contrail 030512-doubtfulx")

    contrails = download(page, "contrails")[["callsign", "icao24", "flight_level", "energy_forcing_j", "first_seen"]]
    seen = "2024-03-05T12:00:00.000Z"
    assert contrails.to_numpy().tolist() == [["SURE1", "00a001", 371, 4e12, seen], [MARKUP, "00d004", 330, -5e11, seen]]
    flights = download(page, "flights")
    assert sorted(flights.airline) == ["'=1+1", "CLE", "RIV", "SUR"]
    listed = cc.answer_list(observed, flights[["flight_id"]]).table
    assert flights.avoidable_km.tolist() == listed.avoidable_km.tolist() == [40, 20, 0, 0]
    assert download(page, "the shares")[["watched_km", "contrail_km"]].sum().tolist() == [400, 60]


def test_a_flight_that_was_hardly_watched_has_no_tonnes_as_in_a_list(show, tmp_path):
    content = stores.with_stretches(stores.tables(), START, {"b": (370, "..????"), "c": (350, "." * 32)})
    content["flights"]["watched_km"] = [0, 20, 320, 0]
    store = stores.write(tmp_path / "store", content=content)
    flights = download(show(store), "flights").set_index("callsign").loc[["RIVAL2", "CLEAN3"]]
    assert flights.verdict.tolist() == ["unknown", "none seen"]
    assert flights.co2e_t.tolist() == pytest.approx([float("nan"), 0], nan_ok=True)


def test_a_label_selects_its_own_flight_and_the_panel_can_be_found(visit, busy, phone):
    page = visit(busy, phone)
    labels = page.locator(".tag:not(.beside) span")
    for name in set(labels.all_text_contents()):
        press_on(labels.filter(has_text=name).first)
        expect(page.locator("#details h2")).to_have_text(name)
        page.keyboard.press("Escape")
    assert labels.count() >= 2
    click_place(page, -74, 38.3)
    if phone:
        expect(page.locator("#cue")).to_have_text("No flight named: show details")
        press_on(page.locator("#cue"))
    expect(page.locator("#details h2")).to_be_in_viewport()
    expect(page.locator("#cue")).to_be_hidden()


def test_a_search_moves_the_map_and_lets_go_of_the_last_flight(visit, busy, phone):
    page = visit(busy, phone)
    whole = page.locator(".leaflet-image-layer").bounding_box()["width"]
    search(page, "00a001")
    expect(page.locator("#details h2")).to_have_text("SURE1")
    assert page.locator(".leaflet-image-layer").bounding_box()["width"] > 1.1 * whole
    page.keyboard.press("Enter")
    search(page, "clean3")
    expect(page.locator("#details h2")).to_have_text("CLEAN3")
    expect(page.locator('[data-key="path"]')).to_be_visible()  # from its stretches, since it has no waypoints
    search(page, "nobody")
    expect(page.locator("#details")).to_contain_text("Click a contrail")
    page.keyboard.press("Tab")
    expect(page.locator("#search")).not_to_be_focused()

    page = visit(busy + "#flight=030512e", phone)
    expect(page.locator("#details .heading")).to_contain_text("00e214")
    expect(page.locator("#map")).to_be_in_viewport(ratio=0.95)


def test_every_figure_follows_the_one_filter(visit, busy, phone):
    page = visit(busy, phone)
    of_all = headline(page)
    search(page, "00")  # finds every flight, so that the page's own sums must give what the library gave
    with_a_flight = {"Sightings": "6", "Contrails": "4"}
    assert headline(page) == of_all | with_a_flight
    assert of_all["Median persistence"] == "30 min"  # 3 of 13 end at once, 3 are cut off, 2 and 2 of the other 7 end

    search(page, "00a001")
    expect(page.locator("#answers")).to_contain_text("The middle of the surest of 2 contrails")
    expect(page.locator("#answers")).to_contain_text("+10.0 TJ")
    set_confidence(page, 9)
    expect(page.locator("#answers")).to_contain_text("+4.0 TJ")
    expect(page.locator("#flights tbody td.warming")).to_contain_text(["+4.0 (+2.0 to +6.0)"])
    page.get_by_role("button", name="Show all").first.press("Enter")
    assert headline(page) == of_all
    expect(page.locator("#confidence")).to_have_value("0")

    pick(page, "#lowest-level", "FL350")
    set_confidence(page, 9)
    expect(page.locator("aside .filter-note")).to_contain_text("2 of 5 contrails")
    contrails, flights, shares = (download(page, name) for name in ("contrails", "flights", "the shares"))
    assert len(contrails) == first_column(page).count() == flights.contrails.sum() == 2
    assert [it.energy_forcing_j.sum() for it in (contrails, flights, shares)] == [11e12] * 3
    assert [[it.contrail_km.sum(), it.watched_km.sum()] for it in (flights, shares)] == [[110, 370]] * 2
    assert headline(page)["Contrail share"] == "29.7 % of 370 km watched"
    assert headline(page)["Warming, visible life only"].startswith("+11.0 TJ")
    expect(page.locator("#charts")).to_contain_text("Median 20 min, mean 20.0 min; 2 contrails")
    expect(page.locator("#charts")).to_contain_text("4 sightings in 3 frames")


def test_the_address_holds_the_state_so_that_back_and_a_reload_restore_it(visit, busy, phone):
    page = visit(busy, phone)
    warmings = page.locator("#contrails td.warming strong")
    search(page, "00")
    press_on(page.locator("#contrails").get_by_role("button", name="Warming"))
    expect(warmings).to_have_text(["+7.0", "+6.0", "+4.0", "-0.5"])
    press_on(page.locator("#contrails").get_by_role("button", name="Warming"))
    expect(warmings).to_have_text(["+4.0", "+6.0", "+7.0", "-0.5"])
    expect(page.locator("#list .page-note")).to_contain_text("1 without a known sign come last")
    press_on(first_column(page).first)
    page.locator("#time").press("End")
    press_on(page.get_by_role("link", name="Figures"))
    press_on(page.get_by_role("link", name="Link to this contrail"))
    expect(page.locator("#copied")).to_contain_text("Cop")
    expect(visit(page.locator("#link").evaluate("link => link.href")).locator("#clock")).to_contain_text("12:20")

    page.reload()
    expect(settled(page).locator("#sighting")).to_contain_text("40 min old")
    for _ in range(3):
        page.go_back()
    expect(warmings).to_have_text(["+7.0", "+6.0", "+4.0", "-0.5"])
    expect(page.locator("#details")).to_contain_text("Click a contrail")
    expect(page.locator("#search")).to_have_value("00")
    press_on(page.get_by_role("button", name="Show all").first)
    expect(page).not_to_have_url(re.compile("flight="))


def test_back_returns_to_the_search_before(visit, busy, phone):
    page = visit(busy, phone)
    for name in ("CLEAN3", "00e214"):
        search(page, name)
        page.keyboard.press("Enter")
    page.go_back()
    expect(page.locator("#search")).to_have_value("CLEAN3")


def test_a_runner_up_that_was_not_in_view_is_not_counted(show, tmp_path):
    content = stores.tables()
    content["flights"] = content["flights"].query("callsign != 'RIVAL2'")
    content["contrails"]["runner_up_callsign"] = ["RIVAL2", "", ""]
    page = show(stores.write(tmp_path / "store", content=content))
    expect(page.locator(".headline")).to_contain_text("2 of 3")
    expect(page.locator("#flights tbody tr")).to_have_count(3)
    search(page, "rival2")
    expect(page.locator("#answers")).to_contain_text("runner-up for 1 contrail")


def test_a_store_without_stretches_lacks_share_and_warming(show, tmp_path):
    shutil.unpack_archive(Path(__file__).parents[2] / "store/released/format-1.zip", tmp_path / "old")
    page = show(next((tmp_path / "old").rglob("current")).parent)
    expect(page.locator(".headline")).to_contain_text("of 26")
    expect(page.locator(".headline")).not_to_contain_text(re.compile("share|warming"))
    expect(page.locator("#contrails thead")).not_to_contain_text(re.compile("level|Warming"))
    expect(page.locator("#levels")).to_be_hidden()
    expect(page.locator("#inputs")).to_contain_text("Run it again")


def test_search_sliders_and_zoom_can_be_touched_on_a_phone(show, observed):
    page = show(observed, phone=True)
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    expect(page.locator("#search")).to_be_in_viewport(ratio=1)
    for control, least_width in {
        "#search": 280,
        "#time": 280,
        "#confidence": 280,
        ".leaflet-control-zoom-in": 44,
    }.items():
        box = page.locator(control).bounding_box()
        assert box["width"] >= least_width
        assert box["height"] >= 44
    width = page.locator(".leaflet-image-layer").bounding_box()["width"]
    page.tap(".leaflet-control-zoom-in")  # fails if anything lies over it
    assert page.locator(".leaflet-image-layer").bounding_box()["width"] == pytest.approx(2 * width, rel=0.02)
    page.tap("#time", position={"x": 300, "y": 22})
    expect(page.locator("#clock")).to_contain_text("12:20")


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
