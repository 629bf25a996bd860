"""Cut the integer layers out of a U-Net, in the form that detection/integer_layers.py runs."""

import base64
import tempfile
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
from onnx import TensorProto, helper, numpy_helper

from contrail_core.detection.onnx_inputs import IntegerLayers


def integer_layers(model: onnx.ModelProto, logit_shift: float) -> IntegerLayers:
    """Of a model that `in_integers` made."""
    graph = _as_onnxruntime_runs_it(model).graph
    constants = {each.name: numpy_helper.to_array(each) for each in graph.initializer}
    first, *_, last = (index for index, node in enumerate(graph.node) if node.op_type == "QLinearConv")
    nodes = list(graph.node[first : last + 1])
    stem, head = nodes[0], nodes[-1]
    _read_cells(stem, constants)
    nodes = [
        new for node in nodes for new in (_doubling(node, nodes, constants) if node.op_type == "Resize" else [node])
    ]
    used = dict.fromkeys(name for node in nodes for name in node.input if name in constants)
    layers = helper.make_graph(
        nodes,
        "integer layers",
        [helper.make_tensor_value_info("features", TensorProto.UINT8, None)],
        [helper.make_tensor_value_info(head.output[0], TensorProto.UINT8, None)],
        [numpy_helper.from_array(constants[name], name) for name in used],
    )
    versions = [helper.make_opsetid("", 17), helper.make_opsetid("com.microsoft", 1)]
    content = helper.make_model(layers, opset_imports=versions, ir_version=model.ir_version).SerializeToString()
    feature_step, feature_zero = (constants[name].item() for name in stem.input[1:3])
    logit_step, logit_zero = (constants[name].item() for name in head.input[6:8])
    return IntegerLayers(
        graph=base64.b64encode(content),
        feature_step=feature_step,
        feature_zero=feature_zero,
        logit_step=logit_step,
        lowest_logit=logit_shift - logit_zero * logit_step,
    )


def _as_onnxruntime_runs_it(model: onnx.ModelProto) -> onnx.ModelProto:
    """With each layer as one integer operator, and the channels last."""
    with tempfile.TemporaryDirectory() as folder:
        options = onnxruntime.SessionOptions()
        options.optimized_model_filepath, options.log_severity_level = str(Path(folder, "fused.onnx")), 3
        onnxruntime.InferenceSession(model.SerializeToString(), options, providers=["CPUExecutionProvider"])
        return onnx.load(options.optimized_model_filepath)


def _read_cells(stem: onnx.NodeProto, constants: dict[str, np.ndarray]) -> None:
    """Four by four pixels at every second one are two by two cells, whose many channels suit the processor better."""
    weights = constants[stem.input[3]]
    outputs, features = weights.shape[:2]
    by_cell = weights.reshape(outputs, features, 2, 2, 2, 2).transpose(0, 3, 5, 1, 2, 4)
    constants[stem.input[3]] = by_cell.reshape(outputs, 4 * features, 2, 2)
    stem.input[0] = "features"
    del stem.attribute[:]
    stem.attribute.append(helper.make_attribute("channels_last", 1))


def _doubling(
    resize: onnx.NodeProto, nodes: list[onnx.NodeProto], constants: dict[str, np.ndarray]
) -> list[onnx.NodeProto]:
    """Resize copies byte by byte. Tile copies whole pixels and rows, into the same order."""
    (name,) = resize.output
    skip = next(node.input[0] for node in nodes if name in node.input)
    constants["twice"] = np.array([1, 1, 2, 2])
    return [
        helper.make_node("Tile", [resize.input[0], "twice"], [f"{name}/tiled"]),
        helper.make_node("Shape", [skip], [f"{name}/shape"]),
        helper.make_node("Reshape", [f"{name}/tiled", f"{name}/shape"], [name]),
    ]
