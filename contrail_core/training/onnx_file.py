"""Write a trained network as ONNX, and read one back to train it further."""

import io
import json
import warnings
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import onnx
import torch
from google.protobuf.message import DecodeError
from torch import Tensor, nn

from contrail_core.base.errors import InputError
from contrail_core.base.files import written_whole
from contrail_core.detection.onnx_inputs import ASH_CHANNELS
from contrail_core.training.calibration import COARSE_SHIFT_PER_KM, REGIONAL_WEIGHT, TILE_SIZE_KM
from contrail_core.training.integers import in_floats, in_integers
from contrail_core.training.resnet import ResNetTeacher
from contrail_core.training.tiles import Tiles
from contrail_core.training.unet import ALIGNMENT_PX, FOOTPRINT_RANGE_KM, UNet

Network = UNet | ResNetTeacher


@dataclass(frozen=True)
class TrainedNetwork:
    network: Network
    logit_shift: float
    runs: tuple[dict[str, Any], ...]  # what each run that went into it did, oldest first


class _Calibrated(nn.Module):
    def __init__(self, trained: TrainedNetwork) -> None:
        super().__init__()
        self.network, self.shift = deepcopy(trained.network).to("cpu"), trained.logit_shift

    def forward(self, image: Tensor) -> Tensor:
        low_km, high_km = FOOTPRINT_RANGE_KM
        coarser_km = (image[:, 3:] * (high_km - low_km) + (low_km - TILE_SIZE_KM)).relu()
        return (self.network(image) + COARSE_SHIFT_PER_KM * coarser_km + self.shift).sigmoid()


def write_onnx(trained: TrainedNetwork, path: Path, integers_fitted_to: Tiles | None = None) -> None:
    """With tiles, on which to measure the range of each layer's values, the network is written in 8-bit integers."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # The tracing exporter is deprecated, but its successor needs onnxscript and renames the weights.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            _Calibrated(trained).eval(),
            (torch.zeros(1, 4, 64, 64),),
            buffer,
            input_names=["image"],
            output_names=["probability"],
            dynamic_axes={name: {0: "batch", 2: "y", 3: "x"} for name in ("image", "probability")},
            opset_version=17,
            do_constant_folding=False,  # keeps batch normalisation apart, for read_onnx; onnxruntime folds it
            dynamo=False,
        )
    model = onnx.load_from_string(buffer.getvalue())
    entries = {
        "channels": json.dumps([channel.model_dump(mode="json", exclude_none=True) for channel in ASH_CHANNELS]),
        "footprint_km": json.dumps(FOOTPRINT_RANGE_KM),
        "output": "probability",
        "missing_pixels": "nan",
        "margin_px": str(trained.network.margin_px),
        "alignment_px": str(ALIGNMENT_PX),
        "regional_weight": str(REGIONAL_WEIGHT),
        "logit_shift": str(trained.logit_shift),
        "training": json.dumps(trained.runs),
    }
    onnx.helper.set_model_props(model, entries)
    if integers_fitted_to is not None:
        model = in_integers(model, integers_fitted_to)
        onnx.helper.set_model_props(model, entries)
    with written_whole(path) as scratch:
        scratch.write_bytes(model.SerializeToString())


def read_onnx(path: Path) -> TrainedNetwork:
    cure = "Give an ONNX file that contrail train wrote."
    try:
        model = in_floats(onnx.load_from_string(path.read_bytes()))
        weights = {each.name: torch.tensor(onnx.numpy_helper.to_array(each)) for each in model.graph.initializer}
        # The exporter stores equal tensors once.
        for node in model.graph.node:
            if node.op_type == "Identity" and node.input[0] in weights:
                weights[node.output[0]] = weights[node.input[0]]
        network = _network_for(weights)
        for name, tensor in network.state_dict().items():
            if tensor.is_floating_point():
                tensor.copy_(weights[f"network.{name}"])
        entries = {entry.key: entry.value for entry in model.metadata_props}
        return TrainedNetwork(network.eval(), float(entries["logit_shift"]), tuple(json.loads(entries["training"])))
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror}).", cure) from error
    except (DecodeError, KeyError, RuntimeError, ValueError) as error:
        raise InputError(path, "does not hold the network of contrail train.", cure) from error


def _network_for(weights: dict[str, Tensor]) -> Network:
    if "network.conv1.weight" in weights:
        return ResNetTeacher()
    _, width, size, _ = weights["network.down.1.0.0.weight"].shape
    return UNet(width, symmetric=size == 2)
