"""CSV that a spreadsheet can open safely."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pyarrow as pa

_FORMULA = re.compile(r"^(\s*[=+\-@]|[\t\r])")


def as_text(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def to_csv(columns: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """Write rows as CSV. Numbers have the fewest digits that read back as the same number."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(as_text, columns))
    writer.writerows(map(as_text, row) for row in rows)
    return text.getvalue()


def table_to_csv(table: "pa.Table") -> bytes:
    """Write a large table as CSV, like `to_csv` but with quotation marks around all text."""
    import pyarrow as pa
    import pyarrow.compute as pc
    from pyarrow.csv import WriteOptions, write_csv

    def safe(column: pa.ChunkedArray) -> pa.ChunkedArray:
        if not pa.types.is_string(column.type) or column.null_count == len(column):
            return column
        initials = pc.unique(pc.utf8_slice_codeunits(column, 0, 1)).drop_null().to_pylist()
        if all(initial.isalnum() for initial in initials):
            return column  # the usual case, without a look at each text
        return pa.chunked_array([[as_text(text) for text in column.to_pylist()]], pa.string())

    columns = [safe(column) for column in table.columns]
    buffer = pa.BufferOutputStream()
    write_csv(pa.table(columns, schema=table.schema), buffer, WriteOptions(quoting_header="none"))
    return bytes(buffer.getvalue())
