import json
import sys

import httpx
import numpy as np
import pandas as pd
import pytest

from contrail_core import InputError, compare, export
from contrail_core.products.grid.contrailbench import BenchFolder
from tests.processes import free_port, running, wait_for
from tests.products.summary.stores import flown, write_day

NOON = "1709640000"


def write(url, *observations, day="2024-03-05"):
    """Each five letters cross two cells exactly. The flights are a degree apart."""
    flights = [
        flown(f"DAL{n}", f"a{n:05d}", f"{day} 12:00", letters, lon=-91.12).assign(latitude=31 + n)
        for n, letters in enumerate(observations)
    ]
    write_day(url, day, *flights)
    return url


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compared")
    ours = write(folder / "ours.zarr", "#####", "#####", ".....", ".....", "#####", "?????")
    theirs = write(folder / "theirs.zarr", "#####", ".....", ".....", ".....", "?????", "#####")
    export(theirs, "contrailbench", folder / "bench")
    return ours, theirs, folder / "bench"


def test_two_stores_are_compared_where_both_watched(contrail, stores, tmp_path):
    outcome = contrail("compare", *stores[:2], "--json", "--to", tmp_path / "map.png", "--to", tmp_path / "a.parquet")
    found = json.loads(outcome.out)
    expected = {"ours_in_theirs": 0.5, "ours_in_theirs_by_chance": 0.25, "ours_km": 100}
    expected |= {"theirs_in_ours": 1, "theirs_in_ours_by_chance": 0.5, "theirs_km": 50}
    for row in (found, *found["by_level"], *found["by_hour"], pd.read_parquet(tmp_path / "a.parquet").iloc[0]):
        assert {name: row[name] for name in expected} == pytest.approx(expected)
    assert (found["by_level"][0]["flight_level"], found["by_hour"][0]["time"]) == (350, "2024-03-05T12:00:00Z")
    assert (tmp_path / "map.png").stat().st_size > 10_000 and str(stores[0].parent) not in outcome.out


def test_files_count_as_having_watched_where_we_did_locally_or_at_a_url(stores, tmp_path):
    ours, _, bench = stores
    port = free_port()
    with running([sys.executable, "-m", "http.server", port, "-b", "127.0.0.1", "-d", bench], tmp_path / "log"):
        wait_for(lambda: httpx.get(f"http://127.0.0.1:{port}/").is_success, "the web server")
        remote = compare(ours, f"http://127.0.0.1:{port}/")
    assert (remote.ours_in_theirs, remote.theirs_in_ours) == pytest.approx((1 / 3, 1))
    assert "33.3 %" in repr(remote)
    assert compare(ours, bench, bbox=(-92, 30.5, -90, 32.5)).ours_in_theirs == pytest.approx(0.5)
    assert BenchFolder("gs://bucket/v1/").url == "https://storage.googleapis.com/bucket/v1"


def test_unrelated_attributions_agree_as_chance_says(tmp_path):
    random = np.random.default_rng(0)
    for name in "ab":
        write(tmp_path / name, *("".join(random.choice(["#####", "....."], 100, p=[0.3, 0.7])) for _ in range(12)))
    total = compare(tmp_path / "a", tmp_path / "b").total
    assert total["ours_in_theirs"] == pytest.approx(total["ours_in_theirs_by_chance"], abs=0.06)
    assert total["ours_in_theirs_by_chance"] == pytest.approx(0.3, abs=0.04)


def test_what_cannot_be_compared_is_refused(stores, tmp_path):
    ours = stores[0]
    with pytest.raises(InputError, match="no ContrailBench file"):
        compare(ours, tmp_path)
    with pytest.raises(InputError, match="watched no cell"):
        compare(ours, write(tmp_path / "blind.zarr", "?????"))
    file = tmp_path / f"{NOON}_350.pq"
    pd.DataFrame(columns=["longitude", "latitude", "attributed_flight_distance"]).to_parquet(file)
    empty = compare(ours, tmp_path)
    assert empty.ours_in_theirs == 0 and json.loads(empty.to_json())["theirs_in_ours"] is None
    pd.DataFrame({"longitude": [1.0], "latitude": [1.0], "flight_distance": [1.0]}).to_parquet(file)
    with pytest.raises(InputError, match="no column attributed_flight_distance"):
        compare(ours, tmp_path)
    file.write_bytes(b"PAR1 cut off")
    with pytest.raises(InputError, match="damaged"):
        compare(ours, tmp_path)
