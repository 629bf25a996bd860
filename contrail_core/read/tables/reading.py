"""Recognise a table's format by its content, and read it whole or in batches."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain
from typing import IO, Any, cast

import charset_normalizer
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from contrail_core.base.columns import Kind
from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.operation import LimitSettings
from contrail_core.base.settings.tables import TablesSettings
from contrail_core.read.archives import ZIP_MARKS, Member, read_members
from contrail_core.read.paths import NETCDF_MARKS, WrongKindError, blaming, says_simulated
from contrail_core.read.tables import delimited, frames, records
from contrail_core.read.tables.cells import Converter
from contrail_core.read.tables.headers import Column, Form, match_headers

_BATCH_ROWS = 500_000
_BATCH_RECORDS = 100_000
_ENCODING_CURE = "Save text as UTF-8, or name its code page, as in --set tables.encoding=cp1250."
_SAMPLE_BYTES = 1 << 26
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
_COLUMNAR_MARKS = (b"PAR1", b"ARROW1")

Source = Member | frames.NamedFrame


def read_table(
    path: object,
    columns: Sequence[Column],
    settings: TablesSettings,
    ledger: Ledger,
    limits: LimitSettings | None = None,
    keep_others: bool = False,
) -> pd.DataFrame:
    """The wanted columns of one file or NamedFrame, typed, in its row order. Absent optional columns are blank.

    `attrs["headers"]` has the header of each column that was found, and `attrs["units"]` each unit that the file
    stated and that was converted. With `keep_others` the remaining columns follow, as text.
    """
    limits, form = limits or LimitSettings(), Form(columns, others="text" if keep_others else None)
    batches: list[pd.DataFrame] = []

    def read(source: Source) -> None:
        batches.extend(read_batches(source, form, settings, ledger, limits))
        check_row_count(source.name, sum(map(len, batches)), limits)

    if isinstance(path, frames.NamedFrame):
        read(path)
    else:
        read_members([str(path)], read, limits, ledger)
    table = pd.concat(batches, ignore_index=True)
    table.attrs = batches[0].attrs
    return table


def read_batches(
    source: Source, form: Form, settings: TablesSettings, ledger: Ledger, limits: LimitSettings
) -> Iterator[pd.DataFrame]:
    """At least one batch, each like the result of `read_table`.

    `attrs` may also tell the workbook's `sheet`, that the file is `untyped` text, and that it is `simulated`.
    """
    rows = 0
    for batch in _read_any(source, form, settings, ledger):
        rows += len(batch)
        check_row_count(source.name, rows, limits)
        yield batch


def is_text(source: Source) -> bool:
    binary_marks = (*_COLUMNAR_MARKS, *ZIP_MARKS, *NETCDF_MARKS)
    return isinstance(source, Member) and not source.head().startswith(binary_marks)


@contextmanager
def open_text(member: Member, settings: TablesSettings, ledger: Ledger) -> Iterator[IO[str]]:
    code_page = settings.encoding or "cp1252"
    sample = member.head(_SAMPLE_BYTES)
    if len(sample) == _SAMPLE_BYTES:  # it may end inside a character
        sample = sample.rstrip(bytes(range(128, 256)))
    matches = charset_normalizer.from_bytes(sample, cp_isolation=[*_ENCODINGS, code_page])
    # It may rank a code page above valid UTF-8, as where numbers have typographic minus signs.
    found = next((match for match in matches if match.encoding == "utf_8" and not sample.isascii()), matches.best())
    if found is None:
        cure = f"Save it as CSV, .xlsx or Parquet. {_ENCODING_CURE}"
        raise WrongKindError(member.name, "is not a table in a known format.", cure)
    if found.encoding not in _ENCODINGS and not settings.encoding:
        ledger.warn(f"{member.name} is not Unicode, and is read as Western European text. {_ENCODING_CURE}")
    encoding = code_page if settings.encoding and found.encoding == "utf_8" and sample.isascii() else found.encoding
    text = io.TextIOWrapper(cast(Any, member.stream), encoding=encoding)
    try:
        yield text
    except UnicodeError as error:
        raise InputError(member.name, f"is cut off, or is not all {encoding} text.", _ENCODING_CURE) from error
    finally:
        if not member.stream.closed:
            text.detach()


def convert_records(
    source: str, rows: Sequence[records.Record], form: Form, settings: TablesSettings, ledger: Ledger
) -> pd.DataFrame:
    """A typed table from the objects of a JSON document."""
    keys = records.keys_of(rows) if rows else [column.name for column in form.columns]
    converter = Converter(source, keys, form, settings, ledger)
    text = {match.position for match in converter.matches.values() if match.column.kind is Kind.TEXT}
    return converter.convert(lambda n: records.cells_from([row.get(keys[n]) for row in rows], n in text), len(rows))


def check_row_count(source: str, rows: int, limits: LimitSettings) -> None:
    if rows > limits.max_rows:
        cure = "Split it, or raise the limit with --set limits.max_rows=..."
        raise InputError(source, f"has more than {limits.max_rows:,} rows.", cure)


def _read_any(source: Source, form: Form, settings: TablesSettings, ledger: Ledger) -> Iterator[pd.DataFrame]:
    if isinstance(source, frames.NamedFrame):
        yield from _read_frames(source.name, [source.frame], form, settings, ledger)
    elif (head := source.head()).startswith((*_COLUMNAR_MARKS, *NETCDF_MARKS)):
        parts = _read_columnar(source) if head.startswith(_COLUMNAR_MARKS) else [frames.read_netcdf(source)]
        yield from _read_frames(source.name, parts, form, settings, ledger)
    elif head.startswith(ZIP_MARKS):
        yield from _read_workbook(source, form, settings, ledger)
    elif records.looks_like_kml(head):
        yield from _read_documents(source.name, records.read_tracks(source), form, settings, ledger)
    else:
        with open_text(source, settings, ledger) as text:
            if records.looks_like_json(text):
                documents = records.read_documents(source.name, text, ledger)
                yield from _read_documents(source.name, documents, form, settings, ledger)
            else:
                yield from _read_delimited(source.name, text, form, settings, ledger)


def _read_documents(
    source: str, documents: Iterable[Any], form: Form, settings: TablesSettings, ledger: Ledger
) -> Iterator[pd.DataFrame]:
    batch: list[records.Record] = []
    for document in documents:
        rows = form.find_rows(source, document)
        if len(batch) >= _BATCH_RECORDS and rows:
            yield convert_records(source, batch, form, settings, ledger)
            batch = []
        batch += rows
    yield convert_records(source, batch, form, settings, ledger)


def _read_delimited(
    source: str, text: IO[str], form: Form, settings: TablesSettings, ledger: Ledger, fewest_columns: int = 0
) -> Iterator[pd.DataFrame]:
    dialect = delimited.find_dialect(text, form, settings)
    if len(match_headers(form.translate(dialect.headers).headers, form.columns, settings)) < fewest_columns:
        raise WrongKindError(source, "has other columns than the sheets before it.", "Save it on its own.")
    if not dialect.headers:
        raise InputError(source, "is empty.", "Copy or export it again.")
    converter = Converter(source, dialect.headers, form, settings, ledger, dialect.delimiter)
    for block in delimited.read_blocks(source, text, dialect, ledger):
        table = converter.convert(partial(frames.cells_at, block), len(block))
        table.attrs["untyped"] = True
        yield table


def _read_workbook(member: Member, form: Form, settings: TablesSettings, ledger: Ledger) -> Iterator[pd.DataFrame]:
    """Every sheet that has the wanted columns."""
    refusals, used = [], False
    for title, rows in read_sheets(member):
        # As delimited text, a sheet is read like any other table.
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows(map(spell_cell, row) for row in rows)
        text.seek(0)
        name = f"{member.name} (sheet {title})"
        try:
            # A sheet that explains the columns names them too, but one to a row.
            for table in _read_delimited(name, text, form, settings, ledger, fewest_columns=2 if used else 0):
                table.attrs["sheet"], used = title, True
                yield table
        except WrongKindError as error:
            refusals.append(error)
    if not used:
        raise refusals[0] if refusals else InputError(member.name, "is an empty workbook.", "Export it again.")
    for refusal in refusals:
        ledger.note(f"Passed over {refusal.source}: it {refusal.cause}")


def read_sheets(member: Member) -> Iterator[tuple[str, list[list[Any]]]]:
    """Each visible sheet's title and cells. A formula gives its saved value."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with blaming(member.name):
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(member.head(-1)))
        names = [sheet.name for sheet in workbook.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        for sheet in (workbook.get_sheet_by_name(name, load_merged_cells=True) for name in names):
            rows = sheet.to_python(skip_empty_area=False)
            # A cell that is merged over several rows, as pandas saves an index, holds for each. A header is left alone.
            for (top, column), (bottom, right) in sheet.merged_cell_ranges or ():
                if column == right < len(rows[0]) and any(row[column] != "" for row in rows[:top]):
                    for row in rows[top + 1 : bottom + 1]:
                        row[column] = rows[top][column]
            if rows:
                yield sheet.name, rows


def spell_cell(cell: object) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else " ".join(str(cell).splitlines())


def _read_frames(
    source: str, parts: Iterable[pd.DataFrame], form: Form, settings: TablesSettings, ledger: Ledger
) -> Iterator[pd.DataFrame]:
    converter = None
    for part in parts:
        frame = frames.with_index_as_columns(part)
        frame = frame.assign(**frames.of_one_flight(frame.attrs, list(frame)))
        converter = converter or Converter(source, list(map(str, frame.columns)), form, settings, ledger)
        for start in range(0, max(len(frame), 1), _BATCH_ROWS):
            rows = frame.iloc[start : start + _BATCH_ROWS]
            table = converter.convert(partial(frames.cells_at, rows), len(rows))
            table.attrs["simulated"] = says_simulated(part.attrs)
            yield table


def _read_columnar(member: Member) -> Iterator[pd.DataFrame]:
    """At least one batch of a Parquet or Arrow file, in Arrow's own types."""
    with blaming(member.name):
        if member.head().startswith(b"PAR1"):
            file = pq.ParquetFile(member.stream, pre_buffer=False)
            schema, batches = file.schema_arrow, file.iter_batches(_BATCH_ROWS)
        else:
            file = pa.ipc.open_file(member.stream)
            schema, batches = file.schema, map(file.get_batch, range(file.num_record_batches))
        # pandas keeps a table's `attrs` as JSON, in one of two entries.
        metadata = schema.metadata or {}
        attributes = {"simulated": metadata.get(b"simulated", b"").decode()}
        attributes |= json.loads(metadata.get(b"pandas", b"{}")).get("attributes") or {}
        attributes |= json.loads(metadata.get(b"PANDAS_ATTRS", b"{}"))
        for batch in chain([next(batches, schema.empty_table())], batches):
            frame = batch.to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True, use_threads=False)
            frame.attrs = attributes
            yield frame
