"""A seeded, fictional market on which all five indices run from their base dates."""

import datetime as dt
from pathlib import Path

from index_pipeline.sources.demo.files import csv_bytes, parquet_bytes, write_if_changed
from index_pipeline.sources.demo.market import build_market
from index_pipeline.sources.demo.timeline import FIRST_DAY

__all__ = ["END", "SEED", "write_market"]

END = dt.date(2026, 9, 30)
SEED = 7


def write_market(
    folder: Path, *, start: dt.date = FIRST_DAY, end: dt.date = END, seed: int = SEED
) -> None:
    """Write the input tables into a folder: prices as Parquet, the others as CSV.

    The same arguments give the same bytes, and a later `end` only adds rows, up to the end of
    2027. The seed changes prices and figures, but not the companies or their stories.
    """
    for name, table in build_market(start, end, seed).items():
        if name == "prices":
            write_if_changed(folder / f"{name}.parquet", parquet_bytes(table))
        else:
            write_if_changed(folder / f"{name}.csv", csv_bytes(table))
