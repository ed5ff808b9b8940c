"""The pipeline's tables as the DataFrames that the public functions return."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa


def frame_of(table: pa.Table) -> pd.DataFrame:
    """Convert a table, with its dates as datetime64."""
    return table.to_pandas(date_as_object=False)


def frame_of_rows(rows: Iterable[Mapping[str, Any]], columns: Sequence[str] = ()) -> pd.DataFrame:
    """Make a DataFrame of these columns; by default of all that any row has."""
    listed = list(rows)
    names = columns or dict.fromkeys(name for row in listed for name in row)
    frame = pd.DataFrame({name: [row.get(name) for row in listed] for name in names})
    for name in names:
        if pd.api.types.infer_dtype(frame[name]) == "date":
            frame[name] = frame[name].astype("datetime64[ms]")
    return frame
