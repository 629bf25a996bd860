"""A trained network in 8-bit integers, which runs nearly twice as fast and scores the same."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import onnx
import torch
from onnxruntime import InferenceSession
from onnxruntime.quantization import CalibrationDataReader, QuantType, quant_pre_process, quantize_static
from scipy.special import logit

from contrail_core.training.calibration import TILE_SIZE_KM
from contrail_core.training.tiles import Tiles
from contrail_core.training.unet import with_footprint

_SAMPLE_TILES = 32
_LOGIT_RANGE = {"rmin": np.float32(-12), "rmax": np.float32(8)}  # steps are not wasted where the answer is certain
_ORIGINAL = "float_model"


class _Samples(CalibrationDataReader):
    def __init__(self, images: np.ndarray) -> None:
        self._inputs = ({"image": image[None]} for image in images)

    def get_next(self) -> dict[str, np.ndarray] | None:
        return next(self._inputs, None)


def in_integers(model: onnx.ModelProto, tiles: Tiles) -> onnx.ModelProto:
    """Fitted to some tiles, from the emptiest to the most crowded. The original rides along, for more training."""
    evenly = np.unique(np.linspace(0, len(tiles) - 1, _SAMPLE_TILES).round().astype(int))
    ash = torch.tensor(tiles.ash[tiles.contrail_pixels.argsort(kind="stable")[evenly]]).permute(0, 3, 1, 2) / 255
    images = with_footprint(ash, TILE_SIZE_KM).contiguous().numpy()
    # Rounding moves all logits a little one way, which would change how much is marked.
    exact, rounded = (_logits(each, images) for each in (model, _convert(model, images, logit_shift=0)))
    near_the_cut = np.abs(exact) < 2
    result = _convert(model, images, float((exact - rounded)[near_the_cut].mean()) if near_the_cut.any() else 0)
    original_bytes = np.frombuffer(model.SerializeToString(), np.uint8)
    result.graph.initializer.append(onnx.numpy_helper.from_array(original_bytes, _ORIGINAL))
    return result


def _convert(model: onnx.ModelProto, images: np.ndarray, logit_shift: float) -> onnx.ModelProto:
    """The layers from the first convolution to the last, each with the range that its values have on the images."""
    with tempfile.TemporaryDirectory() as folder, _without_log():
        original, folded, converted = (Path(folder, name) for name in ("original.onnx", "folded.onnx", "integers.onnx"))
        onnx.save(model, original)
        quant_pre_process(original, folded, skip_symbolic_shape=True)
        model = onnx.load(folded)
        nodes = model.graph.node
        first, *_, last = (index for index, node in enumerate(nodes) if node.op_type == "Conv")
        bias = next(each for each in model.graph.initializer if each.name == nodes[last].input[2])
        bias.CopyFrom(onnx.numpy_helper.from_array(onnx.numpy_helper.to_array(bias) + logit_shift, bias.name))
        onnx.save(model, folded)
        quantize_static(
            folded,
            converted,
            _Samples(images),
            nodes_to_quantize=[node.name for node in nodes[first : last + 1]],
            activation_type=QuantType.QUInt8,
            per_channel=True,
            reduce_range=True,  # weights of seven bits, since eight overflow on processors without VNNI
            extra_options={"CalibMovingAverage": True, "TensorQuantOverrides": {nodes[last].output[0]: [_LOGIT_RANGE]}},
        )
        return onnx.load(converted)


def _logits(model: onnx.ModelProto, images: np.ndarray) -> np.ndarray:
    session = InferenceSession(model.SerializeToString(), providers=["CPUExecutionProvider"])
    return logit(np.stack([session.run(None, {"image": image[None]})[0] for image in images]).clip(1e-6, 1 - 1e-6))


def in_floats(model: onnx.ModelProto) -> onnx.ModelProto:
    """What `in_integers` was given, or else the model itself."""
    for each in model.graph.initializer:
        if each.name == _ORIGINAL:
            return onnx.load_from_string(each.raw_data)
    return model


@contextmanager
def _without_log() -> Iterator[None]:
    """The converter writes its advice to the root logger, and would give that a handler if it had none."""
    root, handler = logging.getLogger(), logging.NullHandler()
    root.addHandler(handler)
    try:
        yield
    finally:
        root.removeHandler(handler)
