"""Read a Zarr format 2 store over HTTP, fetching only the needed parts of a chunk.

Blosc compresses a chunk in independent blocks, and lists where each begins after a 16-byte header. A block with a
header of its own is therefore a valid buffer. The zarr library always fetches whole chunks.
"""

import struct
from collections.abc import Sequence
from typing import Any

import numcodecs
import numpy as np

from contrail_core.fetch.web import Service

_HEADER = struct.Struct("<BBBBiii")  # version, codec version, flags, item size, bytes, block bytes, compressed bytes
_NOT_COMPRESSED = 0x02
_HEAD_BYTES = 16_384  # holds the offsets of 4,000 blocks


class RemoteArray:
    def __init__(self, service: Service, url: str) -> None:
        self.service, self.url = service, url
        layout = service.parse(service.request("GET", f"{url}/.zarray"), "shape", "chunks", "dtype")
        if layout.get("order") != "C" or layout.get("filters") or not layout.get("compressor"):
            raise service.unexpected(f"{url} is stored in a way that is not known here")
        self.shape, self.chunks, self.dtype = layout["shape"], layout["chunks"], np.dtype(layout["dtype"])
        self.separator = layout.get("dimension_separator", ".")
        self.codec = numcodecs.get_codec(layout["compressor"])

    def attributes(self) -> dict[str, Any]:
        return self.service.parse(self.service.request("GET", f"{self.url}/.zattrs"))

    def read_axis(self) -> np.ndarray:
        """All of a one-dimensional array."""
        count = -(-self.shape[0] // self.chunks[0])
        chunks = [self._decode(self.service.request("GET", f"{self.url}/{index}").content) for index in range(count)]
        return np.concatenate(chunks)[: self.shape[0]]

    def read_spans(self, chunk: Sequence[int], spans: Sequence[range]) -> list[np.ndarray] | None:
        """Runs of items from a flattened chunk, or None if the chunk has not been written."""
        url = f"{self.url}/{self.separator.join(map(str, chunk))}"
        head = self.service.request("GET", url, expect=(404,), headers={"Range": f"bytes=0-{_HEAD_BYTES - 1}"})
        if head.status_code == 404:
            return None
        if head.status_code == 206 and self._can_read_blocks(head.content, spans):
            return [self._read_blocks(url, head.content, span) for span in spans]
        whole = self._decode((self.service.request("GET", url) if head.status_code == 206 else head).content)
        return [whole[span.start : span.stop].copy() for span in spans]

    def _can_read_blocks(self, head: bytes, spans: Sequence[range]) -> bool:
        if self.codec.codec_id != "blosc" or len(head) < _HEADER.size:
            return False
        _, _, flags, _, size, block_size, _ = _HEADER.unpack_from(head)
        if flags & _NOT_COMPRESSED or block_size <= 0 or block_size % self.dtype.itemsize:
            return False
        # A short last block is packed differently, and cannot stand alone.
        in_full_blocks = max(span.stop for span in spans) * self.dtype.itemsize <= size - size % block_size
        return in_full_blocks and _HEADER.size + 4 * -(-size // block_size) <= len(head)

    def _read_blocks(self, url: str, head: bytes, span: range) -> np.ndarray:
        *kind, size, block_size, stored_size = _HEADER.unpack_from(head)
        starts = np.frombuffer(head, "<i4", count=-(-size // block_size), offset=_HEADER.size)
        block_items = block_size // self.dtype.itemsize
        first_block = span.start // block_items
        begins = starts[first_block : (span.stop - 1) // block_items + 1]
        # Blocks that were compressed by several threads lie in any order.
        borders = np.sort(np.append(starts, stored_size))
        ends = borders[np.searchsorted(borders, begins, side="right")]
        low, high = begins.min(), ends.max()
        content = self.service.request("GET", url, headers={"Range": f"bytes={low}-{high - 1}"}).content
        if len(content) != high - low:
            raise self.service.unexpected(f"{url} gave {len(content)} bytes for a range of {high - low}")
        blocks = []
        for begin, end in zip(begins - low, ends - low, strict=True):
            first_byte = _HEADER.size + 4
            header = _HEADER.pack(*kind, block_size, block_size, first_byte + end - begin)
            blocks.append(self._decode(header + struct.pack("<i", first_byte) + content[begin:end]))
        return np.concatenate(blocks)[span.start - first_block * block_items :][: len(span)]

    def _decode(self, content: bytes) -> np.ndarray:
        try:
            if self.codec.codec_id == "blosc" and _HEADER.unpack_from(content)[-1] != len(content):
                raise ValueError("its length is not the one in its header")
            return np.frombuffer(self.codec.decode(content), self.dtype)
        except (RuntimeError, ValueError, struct.error) as error:
            raise self.service.unexpected(f"a chunk of {self.url} is damaged: {error}") from None
