import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pytest
import zstandard

from contrail_core.base.errors import InputError
from contrail_core.base.settings.operation import LimitSettings
from contrail_core.read import archives
from contrail_core.read.archives import group_split_archives, unpack

CONTENT = "".join(f"{n},{n * n}\n" for n in range(3000)).encode()


def as_zip(content, name="table.csv"):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("__MACOSX/._table.csv", b"clutter")
        archive.writestr(name, content)
    return buffer.getvalue()


def as_tar(content, name="./table.csv"):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        link, entry = tarfile.TarInfo("link"), tarfile.TarInfo(name)
        link.type, link.linkname, entry.size = tarfile.SYMTYPE, "../elsewhere", len(content)
        archive.addfile(link)
        archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


def tar_of_gzip(content):
    return as_tar(gzip.compress(content))


PACKERS = [gzip.compress, bz2.compress, lzma.compress, zstandard.compress, as_zip, as_tar, tar_of_gzip]


def contents(tmp_path, packed, **limits):
    (tmp_path / "input").write_bytes(packed)
    return [member.head(1 << 30) for member in unpack([str(tmp_path / "input")], LimitSettings(**limits))]


@pytest.mark.parametrize("pack", PACKERS)
def test_packing_is_recognised_by_content(tmp_path, pack):
    assert contents(tmp_path, pack(CONTENT)) == [CONTENT]


@pytest.mark.parametrize("pack", PACKERS)
def test_a_cut_off_archive_is_named_as_such(tmp_path, pack):
    packed = pack(CONTENT)
    with pytest.raises(InputError, match="cut off"):
        contents(tmp_path, packed[: len(packed) // 3])


@pytest.mark.parametrize("pack", PACKERS)
def test_unpacking_stops_at_the_limit(tmp_path, pack):
    with pytest.raises(InputError, match=r"limits\.max_unpacked_gb"):
        contents(tmp_path, pack(CONTENT), max_unpacked_gb=1e-6)


def test_endless_expansion_is_refused_long_before_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "_ALWAYS_ALLOWED_BYTES", 1 << 20)
    with pytest.raises(InputError, match="times its size"):
        contents(tmp_path, gzip.compress(bytes(1 << 23)))
    with pytest.raises(InputError, match="levels deep"):
        contents(tmp_path, as_zip(as_zip(as_zip(as_zip(as_zip(CONTENT))))))


@pytest.mark.parametrize("pack", [as_zip, as_tar])
def test_a_member_is_never_written_under_its_own_name(tmp_path, monkeypatch, pack):
    inner = tmp_path / "inner"
    inner.mkdir()
    monkeypatch.chdir(inner)
    monkeypatch.setattr("tempfile.tempdir", str(inner))
    for name in ("../escaped.csv", str(tmp_path / "escaped.csv")):
        assert contents(inner, pack(CONTENT, name)) == [CONTENT]
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["inner", "input"]


def test_the_parts_of_a_split_tar_are_joined(tmp_path):
    packed = as_tar(CONTENT)
    (tmp_path / "day.tar.ab").write_bytes(packed[5000:])
    (tmp_path / "day.tar.aa").write_bytes(packed[:5000])
    (parts,) = group_split_archives([str(path) for path in tmp_path.iterdir()])
    assert [member.head(1 << 30) for member in unpack(parts, LimitSettings())] == [CONTENT]
