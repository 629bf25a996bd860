import logging
import ssl
import subprocess
import threading
import traceback
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import tenacity

from contrail_core.base.errors import ContrailError, InputError, ProviderError
from contrail_core.base.geometry.extent import Window
from contrail_core.base.geometry.regions import REGIONS
from contrail_core.base.settings import load_settings
from contrail_core.fetch import credentials
from contrail_core.fetch.buckets import Buckets
from contrail_core.fetch.choice import plan_download
from contrail_core.fetch.web import Service
from tests.standins import SECRETS


def plan(day="2024-03-05", **choices):
    day = Window.of_day(day).widened(4 * 3600, 2 * 3600)
    settings = load_settings(overrides={"providers": choices})
    return [plan_download(kind, day, REGIONS["conus"], settings) for kind in ("imagery", "weather", "traffic")]


def test_without_accounts_the_plan_names_the_keyless_sources_and_their_cost(providers):
    imagery, weather, traffic = plan()
    assert "goes16" in imagery and "180 conus scans of 3 bands, about 1.8 GB" in imagery
    assert "ARCO-ERA5" in weather and "CDSAPI_KEY is not set" in weather and "31 hours" in weather
    assert "adsb.lol" in traffic and "3 days, about 5.1 GB" in traffic and "whatever the region" in traffic
    assert "about 10.5 GB" in plan("2025-07-01")[2]
    assert not any(server.requests for server in vars(providers).values())


def test_the_plan_names_gfs_for_a_day_that_era5_cannot_have_yet(set_clock):
    set_clock("2024-03-06T07:00")
    assert "GFS" in plan()[1] and "31 hours, about 1.2 GB" in plan()[1]
    assert "ARCO" in plan(weather_source="arco")[1]


def test_credentials_are_used_where_they_exist_unless_the_settings_say_otherwise(accounts):
    assert "Climate Data Store" in plan()[1] and "OpenSky" in plan()[2]
    assert "ARCO" in plan(weather_source="arco")[1] and "recorded" in plan(recording_directory="states")[2]


def test_the_environment_comes_before_the_clients_files(monkeypatch, tmp_path):
    (tmp_path / "rc").write_text("url: https://cds.example/api/\r\nkey: from-file\r\n", encoding="utf-8-sig")
    (tmp_path / "pyopensky").mkdir()
    (tmp_path / "pyopensky" / "settings.conf").write_text("[default]\nusername = me\npassword = 100%sure\n")
    monkeypatch.setenv("CDSAPI_RC", str(tmp_path / "rc"))
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    assert (credentials.cds_key(), credentials.cds_url(load_settings())) == ("from-file", "https://cds.example/api")
    assert credentials.opensky_account() == credentials.Login("me", "100%sure")
    monkeypatch.setenv("CDSAPI_KEY", "from-environment\n")
    assert credentials.cds_key() == "from-environment"


def test_half_a_login_is_not_passed_over_in_silence(monkeypatch):
    monkeypatch.setenv("OPENSKY_USERNAME", "me")
    with pytest.raises(InputError, match="OPENSKY_PASSWORD is not"):
        plan()


@pytest.mark.parametrize(
    ("key", "words"), [("", "none is set"), ("123:old-style", "UID:KEY"), ("wrong-key", "refuses")]
)
def test_a_bad_cds_key_is_explained(fetch, monkeypatch, key, words):
    monkeypatch.setenv("CDSAPI_KEY", key)
    with pytest.raises(InputError, match=words):
        fetch("weather", weather_source="cds")


def test_secrets_reach_no_log_error_ledger_setting_or_file(providers, accounts, fetch, caplog, capfd, tmp_path):
    caplog.set_level(logging.DEBUG)
    said = [load_settings().model_dump_json(), repr(credentials.opensky_account())]
    providers.opensky.query_errors.append((SECRETS["OPENSKY_PASSWORD"], "USER_ERROR"))  # a server that echoes
    providers.cds.fail(400, "execution")
    for kind in ("weather", "traffic"):
        with pytest.raises(ContrailError) as caught:
            fetch(kind)
        said += [*traceback.format_exception(caught.value), fetch(kind)[1].model_dump_json()]
    said += [caplog.text, *capfd.readouterr()]
    said += [path.read_text("latin-1") for path in tmp_path.rglob("*") if path.is_file()]
    for secret in (SECRETS["CDSAPI_KEY"], SECRETS["OPENSKY_PASSWORD"], *providers.opensky.tokens):
        assert secret not in "".join(said)


@pytest.mark.parametrize("address", ["gs://bucket/store", "example.org", "https://example.org:port"])
def test_an_address_must_be_one(address):
    with pytest.raises(InputError, match=r"providers\.arco_url"):
        load_settings(overrides={"providers.arco_url": address})


@pytest.fixture
def pauses(monkeypatch):
    monkeypatch.setattr(tenacity.nap.time, "sleep", (taken := []).append)
    return taken


def ask(providers):
    with Service("ARCO", load_settings(overrides={"providers.first_retry_wait_s": 2})) as service:
        return service.request("GET", f"{providers.arco.url}/era5.zarr/.zattrs")


def test_pauses_double_and_honour_retry_after(providers, pauses):
    providers.arco.fail(503, times=2)
    providers.arco.fail(429, headers={"Retry-After": 77})
    assert ask(providers).is_success
    assert 2 <= pauses[0] <= 2.5 and 4 <= pauses[1] <= 5 and pauses[2:] == [77]


def test_a_long_retry_after_and_a_permanent_refusal_end_at_once(providers, pauses):
    providers.arco.fail(429, headers={"Retry-After": 86_400})
    with pytest.raises(ProviderError, match="in 86400 s"):
        ask(providers)
    providers.arco.fail(403)
    with pytest.raises(InputError, match="403"):
        ask(providers)
    assert not pauses


def test_a_bad_certificate_is_refused_without_another_try(providers, pauses, system_program, tmp_path):
    pem = tmp_path / "self-signed.pem"
    making = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test", "-keyout", pem, "-out", pem]
    subprocess.run([system_program("openssl"), *making], check=True, capture_output=True)
    (context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(pem)
    with HTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"https://127.0.0.1:{server.server_port}"
        settings = load_settings(overrides={"providers.s3_endpoint_url": url})
        with Service("ARCO", settings) as service, pytest.raises(InputError, match="CERTIFICATE"):
            service.request("GET", url)
        with pytest.raises(InputError, match="CERTIFICATE"):
            Buckets(settings.providers).exists("noaa-goes16")
        server.shutdown()
    assert pauses == []
