"""A reader's thread that still holds Python's memory when the interpreter ends aborts it."""

import pyarrow.csv

from index_pipeline.common.arrow import own_buffer
from index_pipeline.ingest.fault_log import FaultLog
from index_pipeline.ingest.formats.text import text_sheets
from index_pipeline.ingest.settings import ReadOptions


def test_the_csv_reader_gets_arrows_own_memory(tmp_path, monkeypatch):
    path, given, read_csv = tmp_path / "a.csv", [], pyarrow.csv.read_csv
    path.write_text("a,b\n1,2\n")
    monkeypatch.setattr(pyarrow.csv, "read_csv", lambda *a: given.append(a[0]) or read_csv(*a))
    [sheet] = text_sheets(path, ReadOptions(), FaultLog("a.csv"))
    list(sheet.chunks(0, 2))
    # A view of Python's bytes cannot be written to.
    assert [(each.to_pybytes(), each.is_mutable) for each in given] == [(b"1,2\n", True)]


def test_no_bytes_make_an_empty_buffer():
    assert own_buffer(b"").size == 0
