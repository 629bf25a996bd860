"""The static site: what is written when, and its pages in a real browser."""

import re
import shutil
from dataclasses import replace
from datetime import date
from pathlib import Path
from urllib.request import url2pathname

import fsspec
import pytest
from playwright.sync_api import expect

from contrail_core import InputError, open_store
from contrail_core.base.settings import Settings
from contrail_core.products.report import update_site
from contrail_core.status import judge_days
from contrail_core.store.failures import record_failure
from tests.products.report import stores
from tests.products.report.hands import download, headline, pick, press_on, search, settled
from tests.products.report.stores import MARKUP


def flights_alone(noon):
    return {"flights": stores.tables(noon)["flights"]}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """30 March and 2 April have contrails, 31 March was not run, and 1 April has flights without their minutes."""
    folder = tmp_path_factory.mktemp("site [1]")
    for day, content in ((30, stores.observed_tables), (32, flights_alone), (33, stores.observed_tables)):
        stores.write_day(folder / "store", day, content)
    assert len(update_site(folder / "store", folder / "site", Settings())) == 3
    return folder


@pytest.fixture
def copy(built, tmp_path):
    return shutil.copytree(built, tmp_path / "copy")


def stamps(site):
    return {str(path.relative_to(site)): path.stat().st_mtime_ns for path in site.rglob("*") if path.is_file()}


def test_only_changed_days_are_written_again(contrail, visit, copy):
    store, site = copy / "store", copy / "site"
    before = stamps(site)
    assert "No day has changed" in contrail("report", store, "--to", f"{site}/").out
    assert stamps(site) == before

    stores.write_day(store, 33, flights_alone)
    assert update_site(store, site, Settings()) == [date(2024, 4, 2)]
    changed = {name for name, stamp in stamps(site).items() if stamp != before[name]}
    assert {name for name in changed if name.startswith("days/")} == {"days/2024-04-02.html", "days/2024-04-02.json"}
    assert not any(name.startswith("search/2024-03") for name in changed)
    page = visit((site / "index.html").as_uri() + "#flight=SURE1")
    expect(page.locator("#answers")).to_contain_text("3 flights on 3 days; 1 with a contrail")


def test_a_damaged_day_is_mended_and_one_that_left_the_store_goes(copy):
    store, site = copy / "store", copy / "site"
    (site / "days/2024-04-01.json").write_text("{")
    shutil.rmtree(next((store / "current").glob("20240402*")))
    assert update_site(store, site, Settings()) == [date(2024, 4, 1)]
    assert not [name for name in stamps(site) if "2024-04-02" in name or '"2024-04-02"' in (site / name).read_text()]


def test_a_day_that_cannot_be_drawn_does_not_hold_up_the_others(copy):
    store, site = copy / "store", copy / "site"
    stores.write_day(store, 31, flights_alone)
    stores.write_day(store, 33)
    shutil.rmtree(store / "partitions" / open_store(store).partitions[-1].name / "pictures/ash_jpeg/c")
    with pytest.raises(InputError, match="is missing"):
        update_site(store, site, Settings())
    assert sorted(path.stem for path in site.glob("days/*.html")) == ["2024-03-30", "2024-03-31", "2024-04-01"]
    assert '<a href="days/2024-04-01.html">Latest day' in (site / "index.html").read_text()


@pytest.mark.parametrize("name", ["other/index.html", "other"])
def test_what_is_not_a_site_is_left_alone(contrail, built, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    assert contrail("report", built / "store", "--to", tmp_path / "other").code == 2
    assert [path.read_text() for path in tmp_path.rglob("*") if path.is_file()] == ["mine"]


def test_a_site_on_s3_has_the_types_that_a_browser_needs(contrail, bucket, tmp_path):
    store = stores.write(tmp_path / "store", frames=0)
    assert "1 day(s)" in contrail("report", store, "--to", f"{bucket}/site/").out
    s3 = fsspec.filesystem("s3")
    for name, kind in {
        "index.html": "html",
        "days/2024-03-05.html": "html",
        "search/2024-03/0.js": "javascript",
    }.items():
        assert s3.info(f"{bucket}/site/{name}")["ContentType"] == f"text/{kind}; charset=utf-8"
    assert update_site(store, f"{bucket}/site", Settings()) == []
    with pytest.raises(InputError, match="cannot hold the site"):
        update_site(store, "s3://no-such-bucket/site", Settings())


def test_the_index_shows_holes_and_ranks(visit, built):
    page = visit((built / "site/index.html").as_uri())
    for day in judge_days(str(built / "store"), Settings()):
        expect(page.locator(f'[data-day="{day.date}"]')).to_have_class(f"day {day.state}")
    expect(page.locator('span.missing[data-day="2024-03-31"]')).to_be_visible()
    expect(page.locator("#attention")).to_contain_text("2024-03-31: missing")
    expect(page.locator("a.day strong")).to_have_text(["–", "15%", "15%"])  # noqa: RUF001
    holes = [chart.get_attribute("data-holes") for chart in page.locator("#trend-charts canvas").all()]
    assert holes == ["2024-03-31 2024-04-01"] * 2 + ["2024-03-31", "2024-03-31 2024-04-01"]  # no contrails is no hole
    assert headline(page)["Warming, visible life only"] == "+7.0 TJ +1.0 to +13.0; longwave +18.0, shortwave -11.0"
    expect(page.locator("header > :first-child")).to_contain_text("rest on poor days: 2024-03-30, 2024-04-01 to")
    expect(page.locator("#ranked-days")).to_contain_text("No stretches of flight are stored for 2024-04-01")
    best = page.locator("#by-airline tbody tr").first.locator("td")
    expect(best).to_contain_text(["SUR", "200", "80", "40.0 %", "+8.0 (+4.0 to +12.0)"])
    pick(page, "#scope", "March")
    expect(best).to_contain_text(["SUR", "100", "40", "40.0 %", "+4.0 (+2.0 to +6.0)"])
    assert download(page, "days").contrail_share.fillna(-1).tolist() == [0.15, -1, -1, 0.15]

    page.click('[data-day="2024-03-30"]')
    expect(page.locator("#clock")).to_contain_text("2024-03-30")
    page.locator("#site-links").get_by_role("link", name="2024-04-01").click()
    expect(page.locator("header .state")).to_contain_text("This day is poor")
    search(settled(page), "sure1")
    page.get_by_role("link", name="Search all days").click()
    expect(page.locator("#answers")).to_contain_text("2 with a contrail")


def test_a_store_of_failures_alone_gets_a_calendar(visit, tmp_path):
    error = InputError("/home/someone/era5.nc", f"is cut off at {MARKUP}.", "Fetch it again.")
    record_failure(str(tmp_path / "store"), date(2024, 3, 5), error, stores.START)
    assert update_site(tmp_path / "store", tmp_path / "site", Settings()) == []
    page = visit((tmp_path / "site/index.html").as_uri())
    expect(page.locator("#attention")).to_contain_text(f"2024-03-05: failed. era5.nc: is cut off at {MARKUP}")


def test_the_search_covers_all_days_and_names_them(visit, faults, copy):
    page = visit((copy / "site/index.html").as_uri(), phone=True)
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    coverage = "This answer covers 2024-03-30, 2024-04-01 to 2024-04-02."
    for query, answer in {
        "00A001": "3 flights on 3 days; 2 with a contrail",
        "riva": "It cannot be told: none of its path was watched",
        "clean9": "The nearest are CLEAN3",
        "zz": "No flight in view matches",
        MARKUP: f"{MARKUP} on 2024-03-30",
        "sure 1": "+4.0 TJ (+2.0 to +6.0; longwave +8.0, shortwave -4.0)",
    }.items():
        search(page, query)
        expect(page.locator("#answers")).to_contain_text(answer)
        expect(page.locator(".coverage")).to_contain_text(coverage)
        expect(page.locator(".coverage")).to_contain_text("There is no result for 2024-03-31.")
    page.get_by_role("link", name="SURE1 on 2024-03-30").tap()
    expect(page.locator("#details h2")).to_have_text("SURE1")

    march = (copy / "site/search/2024-03").rename(copy / "away")
    page = visit((copy / "site/index.html").as_uri() + "#flight=030512x")
    expect(page.locator("#answers")).to_contain_text("It cannot be told whether a flight matches")
    search(page, "SURE1")
    expect(page.locator("#answers")).to_contain_text("2 flights on 2 days")
    expect(page.locator("#answers")).to_contain_text("files for 2024-03-30 could not be loaded")
    march.rename(copy / "site/search/2024-03")
    press_on(page.get_by_role("button", name="Try again"))
    expect(page.locator("#answers")).to_contain_text("3 flights on 3 days")
    assert {"ERR_FILE_NOT_FOUND" in fault for fault in faults} == {True}
    faults.clear()


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """31 March is poor. It and two good days have the flights of `busy_tables`."""
    folder = tmp_path_factory.mktemp("mixed")
    for day in (30, 31, 32):
        stores.write_day(folder / "store", day, stores.busy_tables)
    judged = [it if it.date.day == 31 else replace(it, state="good") for it in judge_days(folder / "store")]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("contrail_core.products.report.site.update.judge_days", lambda *_: judged)
        update_site(folder / "store", folder / "site", Settings())
    return (folder / "site/index.html").as_uri()


def test_poor_days_count_only_if_asked_for_and_back_restores_the_choice(visit, mixed, phone):
    page = visit(mixed, phone)
    assert headline(page)["Warming, visible life only"].startswith("+33.0 TJ")
    expect(page.locator("header")).to_contain_text("leave out the poor days: 2024-03-31")
    expect(page.locator("#leading-flights")).not_to_contain_text("2024-03-31")
    press_on(page.locator("#with-poor"))
    assert headline(page)["Warming, visible life only"].startswith("+49.5 TJ")

    search(page, "sure1")
    expect(page.locator("#answers")).to_contain_text("6 flights on 3 days")
    pick(page, "#scope", "March")
    press_on(page.locator("#leading-flights").get_by_role("button", name="Warming"))
    warmings = page.locator("#leading-flights td.warming strong")
    expect(warmings).to_have_text(["+10.0", "+10.0", "+7.0", "+7.0", "-0.5", "-0.5"])
    press_on(page.locator("#leading-flights tbody tr").nth(2).get_by_role("link"))
    expect(page.locator("#details .heading")).to_contain_text("00e214")  # the second aircraft of that callsign
    expect(page.locator("#details")).to_contain_text("+7.0 TJ")
    page.go_back()
    expect(warmings).to_have_text(["+10.0", "+10.0", "+7.0", "+7.0", "-0.5", "-0.5"])
    expect(page.locator("#scope")).to_have_value("2024-03")
    expect(page.locator("#answers")).to_contain_text("6 flights on 3 days")


def test_a_flight_number_finds_its_callsign_on_a_day_and_on_all(visit, tmp_path):
    def flights(noon):
        return {"flights": stores.tables(noon)["flights"].assign(callsign=["AAL123", "AAL1234", "JBU0042", "UAL123"])}

    update_site(stores.write_day(tmp_path / "store", 30, flights), tmp_path / "site", Settings())
    for name in ("index.html", "days/2024-03-30.html"):
        page = visit((tmp_path / "site" / name).as_uri())
        for typed, address in {"AA 0123": "00a001", "b6 42": "00c003", "ual0123": "00d004"}.items():
            search(page, typed)
            expect(page.locator("#answers > div")).to_have_text([re.compile(address)])


@pytest.mark.parametrize("query", ["B738", "214"])
def test_all_days_are_searched_for_what_a_days_page_finds(visit, mixed, query):
    page = visit(mixed.replace("index", "days/2024-03-30"))
    search(page, query)
    press_on(page.get_by_role("link", name="Search all days"))
    expect(page.locator("#answers")).to_contain_text("3 flights on 3 days; 3 with a contrail")
    press_on(page.get_by_role("link", name="SURE1 on 2024-04-01"))
    expect(page.locator("#details .heading")).to_contain_text("00e214")


def test_a_large_site_is_searched_for_a_type_some_days_at_a_time(visit, mixed, phone):
    index = Path(url2pathname(mixed.removeprefix("file://")))
    two_days = 2 * len(stores.busy_tables()["flights"])
    crowded = index.with_name("crowded.html")
    crowded.write_text(index.read_text().replace("READ_WHOLE = 200_000", f"READ_WHOLE = {two_days}"))
    page = visit(crowded.as_uri(), phone)
    search(page, "B738")
    answers, earlier = page.locator("#answers"), page.get_by_role("button", name="Search earlier days")
    expect(answers).to_contain_text("searched only on 2024-03-31 to 2024-04-01")
    expect(answers.get_by_role("link")).to_have_text(["SURE1 on 2024-04-01", "SURE1 on 2024-03-31"])
    press_on(earlier)
    expect(answers).to_contain_text("searched only on 2024-03-30")
    expect(answers.get_by_role("link", name="SURE1 on 2024-03-30")).to_be_visible()
    expect(earlier).to_have_count(0)
    page.go_back()
    expect(earlier).to_be_visible()
