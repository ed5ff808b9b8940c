"""Keeps only some rows of a file, as the setting `keep` asks."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.errors import did_you_mean
from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.ingest.fault_log import FileFault, mask
from index_pipeline.ingest.formats.sheet import Chunk, cell_to_text
from index_pipeline.ingest.layout.headers import ColumnSource, normalise_header, snake_case
from index_pipeline.ingest.parsing.cells import as_text, as_written, tidy
from index_pipeline.ingest.settings import SETTINGS_FILE, ReadOptions

# By a column's place in the file: the values of which a row must have one. Null is a blank.
KeptValues = dict[int, pa.Array]


def kept_values(
    options: ReadOptions, headers: Sequence[str], sources: Mapping[str, ColumnSource]
) -> KeptValues:
    """Find the columns that `keep` names, by their headers or by their standard names."""
    normalised = [normalise_header(header) for header in headers]
    found = {}
    for name, wanted in options.keep.items():
        if normalise_header(name) in normalised:
            place = normalised.index(normalise_header(name))
        elif snake_case(name) in sources:
            place = sources[snake_case(name)].place
        else:
            message = f"has no column '{name}' to keep rows by.{did_you_mean(name, headers)}"
            remedy = f"Correct `keep` in {SETTINGS_FILE}, or limit it to the files that have one."
            raise FileFault(FileCode.MISSING_COLUMN, message, remedy, column=name)
        values = wanted if isinstance(wanted, list) else [wanted]
        found[place] = tidy(pa.array([cell_to_text(value) for value in values], pa.string()))
    return found


def kept_rows(chunk: Chunk, kept: KeptValues) -> np.ndarray:
    """Tell for each row whether it has one of the wanted values in every one of the columns."""
    is_kept = np.ones(len(chunk), bool)
    for place, values in kept.items():
        is_kept &= mask(pc.is_in(as_written(as_text(tidy(chunk.columns[place]))), values))
    return is_kept
