from dataclasses import replace

import numpy as np
import pytest
import torch
from PIL import Image
from scipy import constants

from contrail_core.base.errors import InputError
from contrail_core.base.frame import ASH_BANDS, ash_rgb
from contrail_core.base.geometry.extent import Box
from contrail_core.base.geometry.footprint import PixelFootprint
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.sensors import SENSORS
from contrail_core.simulation.coarse import as_measured
from contrail_core.training import scenes
from contrail_core.training.batches import CropSource, draw_batch
from contrail_core.training.calibration import best_shift, dice
from contrail_core.training.coarse import coarsen
from contrail_core.training.plumes import Plume, simulate_plumes
from contrail_core.training.tiles import (
    as_frame,
    is_contrail,
    kelvin_from_ash,
    read_tiles,
    read_unlabelled,
    split_tiles,
    to_bytes,
)


@pytest.fixture(scope="module")
def plumes():
    return simulate_plumes(np.random.default_rng(0), atmospheres=1, flights=10)


def write_record(folder, **masks):
    folder.mkdir(parents=True)
    for band, kelvin in {11: 272.0, 14: 273.0, 15: 272.0}.items():
        frames = np.full((256, 256, 8), 200, "f4")
        frames[..., 4] = kelvin
        np.save(folder / f"band_{band}.npy", frames)
    for name, mask in masks.items():
        np.save(folder / f"human_{name}_masks.npy", mask)


def test_the_kaggle_layout_gives_the_labelled_frame_and_soft_labels_and_never_validation(tmp_path):
    votes = np.zeros((256, 256, 1, 4), "i4")
    votes[0, :5, 0] = np.tri(5, 4, -1)
    majority = (votes.sum(-1) > 2).astype("i4")
    write_record(tmp_path / "train/1", individual=votes, pixel=majority)
    write_record(tmp_path / "train/2", pixel=majority)
    write_record(tmp_path / "validation/3", pixel=majority)
    tiles = read_tiles(tmp_path)
    assert tiles.ash[:, 9, 9].tolist() == [[128, 142, 128]] * 2
    assert tiles.label[:, 0, :5].tolist() == [[0, 64, 128, 191, 255], [0, 0, 0, 255, 255]]
    assert tiles.contrail_pixels.tolist() == [2, 2]
    frames = read_unlabelled(tmp_path)
    assert frames.shape == (16, 256, 256, 3)
    np.testing.assert_array_equal(frames[4], tiles.ash[0])


@pytest.mark.parametrize(("mode", "value"), [("1", 1), ("L", 1), ("L", 255), ("RGB", (255, 255, 255))])
def test_a_mask_is_read_however_it_was_saved(tmp_path, mode, value):
    Image.new("RGBA", (256, 256)).save(tmp_path / "a.png")
    Image.new(mode, (256, 256), value).save(tmp_path / "a.mask.png")
    assert (read_tiles(tmp_path).label == 255).all()


def test_what_was_erased_to_transparent_is_no_contrail(tmp_path):
    Image.new("RGB", (256, 256)).save(tmp_path / "a.png")
    Image.new("RGBA", (256, 256), (255, 255, 255, 0)).save(tmp_path / "a.mask.png")
    assert not read_tiles(tmp_path).label.any()


def test_bad_tiles_are_named(tmp_path):
    with pytest.raises(InputError, match="holds no tiles"):
        read_tiles(tmp_path)
    Image.new("RGB", (100, 256)).save(tmp_path / "a.png")
    with pytest.raises(InputError, match=r"a\.mask\.png"):
        read_tiles(tmp_path)
    Image.new("1", (100, 256)).save(tmp_path / "a.mask.png")
    with pytest.raises(InputError, match=r"shape \(256, 100, 3\)"):
        read_tiles(tmp_path)


def test_held_out_tiles_are_not_learnt_from(tile_folder):
    kept, held_out = split_tiles(read_tiles(tile_folder), 0.5)
    assert (len(kept), len(held_out), np.count_nonzero(held_out.contrail_pixels)) == (3, 3, 2)
    assert len({ash.tobytes() for ash in (*kept.ash, *held_out.ash)}) == 6


@pytest.mark.parametrize(("shifted", "on_the_image"), [(None, True), (True, True), (False, False)])
def test_labels_lie_on_the_image_however_a_crop_is_turned_if_their_shift_is_known(tile_folder, shifted, on_the_image):
    batch = draw_batch([CropSource(read_tiles(tile_folder, shifted))] * 48, np.random.default_rng(0))
    offsets = []
    for ash, label in zip(batch.ash.numpy(), batch.label.numpy()[:, 0], strict=True):
        if label.sum() > 100 and not np.isnan(ash).any():
            slopes = np.gradient(ash[1])
            # The shift that best lays the image on the label, to first order.
            design = np.column_stack([each.ravel() for each in (ash[1] - ash[1].mean(), *slopes)])
            scale, *shift = np.linalg.lstsq(design, label.ravel(), rcond=0.05)[0]
            offsets.append(np.hypot(*shift) / abs(scale))
    assert len(offsets) > 10
    assert (np.median(offsets) < 0.08) == on_the_image


def test_a_coarse_crop_is_what_the_simulator_makes_of_it_and_a_gap_leaves_no_mark(tile_folder):
    tile, rng = read_tiles(tile_folder).ash[1, 80:176, 80:176], np.random.default_rng(0)
    sensor = SENSORS["abi"]._replace(nadir_pixel_km=3.0, noise_k=0)
    frame = replace(
        as_frame(tile), grid=Grid.covering(Box(30, 40, 33, 43)).crop(slice(96), slice(96)), satellite_longitude=0
    )
    frame = as_measured(frame, sensor, rng)
    footprint = PixelFootprint(*(np.full(16, value) for value in frame.pixel_footprint(48, 48)))
    crops = (torch.tensor(tile).permute(2, 0, 1) / 255).repeat(16, 1, 1, 1)
    crops[..., :4, :] = torch.nan
    coarse = coarsen(crops, [sensor] * 16, footprint, rng).mean(0).permute(1, 2, 0).numpy()
    assert np.isnan(coarse[:4]).all()
    expected = ash_rgb(frame.kelvin)[4:]
    assert np.abs(coarse[4:] - expected).mean() < 0.3 * np.abs(tile[4:] / 255 - expected).mean()


def test_calibration_finds_a_known_bias(tile_folder):
    tiles = read_tiles(tile_folder).select(np.arange(1))
    rows, columns = np.indices((256, 256)) - 128
    logits = (1.5 - np.abs(rows * np.cos(0.3) - columns * np.sin(0.3)))[None] - 1.2
    assert best_shift(logits, tiles) == pytest.approx(1.2, abs=0.2)
    assert dice(logits, tiles, best_shift(logits, tiles)) > 0.98 > 0.5 > dice(logits, tiles, 0)


def test_cocip_plumes_widen_and_thin_with_age(plumes):
    young, old = ([p for p in plumes if low < p.age_s / 60 < low + 30] for low in (10, 80))
    assert 0.5 < np.median([p.width_km.mean() for p in young]) < np.median([p.width_km.mean() for p in old]) / 2 < 15
    assert 0.02 < np.median([p.optical_depth.mean() for p in plumes]) < 0.4


def test_ice_cloud_follows_plancks_law():
    def radiance(kelvin, wavelength_m):
        return 1 / np.expm1(constants.h * constants.c / (wavelength_m * constants.k * kelvin))

    seen = scenes.add_ice_cloud(np.full((3, 1, 1), 290.0), np.log(2), 220.0, ratio_12=2, ratio_8=0).ravel()
    assert seen[0] == pytest.approx(290)
    assert radiance(seen[1], 11.2e-6) == pytest.approx((radiance(290, 11.2e-6) + radiance(220, 11.2e-6)) / 2, 1e-4)
    assert radiance(seen[2], 12.3e-6) == pytest.approx((radiance(290, 12.3e-6) + 3 * radiance(220, 12.3e-6)) / 4, 1e-4)


def test_overlapping_contrails_are_capped():
    np.testing.assert_allclose(scenes.cap_absorption(np.array([0.02, 50])), [0.02, scenes.ABSORPTION_CAP], rtol=1e-2)


def test_colours_survive_the_way_through_kelvin():
    ash = np.random.default_rng(0).integers(256, size=(9, 9, 3), dtype=np.uint8)
    kelvin = dict(zip(ASH_BANDS, kelvin_from_ash(ash), strict=True))
    np.testing.assert_array_equal(to_bytes(ash_rgb(kelvin)), ash)


def test_a_synthetic_label_is_half_a_pixel_off_like_the_real_ones():
    plume = Plume(np.array([0, 400.0]), np.zeros(2), np.full(2, 0.1), np.full(2, 0.2), 600)
    trail = scenes.lay_trail(plume, 128 + 128j, 0.1, 1.0, 1.0, np.random.default_rng(0))
    rows, columns = np.divmod(trail.pixels, 256)
    across = rows * np.cos(0.1) - columns * np.sin(0.1)
    offset = np.average(across, weights=trail.label) - np.average(across, weights=trail.core)
    assert offset == pytest.approx(0.5 * (np.cos(0.1) - np.sin(0.1)), abs=0.05)


def test_each_contrail_has_its_own_mask_and_is_darker_than_the_sky(plumes):
    rng, sea = np.random.default_rng(1), np.full((256, 256, 3), (90, 170, 190), np.uint8)
    drawn = [scenes.draw_scene(sea, plumes, rng) for _ in range(6)]
    assert any((is_contrail(scene.masks).sum(axis=0) > 1).any() for scene in drawn)
    greens = [scene.ash[is_contrail(mask), 1].mean() for scene in drawn for mask in scene.masks]
    assert len(greens) > 20
    assert np.median(greens) < 160
