import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from contrail_core import InputError, open_store
from contrail_core.base.columns import DETECTIONS, conform
from contrail_core.base.geometry.extent import Box, Window, utc
from contrail_core.store.layout import FORMAT_VERSION
from contrail_core.store.record import Record
from tests.store.samples import DAY, GRID, detections, write

NEXT_DAY = Window.of_day("2024-03-06")
MORNING = Window(utc("2024-03-05T06"), utc("2024-03-05T09"))


def labels(url):
    return [partition.record.statistics["label"] for partition in open_store(url).partitions]


def test_everything_comes_back_as_written(store_url):
    write(store_url, frames=2)
    (partition,) = open_store(store_url).partitions
    pd.testing.assert_frame_equal(partition.table("detections"), conform(detections(), DETECTIONS))
    np.testing.assert_array_equal(partition.masks().probability[1, 0, :4], [0.496, 0.5, 1, np.nan])
    assert (partition.grid, partition.window, partition.ash_jpeg(1)) == (GRID, DAY, b"jpeg\0")
    assert len(partition.table("frames")) == 2
    assert partition.table("contrails").empty


def test_plain_xarray_opens_it(tmp_path):
    write(tmp_path)
    (pointer,) = (tmp_path / "current").glob("*/zarr.json")
    partition = tmp_path / "partitions" / json.loads(pointer.read_text())["attributes"]["partition"]
    table = xr.open_zarr(partition)
    assert table.time.values[1] == np.datetime64("2024-03-05T00:10:20.5")
    assert table.length_km.units == "km"
    assert xr.open_zarr(partition / "masks").probability.grid_mapping == "crs"
    assert "frames" in xr.open_datatree(partition, engine="zarr")


def test_a_rerun_replaces_its_window_and_a_wider_one_what_it_covers(tmp_path):
    write(tmp_path, "next", NEXT_DAY, frames=0)
    write(tmp_path, "first", MORNING, frames=0)
    write(tmp_path, "second", MORNING, frames=0)
    assert labels(tmp_path) == ["second", "next"]
    write(tmp_path, "whole", DAY, frames=0)
    assert labels(tmp_path) == ["whole", "next"]
    assert len(list(tmp_path.glob("partitions/*/"))) == len(list(tmp_path.glob("current/*/"))) == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [({"window": MORNING}, "88% of its time"), ({"box": Box(0, 40, 10, 50)}, "100% of its region")],
)
def test_a_clash_is_refused(tmp_path, change, message):
    write(tmp_path, frames=0)
    with pytest.raises(InputError, match=message):
        write(tmp_path, "new", **change)
    assert labels(tmp_path) == ["old"]


@pytest.mark.parametrize("kind", ["file", "folder", "zarr", "under a file"])
def test_what_is_not_our_store_is_left_alone(tmp_path, kind):
    out = tmp_path / "theirs"
    if kind == "zarr":
        xr.Dataset({"a": ("x", [1])}).to_zarr(out, consolidated=False)
    elif kind == "folder":
        out.mkdir()
        (out / "thesis.tex").write_text("years of work")
    else:
        out.write_text("years of work")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    with pytest.raises(InputError, match="theirs"):
        write(out / "store" if kind == "under a file" else out)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


def test_a_missing_bucket_is_named(bucket):
    with pytest.raises(InputError, match="bucket"):
        write("s3://no-such-place/store.zarr")


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    write(tmp_path, frames=0)
    marker = tmp_path / "zarr.json"
    marker.write_text(marker.read_text().replace(f'"format_version": {FORMAT_VERSION}', '"format_version": 99'))
    with pytest.raises(InputError, match="Upgrade"):
        open_store(tmp_path)


def test_a_missing_chunk_is_never_read_as_an_empty_sky(tmp_path):
    write(tmp_path)
    (partition,) = open_store(tmp_path).partitions
    shutil.rmtree(Path(partition.url, "masks", "probability", "c"))
    with pytest.raises(InputError, match="copied only in part"):
        partition.masks().load()


def test_given_ids_stay_unique_across_partitions(tmp_path):
    for window in (DAY, DAY, NEXT_DAY):
        write(tmp_path, window=window, frames=0, detections=detections("a", window, origin="given"))
    ids = open_store(tmp_path).table("detections").detection_id
    assert ids.tolist() == ["a-0", "a-1", "20240306T000000-a-0", "20240306T000000-a-1"]


def test_a_flight_and_a_contrail_across_midnight_are_one_row_each(tmp_path):
    for window, flight_id, first in ((DAY, "abc-1", "2024-03-05T15"), (NEXT_DAY, "abc-2", "2024-03-05T18")):
        flight = {"flight_id": [flight_id], "icao24": "abc"}
        flown = {"first_position_time": utc(first), "last_position_time": utc("2024-03-06T01"), "contrail_km": 10.0}
        contrails = pd.DataFrame(flight | {"contrail_id": "C1", "sightings": 4})
        write(tmp_path, window=window, frames=0, flights=pd.DataFrame(flight | flown), contrails=contrails)
    store = open_store(tmp_path)
    assert store.table("flights")[["flight_id", "contrail_km"]].to_numpy().tolist() == [["abc-1", 20.0]]
    assert store.table("contrails").flight_id.tolist() == ["abc-1"]


def test_credentials_in_urls_are_not_recorded():
    inputs = {"weather": ["https://me:hunter2@example.org/a.nc?X-Amz-Signature=hunter2"]}
    assert Record(inputs=inputs).as_attributes()["inputs"] == {"weather": ["https://example.org/a.nc"]}
