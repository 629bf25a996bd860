import numpy as np
import pytest

from contrail_core import InputError, Settings
from contrail_core.detection.registry import make_detector
from contrail_core.products.climatology.corrections import (
    Correction,
    by_day_and_night,
    fit_correction,
    read_corrections,
)


def test_the_fit_recovers_a_known_detector():
    random = np.random.default_rng(0)
    spread_k, seen = random.uniform(0, 2, (400, 256)), np.full((400, 256), 256)
    labelled = random.poisson(2, seen.shape) * (np.arange(400) % 2)[:, None]
    marked = random.poisson(seen * 0.002 * np.exp(-0.8 * spread_k) + 0.4 * np.exp(-0.3 * spread_k) * labelled)
    fitted = fit_correction(marked, labelled, seen, spread_k)
    assert fitted.false_alarms(np.array([0.5, 1.5])) == pytest.approx(0.002 * np.exp([-0.4, -1.2]), rel=0.1)
    assert [fitted.evenness_fall_per_k, fitted.efficiency] == pytest.approx([0.3, 0.4], rel=0.1)
    assert fitted.apply(marked, seen, spread_k).sum() == pytest.approx(labelled.sum(), rel=0.03)


@pytest.mark.parametrize("name", ["network", "mannstein", "duda"])
def test_each_shipped_detector_has_coefficients(name):
    detector = make_detector(Settings(detection={"detector": name}))
    found = by_day_and_night(f"{detector.name} {detector.version}", read_corrections())
    assert found, f"run: python benchmarks/fit_coverage.py TILES --detector {name}"


def test_dudas_day_and_night_have_their_own_coefficients():
    table = {f"duda 1-day{n}-night{n}": Correction(efficiency=n) for n in (2, 3)}
    assert [one.efficiency for one in by_day_and_night("duda 1-day3-night2", table)] == [3, 2]
    assert by_day_and_night("duda 1-day3-night2-widened", table) is None


@pytest.mark.parametrize("content", [None, "[]", '{"x": {"efficiency": 0}}', '{"x": {"spread_k": [1, 2]}}'])
def test_a_bad_file_of_coefficients_is_named(tmp_path, content):
    if content:
        (tmp_path / "own.json").write_text(content)
    with pytest.raises(InputError, match=r"own\.json"):
        read_corrections(tmp_path / "own.json")
