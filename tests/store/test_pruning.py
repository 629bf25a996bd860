import pandas as pd
import pytest
import xarray as xr

import contrail_core as cc
from contrail_core.base.geometry.extent import Window
from contrail_core.store.layout import Location
from tests.store.samples import DAY, detections, write

NEXT_DAY = Window.of_day("2024-03-06")


def image_files(url):
    location = Location(url)
    return [path for path in location.fs.find(location.root) if "/masks/" in path or "/pictures/" in path]


def test_old_days_lose_their_images_and_keep_every_table(store_url, contrail):
    for window in (DAY, NEXT_DAY):
        write(store_url, f"day {window.start.day}", window)
    before = cc.open_store(store_url).partitions[0].tables
    assert contrail("prune", store_url, "--images-before", "2024-03-06").out.startswith("Partitions pruned before")
    old, new = cc.open_store(store_url).partitions
    assert (old.is_pruned, old.has("masks"), len(new.images)) == (True, False, 1)
    assert all(new.name in path for path in image_files(store_url))
    for name, table in before.items():
        pd.testing.assert_frame_equal(old.table(name), table)
    assert cc.prune(store_url, "2024-03-06") == {"partitions": 0, "bytes": 0}


def test_what_needs_the_images_says_so_and_the_rest_goes_on(tmp_path, contrail):
    write(store := tmp_path / "store.zarr", frames=2, detections=detections(frame_time=DAY.start))
    cc.prune(store, "2025-01-01")
    for line in (
        ["export", store, "masks", "--to", tmp_path / "masks.nc"],
        ["export", store, "tiles", "--to", tmp_path / "tiles"],
        ["climatology", store, "--to", tmp_path / "climate.nc"],
        ["attribute", "--detections", store, "--weather", "w", "--traffic", "t", "--out", store],
    ):
        code, _, err = contrail(*line)
        assert code == 2 and "contrail prune" in err, line
    for line in (["status", store], ["report", store, "--to", tmp_path / "report.html"]):
        assert contrail(*line).code == 0
    (pruned,) = cc.open_store(store).partitions
    assert "images pruned" in [text.get_text() for text in pruned.plot().axes[0].texts]
    assert set(xr.open_datatree(pruned.url, engine="zarr").children) == {"frames"}


def test_a_pruning_that_is_cut_short_leaves_no_half_images_and_is_finished_by_the_next(tmp_path, monkeypatch):
    write(tmp_path, frames=2)

    def remove_half(location, *parts):
        location.fs.rm(location.fs.find(location.path(*parts))[::2])
        raise SystemExit

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Location, "remove", remove_half)
        cc.prune(tmp_path, "2025-01-01")
    assert cc.open_store(tmp_path).partitions[0].is_pruned and image_files(tmp_path)
    assert cc.prune(tmp_path, "2025-01-01")["bytes"] > 0
    assert not image_files(tmp_path)
