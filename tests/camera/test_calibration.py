import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.camera import CameraSettings
from contrail_core.camera.calibration import CameraFacts, calibrate
from contrail_core.camera.simulated import WEST, ZENITH, sight_sky
from contrail_core.camera.site import Site, direction_of, separation_deg, to_direction

BODIES = ("sun", "moon", "vega", "sirius", "capella")
MADISON = ("--site", "43.070637,-89.406857,325.2", "--size", "2592x1944")
SITE = ("--site", "48.08675,11.27889,598", "--size", "2048x1536")


def fit(camera, sightings):
    ledger = Ledger()
    return *calibrate(
        sightings.assign(origin="x"), CameraFacts("x", camera.site, camera.size), CameraSettings(), ledger
    ), ledger


@pytest.mark.parametrize(
    ("camera", "model"),
    [
        (
            replace(WEST, law="division", pointing_deg=(20, 40, 130), mirrored=True, site=Site(-34, -58, 20)),
            "wide-angle",
        ),
        (replace(ZENITH, law="wavy", focal_px=325, pointing_deg=(70, 75, 0), mirrored=False), "whole-sky"),
    ],
)
def test_any_orientation_and_another_lens_law_despite_outliers(camera, model):
    rng = np.random.default_rng(1)
    sightings = sight_sky(camera, BODIES, 45, rng)
    sightings.loc[[3, 17, 30], "x"] += [20, -200, 60]
    found, residuals, _ = fit(camera, sightings)
    sky = to_direction(rng.uniform(0, 360, 3000), rng.uniform(5, 90, 3000))
    seen = np.isfinite(camera.pixel(sky)[:, 0])
    x, y = camera.pixel(sky[seen]).T
    miss_deg = separation_deg(found.camera.direction(x, y), sky[seen])
    assert (found.model, found.camera.mirrored) == (model, camera.mirrored)
    assert np.flatnonzero(residuals.outlier).tolist() == [3, 17, 30]
    assert np.sqrt(np.mean(miss_deg**2)) < 0.2
    assert 0.3 < np.mean(miss_deg / found.direction_error_deg(x, y)) < 1.3
    assert found.rms_deg < found.leave_one_out_deg < 1.4 * found.rms_deg


def test_few_sightings_get_few_terms():
    found, _, _ = fit(WEST, sight_sky(WEST, BODIES, 6, np.random.default_rng(4)))
    assert len(found.fitted_terms) <= 6


def test_one_arc_that_fits_a_mirrored_camera_too_is_refused():
    times = pd.date_range("2024-03-10T06:40", "2024-03-10T16:20", freq="20min")
    pixels = ZENITH.pixel(np.array([direction_of("sun", time, ZENITH.site) for time in times]))
    x, y = (pixels + np.random.default_rng(0).normal(size=pixels.shape)).T
    with pytest.raises(InputError, match="collinear"):
        fit(ZENITH, pd.DataFrame({"target": "sun", "time": times, "x": x, "y": y}))


def test_wrong_clock_without_landmarks_is_suspected_from_the_tilt():
    sightings = sight_sky(ZENITH, ["sun"], 15, np.random.default_rng(0))
    *_, ledger = fit(ZENITH, sightings.assign(time=sightings.time + pd.Timedelta(hours=1)))
    assert "time zone" in ledger.warnings[-1]


def test_madison(real_data, contrail, tmp_path):
    sightings, camera = real_data / "camera" / "madison-east-sightings.csv", tmp_path / "east.json"
    outcome = contrail("camera", "calibrate", sightings, *MADISON, "--to", camera)
    saved, residuals = json.loads(camera.read_text()), pd.read_csv(tmp_path / "east.residuals.csv")
    assert "leave-one-out" in outcome.out
    assert (tmp_path / "east.residuals.png").read_bytes().startswith(b"\x89PNG")
    assert 1 / saved["camera"]["a_rad_px"] == pytest.approx(1366, rel=0.03)

    residuals[["target", "x", "y"]].to_csv(tmp_path / "pixels.csv", index=False)
    contrail("camera", "locate", camera, tmp_path / "pixels.csv", "--to", tmp_path / "located.csv")
    located = pd.read_csv(tmp_path / "located.csv")
    miss_deg = separation_deg(*(to_direction(it.azimuth_deg, it.elevation_deg) for it in (located, residuals)))
    assert saved["rms_deg"] == pytest.approx(np.sqrt(np.mean(miss_deg**2)))
    assert saved["rms_deg"] < 0.6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace("-05:00", ""), "below the horizon"),
        (lambda text: text.replace("-05:00", "-06:00"), "moved by -1 h"),
        (lambda text: text[: text.index("landmark")], "collinear"),
    ],
)
def test_madison_spoiled(real_data, contrail, tmp_path, change, message):
    (tmp_path / "s.csv").write_text(change((real_data / "camera" / "madison-east-sightings.csv").read_text()))
    outcome = contrail("camera", "calibrate", tmp_path / "s.csv", *MADISON, "--to", tmp_path / "c.json")
    assert outcome.code == 2
    assert message in outcome.err


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("", SITE, "too few"),
        ("sun,2012-06-01T15:00Z,5,5\n" * 9, SITE, "too few"),
        ("sun,2012-06-01T23:00Z,5,5", SITE, "time zone"),
        ("sun,2012-06-01T15:00Z,5,1600", SITE, "outside the image"),
        ("sun,2012-06-01T15:00Z,5,", SITE, "no pixel"),
        ("sun,,5,5", SITE, "no time"),
        ("Wega,2012-06-01T15:00Z,5,5", SITE, "Is it vega?"),
        ("landmark,,5,5", SITE, "no position"),
        ("sun,2012-06-01T15:00Z,5,5", SITE[:2], "--size"),
        ("sun,2012-06-01T15:00Z,5,5", (*SITE[:3], "big"), "--size big"),
        ("sun,2012-06-01T15:00Z,5,5", ("--site", "-120,43,5", *SITE[2:]), "not a place"),
    ],
)
def test_refusals_write_nothing(contrail, tmp_path, rows, options, message):
    (tmp_path / "s.csv").write_text(f"target,time,x,y\n{rows}\n")
    outcome = contrail("camera", "calibrate", tmp_path / "s.csv", *options, "--to", tmp_path / "c.json")
    assert outcome.code == 2
    assert message in outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["s.csv"]


def test_calibrates_from_photographs_alone(cameras):
    sky = to_direction(*np.meshgrid(np.arange(0, 360, 20), np.arange(10, 90, 10)))
    x, y = np.moveaxis(ZENITH.pixel(sky), -1, 0)
    assert cameras["zenith"].sightings == 24
    assert separation_deg(cameras["zenith"].camera.direction(x, y), sky).max() < 0.2


def test_locate(example, contrail, tmp_path):
    x, y = WEST.pixel(WEST.direction_to(11.05, 48.1, 11_000.0))
    (tmp_path / "p.csv").write_text(f"note,X,Y\n=knot,{x},{y}\noff,-40,5\nground,1000,1530\n")
    arguments = ("camera", "locate", example / "west.json", tmp_path / "p.csv", "--to", tmp_path / "l.csv")
    outcome, table = contrail(*arguments, "--altitude", 11_000), pd.read_csv(tmp_path / "l.csv")
    assert (table.lon[0], table.lat[0]) == pytest.approx((11.05, 48.1), abs=5e-4)
    assert table.note.tolist() == ["'=knot", "off", "ground"]
    assert table.azimuth_deg.isna().tolist() == [False, True, False]
    assert table.lon.isna().tolist() == [False, True, True]
    assert "row 2 are empty or outside the image" in outcome.err
    assert "row 3 are below the horizon" in outcome.err
    assert "metres above sea level" in contrail(*arguments, "--altitude", 11).err
    (tmp_path / "p.csv").write_text("x,y\n5000,5\n")
    assert contrail(*arguments).code == 2


@pytest.mark.parametrize("content", [None, b"", b"\xff\xd8\xff", b"[]", b'{"model": "wide-angle"}'])
def test_a_file_that_is_no_camera(example, contrail, tmp_path, content):
    if content is not None:
        (tmp_path / "c.json").write_bytes(content)
    outcome = contrail("camera", "locate", tmp_path / "c.json", example / "pixels.csv", "--to", tmp_path / "l.csv")
    assert outcome.code == 2
    assert "c.json" in outcome.err
