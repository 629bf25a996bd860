import numpy as np
import onnx
import pytest
import torch

from contrail_core.detection.network import SHIPPED_WEIGHTS, NetworkDetector
from contrail_core.detection.onnx_model import OnnxModel
from contrail_core.training.calibration import predict_logits
from contrail_core.training.onnx_file import TrainedNetwork, read_onnx, write_onnx
from contrail_core.training.resnet import ResNetTeacher
from contrail_core.training.tiles import as_frame, read_tiles
from contrail_core.training.unet import ALIGNMENT_PX, MARGIN_PX, UNet


@pytest.mark.parametrize(
    "make", [lambda: UNet(16), lambda: UNet(16, True), ResNetTeacher], ids=["plain", "symmetric", "teacher"]
)
def test_no_pixel_beyond_the_margin_has_any_effect(make):
    torch.manual_seed(0)
    network, reach = make().eval(), 0
    ash = torch.rand(1, 4, 192, 192, requires_grad=True)
    logits = network(ash)
    for at in range(96, 96 + ALIGNMENT_PX):
        (gradient,) = torch.autograd.grad(logits[0, 0, at, at], ash, retain_graph=True)
        reach = max(reach, (gradient[0].abs().sum(0).nonzero() - at).abs().max())
    assert network.margin_px - 2 * ALIGNMENT_PX < reach <= network.margin_px


def test_onnxruntime_agrees_with_torch_and_the_weights_come_back(tmp_path):
    trained = TrainedNetwork(UNet(8).eval(), 3.5, ({"steps": 7},))
    write_onnx(trained, tmp_path / "net.onnx")
    ash = torch.rand(1, 4, 40, 72)
    ash[:, :3, 10:12] = torch.nan
    ash[:, 3] = 0.5  # a footprint of 4.5 km, which adds 0.4
    expected = (trained.network(ash) + 3.9).sigmoid().detach()[0] * ~ash[0, :1].isnan()
    answer = OnnxModel("net.onnx", (tmp_path / "net.onnx").read_bytes()).predict(ash[0].numpy())
    np.testing.assert_allclose(answer.layers, expected.numpy(), atol=1e-5)
    again = read_onnx(tmp_path / "net.onnx")
    assert (again.logit_shift, again.runs) == (3.5, trained.runs)
    assert torch.equal(again.network(ash), trained.network(ash))


def test_in_integers_a_network_marks_nearly_the_same_pixels_and_keeps_its_weights(tile_folder, tmp_path):
    trained, tiles = read_onnx(SHIPPED_WEIGHTS), read_tiles(tile_folder)
    write_onnx(trained, tmp_path / "net.onnx", integers_fitted_to=tiles)
    assert "QuantizeLinear" in {node.op_type for node in onnx.load(tmp_path / "net.onnx").graph.node}
    model = OnnxModel("net.onnx", (tmp_path / "net.onnx").read_bytes())
    marked = np.stack([model.predict(model.metadata.image_of(as_frame(ash))).layers[0] >= 0.5 for ash in tiles.ash])
    expected = predict_logits(trained.network, tiles) + trained.logit_shift >= 0
    assert 2 * (marked & expected).sum() / (marked.sum() + expected.sum()) > 0.96
    assert torch.equal(read_onnx(tmp_path / "net.onnx").network.head.weight, trained.network.head.weight)


def test_the_shipped_weights_can_be_trained_further():
    assert read_onnx(SHIPPED_WEIGHTS).runs
    assert NetworkDetector().margin_px == MARGIN_PX
