"""Open compressed files and archives, recognised by content. No member's name is ever used as a path."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

import zstandard

from contrail_core.base.errors import InputError
from contrail_core.base.settings.operation import LimitSettings
from contrail_core.read.paths import WrongKindError, file_name, is_clutter, open_binary

_MAX_DEPTH = 4  # an OpenSky dump is a gzip in a tar, which may have been zipped for mailing
_MAX_EXPANSION = 500  # tables and weather shrink 3 to 50 times
_ALWAYS_ALLOWED_BYTES = 1 << 28
_IN_MEMORY_BYTES = 1 << 25
_SPLIT_TAR = re.compile(r"(.*\.tar)\.[a-z]{2}$")
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda stream: _Zstandard(stream),
}
ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError, zstandard.ZstdError, OSError)


class Member(NamedTuple):
    """A plain file, or one from an archive. The seekable stream is open until the next member is asked for."""

    name: str
    stream: IO[bytes]
    packed: bool = False
    entry: str = ""  # its name within an archive

    def head(self, size: int = 512) -> bytes:
        self.stream.seek(0)
        start = self.stream.read(size)
        self.stream.seek(0)
        return start

    @property
    def stem(self) -> str:
        """The file's own name, without its folder, its archive and its suffixes."""
        return re.sub(r"(\.[a-zA-Z]\w{1,6}){1,2}$", "", file_name(self.entry or self.name))


@dataclass
class _Allowance:
    source: str
    packed_bytes: int
    max_gb: float
    used_bytes: int = 0

    def check(self, more_bytes: int) -> None:
        total = self.used_bytes + more_bytes
        if total > self.max_gb * 1e9:
            cure = "Split it, or raise the limit with --set limits.max_unpacked_gb=..."
            raise InputError(self.source, f"unpacks to more than {self.max_gb:g} GB.", cure)
        if total > max(_ALWAYS_ALLOWED_BYTES, _MAX_EXPANSION * self.packed_bytes):
            cause = f"unpacks to over {_MAX_EXPANSION} times its size, which no real data does."
            raise InputError(self.source, cause, "If you trust it, unpack it yourself.")


def group_split_archives(files: Sequence[str]) -> list[list[str]]:
    """Each file alone, but `x.tar.aa`, `x.tar.ab`, ... together."""
    groups: dict[str, list[str]] = {}
    for file in files:
        split = None if file.endswith((".gz", ".xz")) else _SPLIT_TAR.match(file)
        groups.setdefault(f"{split[1]}.*" if split else file, []).append(file)
    return [sorted(group) for group in groups.values()]


def unpack(parts: Sequence[str], limits: LimitSettings) -> Generator[Member, None, None]:
    """The plain files in one file, which may come in several parts."""
    with ExitStack() as stack:
        streams = [stack.enter_context(open_binary(part)) for part in parts]
        allowance = _Allowance(parts[0], sum(stream.seek(0, io.SEEK_END) for stream in streams), limits.max_unpacked_gb)
        if len(streams) == 1:
            yield from _unpack(Member(parts[0], streams[0]), allowance, 0)
            return
        for entry in _tar_members(parts[0], _Joined(streams)):
            yield from _unpack_stream(entry, allowance, 1)


def _unpack(member: Member, allowance: _Allowance, depth: int) -> Iterator[Member]:
    head = member.head()
    decompress = next((opener for magic, opener in _DECOMPRESSORS.items() if head.startswith(magic)), None)
    if decompress:
        with decompress(member.stream) as stream:
            yield from _unpack_stream(member._replace(stream=stream), allowance, depth + 1)
    elif head.startswith(ZIP_MARKS) and not _is_workbook(member, allowance):
        for entry in _zip_members(member):
            yield from _unpack_stream(entry, allowance, depth + 1)
    elif head[257:262] == b"ustar":
        for entry in _tar_members(member.name, member.stream):
            yield from _unpack_stream(entry, allowance, depth + 1)
    else:
        yield member


def _unpack_stream(member: Member, allowance: _Allowance, depth: int) -> Iterator[Member]:
    """Copy a member whose stream can be read only once, and open what it holds."""
    if depth > _MAX_DEPTH:
        raise InputError(member.name, f"is packed more than {_MAX_DEPTH} levels deep.", "Unpack it yourself.")
    with tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES, prefix="contrail-") as copy:
        while True:
            with _explaining_damage(member.name):
                block = member.stream.read(1 << 20)
            if not block:
                break
            allowance.check(len(block))
            allowance.used_bytes += copy.write(block)
        yield from _unpack(member._replace(stream=copy, packed=True), allowance, depth)


def _is_workbook(member: Member, allowance: _Allowance) -> bool:
    """An Excel workbook is a zip too, and is handed on whole."""
    with _explaining_damage(member.name), zipfile.ZipFile(member.stream) as archive:
        allowance.check(sum(entry.file_size for entry in archive.infolist()))
        return "xl/workbook.xml" in archive.namelist()


def _zip_members(member: Member) -> Iterator[Member]:
    with _explaining_damage(member.name), zipfile.ZipFile(member.stream) as archive:
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            cause = "is an office document, but no Excel workbook."
            raise WrongKindError(member.name, cause, "Save the table as .xlsx or CSV.")
        for entry in archive.infolist():
            if not entry.is_dir() and not _is_clutter(entry.filename):
                try:
                    stream = archive.open(entry)
                except (RuntimeError, NotImplementedError) as error:
                    raise InputError(member.name, f"cannot be unpacked ({error}).", "Unpack it yourself.") from error
                with stream:
                    yield Member(f"{member.name} ({entry.filename})", stream, entry=entry.filename)


def _tar_members(name: str, stream: Any) -> Iterator[Member]:
    with _explaining_damage(name), tarfile.open(fileobj=stream, mode="r|", bufsize=1 << 20) as archive:
        for entry in archive:
            if entry.isfile() and not _is_clutter(entry.name) and (content := archive.extractfile(entry)):
                yield Member(f"{name} ({entry.name})", content, entry=entry.name)


def _is_clutter(name: str) -> bool:
    return is_clutter(name.replace("../", ""))


@contextmanager
def _explaining_damage(name: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise InputError(name, f"is cut off or damaged ({error}).", "Download or copy it again.") from error


class _Joined:
    """Several streams read as one."""

    def __init__(self, streams: Sequence[IO[bytes]]) -> None:
        self._streams = list(streams)
        for stream in streams:
            stream.seek(0)

    def read(self, size: int) -> bytes:
        while self._streams:
            if block := self._streams[0].read(size):
                return block
            self._streams.pop(0)
        return b""


class _Zstandard(io.RawIOBase):
    """The library's own stream reader takes a cut-off file for a whole one."""

    _PIECE_BYTES = 4096  # unpacks to 140 MB at the very most

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._frame = stream, zstandard.ZstdDecompressor().decompressobj()

    def read(self, size: int = -1) -> bytes:
        while True:
            ended = self._frame.eof
            piece = (self._frame.unused_data if ended else b"") or self._stream.read(self._PIECE_BYTES)
            if not piece:
                if ended:
                    return b""
                raise EOFError("it ends inside a frame")
            if ended:
                self._frame = zstandard.ZstdDecompressor().decompressobj()
            if block := self._frame.decompress(piece):
                return block
