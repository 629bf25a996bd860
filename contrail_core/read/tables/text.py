"""Bytes into text, whatever the encoding and the line ends."""

import codecs
import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, cast

from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.tables import TablesSettings
from contrail_core.read.archives import Member
from contrail_core.read.paths import WrongKindError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL_BYTES = bytes([*range(9), *range(14, 26), 27, 28, 29, 30])
_ENCODING_CURE = "Save it as UTF-8, or name its code page, as in --set tables.encoding=cp1250."


def _as_western(error: Any) -> tuple[str, int]:
    """Bytes that are not UTF-8 are cp1252. This also reads a UTF-8 file to which a legacy editor added a letter."""
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("contrail-western", _as_western)


@contextmanager
def open_text(member: Member, settings: TablesSettings, ledger: Ledger) -> Iterator[IO[str]]:
    encoding, errors = _choose_encoding(member, settings), "strict"
    if encoding is None:
        ledger.warn(f"{member.name} is not Unicode, and is read as Western European text. {_ENCODING_CURE}")
        encoding, errors = "utf-8-sig", "contrail-western"
    member.stream.seek(0)
    text = io.TextIOWrapper(cast(Any, member.stream), encoding=encoding, errors=errors)
    try:
        yield text
    except UnicodeError as error:
        raise InputError(member.name, f"is cut off, or is not {encoding} text.", _ENCODING_CURE) from error
    finally:
        if not member.stream.closed:
            text.detach()


def _choose_encoding(member: Member, settings: TablesSettings) -> str | None:
    head = member.head(4096)
    if marked := next((name for mark, name in _MARKS.items() if head.startswith(mark)), None):
        return marked
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.3 * len(head) and min(even, odd) < 0.02 * len(head):
        return "utf-16-be" if even > odd else "utf-16-le"
    unpadded = head.rstrip(b"\0")
    if len(unpadded.translate(None, _CONTROL_BYTES)) < 0.97 * len(unpadded):
        raise WrongKindError(member.name, "is not a table in a known format.", "Save it as CSV, .xlsx or Parquet.")
    return "utf-8-sig" if _is_utf8(member) else settings.encoding


def _is_utf8(member: Member) -> bool:
    member.stream.seek(0)
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while block := member.stream.read(1 << 22):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True
