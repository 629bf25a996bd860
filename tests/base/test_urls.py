import json
import string
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.base.urls import has_secret, without_secrets

MARK = "Zq7"  # begins and ends every part of a secret, and stands nowhere else


def secrets(punctuation):
    return st.lists(st.text(string.ascii_lowercase + punctuation, max_size=3), max_size=3).map(
        lambda parts: MARK + "".join(part + MARK for part in parts)
    )


NAMES = st.text(string.ascii_letters + "_-", min_size=1, max_size=8)
PASSWORDS = secrets("@:/#%!$&'()*+,;=[]\\é") | secrets(":/?#% !&=")
LOGINS = st.just("") | st.builds("{}:{}@".format, NAMES | st.sampled_from(["", "me@example.org"]), PASSWORDS)
QUERIES = st.lists(st.builds("{}={}".format, NAMES, secrets("@:/?#%+,;='é")), max_size=3).map("&".join)
SCHEMES = st.sampled_from(["http", "HTTPS", "s3", "ftp", "tcp", "postgresql+asyncpg", "simplecache::https"])
PLACES = st.sampled_from(["host", "host:8080/", "127.0.0.1:9/é/t.parquet", "[::1]:80/a", "bucket/*.nc"])


@settings(max_examples=1000)
@given(SCHEMES, LOGINS, PLACES, QUERIES)
def test_a_generated_url_keeps_its_address_and_nothing_else(scheme, login, place, query):
    url, address = f"{scheme}://{login}{place}{'?' * bool(query)}{query}", f"{scheme}://{place}"
    assert without_secrets(url) == address
    assert has_secret(url) or not login
    for sentence in ("{0}: does not exist.", "cannot be '{0}': see {0}.", "({0})"):
        assert without_secrets(sentence.format(url)) == sentence.format(address)
    assert without_secrets({"any": [url, 1]}) == {"any": [address, 1]}
    document = json.dumps({"a": url, "b": "me@example.org"})
    assert json.loads(without_secrets(document)) == {"a": address, "b": "me@example.org"}
    assert MARK not in without_secrets(str(Path(url)))


@pytest.mark.parametrize(
    "text",
    [
        "abfs://container@account/a.nc",
        "s3://bucket/scan-??.nc",
        "http://host:8080/picture@2x.png",
        "tcp://host:8786: no answer; write to me@example.org",
        "C:/data/what?.nc",
        "Did you mean https://example.org/a?",
    ],
)
def test_what_is_no_secret_stays(text):
    assert without_secrets(text) == text and not has_secret(text)


def test_errors_and_ledgers_hold_no_secret(caplog):
    url, ledger = f"https://{MARK}@host/a?code={MARK}", Ledger()
    ledger.warn(f"{url} is odd.")
    error = InputError(url, f"cannot be read ({url}).", "Check it.")
    assert ledger.warnings == ["https://host/a is odd."] and MARK not in f"{error} {error!r} {caplog.text}"
