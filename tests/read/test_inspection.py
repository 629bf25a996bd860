import json
import re
from pathlib import Path

import pytest

from contrail_core.base.geometry.extent import iso
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.flights.traffic import read_traffic
from contrail_core.store.export import write_table
from contrail_core.store.reading import open_store
from tests.store import samples

TRAFFIC = """time,icao24,lat,lon,Altitude (ft)
2024-03-05T15:00:00Z,001234,50,179.9,35000
2024-03-05T15:01:00Z,001234,50,-179.9,35000
2024-03-05T15:02:00Z,abcdef,51,-179,1000
"""


def test_traffic_is_described_before_any_filter(contrail, tmp_path):
    (tmp_path / "vols d'été.csv").write_text(TRAFFIC)
    (tmp_path / "notes.txt").write_text("Nothing to see")
    outcome = contrail("inspect", tmp_path, "--json")
    (found,) = json.loads(outcome.out)
    assert found["kind"] == "traffic"
    assert (found["start"], found["end"]) == ("2024-03-05T15:00:00Z", "2024-03-05T15:02:00Z")
    assert (found["aircraft"], found["max_altitude_m"], found["problem"]) == (2, 10_668, None)
    assert found["bbox"] == pytest.approx([179.9, 50, -179, 51])
    assert "notes.txt" in outcome.err
    assert "are in feet" in contrail("inspect", tmp_path).out


@pytest.mark.parametrize("content", [b"Nothing to see", b"\x89HDF\r\n\x1a\n cut", b"", None])
def test_an_unreadable_file_is_bad_input(contrail, tmp_path, content):
    if content is not None:
        (tmp_path / "input.nc").write_bytes(content)
    outcome = contrail("inspect", tmp_path / "input.nc")
    assert outcome.code == 2
    assert "input.nc" in outcome.err


def test_every_real_file_is_described_even_if_no_run_could_use_it(contrail, real_data):
    folders = ["era5", "adsb/readsb", "adsb/*aclist.json", "adsb/28*", "scenes/quarter-hourly/d*", "abi/conus-one-band"]
    outcome = contrail("inspect", *(real_data / folder for folder in folders), "--json")
    assert outcome.code == 0
    found = json.loads(outcome.out)
    assert [entry["kind"] for entry in found] == ["weather"] * 5 + ["traffic"] * 6 + ["detections", "imagery"]
    assert all(entry["start"] <= entry["end"] and len(entry["bbox"]) == 4 for entry in found)
    by_name = {Path(entry["path"]).name[:4]: entry for entry in found}
    assert "no cruise level" in by_name["hedy"]["problem"]
    assert "ERA5T" in by_name["hedy"]["problem"]
    assert "one snapshot" in by_name["1530"]["problem"]
    assert by_name["ndrt"]["bbox"] == [-100, 30, -75, 54]


def test_a_store_and_its_export_are_recognised(contrail, tmp_path):
    samples.write(str(tmp_path / "store.zarr"))
    write_table(open_store(tmp_path / "store.zarr").table("detections"), tmp_path / "seen.nc", "detections")
    export, store = json.loads(contrail("inspect", tmp_path, "--json").out)
    assert (store["kind"], store["partitions"], store["start"]) == ("store", 1, iso(samples.DAY.start))
    assert (export["kind"], export["detections"]) == ("detections", store["detections"])


def test_the_warnings_are_those_of_a_run(contrail, tmp_path):
    (tmp_path / "a.csv").write_text(TRAFFIC.replace("Altitude", "GPS altitude"))
    ledger = Ledger()
    read_traffic(tmp_path, Settings(), ledger)
    assert json.loads(contrail("inspect", tmp_path, "--json").out)[0]["warnings"] == ledger.warnings != []
    assert f"warning  {ledger.warnings[0]}" in re.sub("  +", "  ", contrail("inspect", tmp_path).out)
