from dataclasses import replace

import numpy as np
import pytest

from contrail_core.base.frame import EVIDENCE_STEP, WINDOW_STEP_K, pack_steps
from contrail_core.detection.packed_frame import pack_frame, unpack_frame
from contrail_core.store.publishing import publish
from contrail_core.store.reading import open_store
from contrail_core.store.record import Record
from tests.store.samples import BOX, DAY, GRID, frame


def stored(url, frames):
    with publish(url, DAY, BOX, Record()) as draft:
        for one in frames:
            draft.add_frame(one)
    return open_store(url).partitions[0].images


@pytest.mark.parametrize("from_a_worker", [False, True])
def test_frames_come_back_as_they_were_stored(from_a_worker, tmp_path):
    noise = np.random.default_rng(0).normal(0, 3, GRID.shape)
    given = replace(
        frame(DAY.start),
        window_k=np.full([-(-size // 8) for size in GRID.shape], 280, "f4"),
        packed_evidence=pack_steps(noise, EVIDENCE_STEP),
        packed_window=pack_steps(-noise, WINDOW_STEP_K),
    )
    (found,) = stored(tmp_path / "store", [unpack_frame(pack_frame(given)) if from_a_worker else given])
    for field in ("packed_probability", "background_spread_k", "window_k", "packed_evidence", "packed_window"):
        np.testing.assert_array_equal(getattr(found, field), getattr(given, field), strict=True)
    assert (found.time, found.satellite_longitude, found.ash_jpeg) == (given.time, -75.2, given.ash_jpeg)
    np.testing.assert_allclose(found.window_by_pixel_k()[1:], 280 - noise[1:], atol=WINDOW_STEP_K / 2 + 1e-4)
    assert np.isnan(found.window_by_pixel_k()[0, 3])


def test_a_frame_travels_compressed_also_after_it_was_read():
    mask = (np.indices((900, 1100)).sum(axis=0) % 251).astype("u1").T
    sent = pack_frame(replace(frame(DAY.start), packed_probability=mask))
    arrived = unpack_frame(sent)
    np.testing.assert_array_equal(arrived.packed_probability, mask, strict=True)
    assert max(len(sent), len(pack_frame(arrived))) < mask.nbytes / 2


def test_images_that_were_not_stored_are_missing(tmp_path):
    found = stored(tmp_path / "store", [frame(DAY.start)])[-1]
    assert found.window_k is found.packed_evidence is found.window_by_pixel_k() is None
