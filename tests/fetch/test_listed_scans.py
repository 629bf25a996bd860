"""Scans that are fetched as they are detected."""

import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import contrail_core as cc
from contrail_core.base.errors import ProviderError
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.margins import Extent, with_margins
from contrail_core.fetch.cache import Cache
from tasks.downloads import download
from tests.read.imagery.geostationary_files import START, write_abi

BOX = Box(-90.5, 34.6, -89.5, 35.4)
STEP = pd.Timedelta(minutes=10)
FILES = r"GET .*\.nc"


@pytest.fixture
def detect(providers, tmp_path):
    """Detect the frames between two of five steps, with one more as a margin on either side."""
    for step in range(5):
        write_abi(tmp_path / "scans", START + step * STEP)
    for path in (tmp_path / "scans").iterdir():
        providers.buckets.add(path.name.replace("RadM1", "RadC"), path.read_bytes())
    overrides = {"detection.detector": "mannstein", "attribution.longest_lifetime_s": 600, "providers.attempts": 1}

    def run(first, last, **options):
        settings, window = cc.load_settings(overrides=overrides), Window(START + first * STEP, START + last * STEP)
        listed = download("imagery", Extent(window, with_margins(window, settings), BOX), settings, Cache(settings))
        return cc.detect(
            cc.open_imagery(listed, bbox=BOX, start=window.start, end=window.end, settings=settings), **options
        )

    return run


def test_a_scan_is_fetched_in_its_turn_and_not_at_all_once_it_is_detected(providers, detect, tmp_path):
    fetched = []
    found = detect(1, 3, progress=lambda _: fetched.append(len(providers.buckets.seen(FILES))))
    assert fetched[-1] == 12 and len(found.detections) == 2
    shutil.rmtree(tmp_path / "cache é" / "downloads")
    assert detect(2, 4).record.statistics["frames_from_cache"] == 3
    assert len(providers.buckets.seen(FILES)) == 15


def test_a_withdrawn_or_damaged_scan_is_a_gap(providers, detect, tmp_path):
    providers.buckets.fail(404, "C14.*_s20240611210", times=99)
    (cut,) = (tmp_path / "scans").glob("*C15*_s20240611220*")
    providers.buckets.add(name := cut.name.replace("RadM1", "RadC"), cut.read_bytes()[:9000])
    withdrawn, damaged = detect(1, 4).record.ledger.gaps
    assert withdrawn.start == START + STEP and "withdrawn" in withdrawn.reason
    assert damaged.start == START + 2 * STEP and f"downloads/imagery/2024-03-01/{name}" in damaged.reason


@pytest.mark.parametrize("status", [403, 404, 503])
def test_a_scan_whose_optional_band_cannot_be_had_is_used_without_it(providers, tmp_path, caplog, status):
    write_abi(tmp_path / "scans", channels=(8, 11, 14, 15))
    for path in (tmp_path / "scans").iterdir():
        providers.buckets.add(path.name.replace("RadM1", "RadC"), path.read_bytes())
    providers.buckets.fail(status, "GET .*C08.*nc", times=99)
    settings, window = cc.load_settings(overrides={"detection.detector": "duda"}), Window(START, START + STEP)
    listed = download("imagery", Extent(window, window, BOX), settings, Cache(settings))
    found = cc.detect(cc.open_imagery(listed, bbox=BOX, settings=settings))
    assert len(found.frames) == 1 and not found.record.ledger.gaps
    assert "C08" in caplog.text and "without that optional band" in caplog.text


def test_an_outage_ends_the_run_unless_it_is_in_a_margin(providers, detect):
    providers.buckets.fail(503, "GET .*_s20240611200", times=99)
    ledger = detect(1, 2).record.ledger
    assert not ledger.gaps and "without a part of its margin" in ledger.warnings[0]
    with pytest.raises(ProviderError, match="503"):
        detect(0, 1)


def test_days_that_run_at_once_detect_their_shared_margin_once(detect):
    both_are_detecting, have_met = threading.Barrier(2, timeout=120), threading.local()

    def meet(_):
        if not hasattr(have_met, "already"):
            have_met.already = both_are_detecting.wait()

    with ThreadPoolExecutor(2) as pool:
        days = list(pool.map(lambda first: detect(first, first + 2, progress=meet), (0, 2)))
    assert [len(day.with_margins.frames) for day in days] == [3, 4]
    assert sum(day.record.statistics["frames_from_cache"] for day in days) == 2
