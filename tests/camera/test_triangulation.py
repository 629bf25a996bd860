from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.camera import CameraSettings
from contrail_core.camera.drift import WindProfile
from contrail_core.camera.pixels import number_pictures
from contrail_core.camera.simulated import PICTURES, TRAILS, ZENITH, SimulatedTrail
from contrail_core.camera.triangulation import triangulate

SETTINGS = CameraSettings()
OVERHEAD = SimulatedTrail("A", 10, 10_500, 300, (8.0, -5.0), 11.58, 48.14)


@pytest.fixture
def pair(cameras):
    """Two whole-sky cameras, the second some degrees of longitude to the east: simulated, and calibrated."""

    def apart(east_deg):
        site = replace(ZENITH.site, longitude=ZENITH.site.longitude + east_deg)
        calibrated = {"a": cameras["zenith"], "b": cameras["zenith"].model_copy(update={"site": site})}
        return {"a": ZENITH, "b": replace(ZENITH, site=site)}, calibrated

    return apart


def run(contrail, example, marks, to, *options):
    both = ("--camera", example / "west.json", "--camera", example / "zenith.json")
    return contrail("camera", "triangulate", marks, *both, "--to", to, *options)


def test_meets_the_papers_accuracy_at_its_geometry(example, truth, contrail, tmp_path):
    assert run(contrail, example, example / "marks.csv", tmp_path / "h.csv").code == 0
    table = pd.read_csv(tmp_path / "h.csv")
    assert set(table.contrail) == set(truth)
    for name, rows in table.groupby("contrail"):
        assert rows.altitude_m.to_numpy() == pytest.approx(truth[name]["altitude_m"], abs=200)
        assert rows.speed_across_m_s.to_numpy() == pytest.approx(truth[name]["speed_across_m_s"], abs=0.2)
        assert rows.width_m.to_numpy() == pytest.approx(truth[name]["widths_m"], abs=100)
    assert table.speed_m_s.notna().tolist() == (table.contrail == "C4").tolist()
    assert table[["u_m_s", "v_m_s"]].iloc[-1].tolist() == pytest.approx(truth["C4"]["wind_m_s"], abs=0.2)
    assert table.across_towards_deg[0] == pytest.approx(79, abs=1)


def test_stated_errors_are_the_scatter(cameras, mark):
    exact = {name: it.model_copy(update={"error_modes": ()}) for name, it in cameras.items()}
    settings = SETTINGS.model_copy(update={"clock_error_s": 0})
    table = pd.concat([triangulate(mark(TRAILS[1]), exact, settings, Ledger()).iloc[:1] for _ in range(12)])
    for name in ("altitude_{}m", "speed_across_{}m_s", "width_{}m"):
        assert 0.5 < table[name.format("")].std() / table[name.format("error_")].mean() < 1.6


def test_calibration_and_clock_errors_are_carried(cameras, mark):
    marks = mark(TRAILS[0])
    modes = ({"turn_north": 0.01}, {"turn_east": 0.01}, {"log_scale": 0.02})
    shaky = {name: it.model_copy(update={"error_modes": modes}) for name, it in cameras.items()}
    late = SETTINGS.model_copy(update={"clock_error_s": 5})
    usual, with_shaky, with_late = (
        triangulate(marks, *case, Ledger()).iloc[0]
        for case in ((cameras, SETTINGS), (shaky, SETTINGS), (cameras, late))
    )
    assert with_shaky.altitude_error_m > 1.5 * usual.altitude_error_m
    assert with_late.speed_across_error_m_s > 1.5 * usual.speed_across_error_m_s


@pytest.mark.parametrize("features_only", [False, True])
def test_one_moment_gives_an_altitude_and_no_speed(pair, mark, features_only):
    simulated, calibrated = pair(0.06)
    marks = mark(OVERHEAD, [("a", 0), ("b", 0)], features_only, simulated)
    row = triangulate(marks[marks.feature != ""] if features_only else marks, calibrated, SETTINGS, Ledger()).iloc[0]
    assert abs(row.altitude_m - 10_500) < 3 * row.altitude_error_m < 400
    assert row[["speed_across_m_s", "speed_m_s"]].isna().all()


def test_span_follows_a_sinking_contrail(pair, mark):
    simulated, calibrated = pair(0.06)
    moments = ((10_500, 0), (9_900, 600))
    marks = [mark(replace(OVERHEAD, altitude_m=h), [("a", t), ("b", t)], seen_by=simulated) for h, t in moments]
    table = triangulate(number_pictures(pd.concat(marks)), calibrated, SETTINGS, Ledger(), span_s=60)
    assert table.altitude_m.tolist() == pytest.approx([10_500, 10_500, 9_900, 9_900], abs=150)


@pytest.mark.parametrize(
    ("east_deg", "heading_deg", "times_s"),
    [(0.0, 10, (0, 0)), (0.0005, 10, (0, 0)), (0.06, 90, (0, 0)), (0.06, 10, (0, 200))],
    ids=["one place", "40 m apart", "along the baseline", "one picture each at different times"],
)
def test_weak_geometry_gives_no_number(pair, mark, east_deg, heading_deg, times_s):
    simulated, calibrated = pair(east_deg)
    marks = mark(replace(OVERHEAD, heading_deg=heading_deg), list(zip("ab", times_s, strict=True)), seen_by=simulated)
    with pytest.raises(InputError, match="parallel"):
        triangulate(marks, calibrated, SETTINGS, Ledger())


def test_one_camera_needs_a_wind(cameras, mark):
    marks = mark(TRAILS[0], PICTURES[3:])
    with pytest.raises(InputError, match="one camera only"):
        triangulate(marks, cameras, SETTINGS, Ledger())
    row = triangulate(marks, cameras, SETTINGS, Ledger(), lambda _: WindProfile.uniform(50, 7, 2.5)).iloc[0]
    assert row.altitude_m == pytest.approx(11_580, abs=100)
    assert row.altitude_error_m == pytest.approx(11_000 * 2.5 / 50, rel=0.1)
    with pytest.raises(InputError):
        triangulate(marks, cameras, SETTINGS, Ledger(), lambda _: WindProfile.uniform(-50, -7, 2.5))


@pytest.mark.parametrize("source", ["--wind", "--weather"])
def test_one_camera_from_the_command_line(example, contrail, tmp_path, source):
    marks = pd.read_csv(example / "marks.csv").query("contrail == 'C1' and camera == 'zenith' and kind == 'line'")
    marks[["time", "x", "y"]].to_csv(tmp_path / "m.csv", index=False)
    wind = "50,7" if source == "--wind" else example / "weather.nc"
    camera = ("--camera", example / "zenith.json")
    contrail("camera", "triangulate", tmp_path / "m.csv", *camera, source, wind, "--to", tmp_path / "h.csv")
    row = pd.read_csv(tmp_path / "h.csv").iloc[0]
    assert abs(row.altitude_m - 11_580) < row.altitude_error_m < 1500


def test_a_stray_mark_is_left_out_and_a_mixed_contrail_is_refused(cameras, mark):
    good, ledger = mark(TRAILS[0]), Ledger()
    good.loc[2, "y"] += 80
    mixed = pd.concat([mark(TRAILS[1], PICTURES[:3]), mark(TRAILS[2], PICTURES[3:])]).query("kind == 'line'")
    table = triangulate(number_pictures(pd.concat([good, mixed.assign(contrail="X")])), cameras, SETTINGS, ledger)
    assert table.altitude_m[0] == pytest.approx(11_580, abs=100)
    assert "row 2 " in ledger.warnings[0]
    assert np.isnan(table.altitude_m[table.contrail == "X"]).all()
    assert table.problem[table.contrail == "X"].str.contains("no steady drift").all()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("west,2012-11-03T08:39:08Z,2100,5,", "outside the image"),
        ("zenith,2012-11-03T08:39:08Z,2,2,", "the part that the lens fills"),
        ("west,2012-11-03T08:39:08Z,1000,1530,", "below the horizon"),
        ("north,2012-11-03T08:39:08Z,5,5,", "names no camera"),
        ("west,2012-11-03T08:39:08Z,5,5,top", "unknown kind"),
        ("west,,5,5,", "lacks its time"),
        ("west,2012-11-03T08:39:08Z,500,500,\nzenith,2012-11-03T08:39:08Z,500,500,", "name a feature"),
        ("", "no rows"),
    ],
)
def test_bad_marks(example, contrail, tmp_path, row, message):
    (tmp_path / "m.csv").write_text(f"camera,time,x,y,kind\n{row}\n")
    outcome = run(contrail, example, tmp_path / "m.csv", tmp_path / "h.csv")
    assert outcome.code == 2
    assert message in outcome.err
