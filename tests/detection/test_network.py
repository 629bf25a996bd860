import json
import pickle

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper

from contrail_core import open_store
from contrail_core.base.errors import InputError
from contrail_core.base.frame import ASH_BANDS, Band, ash_rgb
from contrail_core.base.settings.detection import DetectionSettings
from contrail_core.detection.interface import Instance
from contrail_core.detection.network import SHIPPED_WEIGHTS, NetworkDetector
from contrail_core.detection.onnx_inputs import ASH_CHANNELS
from contrail_core.detection.onnx_instances import merge_instances
from contrail_core.detection.regional_evidence import weigh_by_region
from contrail_core.detection.separate import separate_contrails
from contrail_core.detection.tiling import map_contrails
from tests.detection.labelled import frame_of, validation_dice
from tests.read.imagery.cf_scenes import cf_scene

SHAPE = (150, 203)
FREE = ("batch", 3, "y", "x")


def across(angle_deg, row=75.0, column=100.0):
    rows, columns = np.indices(SHAPE)
    return (rows - row) * np.cos(np.radians(angle_deg)) - (columns - column) * np.sin(np.radians(angle_deg))


def sea_with(*lines, missing=None):
    ice = sum((np.exp(-0.5 * (line / 1.1) ** 2) for line in lines), np.zeros(SHAPE))
    noise = np.random.default_rng(0).normal(0, 0.05, (3, *SHAPE))
    bands = np.array([286 - 2.5 * ice, 288 - 4 * ice, 286 - 4.9 * ice]) + noise
    if missing is not None:
        bands[:, missing] = np.nan
    return frame_of(*bands)


def probability_of(frame, model=None, tile_px=1024):
    return map_contrails(frame, NetworkDetector(model), tile_px).probability


def test_the_shipped_weights_are_small_and_travel_with_the_detector():
    assert len(SHIPPED_WEIGHTS.read_bytes()) <= 5e6
    assert NetworkDetector().bands == ASH_BANDS
    assert SHIPPED_WEIGHTS.read_bytes() in pickle.dumps(NetworkDetector())


def test_the_channels_are_the_ash_colours():
    kelvin = frame_of(*np.random.default_rng(0).uniform(230, 310, (8, 8)) + np.arange(3)[:, None, None]).kelvin
    scaled = np.stack([channel.scale(kelvin) for channel in ASH_CHANNELS], axis=-1)
    np.testing.assert_allclose(scaled, ash_rgb(kelvin), atol=1e-6)


@pytest.mark.parametrize("angle_deg", [3, 45, 88, 135])
def test_the_mask_lies_on_the_contrail(angle_deg):
    line = across(angle_deg)
    probability = probability_of(sea_with(line))
    assert (probability[np.abs(line) < 0.5] >= 0.5).mean() > 0.9
    assert probability[np.abs(line) > 4].max() < 0.5
    assert abs(np.average(line, weights=probability * (np.abs(line) < 4))) < 0.2


@pytest.mark.parametrize("angle_deg", [20, 45, 90])
def test_a_crossing_is_two_contrails(angle_deg):
    probability = probability_of(sea_with(across(10), across(10 + angle_deg)))
    found = separate_contrails(probability, 2.0, DetectionSettings())
    assert len(found) == 2
    assert all(np.hypot(np.ptp(each.rows), np.ptp(each.columns)) > 140 for each in found)


def test_missing_pixels_give_no_line():
    missing = (np.abs(across(0, row=30)) < 0.5) | (np.abs(across(20)) < 1.5) | (across(-50, column=170) > 0)
    probability = probability_of(sea_with(missing=missing))
    assert np.nanmax(probability) < 0.25
    np.testing.assert_array_equal(np.isnan(probability), missing)


def test_the_tile_size_leaves_no_trace():
    frame = sea_with(across(30), across(100), missing=across(-50, column=170) > 0)
    np.testing.assert_allclose(probability_of(frame, tile_px=56), probability_of(frame), atol=1e-5)


def test_the_first_pass_spares_the_network_an_even_sky_and_changes_no_contrail():
    frame, detector = sea_with(across(90, column=20)), NetworkDetector()
    found = map_contrails(frame, detector, 1024).probability
    detector.least_contrast_k = 0
    whole = map_contrails(frame, detector, 1024).probability
    assert not found[:, 96:].any()
    assert whole[:, 96:].any()
    np.testing.assert_allclose(found[:, :64], whole[:, :64], atol=1e-4)


def test_the_shipped_network_cannot_saturate_on_processors_without_vnni():
    """AVX2 adds two products of a byte and a weight in 16 signed bits."""
    graph = onnx.load_from_string(SHIPPED_WEIGHTS.read_bytes()).graph
    kernels = [numpy_helper.to_array(each) for each in graph.initializer if each.data_type == TensorProto.INT8]
    assert 0 < 2 * 255 * max(np.abs(kernel.astype(int)).max() for kernel in kernels) < 2**15


def test_a_doubtful_line_counts_beside_a_sure_one_and_not_alone():
    probability = np.zeros((101, 900), "f4")
    probability[20:23, :100] = probability[20:23, 800:] = 0.5
    probability[60:63, :100] = 1
    weighed = weigh_by_region(probability, 1.3)
    assert weighed[21, 850] < 0.4 < 0.6 < weighed[21, 50]
    assert (weighed[61, 50], weighed[40, 50]) == (1, 0)


def test_real_contrails_are_found(real_data):
    assert validation_dice(real_data, NetworkDetector()) >= 0.54


def save_model(folder, nodes, outputs, shape=FREE, constants=None, kind=TensorProto.FLOAT, **metadata):
    graph = helper.make_graph(
        nodes,
        "own",
        [helper.make_tensor_value_info("image", kind, shape)],
        [helper.make_tensor_value_info(name, kind, None) for name in outputs],
        [numpy_helper.from_array(np.asarray(value), name) for name, value in (constants or {}).items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    helper.set_model_props(model, metadata)
    onnx.save(model, folder / "mon modèle.onnx")
    return str(folder / "mon modèle.onnx")


def node(operation, inputs, output, **attributes):
    return helper.make_node(operation, inputs.split(), [output], **attributes)


MEAN = node("ReduceMean", "image", "mean", axes=[-3])


def mean_colour(frame):
    return ash_rgb(frame.kelvin).mean(axis=-1)


@pytest.mark.parametrize("shape", [FREE, (3, "y", "x"), (1, 3, 64, 64), (1, 3, 48, 80), (1, 3, 256, 256)])
def test_a_model_without_metadata_gets_the_ash_colours_whatever_its_input_size(tmp_path, shape):
    frame = sea_with(across(30), missing=across(90) > 80)
    found = probability_of(frame, save_model(tmp_path, [MEAN], ["mean"], shape), tile_px=100)
    np.testing.assert_allclose(found, mean_colour(frame), atol=1e-6)


def test_a_model_of_fixed_size_has_no_seams(tmp_path):
    blur = node("AveragePool", "mean", "blurred", kernel_shape=[9, 9], pads=[4] * 4)
    frame = sea_with(across(30))
    fixed, free = (
        probability_of(frame, save_model(tmp_path, [MEAN, blur], ["blurred"], shape), tile_px=100)
        for shape in ((1, 3, 64, 64), FREE)
    )
    np.testing.assert_allclose(fixed, free, atol=1e-6)


def test_metadata_choose_the_channels_and_declare_logits(tmp_path):
    channels = json.dumps([{"band_um": 10.8, "minus_um": 12.0, "range_k": [2.5, 3], "clip": False}])
    same = [node("Identity", "image", "logits")]
    model = save_model(tmp_path, same, ["logits"], (1, 1, "y", "x"), channels=channels, output="logits")
    frame = sea_with(across(30))
    difference_k = frame.kelvin[Band.WINDOW] - frame.kelvin[Band.DIRTY_WINDOW]
    assert NetworkDetector(model).bands == (Band.WINDOW, Band.DIRTY_WINDOW)
    np.testing.assert_allclose(probability_of(frame, model), 1 / (1 + np.exp(5 - 2 * difference_k)), atol=1e-5)


def test_two_classes_at_twice_the_resolution(tmp_path):
    nodes = [
        MEAN,
        node("Sub", "one mean", "clear"),
        node("Concat", "clear mean", "classes", axis=1),
        helper.make_node("Resize", ["classes", "", "scales"], ["fine"]),
    ]
    model = save_model(tmp_path, nodes, ["fine"], constants={"one": np.float32(1), "scales": np.float32([1, 1, 2, 2])})
    frame = sea_with(across(30))
    np.testing.assert_allclose(probability_of(frame, model), mean_colour(frame), atol=1e-6)


def test_instance_masks_are_merged_across_tiles_and_a_crossing_stays_two(tmp_path):
    """Each colour of this model's input is one instance, and the third has a low score."""
    nodes = [node("Transpose", "image", "masks", perm=[1, 0, 2, 3]), node("Identity", "fixed", "scores")]
    constants = {"fixed": np.float32([0.9, 0.7, 0.2])}
    model = save_model(tmp_path, nodes, ["scores", "masks"], constants=constants, margin_px="8", alignment_px="1")
    first, second = np.abs(across(10)) < 1.5, np.abs(across(30)) < 1.5
    window = np.full(SHAPE, 290.0)
    found = map_contrails(frame_of(window + 4 - 9 * second, window, window - 4 + 6 * first), NetworkDetector(model), 50)
    assert sorted((round(each.score, 2), len(each.rows)) for each in found.instances) == [
        (0.7, second.sum()),
        (0.9, first.sum()),
    ]
    np.testing.assert_allclose(found.probability, np.maximum(0.9 * first, 0.7 * second), atol=1e-6)


def test_small_masks_are_placed_in_their_boxes(tmp_path):
    given = {
        "masks": np.ones((1, 1, 28, 28), "f4"),
        "scores": np.float32([0.8]),
        "boxes": np.float32([[10, 20, 60, 23]]),
    }
    nodes = [node("Identity", f"_{name}", name) for name in given]
    model = save_model(tmp_path, nodes, given, constants={f"_{name}": value for name, value in given.items()})
    expected = np.zeros(SHAPE)
    expected[20:23, 10:60] = 0.8
    np.testing.assert_allclose(probability_of(sea_with(), model), expected, atol=1e-6)


def test_a_model_may_find_no_instance(tmp_path):
    given = {"_masks": np.ones((0, 1, 28, 28), "f4"), "_scores": np.ones(0, "f4")}
    model = save_model(tmp_path, [node("Identity", n, n[1:]) for n in given], ["masks", "scores"], constants=given)
    found = map_contrails(sea_with(), NetworkDetector(model), 100)
    assert found.instances == ()
    assert not found.probability.any()


def test_contrails_side_by_side_are_not_merged():
    upper, lower = (Instance(*np.nonzero(np.abs(across(0, row)) < 1.5), 0.9) for row in (50, 52))
    assert len(merge_instances([upper, lower])) == 2
    assert len(merge_instances([upper, lower, upper])) == 2


@pytest.mark.parametrize(
    ("nodes", "options", "cause"),
    [
        ([MEAN], {"shape": (1, 5, "y", "x")}, "takes 5 channels"),
        ([MEAN], {"shape": (1, "y", "x", 3)}, "channels last"),
        ([MEAN], {"shape": (8, 3, "y", "x")}, "exactly 8"),
        ([node("Identity", "image", "out")], {"shape": (1, 10)}, r"shape \[1, 10\]"),
        ([node("Identity", "image", "out")], {"kind": TensorProto.UINT8}, "uint8"),
        ([node("Identity", "image", "out")], {}, r"gives `out` of shape \(1, 3, 64, 96\)"),
        ([node("GlobalAveragePool", "image", "out")], {}, r"shape \(1, 3, 1, 1\)"),
        ([MEAN, node("Neg", "mean", "out")], {}, "not probabilities"),
        ([MEAN, node("Neg", "mean", "negative"), node("Sqrt", "negative", "out")], {}, "NaN"),
        ([MEAN], {"channels": "ash"}, "unusable metadata, at channels"),
        ([MEAN], {"channels": '[{"band_um": 3.9, "range_k": [0, 1]}]'}, "must be one of 6.2"),
        ([MEAN], {"margin_px": "-1"}, "at margin_px"),
    ],
)
def test_a_model_that_does_not_fit_is_refused(tmp_path, nodes, options, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        NetworkDetector(save_model(tmp_path, nodes, nodes[-1].output, **options))
    assert "mon modèle.onnx" in refusal.value.source
    assert "Expected an ONNX model" in refusal.value.cure


@pytest.mark.parametrize("content", [None, b"", b"not a model", SHIPPED_WEIGHTS.read_bytes()[:5000]], ids=range(4))
def test_a_file_that_is_no_model_is_refused(tmp_path, content):
    if content is not None:
        (tmp_path / "model.onnx").write_bytes(content)
    with pytest.raises(InputError, match=r"does not exist|is not a self-contained ONNX model"):
        NetworkDetector(str(tmp_path / "model.onnx"))


def test_a_users_instances_go_from_the_command_line_into_a_store(contrail, tmp_path):
    given = {
        "masks": np.ones((2, 1, 28, 28), "f4"),
        "scores": np.float32([0.8, 0.9]),
        "boxes": np.float32([[10, 20, 60, 23], [10, 40, 13, 43]]),
    }
    nodes = [node("Identity", f"_{name}", name) for name in given]
    model = save_model(tmp_path, nodes, given, constants={f"_{name}": value for name, value in given.items()})
    cf_scene(frames=1).to_netcdf(tmp_path / "scene.nc")
    assert contrail("detect", tmp_path / "scene.nc", "--model", model, "--out", tmp_path / "s").code == 0
    (long_one,) = open_store(tmp_path / "s").table("detections").itertuples()
    assert (long_one.score, long_one.length_km) == pytest.approx((0.8, 100), rel=0.05)
