"""A detector that the user gives as a function."""

import os

import numpy as np
import pytest

import contrail_core as cc
from contrail_core.base.frame import ash_rgb
from contrail_core.detection.function import FunctionDetector
from contrail_core.detection.tiling import map_contrails
from tests.detection.labelled import frame_of
from tests.read.imagery.cf_scenes import cf_scene


@pytest.fixture
def scene(tmp_path):
    cf_scene(frames=2).to_netcdf(tmp_path / "scene.nc")
    return tmp_path / "scene.nc"


@pytest.mark.parametrize("tile_px", [200, 2000])
def test_the_function_gets_whole_windows_of_ash_colours_and_they_leave_no_seam(tile_px):
    kelvin = np.random.default_rng(0).uniform(283, 287, (3, 300, 530))
    kelvin[:, :40, 500:] = np.nan
    frame = frame_of(*kelvin)

    def red_from_20_pixels_left(ash):
        assert (ash.shape, ash.dtype, np.isnan(ash).any()) == ((256, 256, 3), np.float32, False)
        return np.roll(ash[..., 0], 20, axis=1)

    found = map_contrails(frame, FunctionDetector(red_from_20_pixels_left), tile_px).probability
    np.testing.assert_array_equal(np.isnan(found), np.isnan(kelvin[0]))
    np.testing.assert_allclose(found[40:, 20:], ash_rgb(frame.kelvin)[40:, :-20, 0], atol=1e-6)


def test_the_cache_confuses_no_two_functions(scene):
    level = {}

    def everywhere(ash):
        return np.full(ash.shape[:2], level["now"])

    shipped = cc.detect(scene)
    for level["now"], steps in ((0.1, 25), (0.3, 75)):
        assert (cc.detect(scene, detector=everywhere).images[0].packed_probability == steps).all()
    again = cc.detect(scene)
    assert again.record.statistics["frames_from_cache"] == 2
    assert again.detections.equals(shipped.detections)


def test_a_torch_model_runs_on_dask_processes(scene, client, tmp_path):
    torch = pytest.importorskip("torch")
    # How much less red a pixel is than its surroundings.
    model = torch.nn.Sequential(torch.nn.Conv2d(3, 1, 15, padding=7, padding_mode="replicate"), torch.nn.Sigmoid())
    with torch.no_grad():
        model[0].weight[:], model[0].bias[:] = 0, -4
        model[0].weight[0, 0] = 100 / 15**2
        model[0].weight[0, 0, 7, 7] -= 100

    def predict(ash):
        import torch

        (tmp_path / f"{os.getpid()}.ran").touch()
        with torch.no_grad():
            return model(torch.from_numpy(ash).permute(2, 0, 1)[None])

    found = cc.detect(scene, detector=predict, client=client)
    assert set() < {int(file.stem) for file in tmp_path.glob("*.ran")} <= set(client.run(os.getpid).values())
    assert found.detections.equals(cc.detect(scene, detector=predict).detections)
    assert found.detections.length_km.tolist() == pytest.approx(
        cc.detect(scene).detections.length_km.tolist(), rel=0.15
    )
    found.to_store(tmp_path / "store")
    assert cc.open_store(tmp_path / "store").table("detections").origin.tolist() == ["function"] * 2


@pytest.mark.parametrize(
    ("detector", "cause"),
    [
        (lambda ash: ash, r"shape \(256, 256, 3\)"),
        (lambda ash: ash[..., 0] - 5, "apply a sigmoid"),
        (lambda ash: ash[..., 0] * np.nan, "from nan"),
        (lambda ash: {"out": ash}, "returns a dict"),
        ("duda", "is no function"),
    ],
)
def test_a_function_that_does_not_fit_is_refused(scene, detector, cause):
    with pytest.raises(cc.InputError, match=cause):
        cc.detect(scene, detector=detector)
