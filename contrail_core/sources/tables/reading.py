"""Recognise a table's format by its content, and read it whole or in batches."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from contrail_core.columns import Kind
from contrail_core.errors import InputError
from contrail_core.ledger import Ledger
from contrail_core.settings.operation import LimitSettings
from contrail_core.settings.tables import TablesSettings
from contrail_core.sources.archives import Member, unpack
from contrail_core.sources.paths import WrongKindError
from contrail_core.sources.tables import delimited, records
from contrail_core.sources.tables.cells import Converter
from contrail_core.sources.tables.headers import Column
from contrail_core.sources.tables.text import open_text

_BATCH_ROWS = 500_000
_BATCH_RECORDS = 100_000

Reshape = Callable[[str, Any], list[records.Record]]


def read_table(
    path: object,
    columns: Sequence[Column],
    settings: TablesSettings,
    ledger: Ledger,
    limits: LimitSettings | None = None,
    keep_others: bool = False,
) -> pd.DataFrame:
    """The wanted columns of one file, typed, in the file's row order. Absent optional columns are blank.

    `attrs["headers"]` has the header of each column that was found, and `attrs["units"]` each unit that the file
    stated and that was converted. With `keep_others` the remaining columns follow, as text.
    """
    limits = limits or LimitSettings()
    batches: list[pd.DataFrame] = []
    passed_over = WrongKindError(path, "holds no file.", "Give a CSV, Parquet or JSON table.")
    for member in unpack([str(path)], limits):
        try:
            batches += read_batches(member, columns, settings, ledger, limits, keep_others=keep_others)
        except WrongKindError as error:
            if batches:
                ledger.note(f"Passed over {error.source}: {error.cause}")
            passed_over = error
        check_row_count(str(path), sum(map(len, batches)), limits)
    if not batches:
        raise passed_over
    table = pd.concat(batches, ignore_index=True)
    table.attrs = batches[0].attrs
    return table


def read_batches(
    member: Member,
    columns: Sequence[Column],
    settings: TablesSettings,
    ledger: Ledger,
    limits: LimitSettings,
    reshape: Reshape = records.records_in,
    keep_others: bool = False,
) -> Iterator[pd.DataFrame]:
    """At least one batch, each like the result of `read_table`. `reshape` finds the rows of a JSON document."""

    def converter(headers: Sequence[str], delimiter: str = ",") -> Converter:
        return Converter(member.name, headers, columns, settings, ledger, keep_others, delimiter)

    def batches() -> Iterator[pd.DataFrame]:
        if member.head().startswith((b"PAR1", b"ARROW1")):
            yield from _read_columnar(member, converter, limits)
            return
        with open_text(member, settings, ledger) as text:
            if records.looks_like_json(text):
                documents = records.read_documents(member.name, text, ledger)
                for batch in _gather(reshape(member.name, document) for document in documents):
                    yield convert_records(member.name, batch, columns, settings, ledger, keep_others)
            else:
                layout = delimited.find_layout(text, columns, settings)
                if not layout.headers:
                    raise InputError(member.name, "is empty.", "Copy or export it again.")
                yield from _read_delimited(member.name, text, layout, converter(*layout[:2]), ledger)

    rows = 0
    for batch in batches():
        rows += len(batch)
        check_row_count(member.name, rows, limits)
        yield batch


def convert_records(
    source: str,
    rows: Sequence[records.Record],
    columns: Sequence[Column],
    settings: TablesSettings,
    ledger: Ledger,
    keep_others: bool = False,
) -> pd.DataFrame:
    """A typed table from the objects of a JSON document."""
    keys = records.keys_of(rows) if rows else [column.name for column in columns]
    converter = Converter(source, keys, columns, settings, ledger, keep_others)
    text = {match.position for match in converter.matches.values() if match.column.kind is Kind.TEXT}
    return converter.convert({n: records.cells_of(rows, keys[n], n in text) for n in converter.positions})


def check_row_count(source: str, rows: int, limits: LimitSettings) -> None:
    if rows > limits.max_rows:
        cure = "Split it, or raise the limit with --set limits.max_rows=..."
        raise InputError(source, f"has more than {limits.max_rows:,} rows.", cure)


def _gather(documents: Iterable[list[records.Record]]) -> Iterator[list[records.Record]]:
    batch: list[records.Record] = []
    for rows in documents:
        if len(batch) >= _BATCH_RECORDS and rows:
            yield batch
            batch = []
        batch += rows
    yield batch


def _read_delimited(
    source: str, text: IO[str], layout: delimited.Layout, converter: Converter, ledger: Ledger
) -> Iterator[pd.DataFrame]:
    blocks = delimited.read_blocks(source, text, layout, converter.positions, ledger)
    yield converter.convert(next(blocks, dict.fromkeys(converter.positions, pa.array([], pa.string()))))
    yield from map(converter.convert, blocks)


def _read_columnar(
    member: Member, make_converter: Callable[[Sequence[str]], Converter], limits: LimitSettings
) -> Iterator[pd.DataFrame]:
    try:
        if member.head().startswith(b"PAR1"):
            file = pq.ParquetFile(member.stream, pre_buffer=False)
            check_row_count(member.name, file.metadata.num_rows, limits)
            schema, converter = file.schema_arrow, make_converter(file.schema_arrow.names)
            batches = file.iter_batches(_BATCH_ROWS, columns=[schema.names[n] for n in converter.positions])
        else:
            arrow = pa.ipc.open_file(member.stream)
            schema, converter = arrow.schema, make_converter(arrow.schema.names)
            batches = (arrow.get_batch(n) for n in range(arrow.num_record_batches))
        batch = next(batches, pa.RecordBatch.from_pylist([], schema))
        while batch is not None:
            table = converter.convert({n: batch.column(schema.names[n]) for n in converter.positions})
            table.attrs["simulated"] = _is_simulated(schema.metadata or {})
            yield table
            batch = next(batches, None)
    except (pa.ArrowException, OSError) as error:
        raise InputError(member.name, f"is cut off or damaged ({error}).", "Download or copy it again.") from error


def _is_simulated(metadata: dict[bytes, bytes]) -> bool:
    # pandas keeps a table's `attrs` as JSON, in one of two entries.
    attributes = (metadata.get(b"PANDAS_ATTRS", b"") + metadata.get(b"pandas", b"")).lower().replace(b'"', b"")
    return metadata.get(b"simulated", b"").lower() == b"true" or b"simulated: true" in attributes
