"""Go through the files that a user named, and into archives. No member's name is ever used as a path."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import tarfile
import tempfile
import zipfile
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

import pyarrow as pa

from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.operation import LimitSettings
from contrail_core.read.paths import (
    WrongKindError,
    blaming,
    expand,
    file_name,
    is_clutter,
    is_url,
    is_zarr,
    name_files,
    open_binary,
)

_MAX_DEPTH = 4  # an OpenSky dump is a gzip in a tar, which may have been zipped for mailing
_MAX_EXPANSION = 500  # tables and weather shrink 3 to 50 times
_ALWAYS_ALLOWED_BYTES = 1 << 28
_IN_MEMORY_BYTES = 1 << 25
_SPLIT_TAR = re.compile(r"(.*\.tar)\.[a-z]{2}$")
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda stream: pa.input_stream(stream, compression="zstd"),
}
ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")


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
    is_split = len(parts) > 1
    with tempfile.TemporaryFile(prefix="contrail-") if is_split else open_binary(parts[0]) as whole:
        if is_split:
            for path in parts:
                with open_binary(path) as part:
                    shutil.copyfileobj(part, whole)
        allowance = _Allowance(parts[0], whole.seek(0, io.SEEK_END), limits.max_unpacked_gb)
        yield from _unpack(Member(parts[0], whole), allowance, 0)


def _unpack(member: Member, allowance: _Allowance, depth: int) -> Iterator[Member]:
    """Each member is copied, since its stream can be read only once."""
    if (contents := _contents(member, allowance)) is None:
        yield member
        return
    if depth == _MAX_DEPTH:
        raise InputError(member.name, f"is packed more than {_MAX_DEPTH} levels deep.", "Unpack it yourself.")
    for inner in contents:
        with tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES, prefix="contrail-") as copy:
            with blaming(inner.name):
                while block := inner.stream.read(1 << 20):
                    allowance.check(len(block))
                    allowance.used_bytes += copy.write(block)
            yield from _unpack(inner._replace(stream=copy, packed=True), allowance, depth + 1)


def _contents(member: Member, allowance: _Allowance) -> Iterable[Member] | None:
    """None for a plain file, as its first bytes tell. An Excel workbook is a zip too, and is handed on whole."""
    head = member.head()
    for mark, decompress in _DECOMPRESSORS.items():
        if head.startswith(mark):
            return [member._replace(stream=decompress(member.stream))]
    if head.startswith(ZIP_MARKS):
        with blaming(member.name):
            archive = zipfile.ZipFile(member.stream)
        allowance.check(sum(entry.file_size for entry in archive.infolist()))
        if "xl/workbook.xml" in archive.namelist():
            return None
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            cause = "is an office document, but no Excel workbook."
            raise WrongKindError(member.name, cause, "Save the table as .xlsx or CSV.")
        return _members(member, ((it.filename, archive.open(it)) for it in archive.infolist() if not it.is_dir()))
    return _members(member, _tar_entries(member.stream)) if head[257:262] == b"ustar" else None


def _tar_entries(stream: IO[bytes]) -> Iterator[tuple[str, Any]]:
    with tarfile.open(fileobj=stream, mode="r|", bufsize=1 << 20) as archive:
        yield from ((entry.name, archive.extractfile(entry)) for entry in archive if entry.isfile())


def _members(archive: Member, entries: Iterator[tuple[str, IO[bytes]]]) -> Iterator[Member]:
    with blaming(archive.name):
        for name, stream in entries:
            if not is_clutter(name.replace("../", "")):
                yield Member(f"{archive.name} ({name})", stream, entry=name)


def read_members(paths: Sequence[str], read: Callable[[Member], None], limits: LimitSettings, ledger: Ledger) -> None:
    """Call `read` on each file, and on each member of an archive, once."""
    used, others = set(), []
    for parts in group_split_archives(expand(paths)):
        refused: list[WrongKindError] = []
        try:
            if not is_url(parts[0]) and is_zarr(parts[0]):
                raise WrongKindError(parts[0], "is a Zarr store, not a table.", "Give another file.")
            for member in unpack(parts, limits):
                try:
                    read(member)
                    used.add(parts[0])
                except WrongKindError as error:
                    refused.append(error.with_traceback(None))
        except WrongKindError as error:
            refused.append(error)
        if refused and parts[0] not in used and parts[0] in map(str, paths):
            raise refused[0]
        others += refused
    report_others(name_files(paths), bool(used), others, ledger)


def report_others(path: str, used: bool, others: Sequence[WrongKindError], ledger: Ledger) -> None:
    """Warn of files of another kind; if there was nothing else, stop."""
    if not used:
        raise others[0] if others else WrongKindError(path, "is an empty archive.", "Download it again.")
    if others:
        ledger.warn(f"Passed over {name_files([error.source for error in others])}; the first {others[0].cause}")
