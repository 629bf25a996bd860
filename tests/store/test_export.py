import json
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr

from contrail_core import open_store
from contrail_core.base.geometry.extent import Window
from contrail_core.store.export import write_table
from contrail_core.store.joining import join_in_pieces
from tests.store.samples import GRID, detections, write


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    write(folder := tmp_path_factory.mktemp("store"), frames=2)
    return folder


def read(path):
    if path.suffix == ".geojson":
        return pd.DataFrame([feature["properties"] for feature in json.loads(path.read_text())["features"]])
    if path.suffix == ".xlsx":
        return pd.read_excel(path, engine="openpyxl", dtype={"icao24": object})
    if path.suffix == ".nc":
        return xr.load_dataset(path).to_dataframe()
    return pd.read_csv(path, dtype={"icao24": str}) if path.suffix == ".csv" else pd.read_parquet(path)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "geojson", "nc", "xlsx"])
def test_every_format_holds_the_same(contrail, store, tmp_path, suffix):
    assert contrail("export", store, "detections", "--to", tmp_path / f"a.{suffix}").code == 0
    first = read(tmp_path / f"a.{suffix}").iloc[0]
    assert (first.detection_id, first.icao24, first.callsign, first.confidence) == ("old-0", "001234", "Zoë", 0.75)
    assert pd.to_datetime(first.time, utc=True) == pd.Timestamp("2024-03-05T00:00Z")
    assert contrail("export", store, "flights", "--to", tmp_path / f"none.{suffix}").code == 0
    assert read(tmp_path / f"none.{suffix}").empty


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    """Each day has a flight of its own, and one that crosses its midnight. Their own columns differ."""
    folder = tmp_path_factory.mktemp("days")
    for day, own in ((5, {"order": 2**53 + 1}), (6, {"order": 7, "crew": "Zoë"}), (7, {})):
        window = Window.of_day(f"2024-03-0{day}")
        middles = pd.Series([window.start, window.start + pd.Timedelta(hours=12), window.end])
        named = {"flight_id": [f"night {day}", "daily", f"night {day + 1}"], "icao24": ["a", "b", "a"]}
        first, last = middles - pd.Timedelta(hours=1), middles + pd.Timedelta(hours=1)
        tables = {
            "flights": {"first_position_time": first, "last_position_time": last, "contrail_km": 1.0} | own,
            "contrails": {"contrail_id": middles.astype(str), "last_seen": last, "sightings": day},
        }
        write(folder, f"d{day}", window, frames=0, **{name: pd.DataFrame(named | it) for name, it in tables.items()})
    return folder


@pytest.fixture(scope="module")
def joined_ids(days):
    return {name: open_store(days).table(name).flight_id.tolist() for name in ("contrails", "flights")}


def test_many_days_are_joined_a_piece_at_a_time(days):
    assert [len(piece) for piece in join_in_pieces("flights", open_store(days).partitions)] == [2, 2, 3]


@pytest.mark.parametrize("suffix", ["csv", "parquet", "geojson", "nc", "xlsx"])
def test_many_days_are_exported_as_the_store_joins_them(contrail, days, joined_ids, tmp_path, suffix):
    for name, ids in joined_ids.items():
        path = tmp_path / f"{name}.{suffix}"
        assert contrail("export", days, name, "--to", path).code == 0
        assert read(path).flight_id.tolist() == ids
    flights = read(path).set_index("flight_id")
    assert flights.contrail_km.tolist() == [1, 1, 2, 1, 2, 1, 1]
    assert flights.crew["daily-20240306T1100"] == "Zoë"
    assert pd.to_datetime(flights.last_position_time["night 8"], utc=True) == pd.Timestamp("2024-03-08T01:00Z")


def test_a_workbook_keeps_every_digit(tmp_path):
    write_table(pd.DataFrame({"order": [2**53 + 1, 7], "seats": [180, 2]}), tmp_path / "a.xlsx")
    rows = openpyxl.load_workbook(tmp_path / "a.xlsx").active.iter_rows(min_row=2, values_only=True)
    assert list(rows) == [("9007199254740993", 180), ("7", 2)]


def test_a_disk_without_room_gets_a_message_and_no_traceback(store, tmp_path):
    script = f"""
import resource, signal
from flows.cli import main
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
for what, name in ("detections", "a.xlsx"), ("detections", "a.nc"), ("detections", "a.parquet"), ("masks", "b.nc"):
    try:
        main(["export", {str(store)!r}, what, "--to", name])
    except SystemExit as stop:
        print(stop.code)
"""
    done = subprocess.run([sys.executable, "-B", "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr.count("is full")) == (["1"] * 4, 4), done.stderr
    assert "Traceback" not in done.stderr and not list(tmp_path.iterdir())


def test_masks_keep_the_cut_and_the_map(contrail, store, tmp_path):
    assert contrail("export", store, "masks", "--to", tmp_path / "masks.nc").code == 0
    masks = xr.load_dataset(tmp_path / "masks.nc")
    assert masks.probability.dims == ("time", "y", "x")
    assert (masks.probability[1, 0, :4] >= 0.5).values.tolist() == [False, True, True, False]
    assert np.isnan(masks.probability[1, 0, 3])
    assert masks.satellite_longitude.values.tolist() == [-75.2, -75.2]
    assert pyproj.CRS.from_cf(masks.crs.attrs) == GRID.crs


def test_a_spreadsheet_runs_no_formula(tmp_path):
    texts = ["=1+1", "+1+1", "-1+1", "@SUM(A1)", "\t=1", "-12", "DAL12"]
    write_table(pd.DataFrame({"=name": texts, "lon": -1.5}), tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv")
    assert table["'=name"].tolist() == ["'" + text for text in texts[:5]] + texts[5:]
    assert (table.lon == -1.5).all()


def test_a_workbook_keeps_text_as_text_and_goes_on_in_further_sheets(tmp_path, monkeypatch):
    texts = ["=1+1", "001234", "12e345", "https://example.org", "{=A1}", "<r>a&b</r>"]
    monkeypatch.setattr("contrail_core.store.workbook.ROWS_A_SHEET", 4)
    write_table(pd.DataFrame({"=name": texts, "lon": [-1.5, np.nan, np.inf] * 2}), tmp_path / "a.xlsx")
    rows = [row for sheet in openpyxl.load_workbook(tmp_path / "a.xlsx").worksheets[:2] for row in sheet.iter_rows()]
    assert [text.value for text, _ in rows] == ["=name", *texts[:4], "=name", *texts[4:]]
    assert {(text.data_type, text.hyperlink) for text, _ in rows} == {("s", None)}
    assert [number.value for _, number in rows[1:4]] == [-1.5, None, None]


def test_geojson_is_cut_at_the_antimeridian(tmp_path):
    write_table(detections(outline=[shapely.box(179, 50, 181, 51), None]), tmp_path / "a.geojson")
    area, line = shapely.from_geojson((tmp_path / "a.geojson").read_text()).geoms
    assert sorted(part.bounds for part in area.geoms) == [(-180, 50, -179, 51), (179, 50, 180, 51)]
    assert line.geom_type == "LineString"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("detections", "--to", "a.xls"), ".xlsx"),
        (("stretches", "--to", "a.csv"), "Run the day again"),
        (("masks", "--to", "a.csv"), ".nc"),
        (("flights", "--to", "a.csv", "--date", "2020-01-01"), "2024-03-05"),
    ],
)
def test_bad_requests_write_nothing(contrail, store, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    code, _, err = contrail("export", store, *arguments)
    assert (code, list(tmp_path.iterdir())) == (2, [])
    assert message in err
