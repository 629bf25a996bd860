import functools
import http.server
import threading
from pathlib import Path

import fsspec
import pytest

from contrail_core.base.errors import InputError
from contrail_core.read.paths import expand, file_name, fingerprint, local_copy

NAMES = ["a [1].csv", "été/b.csv", "era.zarr/zarr.json", "era.zarr/u/zarr.json", ".DS_Store", "x.grib.923a8.idx"]


@pytest.fixture
def folder(tmp_path):
    for name in NAMES:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(name)
    return tmp_path


def test_a_folder_gives_its_files_and_zarr_stores_without_clutter(folder):
    assert expand([folder]) == [str(folder / name) for name in ("a [1].csv", "era.zarr", "été/b.csv")]


def test_a_name_with_glob_characters_is_taken_literally_and_files_come_once(folder):
    found = expand([folder / "a [1].csv", f"{folder}/**/*.csv", (folder / "été").as_uri()])
    assert [Path(path).name for path in found] == ["a [1].csv", "b.csv"]


@pytest.mark.parametrize("name", ["missing.csv", "*.parquet", "memory://nowhere/x.csv"])
def test_nothing_found_is_bad_input(folder, monkeypatch, name):
    monkeypatch.chdir(folder)
    with pytest.raises(InputError, match="does not exist"):
        expand([name])


def test_urls_expand_like_folders(tmp_path):
    memory, root = fsspec.filesystem("memory"), f"memory://{tmp_path}"
    for name in NAMES:
        memory.pipe(f"{root}/{name}", name.encode())
    assert [file_name(url) for url in expand([root])] == ["a [1].csv", "era.zarr", "b.csv"]
    with local_copy(expand([f"{root}/*/b.*"])[0]) as copy:
        assert Path(copy).read_bytes() == "été/b.csv".encode()
    assert not Path(copy).exists()


def test_a_file_on_a_web_server_is_fetched(folder):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            (url,) = expand([f"http://127.0.0.1:{server.server_port}/%C3%A9t%C3%A9/b.csv?signature=1"])
            with local_copy(url) as copy:
                assert (Path(copy).name, Path(copy).read_text()) == ("b.csv", "été/b.csv")
        finally:
            server.shutdown()


@pytest.mark.parametrize("url", ["s3://bucket/..", "http://host/a/..%2F..%2Fx", "s3://bucket/..\\..\\x", "s3://b/C:x"])
def test_a_remote_name_cannot_leave_its_folder(url):
    assert file_name(url) in ("file", "x", "C_x")


def test_the_fingerprint_follows_the_files(folder):
    before = fingerprint([folder])
    assert fingerprint([folder]) == before
    (folder / "era.zarr/u/0").write_text("a new chunk")
    assert fingerprint([folder]) != before
