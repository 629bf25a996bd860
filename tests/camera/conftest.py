import json

import numpy as np
import pytest

from contrail_core.camera.example import CAMERAS
from contrail_core.camera.pixels import number_pictures, read_cameras
from contrail_core.camera.simulated import PICTURES, mark_trail
from flows.cli import main


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """The simulated example, with both cameras calibrated as a user would."""
    folder = tmp_path_factory.mktemp("cameras") / "été 2012"
    for arguments in (
        ["example", "--out", folder],
        ["calibrate", folder / "zenith-sun", "--site", "48.14778,11.5725,537", "--to", folder / "zenith.json"],
        [
            *("calibrate", folder / "west-sightings.csv", "--site", "48.08675,11.27889,598"),
            *("--size", "2048x1536", "--to", folder / "west.json"),
        ],
    ):
        with pytest.raises(SystemExit) as stop:
            main(["camera", *map(str, arguments)])
        assert not stop.value.code
    return folder


@pytest.fixture(scope="session")
def truth(example):
    return {it["contrail"]: it for it in json.loads((example / "truth.json").read_text())["contrails"]}


@pytest.fixture(scope="session")
def cameras(example):
    return read_cameras([str(example / "west.json"), str(example / "zenith.json")])


@pytest.fixture
def mark():
    rng = np.random.default_rng(5)

    def marks_of(trail, pictures=PICTURES, features=False, seen_by=CAMERAS):
        marks = mark_trail(trail, seen_by, pictures, rng, features)
        return number_pictures(marks.assign(origin=[f"row {n}" for n in range(len(marks))]))

    return marks_of
