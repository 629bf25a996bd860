"""List the layers of a U-Net in integers, for detection/integer_unet.py to run."""

import base64
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import onnx
import onnxruntime

from contrail_core.detection.integer_weights import Addition, IntegerWeights, Layer


def integer_weights(model: onnx.ModelProto, logit_shift: float) -> IntegerWeights:
    """Of a model that `in_integers` made."""
    graph = _fused(model).graph
    constants = {each.name: onnx.numpy_helper.to_array(each) for each in graph.initializer}
    convolutions = [node for node in graph.node if node.op_type == "QLinearConv"]
    feature_step, feature_zero = (constants[name].item() for name in convolutions[0].input[1:3])
    return IntegerWeights(
        feature_step=feature_step,
        lowest_feature=-feature_zero,
        layers=tuple(_layer(node, graph.node, constants) for node in convolutions),
        logit_step=constants[convolutions[-1].input[6]].item(),
        logit_shift=logit_shift,
    )


def _fused(model: onnx.ModelProto) -> onnx.ModelProto:
    """As onnxruntime runs it: each convolution or sum is one operator, whose clipping stands for the ReLU."""
    with tempfile.TemporaryDirectory() as folder:
        options = onnxruntime.SessionOptions()
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_EXTENDED
        options.optimized_model_filepath, options.intra_op_num_threads = str(Path(folder, "fused.onnx")), 1
        options.log_severity_level = 3
        onnxruntime.InferenceSession(model.SerializeToString(), options, providers=["CPUExecutionProvider"])
        return onnx.load(options.optimized_model_filepath)


def _layer(convolution: onnx.NodeProto, nodes: Sequence[onnx.NodeProto], constants: dict[str, np.ndarray]) -> Layer:
    input_step, _, weights, weight_steps, _, step, zero, bias = (constants[name] for name in convolution.input[1:])
    (output,) = convolution.output
    doubled = next((node.output[0] for node in nodes if node.op_type == "Resize" and node.input[0] == output), None)
    adding = next((node for node in nodes if node.op_type == "QLinearAdd" and node.input[3] in (output, doubled)), None)
    return Layer(
        kind="up" if doubled else "residual" if adding else "head" if weights.shape[-1] == 1 else "down",
        shape=weights.shape,
        weight_bytes=base64.b64encode(weights.tobytes()),
        bias=bias.tolist(),
        scale=(input_step * weight_steps / step).tolist(),
        low=-int(zero),
        high=255 - int(zero),
        addition=_addition(adding, constants) if adding else None,
    )


def _addition(adding: onnx.NodeProto, constants: dict[str, np.ndarray]) -> Addition:
    skip_step, own_step, step, zero = (constants[adding.input[place]] for place in (1, 4, 6, 7))
    return Addition(float(own_step / step), float(skip_step / step), -int(zero), 255 - int(zero))
