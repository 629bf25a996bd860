"""What can be checked of the report, the picture and the headline without a browser."""

import base64
import gzip
import json
import math
import re
from datetime import date

import numpy as np
import pandas as pd
import pytest
import shapely
from markdown_it import MarkdownIt
from PIL import Image, ImageColor

import contrail_core as cc
from contrail_core import open_store
from contrail_core.base.frame import PROBABILITY_STEPS, FrameResult
from contrail_core.base.geometry.extent import Box, Window, utc
from contrail_core.base.geometry.geodesy import distance_km
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.settings import Settings
from contrail_core.maps.coastlines import borders, coastlines
from contrail_core.maps.plane import BACKDROP_COLOUR, FLIGHT_COLOURS
from contrail_core.products.report import headline_markdown, update_site
from contrail_core.products.report.flying import share_in_all, sum_flying
from contrail_core.products.report.payload import pack_tables
from contrail_core.products.report.period import split_into_periods
from contrail_core.products.report.pictures import open_picture, pack_pictures, shows_masks
from contrail_core.store.publishing import publish
from contrail_core.store.record import Record
from tasks.cluster import dask_client
from tests.products.report import stores
from tests.products.report.stores import MARKUP, START, minutes
from tests.products.summary.stores import flown, write_day


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return stores.write(tmp_path_factory.mktemp("report") / "store", simulated=True)


def periods_of(url):
    return split_into_periods(open_store(url).partitions)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--date", "2024-03-09"], "has nothing on 2024-03-09"),
        (["--date", "5 March"], "is not a day"),
        (["--validation", "absent.csv"], "absent.csv"),
        (["--to", "report.pdf"], "ends in .html"),
        (["--to", "site/", "--date", "2024-03-05"], "a site holds every day"),
        (["--to", "report.html/"], "a site is a folder"),
    ],
)
def test_bad_options_keep_the_old_report(contrail, store, tmp_path, monkeypatch, arguments, complaint):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "report.html").write_text("old")
    outcome = contrail("report", store, "--to", "report.html", *arguments)
    assert outcome.code == 2
    assert complaint in outcome.err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_pictures_are_thinned_to_the_size_limit_and_the_page_says_so(contrail, tmp_path):
    stores.write(tmp_path / "store", frames=8, noisy=True)
    outcome = contrail("report", tmp_path / "store", "--to", tmp_path / "r.html", "--set", "report.max_size_mb=2")
    page = (tmp_path / "r.html").read_text()
    assert 1e6 < len(page.encode()) <= 2e6
    said = f"{page.count('data:image/webp')} of 8 frames keep their picture"
    assert said in page
    assert said in outcome.err


def test_workers_compress_the_pictures_as_this_process_does(tmp_path):
    (period,) = periods_of(stores.write(tmp_path / "store", frames=3, noisy=True))
    with dask_client(Settings(compute={"workers": 1})) as client:
        on_workers = pack_pictures(period, period.frame_times, 1e6, client)
    assert "compressed anew" in on_workers.thinned[0]
    assert len(on_workers.uris) > 1
    assert on_workers == pack_pictures(period, period.frame_times, 1e6)


def test_tables_lose_outlines_then_frames_but_no_contrail(store):
    (period,) = periods_of(store)
    whole = pack_tables(period, sum_flying(period), 1e9)
    assert whole.thinned == []
    assert len(pack_tables(period, sum_flying(period), len(whole.text) - 1).thinned) == 1
    least = pack_tables(period, sum_flying(period), 0)
    content = json.loads(gzip.decompress(base64.b64decode(least.text)))
    assert "3 of 5 sightings" in least.thinned[1]
    assert content["sightings"]["frame"] == [0, 0, 0]
    assert len(content["contrails"]["contrail_id"]) == 3


def test_a_run_across_midnight_is_one_period_and_a_long_one_is_split(tmp_path):
    late = utc("2024-03-05T23:50")
    assert [len(it.detections) for it in periods_of(stores.write(tmp_path / "short", late))] == [5]
    long = periods_of(stores.write(tmp_path / "long", late, window=Window(utc("2024-03-05"), utc("2024-03-08"))))
    assert [len(period.detections) for period in long] == [3, 2, 0]
    assert [len(period.pictures) for period in long] == [1, 2, 0]
    days = [[it.counts["detections"], it.counts["contrails"], len(it.ledger.gaps)] for it in long]
    assert days == [[3, 3, 0], [2, 1, 1], [0, 0, 0]]


def test_the_days_of_a_long_run_share_out_its_minutes(tmp_path):
    midnight = utc("2024-03-06")
    window = Window(utc("2024-03-05"), utc("2024-03-08"))
    periods = periods_of(
        stores.write(tmp_path / "s", midnight, content=stores.observed_tables(midnight), window=window)
    )
    totals = [share_in_all(period) for period in periods]
    assert [(it["watched_km"], it["contrail_km"]) for it in totals[:2]] == [(60, 40), (340, 20)]
    assert totals[2] is None
    flights = [sum_flying(period).flights for period in periods[:2]]
    assert [(it.watched_km.sum(), it.contrail_km.sum()) for it in flights] == [(60, 40), (340, 20)]


def test_a_flight_across_midnight_has_the_verdict_of_the_whole(tmp_path):
    night, store = flown("UAL9", "00e123", "2024-03-05 23:56", "......##"), tmp_path / "store"
    contrail = {"contrail_id": "C-UAL9", "flight_id": "other-id", "confidence": 0.93, "sightings": 4}
    write_day(store, "2024-03-05", night, flown("DAL2", "a00002", "2024-03-05 15:00", "." * 20))
    assert update_site(store, tmp_path / "site", Settings()) == [date(2024, 3, 5)]
    write_day(store, "2024-03-06", night[1:].assign(flight_id="other-id"), contrails=pd.DataFrame([contrail]))
    assert update_site(store, tmp_path / "site", Settings()) == [date(2024, 3, 5), date(2024, 3, 6)]
    (leg,) = cc.find_flight(store, "UAL9").legs
    first, second = (sum_flying(period).flights.set_index("callsign") for period in periods_of(store))
    assert first.verdict.to_dict() == {"UAL9": "contrail", "DAL2": "none seen"}
    assert first.reason["UAL9"] == second.reason["UAL9"] == leg.reason


@pytest.mark.parametrize("target", ["report.html", "site/"])
def test_no_page_names_a_folder_of_the_machine(contrail, tmp_path, target):
    own = tmp_path / "ann's exports" / "traffic.csv"
    record = Record(inputs={"traffic": [str(own)]}, settings={"detection": {"model": f"{own.parent}/own.onnx"}})
    record.ledger.note(f"{own} is read as feet.")
    record.ledger.gap("traffic", START, START + minutes(10), f"{own} is cut off")
    with publish(tmp_path / "store", Window(START, START + minutes(30)), Box(-76, 36, -72, 39), record) as draft:
        draft.write_table("detections", stores.tables()["detections"])
    assert contrail("report", tmp_path / "store", "--to", f"{tmp_path}/out/{target}").code == 0
    text = "".join(path.read_text() for path in (tmp_path / "out").rglob("*.*"))
    assert "traffic.csv is read as feet" in text and "own.onnx" in text
    assert tmp_path.name not in text and "s exports" not in text


@pytest.mark.parametrize("target", ["report.html", "site/"])
def test_opensky_positions_are_left_out_unless_asked_for(contrail, tmp_path, target):
    store = stores.write(tmp_path / "store", content=stores.observed_tables(), opensky=True)

    def positions(*options):
        outcome = contrail("report", store, "--to", f"{tmp_path}/{target}", *options)
        page = (tmp_path / target.replace("/", "/days/2024-03-05.html")).read_text()
        content = json.loads(gzip.decompress(base64.b64decode(re.search(r'id="tables-.*?">(.*?)<', page)[1])))
        contrails = content["contrails"]
        lines = content["paths"]["line"], content["sightings"]["trace"], contrails["runner_up_trace"]
        places = [any(contrails[f"formation_{name}"]) for name in ("lon", "lat", "x", "y")]
        return {*places, *(bool(it and it["text"]) for it in lines)}, {
            "opensky_waypoints=true" in it for it in (page, outcome.err)
        }

    assert positions() == ({False}, {True})
    assert positions("--set", "report.opensky_waypoints=true") == ({True}, {False})


def test_a_pruned_day_keeps_its_map_and_says_why_it_has_no_pictures(contrail, tmp_path):
    store = stores.write_day(tmp_path / "store", 5)
    assert contrail("prune", store, "--images-before", "2024-03-06").code == 0
    outcome = contrail("report", store, "--to", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert all("dropped by contrail prune" in text for text in (page, outcome.err))
    assert 'id="picture-' not in page
    assert 'id="tables-2024-03-05"' in page


def test_a_frame_from_a_mask_shows_the_mask(tmp_path):
    grid = Grid.covering(stores.box_at())
    mask = np.zeros(grid.shape, "u1")
    mask[:40] = PROBABILITY_STEPS
    with publish(tmp_path / "store", Window(START, START + minutes(10)), stores.box_at(), Record()) as draft:
        draft.add_frame(FrameResult(START, grid, -75.2, None, mask, np.ones((1, 1), "f4"), b"", None))
    (period,) = periods_of(tmp_path / "store")
    picture = open_picture(period, START)
    assert shows_masks(period)
    assert [picture.getpixel((50, row))[0] for row in (10, 90)] == pytest.approx([220, 50], abs=3)


def test_pictures_of_two_regions_lie_at_their_places_on_one_map(tmp_path):
    stores.write(tmp_path / "store")
    stores.write(tmp_path / "store", START + minutes(60), west=-70.0)
    (period,) = periods_of(tmp_path / "store")
    picture = open_picture(period, START + minutes(70))
    west, east = (picture.getpixel(tuple(map(round, period.grid.pixel(lon, 37.5)[::-1]))) for lon in (-74, -68))
    assert west == ImageColor.getrgb(BACKDROP_COLOUR)
    assert east == pytest.approx((60, 170, 190), abs=3)


@pytest.mark.parametrize(("frames", "content", "colours"), [(3, None, 2), (0, None, 2), (0, {}, 0)])
def test_overview_has_a_colour_for_each_flight(tmp_path, frames, content, colours):
    (partition,) = open_store(stores.write(tmp_path / "store", frames=frames, content=content)).partitions
    partition.plot().savefig(tmp_path / "overview.png")
    with Image.open(tmp_path / "overview.png") as picture:
        counts = {colour: count for count, colour in picture.convert("RGB").getcolors(1 << 24)}

    def pixels_near(wanted):  # the edges of a thin line are blended with the picture
        return sum(count for colour, count in counts.items() if math.dist(colour, ImageColor.getrgb(wanted)) < 40)

    assert sum(pixels_near(colour) > 200 for colour in FLIGHT_COLOURS) == colours  # more than in the legend
    assert (counts.get(ImageColor.getrgb(BACKDROP_COLOUR), 0) > 100_000) == (frames == 0)


def test_headline_has_the_figures_and_keeps_text_as_text(store):
    markdown = headline_markdown(open_store(store).partitions[0])
    assert "| Flights with a contrail | 2 of 4 |" in markdown
    assert "| Mean age at first sight | 15 min |" in markdown
    assert "Simulated" in markdown
    rendered = MarkdownIt("commonmark").enable("table").render(markdown)
    escaped = MARKUP.replace("<", "&lt;").replace(">", "&gt;")
    assert f"<td>{escaped}</td>" in rendered
    assert not re.search(r"<(img|a|em|/script)\b", rendered)


@pytest.mark.parametrize(
    ("lines", "box", "lon", "lat"),
    [
        (coastlines, Box(-12, 35, 0, 45), -8.99, 37.02),  # Cape St Vincent
        (coastlines, Box(170, 60, -160, 70), 360 - 169.66, 66.08),  # Cape Dezhnev
        (borders, Box(-125, 45, -100, 52), -110, 49),
    ],
)
def test_lines_pass_known_places(lines, box, lon, lat):
    joined = shapely.MultiLineString(lines(box))
    nearest = shapely.get_coordinates(shapely.shortest_line(joined, shapely.Point(lon, lat)))[0]
    assert distance_km(*nearest, lon, lat) < 4


def test_no_coast_runs_along_the_antimeridian_or_through_the_open_sea():
    assert coastlines(Box(179.5, 66.5, -179.5, 68)) == []
    assert coastlines(Box(-40, 42, -35, 50)) == []


@pytest.mark.parametrize(
    "box", [Box(-40, 42, -35, 50), Box(-74, 37.5, -74, 37.5), Box(-180, -70, 180, 70), Box(-180, 60, 180, 90)], ids=str
)
def test_any_region_gets_a_map(tmp_path, box):
    with publish(tmp_path / "store", Window(START, START + minutes(30)), box, Record()) as draft:
        draft.write_table("detections", stores.tables()["detections"])
    (period,) = periods_of(tmp_path / "store")
    content = json.loads(gzip.decompress(base64.b64decode(pack_tables(period, sum_flying(period), 1e9).text)))
    assert min(content["sightings"]["line"]["lengths"]) > 0
    assert len(content["graticule"]) >= 2
