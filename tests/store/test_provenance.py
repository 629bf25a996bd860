import json
from importlib.metadata import version
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import pytest
import xarray as xr
import yaml

from contrail_core import open_store
from contrail_core.base.geometry.extent import Window
from contrail_core.base.ledger import Ledger
from contrail_core.store.export import write_table
from contrail_core.store.provenance import provenance, public_record, without_paths
from contrail_core.store.publishing import publish
from contrail_core.store.record import Record
from tests.products.summary.stores import flown
from tests.store.cf import cf_faults
from tests.store.samples import BOX, DAY, detections, frame

HOME = "/home/Zoë Smith"
RECORD = Record(
    inputs={
        "imagery": [f"{HOME}/cache/OR_ABI-L1b-RadC-M6C14_G16_s20240650001.nc"],
        "weather": [f"{HOME}/my data/air.nc"],
        "traffic": [f"{HOME}/cache/traffic/adsb-lol-40N/20240305T00.parquet", f"{HOME}/my data/fleet.csv"],
    },
    settings={"detection": {"model": f"{HOME}/models/own.onnx"}},
    statistics={"weather_source": "era5"},
    versions={"contrail-pipeline": "0.1.0"},
    ledger=Ledger(notes=["my data/fleet.csv has no column of speeds in m/s."]),
)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with publish(folder := tmp_path_factory.mktemp("store"), DAY, BOX, RECORD) as draft:
        draft.add_frame(frame(DAY.start))
        draft.write_table("detections", detections())
        draft.write_table("stretches", flown("DAL1", "a00001", "2024-03-05 14:58", "##......??"))
        draft.write_table("flights", pd.DataFrame({"flight_id": ["a"], "seats": [180], "crew chief": ["Zoë"]}))
    return folder


def read_about(path):
    if path.suffix == ".xlsx":
        lines = pd.read_excel(path, "about", engine="openpyxl")
        return lines.groupby("about")["this workbook"].agg("\n".join).to_dict()
    if path.suffix == ".geojson":
        return json.loads(path.read_text())["about"]
    return pd.read_parquet(path).attrs if path.suffix == ".parquet" else xr.load_dataset(path).attrs


@pytest.mark.parametrize("file", ["stretches.nc", "stretches.parquet", "flights.xlsx", "flights.geojson", "masks.nc"])
def test_a_file_says_where_it_came_from_and_names_no_folder(contrail, store, tmp_path, file):
    assert contrail("export", store, Path(file).stem, "--to", tmp_path / file).code == 0
    about = read_about(tmp_path / file)
    assert (about["time_coverage_start"], about["time_coverage_end"]) == (
        "2024-03-05T00:00:00Z",
        "2024-03-06T00:00:00Z",
    )
    assert (about["simulated"], about["product_version"]) == ("false", version("contrail-pipeline"))
    assert all(word in about["source"] for word in ("NOAA", "Copernicus", "adsb.lol", "fleet.csv"))
    assert all(word in about["license"] for word in ("ODbL", "CC BY 4.0")) and "0.1.0" in about["history"]
    assert not any(word in str(about) for word in ("Zoë", "my data", str(store)))


@pytest.mark.parametrize("what", ["detections", "contrails", "flights", "stretches", "waypoints", "frames", "masks"])
def test_netcdf_exports_pass_a_cf_checker(contrail, store, tmp_path, what):
    assert contrail("export", store, what, "--to", tmp_path / "a.nc").code == 0
    assert cf_faults(tmp_path / "a.nc") == []


def test_the_cf_checker_finds_a_fault(tmp_path):
    xr.Dataset({"a": ("row", [1.0], {"units": "heaps"})}).to_netcdf(tmp_path / "a.nc")
    assert any("heaps" in fault for fault in cf_faults(tmp_path / "a.nc"))


def test_columns_carry_their_units(tmp_path):
    table = pd.DataFrame({"airline": ["DAL"], "watched_km": [3.0], "contrail_share_low": [0.1], "wind_m_s": [2.0]})
    units = {"watched_km": "km", "contrail_share_low": "1", "wind_m_s": "m s-1"}
    for suffix in ("parquet", "xlsx", "nc"):
        write_table(table, tmp_path / f"a.{suffix}")
    assert pd.read_parquet(tmp_path / "a.parquet").attrs["units"] == units
    assert pq.read_schema(tmp_path / "a.parquet").field("watched_km").metadata[b"units"] == b"km"
    assert {name: xr.load_dataset(tmp_path / "a.nc")[name].units for name in units} == units
    rows = openpyxl.load_workbook(tmp_path / "a.xlsx")["columns"].iter_rows(min_row=2, values_only=True)
    assert {name: unit for name, _, unit in rows if unit} == units


def test_simulation_opensky_and_a_narrower_period_are_told(store):
    other = Record(inputs={"traffic": ["a.csv"]}, ledger=Ledger(traffic_is_opensky=True), simulated=True)
    afternoon = Window(pd.Timestamp("2024-03-05 12:00"), pd.Timestamp("2030-01-01"))
    about = provenance("Scores", open_store(store).partitions, afternoon, [other])
    assert (about["simulated"], about["title"]) == ("true", "SIMULATED. Scores")
    assert "may not be passed on" in about["license"]
    assert (about["time_coverage_start"], about["time_coverage_end"]) == (
        "2024-03-05T12:00:00Z",
        "2024-03-06T00:00:00Z",
    )


def test_a_public_record_keeps_names_and_drops_folders():
    record = public_record(RECORD)
    assert record.inputs["weather"] == ["air.nc"] and record.settings["detection"]["model"] == "own.onnx"
    assert record.ledger.notes == ["fleet.csv has no column of speeds in m/s."]
    kept = "s3://bucket/day/a.nc and https://example.org/a/b.nc, at 3 km/h on 5/3/2024, and/or"
    assert without_paths([kept, r"(/data/x/a.nc, ~/b.nc, C:\Users\z\c.nc)"]) == [kept, "(a.nc, b.nc, c.nc)"]
    assert without_paths(f"{HOME}/my data/a.csv is in m/s") == "a.csv is in m/s"  # a failed day has no record


@pytest.mark.parametrize("folder", [HOME, "~/my data", "../my data", "private"])
def test_a_public_record_names_the_folders_in_its_settings_without_their_place(folder):
    def settings(place):
        providers = {"own_tracks": [f"{place}tracks", f"{place}lx.csv"], "recording_directory": f"{place}live states"}
        return {"providers": providers, "report": {"site": f"{place}site"}, "tables": {"time_zone": "Europe/Paris"}}

    record = Record(settings=settings(f"{folder}/"), options=["--set", f"cache.directory={folder}/a b/cache"])
    assert public_record(record).settings == settings("") and not public_record(record).options


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((Path(__file__).parents[2] / "CITATION.cff").read_text())
    assert citation["version"] == version("contrail-pipeline")
