"""The probability that a line is a contrail."""

from dataclasses import replace

import numpy as np
import pytest

from contrail_core.base.frame import Band
from contrail_core.base.settings.detection import DetectionSettings
from contrail_core.detection.interface import ContrailMap, Instance
from contrail_core.detection.line_score import line_features, read_line_models
from contrail_core.detection.lines import find_lines, trace_network_lines
from contrail_core.detection.network import NetworkDetector
from contrail_core.detection.tiling import map_contrails
from tests.detection.drawing import blank_frame, frame_with_contrails

SETTINGS = DetectionSettings()


def bar(row, length_px, probability):
    field = np.zeros((64, 128), np.float32)
    field[row : row + 2, 10 : 10 + length_px] = probability
    return field


def test_the_shipped_weights_have_their_coefficients():
    assert NetworkDetector().version in read_line_models(), "run: python benchmarks/fit_line_score.py TILES"


def test_a_plain_contrail_is_sure_also_beside_missing_pixels():
    frame = frame_with_contrails((96, 128), [((48, 10), (48, 118))])
    (whole,) = find_lines(map_contrails(frame, NetworkDetector(), 256), frame, SETTINGS)
    for kelvin in frame.kelvin.values():
        kelvin[52:54] = np.nan
    (line,) = find_lines(map_contrails(frame, NetworkDetector(), 256), frame, SETTINGS)
    assert line.score > max(0.8, whole.score - 0.05)


def test_a_short_faint_line_is_doubtful_and_without_a_model_keeps_its_mean_probability():
    frame, model = blank_frame((64, 128)), read_line_models()[NetworkDetector().version]
    found = ContrailMap(bar(20, 12, 0.55), score_lines=model.score)
    assert find_lines(found, frame, SETTINGS)[0].score < SETTINGS.min_score
    assert find_lines(replace(found, score_lines=None), frame, SETTINGS)[0].score == pytest.approx(0.55)


def test_the_features_tell_a_line_from_an_edge():
    frame, probability = blank_frame((64, 128)), bar(10, 100, 0.8) + bar(40, 100, 0.8)
    frame.kelvin[Band.WINDOW][10:12] -= 3
    frame.kelvin[Band.DIRTY_WINDOW][10:12] -= 4
    for kelvin in frame.kelvin.values():
        kelvin[41:] -= 10
    lines = [Instance(*np.nonzero(bar(row, 100, 1)), 0.8) for row in (10, 40)]
    line, edge = line_features(lines, probability, frame).itertuples()
    assert np.exp(line.log_length) == pytest.approx(100, abs=1.5)
    assert (line.contrast, edge.contrast) == pytest.approx((10, 0))
    assert (line.one_sidedness, edge.one_sidedness) == pytest.approx((0, 1), abs=0.05)


def test_a_line_is_followed_on_where_it_is_faint_but_is_not_widened():
    clear, faint, alone = bar(20, 40, 0.9), bar(20, 100, 0.3), bar(50, 100, 0.3)
    halo = bar(19, 40, 0.3) + bar(21, 40, 0.3)
    (line,) = trace_network_lines(np.max([clear, faint, alone, halo], axis=0), 2.0, SETTINGS)
    assert (set(line.rows), line.columns.min(), line.columns.max()) == ({20, 21}, 10, 109)
