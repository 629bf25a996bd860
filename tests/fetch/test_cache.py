import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from contrail_core.base import files
from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import utc
from contrail_core.base.settings import load_settings
from contrail_core.fetch import providers as package
from contrail_core.fetch.cache import Cache
from tests.fetch.scene import identities
from tests.fetch.test_imagery_fetch import publish

SOURCES = [
    ("imagery", {}, "buckets", r"GET .*\.nc"),
    ("weather", {"weather_source": "cds"}, "cds", ""),
    ("weather", {"weather_source": "arco"}, "arco", r"/\d+\.0\.0\.0"),
    ("traffic", {"traffic_source": "opensky"}, "opensky", "POST /v1"),
    ("traffic", {"traffic_source": "adsb-lol"}, "adsb_lol", ""),
]


@pytest.fixture
def settings(tmp_path):
    return load_settings(overrides={"cache.directory": tmp_path, "cache.max_size_gb": 2500e-9})


def use(cache, *names):
    for name in names:
        cache.claim([path := cache.path("imagery", name)])
        if not path.exists():
            with cache.writing(path, utc("2024-03-01")) as scratch:
                scratch.write_bytes(bytes(1000))
    return cache


def kept(settings):
    return "".join(sorted(path.name for path in (settings.cache.directory / "downloads" / "imagery").iterdir()))


@pytest.mark.parametrize(("kind", "choices", "server", "downloads"), SOURCES)
def test_cold_warm_and_concurrent_fetches_agree_and_download_once(
    providers, accounts, fetch, kind, choices, server, downloads
):
    publish(providers.buckets, "2024-02-29T23:51:17", 2, "10min")
    server = getattr(providers, server)
    seen = server.downloads if server is providers.adsb_lol else server.seen
    paths, ledger = fetch(kind, **choices)
    cold, contents, count = identities(paths), [Path(path).read_bytes() for path in paths], len(seen(downloads))

    assert fetch(kind, **choices) == (paths, ledger)
    assert identities(paths) == cold and len(seen(downloads)) == count > 0

    for path in paths:
        Path(path).unlink()
    with ThreadPoolExecutor() as pool:
        assert list(pool.map(lambda _: fetch(kind, **choices), range(2))) == [(paths, ledger)] * 2
    assert identities(paths) == cold and [Path(path).read_bytes() for path in paths] == contents
    assert len(seen(downloads)) == 2 * count


def test_the_least_recently_used_file_goes_first(settings):
    use(Cache(settings), "a", "b").close()
    use(Cache(settings), "a").close()
    use(Cache(settings), "c").close()
    assert kept(settings) == "ac"


def test_files_stay_beyond_the_cap_until_every_run_has_ended(order, cached_files, caplog):
    first, second = (order(other={"cache.max_size_gb": 1e-9}) for _ in range(2))
    paths, _ = (package.fetch("weather", ordered).paths for ordered in (first, second))
    assert "more than cache.max_size_gb" in caplog.text
    first.cache.close()
    assert len(cached_files("weather")) == len(paths)
    second.cache.close()
    assert not cached_files("weather")


def test_another_process_shields_its_files_until_it_is_killed(settings):
    script = (
        "import sys; from contrail_core.base.settings import load_settings;"
        "from contrail_core.fetch.cache import Cache;"
        "cache = Cache(load_settings(overrides={'cache.directory': sys.argv[1]}));"
        "cache.claim([cache.path('imagery', 'a')]); print(flush=True); input()"
    )
    use(Cache(settings), "a").close()
    command = [sys.executable, "-c", script, settings.cache.directory]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        use(Cache(settings), "b", "c").close()
        assert kept(settings) == "ac"
        other.kill()
    use(Cache(settings), "d").close()
    assert kept(settings) == "cd"
    assert not list((settings.cache.directory / "downloads" / "leases").iterdir())


def test_a_partial_file_is_cleared_once_it_is_abandoned(settings, monkeypatch):
    cache = use(Cache(settings), "a")
    (partial := cache.path("imagery") / ".partial-0-b").write_bytes(bytes(9000))
    cache.trim()
    assert partial.exists()
    monkeypatch.setattr(files, "ABANDONED_AFTER_S", 0)
    cache.close()
    assert not partial.exists()


@pytest.mark.parametrize("name", ["..", "../a", "/a", "a/../../b", "a\\b", "C:a", "", "a\n"])
def test_no_name_leads_out_of_the_cache(settings, name):
    cache = Cache(settings)
    with pytest.raises(InputError, match="no name for a cached file"):
        cache.path("imagery", name)
    cache.close()


def test_a_cache_that_cannot_be_made_is_explained(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=r"cache\.directory"):
        Cache(load_settings(overrides={"cache.directory": tmp_path / "file"}))
