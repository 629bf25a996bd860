import shutil
import socket
from types import SimpleNamespace

import pandas as pd
import pytest

from contrail_core.base.geometry.extent import Box
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import load_settings
from contrail_core.fetch import recording
from contrail_core.fetch.opensky_rest import credits_per_call
from contrail_core.flights.traffic import read_traffic
from tests.fetch.scene import between, gaps
from tests.standins import SECRETS


@pytest.fixture
def clock(monkeypatch):
    """Recording's time, which passes only in its sleeps."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    monkeypatch.setattr(recording, "time", clock)
    return clock


@pytest.fixture
def record(contrail, providers, clock, tmp_path):
    return lambda *options, box="-100,35,-96,38": contrail(
        "record", f"--bbox={box}", "--out", tmp_path / "é s", *options
    )


@pytest.mark.parametrize(
    ("box", "cost"),
    [((0, 0, 5, 5), 1), ((0, 0, 10, 10), 2), ((0, 0, 20, 20), 3), ((0, 0, 59, 26), 4), ((179, 0, -179, 2), 2)],
)
def test_the_cost_of_a_call(box, cost):
    assert credits_per_call(Box(*box)) == cost


def test_a_recording_is_traffic_for_a_run(providers, accounts, record, fetch, tmp_path):
    outcome = record("--hours", 0.1, "--every", 60)
    assert outcome.code == 0 and "Saved 6 snapshots" in outcome.out and "3994 credits left" in outcome.err
    assert len(providers.opensky.tokens) == 1
    waypoints = read_traffic([str(tmp_path / "é s")], load_settings(), Ledger())
    assert set(waypoints.pressure_altitude_m) == {10_668} and len(waypoints) >= 4

    window = between("2024-02-29T23:00", waypoints.time.max() + pd.Timedelta(minutes=5))
    paths, ledger = fetch("traffic", window, recording_directory=tmp_path / "é s")
    assert len(paths) == 6 and [start for start, _ in gaps(ledger)] == ["23:00"]


@pytest.mark.parametrize(("with_client", "pause_s"), [(True, "86.4"), (False, "864")])
def test_the_pace_spreads_the_credits_over_the_day(providers, record, clock, monkeypatch, with_client, pause_s):
    def interrupt(seconds):
        if seconds:
            raise KeyboardInterrupt

    clock.sleep = interrupt
    for name, value in SECRETS.items() if with_client else ():
        monkeypatch.setenv(name, value)
    outcome = record(box="-125,24,-66,50")
    assert outcome.code == 0 and f"every {pause_s} s" in outcome.err and "Saved 1 " in outcome.out
    assert ("too coarse" in outcome.err) != with_client


def test_recording_outlasts_an_expired_token_an_outage_and_an_empty_sky(providers, accounts, record):
    providers.opensky.fail(401, "states")
    providers.opensky.fail(503, "states", times=3)
    outcome = record("--hours", 0.05, "--every", 60, "--set", "providers.attempts=2", box="0,0,1,1")
    assert "Saved 2 snapshots" in outcome.out and "0 aircraft" in outcome.err and "503" in outcome.err
    assert len(providers.opensky.tokens) == 2


def test_used_up_credits_are_waited_for_but_not_beyond_the_end(providers, record, clock):
    providers.opensky.credits = 1
    outcome = record("--hours", 1.5, "--every", 60)
    assert outcome.code == 0 and "credits are used up" in outcome.err
    assert len(providers.opensky.seen("states")) == 3 and clock.now == 3660
    assert record("--hours", 0.5).code == 1


@pytest.mark.parametrize("options", [("--hours", 0), ("--every", "nan"), ("--out", "s3://bucket/states")])
def test_bad_options_of_record_are_refused(providers, record, options):
    assert record(*options).code == 2 and not providers.opensky.requests


def verdicts(outcome):
    return {line.split()[1]: line.split()[0] for line in outcome.out.splitlines() if not line.startswith(" ")}


def test_doctor_passes_without_any_account(providers, contrail):
    outcome = contrail("doctor")
    assert outcome.code == 0 and "ARCO-ERA5" in outcome.out and "adsb.lol" in outcome.out
    assert verdicts(outcome)["imagery"] == verdicts(outcome)["versions"] == "ok"


def test_doctor_looks_for_the_present_hour_in_gfs(providers, contrail, set_clock):
    for time, verdict in (("2024-03-01T01:30", "ok"), ("2024-04-01", "FAIL")):
        set_clock(time)
        assert verdicts(contrail("doctor", "--set", "providers.weather_source=gfs"))["weather"] == verdict


def test_doctor_tries_each_credential_and_prints_none(providers, accounts, contrail, monkeypatch):
    outcome = contrail("doctor")
    assert outcome.code == 0 and verdicts(outcome)["traffic"] == verdicts(outcome)["record"] == "ok"
    assert not providers.cds.jobs and providers.opensky.credits == 4000
    for name in ("CDSAPI_KEY", "OPENSKY_PASSWORD", "OPENSKY_CLIENT_SECRET"):
        monkeypatch.setenv(name, "mistyped-secret")
    outcome = contrail("doctor")
    assert [name for name, verdict in verdicts(outcome).items() if verdict == "FAIL"] == [
        "weather",
        "traffic",
        "record",
    ]
    assert outcome.code == 1 and "CDSAPI_KEY" in outcome.out and "mistyped" not in outcome.out


def test_doctor_names_what_is_unreachable_full_or_outdated(providers, contrail, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1e9))
    monkeypatch.setattr("importlib.metadata.requires", lambda _: ["numpy<1", "absent; extra == 'train'"])
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for name in ("S3_ENDPOINT", "ARCO", "ADSB_LOL"):
            monkeypatch.setenv(f"CONTRAIL_PROVIDERS__{name}_URL", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        outcome = contrail("doctor")
    assert list(verdicts(outcome).values()) == ["FAIL"] * 3 + ["note"] + ["FAIL"] * 2 + ["note"]
    assert outcome.out.count("cannot be reached") == 3 and 'pip install "numpy<1"\n' in outcome.out
