"""Tiles from a store, for a user to correct."""

import numpy as np
import pytest

from contrail_core import InputError, open_store
from contrail_core.training.export import write_tiles
from contrail_core.training.tiles import is_contrail, read_tiles
from tests.read.imagery.cf_scenes import cf_scene


def test_tiles_hold_the_frames_and_their_masks_and_can_be_trained_on(contrail, tmp_path, caplog):
    scene, moved = tmp_path / "scene.nc", tmp_path / "moved.nc"
    cf_scene(frames=3).to_netcdf(scene)
    assert contrail("detect", scene, "--out", tmp_path / "store").code == 0
    store = open_store(tmp_path / "store")

    assert write_tiles(store, tmp_path / "tiles") == 3
    tiles, mask = read_tiles(tmp_path / "tiles"), store.partitions[0].masks().probability.to_numpy() > 0.499
    assert mask.any()
    np.testing.assert_array_equal(is_contrail(tiles.label)[:, : mask.shape[1], : mask.shape[2]], mask)
    assert tiles.ash[is_contrail(tiles.label), 0].mean() < tiles.ash[..., 0].mean() - 10
    assert not tiles.label_shift_px.any()
    options = ("--steps", 1, "--width", 4, "--synthetic-share", 0)
    assert contrail("train", tmp_path / "tiles", "--to", tmp_path / "net.onnx", *options).code == 0
    with pytest.raises(InputError, match="not an empty folder"):
        write_tiles(store, tmp_path / "tiles")
    assert write_tiles(store, tmp_path / "few", max_tiles=2) == 2

    scene.rename(moved)
    write_tiles(store, tmp_path / "again", imagery=[str(moved)])
    np.testing.assert_array_equal(read_tiles(tmp_path / "again").ash, tiles.ash)
    write_tiles(store, tmp_path / "rough")
    assert "JPEG" in caplog.text
    assert np.abs(read_tiles(tmp_path / "rough").ash.astype(int) - tiles.ash).mean() < 2
