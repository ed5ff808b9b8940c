"""Parquet files."""

import json
import uuid
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.ingest import limits
from index_pipeline.ingest.fault_log import FaultLog, FileFault
from index_pipeline.ingest.formats.sheet import Chunk

_MAX_BATCH_TEXT = 500 * 10**6
_CELLS_PER_STORED_BYTE = 10  # on top of the usual expansion, since runs of one value pack well


def parquet_sheet(path: Path, log: FaultLog) -> "ParquetSheet":
    """Open a Parquet file, once its metadata show that it is within the limits."""
    metadata = pq.read_metadata(path)
    limits.enforce(metadata.num_rows, limits.MAX_ROWS, "rows")
    limits.enforce(metadata.num_columns, limits.MAX_COLUMNS, "columns")
    size = path.stat().st_size
    groups = (metadata.row_group(n) for n in range(metadata.num_row_groups))
    limits.enforce_expansion(sum(group.total_byte_size for group in groups) // 10, size)
    cells = metadata.num_rows * metadata.num_columns
    limits.enforce_expansion(cells // _CELLS_PER_STORED_BYTE, size)
    fields = []
    for field in metadata.schema.to_arrow_schema():
        if pa.types.is_nested(_stored_type(field)):
            message = "holds lists or records, and is not read"
            remedy = "Store it as plain columns if a rulebook needs it."
            log.warn(FileCode.UNREAD_COLUMN, message, remedy, field.name)
        else:
            fields.append(field)
    return ParquetSheet(path, metadata, fields)


class ParquetSheet:
    """A Parquet file as a `Sheet`, whose only header row is the names of its columns."""

    name = ""
    has_titles = False
    usual_mark: str | None = "."

    def __init__(self, path: Path, metadata: pq.FileMetaData, fields: list[pa.Field]) -> None:
        self._path = path
        self._metadata = metadata
        self._fields = fields
        # pandas stores an index without a name under this one.
        self.head = [["" if f.name.startswith("__index_level_") else f.name for f in self._fields]]

    def grid(self) -> list[list[str]]:
        """All rows at once, as text."""
        cells = self._metadata.num_rows * len(self._fields)
        limits.enforce(cells, limits.MAX_WORKBOOK_CELLS, "cells")
        chunks = self.chunks(0, len(self._fields))
        return self.head + [chunk.cells(place) for chunk in chunks for place in range(len(chunk))]

    def chunks(self, header: int, width: int) -> Iterator[Chunk]:
        """The rows in chunks, with the types that the file gives them."""
        if not self._metadata.num_rows:
            empty = [_plain(field, pa.array([], _stored_type(field))) for field in self._fields]
            yield Chunk(empty, np.zeros(0, np.int32))
            return
        names = [field.name for field in self._fields]
        rows_per_chunk = max(min(limits.BATCH_ROWS, limits.BATCH_CELLS // width), 1)
        row = 1
        # Text is read as a dictionary: quicker, and its size can be known before it is expanded.
        with pq.ParquetFile(
            self._path, metadata=self._metadata, read_dictionary=names, pre_buffer=False
        ) as file:
            for batch in file.iter_batches(rows_per_chunk, columns=names):
                for column in batch.columns:
                    _limit_text(column)
                columns = list(map(_plain, self._fields, batch.columns))
                yield Chunk(columns, np.arange(row, row + len(batch), dtype=np.int32))
                row += len(batch)


def _stored_type(field: pa.Field) -> pa.DataType:
    """The type in which a column is stored, whatever meaning a program has attached to it."""
    return getattr(field.type, "storage_type", field.type)


def _extension(field: pa.Field) -> tuple[str, bytes]:
    """The name and the details of the meaning that a program has attached to a column, if any.

    Arrow shows it as a type if that program has registered it in this process, else as metadata.
    """
    if isinstance(field.type, pa.ExtensionType):
        return field.type.extension_name, field.type.__arrow_ext_serialize__()
    if isinstance(field.type, pa.BaseExtensionType):
        return field.type.extension_name, b""
    metadata = field.metadata or {}
    name = metadata.get(b"ARROW:extension:name", b"").decode(errors="replace")
    return name, metadata.get(b"ARROW:extension:metadata", b"")


def _plain(field: pa.Field, column: pa.Array) -> pa.Array:
    """A column in a type that means what it seems to: no number stands for a day or a time."""
    extension, details = _extension(field)
    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    if extension == "pandas.period":
        return _periods(field.name, column, details)
    if extension == "arrow.uuid":
        ids = [value and str(uuid.UUID(bytes=value)) for value in column.to_pylist()]
        return pa.array(ids, pa.string())
    if pa.types.is_duration(column.type):
        return pc.binary_join_element_wise(column.cast(pa.string()), column.type.unit, " ")
    if pa.types.is_time(column.type):
        return column.cast(pa.string())
    return column


def _periods(name: str, ordinals: pa.Array, details: bytes) -> pa.Array:
    """Periods as pandas prints them. A day reads as a date, and a month or a quarter does not."""
    import pandas as pd  # slow to import

    encoded = pc.dictionary_encode(ordinals)
    try:
        frequency = json.loads(details)["freq"]
        with warnings.catch_warnings(action="ignore"):  # of frequencies that pandas is giving up
            periods = pd.PeriodIndex.from_ordinals(encoded.dictionary.to_numpy(), freq=frequency)
            texts = [str(period) for period in periods]
    except (ValueError, KeyError, TypeError, OverflowError) as error:
        message = "holds pandas' periods of a kind that cannot be read"
        remedy = "Store it as dates, with `to_timestamp()`."
        raise FileFault(FileCode.BAD_DATE, message, remedy, column=name) from error
    return pa.array(texts, pa.string()).take(encoded.indices)


def _limit_text(column: pa.Array) -> None:
    if pa.types.is_dictionary(column.type) and not pa.types.is_primitive(column.type.value_type):
        lengths = pc.binary_length(column.dictionary)
        if (pc.max(lengths).as_py() or 0) * len(column) > _MAX_BATCH_TEXT:
            total = pc.sum(lengths.take(column.indices)).as_py() or 0
            limits.enforce(total, _MAX_BATCH_TEXT, "bytes of text in a million rows")
