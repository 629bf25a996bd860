"""Read the positions over a region out of one of adsb.lol's archives, a tar of gzipped traces, while it streams in.

An archive is cut into stretches of bytes, which can be read side by side. A trace belongs to the stretch in which its
header lies.
"""

import tarfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from isal import igzip_lib

from contrail_core.base.errors import InputError
from contrail_core.fetch.readsb_trace import Selection, Trace, read_trace

_MAX_TRACE_BYTES = 1 << 26  # a day of one aircraft takes a few MB
_GZIP_MAGIC = b"\x1f\x8b"
_TAR_MAGIC, _TAR_MAGIC_AT = b"ustar", 257


class DamagedArchive(Exception):
    """Says what is wrong with it."""


class Stretch(NamedTuple):
    """Bytes of an archive, from and to a multiple of tar's blocks."""

    start: int
    stop: int
    starts_with_header: bool


class StretchReader:
    """`chunks` are the archive's bytes from the stretch's start onwards, and are taken only as far as needed."""

    def __init__(self, chunks: Iterable[bytes], stretch: Stretch) -> None:
        self._stream, self._stretch = _Stream(chunks, stretch.start), stretch
        self.first_header: int | None = None
        self.next_header: int | None = None  # beyond the stretch; None if the archive ends in it
        self.unpacked_bytes = 0

    def traces(self, selection: Selection, max_unpacked_gb: float) -> Iterator[Trace | None]:
        """Each aircraft's selected positions, or None if its trace is damaged.

        Members are read in memory, so their names lead nowhere.
        """
        for content in self._trace_members():
            text = _inflate(content)
            self.unpacked_bytes += len(text or content)
            check_unpacked_size(self.unpacked_bytes, max_unpacked_gb)
            yield read_trace(text, selection)

    def _trace_members(self) -> Iterator[bytes]:
        """tarfile's own stream mode copies each member several times, and takes a garbled header for the end."""
        stream, header = self._stream, self._find_header()
        if header is None:
            return
        while any(header):
            member = _parse_header(header)
            following = stream.position + member.size + -member.size % tarfile.BLOCKSIZE
            if member.isfile() and "trace_full_" in member.name:
                yield stream.read(member.size) if member.size <= _MAX_TRACE_BYTES else b""
            if following >= self._stretch.stop:
                self.next_header = following
                return
            stream.skip(following - stream.position)
            header = stream.read(tarfile.BLOCKSIZE)
        if not stream.rest_is_zeros():
            raise DamagedArchive("is damaged (it goes on after its end mark)")

    def _find_header(self) -> bytes | None:
        """In the middle of an archive this is a guess, which the stretch before has to confirm."""
        while (position := self._stream.position) < self._stretch.stop:
            block = self._stream.read(tarfile.BLOCKSIZE)
            if self._stretch.starts_with_header or _looks_like_header(block):
                self.first_header = position
                return block
        return None


def check_unpacked_size(size: int, max_unpacked_gb: float) -> None:
    if size > max_unpacked_gb * 1e9:
        cause = f"unpacks to more than {max_unpacked_gb:g} GB."
        raise InputError("adsb.lol's archive", cause, "Raise limits.max_unpacked_gb.")


def _parse_header(block: bytes) -> tarfile.TarInfo:
    try:
        member = tarfile.TarInfo.frombuf(block, "utf-8", "replace")
    except tarfile.HeaderError as error:
        raise DamagedArchive(f"is damaged ({error})") from None
    if member.size < 0:
        raise DamagedArchive("is damaged (a negative size)")
    return member


def _looks_like_header(block: bytes) -> bool:
    with suppress(DamagedArchive):
        return block.startswith(_TAR_MAGIC, _TAR_MAGIC_AT) and bool(_parse_header(block))
    return False


def _inflate(content: bytes) -> bytes:
    """The text, or nothing if it is damaged. ISA-L is about three times as fast as zlib."""
    if not content.startswith(_GZIP_MAGIC):
        return content
    inflater = igzip_lib.IgzipDecompressor(flag=igzip_lib.DECOMP_GZIP)
    stated_size = int.from_bytes(content[-4:], "little")
    try:
        text = inflater.decompress(content, min(stated_size, _MAX_TRACE_BYTES) + 1)
    except igzip_lib.IsalError:  # type: ignore[misc]
        return b""
    return text if inflater.eof else b""


class _Stream:
    def __init__(self, chunks: Iterable[bytes], position: int) -> None:
        self._chunks, self._unread, self.position = iter(chunks), memoryview(b""), position

    def read(self, size: int) -> bytes:
        return b"".join(self._pieces(size))

    def skip(self, size: int) -> None:
        for _ in self._pieces(size):
            pass

    def rest_is_zeros(self) -> bool:
        return not any(self._unread) and not any(chunk.strip(b"\0") for chunk in self._chunks)

    def _pieces(self, size: int) -> Iterator[memoryview]:
        while size:
            self._unread = self._unread or memoryview(next(self._chunks, b""))
            if not self._unread:
                raise DamagedArchive("is cut off")
            piece, self._unread = self._unread[:size], self._unread[size:]
            size -= len(piece)
            self.position += len(piece)
            yield piece
