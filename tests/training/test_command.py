import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch
from PIL import Image

from contrail_core.detection.network import SHIPPED_WEIGHTS, NetworkDetector
from contrail_core.training import fit, resnet
from contrail_core.training.batches import CropSource, draw_batch
from contrail_core.training.calibration import dice, predict_logits
from contrail_core.training.onnx_file import read_onnx
from contrail_core.training.tiles import read_tiles, read_unlabelled

SMALL = ("--width", 8, "--batch-size", 2, "--synthetic-share", 0, "--held-out", 0, "--device", "cpu")


@pytest.fixture(autouse=True)
def one_thread():
    torch.set_num_threads(1)


@pytest.fixture
def train(contrail, tile_folder, tmp_path):
    return lambda name, *options: contrail("train", tile_folder, "--to", tmp_path / name, *SMALL, *options)


def same_weights(first, second):
    weights = [read_onnx(path).network.state_dict().values() for path in (first, second)]
    return all(map(torch.equal, *weights))


def test_training_learns_and_writes_a_model_that_the_detector_takes(train, tmp_path):
    options = ("--steps", 70, "--learning-rate", 0.04, "--held-out", 0.34)
    outcome = train("net.onnx", *options, "--synthetic-share", 0.2, "--synthetic-scenes", 2)
    assert outcome.code == 0, outcome.err
    assert read_onnx(tmp_path / "net.onnx").runs[0]["held_out_dice"] > 0.7
    assert NetworkDetector(str(tmp_path / "net.onnx")).alignment_px == 8


def test_a_stopped_run_ends_as_an_unbroken_one_and_the_seed_matters(train, tmp_path, monkeypatch):
    monkeypatch.setattr(fit, "CHECKPOINT_STEPS", 2)
    monkeypatch.setattr(fit, "SEARCH_STEPS", 4)
    train("whole.onnx", "--steps", 5)
    train("other.onnx", "--steps", 5, "--seed", 1)
    learning_rate = fit.learning_rate
    with monkeypatch.context() as patch:
        patch.setattr(
            fit, "learning_rate", lambda step, recipe: learning_rate(step, recipe) if step < 3 else sys.exit(9)
        )
        assert train("broken.onnx", "--steps", 5).code == 9
    assert not (tmp_path / "broken.onnx").exists()
    assert "Resuming at step 2" in train("broken.onnx", "--steps", 5).err
    assert same_weights(tmp_path / "whole.onnx", tmp_path / "broken.onnx")
    assert not same_weights(tmp_path / "whole.onnx", tmp_path / "other.onnx")
    assert "differs in: seed" in train("whole.onnx", "--steps", 5, "--seed", 1).err
    assert "beyond --steps" in train("whole.onnx", "--steps", 4).err


def test_a_run_starts_from_an_onnx_file_and_keeps_its_calibration(train, tmp_path):
    train("first.onnx", "--steps", 2, "--held-out", 0.34)
    train("second.onnx", "--steps", 1, "--from", tmp_path / "first.onnx", "--learning-rate", 0, "--seed", 5)
    first, second = (read_onnx(tmp_path / name) for name in ("first.onnx", "second.onnx"))
    assert torch.equal(first.network.head.weight, second.network.head.weight)
    assert second.logit_shift == first.logit_shift != 0
    assert [run["steps"] for run in second.runs] == [2, 1]


def test_kept_answers_lie_on_the_contrails_whichever_way_the_network_saw_them(train, tile_folder):
    rng = np.random.default_rng(0)
    crops = draw_batch([CropSource(read_tiles(tile_folder))] * 6, rng)
    recipe = fit.Recipe(1, 0, 6, 32, 0, 0, 0, 0, kept_share=1)
    fitting = fit.Fit(read_onnx(SHIPPED_WEIGHTS).network, recipe, "", torch.device("cpu"))
    unlabelled = replace(crops, label=0 * crops.label, corner_label=0 * crops.label)
    for _ in range(6):
        own = fitting._with_own_answers(unlabelled, rng).label
        assert 2 * (own * crops.label).sum() / (own.square() + crops.label.square()).sum() > 0.6
    assert "Add --from" in train("net.onnx", "--keep", 1).err


def test_a_student_learns_from_its_teacher_what_the_labels_leave_out(contrail, tile_folder, tmp_path, monkeypatch):
    monkeypatch.setattr(fit, "TAUGHT_SHARE", 1)
    (labelled := tmp_path / "labelled").mkdir()
    shutil.copy(tile_folder / "005.png", labelled)
    Image.fromarray(np.eye(256, dtype=bool)).save(labelled / "005.mask.png")
    options = (
        *SMALL,
        "--steps",
        70,
        "--learning-rate",
        0.04,
        "--teacher",
        SHIPPED_WEIGHTS,
        "--unlabelled",
        tile_folder,
    )
    command = ("train", labelled, "--to", tmp_path / "net.onnx", *options)
    assert "Labelling 7 tiles" in contrail(*command).err
    tiles, student = read_tiles(tile_folder), read_onnx(tmp_path / "net.onnx").network
    assert dice(predict_logits(student, tiles), tiles, 0) > 0.6
    again = contrail(*command)
    assert (again.code, "Labelling" in again.err) == (0, False)


def test_a_sequence_that_shows_a_held_out_tile_is_not_learnt_from(real_data):
    tiles = read_tiles(real_data / "opencontrails/tiles/train")
    sequences = real_data / "opencontrails/sequences/train"
    assert len(read_unlabelled(sequences, tiles)) == 0
    assert len(read_unlabelled(sequences, replace(tiles, ash=tiles.ash[:, ::-1]))) == 96


def test_a_symmetric_network_answers_alike_on_a_turned_image_also_after_more_training(train, tmp_path):
    train("first.onnx", "--steps", 3, "--learning-rate", 0.5, "--symmetric")
    train("net.onnx", "--steps", 3, "--learning-rate", 0.5, "--from", tmp_path / "first.onnx")
    network, ash = read_onnx(tmp_path / "net.onnx").network, torch.rand(1, 4, 64, 96)
    logits, turned = network(ash), network(ash.rot90(1, (2, 3))).rot90(-1, (2, 3))
    assert (logits - turned).std() < 0.001 * logits.std()


def test_a_teacher_starts_from_the_published_weights_and_can_be_run(train, tmp_path, monkeypatch):
    published = {"conv1.weight": torch.rand(64, 3, 7, 7), "layer3.1.conv2.weight": torch.rand(256, 256, 3, 3) / 50}
    monkeypatch.setattr(resnet, "_published_weights", lambda: published)
    assert train("teacher.onnx", "--pretrained", "--steps", 1, "--learning-rate", 0).code == 0
    kept = read_onnx(tmp_path / "teacher.onnx").network.layer3[1].conv2.weight
    assert torch.allclose(kept, published["layer3.1.conv2.weight"] * resnet.KERNEL_SCALE)
    assert NetworkDetector(str(tmp_path / "teacher.onnx")).margin_px == resnet.ResNetTeacher.margin_px


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("net.pt", (), "ends in .onnx"),
        ("net.onnx", ("--device", "abacus"), "--device abacus"),
        ("net.onnx", ("--from", __file__), "does not hold the network"),
        ("net.onnx", ("--from", "absent.onnx"), "cannot be read"),
        ("net.onnx", ("--held-out", "nan"), "--held-out"),
        ("net.onnx", ("--unlabelled", "."), "Add --teacher"),
        ("net.onnx", ("--symmetric", "--width", 12), "a multiple of 8"),
        ("net.onnx", ("--symmetric", "--pretrained"), "Give one of them"),
        ("net.onnx", ("--teacher", "absent.onnx"), "does not exist"),
        ("net.onnx", ("--pretrained", "--from", "a.onnx"), "Give one of them"),
        ("damaged.onnx", (), "is not a checkpoint"),
    ],
)
def test_bad_options_are_refused(train, tmp_path, name, options, cause):
    (tmp_path / "damaged.checkpoint").write_text("half a file")
    outcome = train(name, *options)
    assert outcome.code == 2
    assert cause in outcome.err
    assert not (tmp_path / name).exists()


@pytest.mark.parametrize(("tile", "cause"), [("000", "no contrail-free tile"), ("005", "no tile with a contrail")])
def test_tiles_of_one_kind_are_refused(contrail, tile_folder, tmp_path, tile, cause):
    for path in tile_folder.glob(f"{tile}.*"):
        shutil.copy(path, tmp_path)
    assert cause in contrail("train", tmp_path, "--to", tmp_path / "net.onnx").err
