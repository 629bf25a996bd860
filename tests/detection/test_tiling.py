import gc
import weakref
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from contrail_core.base.settings import Settings
from contrail_core.detection.registry import make_detector
from contrail_core.detection.tiling import map_contrails, plan_cores
from tests.detection.drawing import frame_with_contrails, segment

LINE_FILTERS = {
    "mannstein": {"detector": "mannstein"},
    "duda": {"detector": "duda"},
    "three passes": {"detector": "duda", "duda_day_sensitivity": 5, "duda_widen": True},
}


@given(st.integers(1, 900), st.integers(1, 900), st.integers(32, 900), st.sampled_from([1, 2, 8, 96]), st.floats(0, 2))
def test_cores_cover_every_wanted_pixel_once(height, width, tile_px, alignment_px, slope):
    wanted, cover = np.arange(width) >= slope * np.arange(height)[:, None], np.zeros((height, width), int)
    for core in plan_cores(wanted, tile_px, SimpleNamespace(alignment_px=alignment_px, margin_px=16)):
        cover[core] += 1
        assert max(cover[core].shape) < tile_px + alignment_px
    assert (cover[wanted] == 1).all()
    assert cover.max() == 1


@pytest.mark.parametrize("name", LINE_FILTERS)
@settings(max_examples=5)
@given(seed=st.integers(0, 10_000), tile_px=st.integers(48, 110))
def test_the_mask_does_not_depend_on_the_tile_size(name, seed, tile_px):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(150, 200, 2))
    lines = [segment(rng.uniform(50, 120, 2), rng.uniform(0, 180), 60, 60) for _ in range(4)]
    frame = frame_with_contrails(shape, lines, seed)
    rows, columns = np.indices(shape)
    unseen = (rng.random(shape) < 0.002) | (rows + columns < rng.integers(120))
    for kelvin in frame.kelvin.values():
        kelvin += rng.normal(0, 0.15, shape)
        kelvin[unseen] = np.nan
    detector = make_detector(Settings(detection=LINE_FILTERS[name]))

    whole = map_contrails(frame, detector, 1000).probability

    assert np.nansum(whole) > 100
    np.testing.assert_array_equal(np.isnan(whole), unseen)
    np.testing.assert_array_equal(map_contrails(frame, detector, tile_px).probability, whole)


def test_tiles_shrink_to_what_is_wanted():
    wanted, islands = np.zeros((1000, 1000), bool), [np.s_[10:50, 20:90], np.s_[800:900, 700:1000]]
    for island in islands:
        wanted[island] = True
    assert plan_cores(wanted, 1000, make_detector(Settings())) == islands


def test_planning_leaves_nothing_for_the_cycle_collector():
    """Workers seldom run it, and would keep every frame's mask and network."""
    wanted, detector = np.eye(600, dtype=bool), SimpleNamespace(margin_px=16, alignment_px=8)
    mask = weakref.ref(wanted)
    gc.disable()
    try:
        assert plan_cores(wanted, 512, detector)
        del wanted
        assert mask() is None
    finally:
        gc.enable()
