import subprocess
import sys

import pytest

from index_pipeline.ingest.folder import scan
from index_pipeline.ingest.settings import ReadOptions


def make(data, *names):
    for name in names:
        (data / name).parent.mkdir(parents=True, exist_ok=True)
        (data / name).write_text("")


def faults(data):
    return [(finding.severity, finding.code, finding.file) for finding in scan(data).findings]


def test_files_are_listed_by_table_and_name(tmp_path):
    make(
        tmp_path, "prices/b.csv.gz", "prices/2020/a.parquet", "prices.csv", "Corporate Actions.XLSX"
    )
    assert [(file.table, file.name) for file in scan(tmp_path).files] == [
        ("corporate_actions", "Corporate Actions.XLSX"),
        ("prices", "prices.csv"),
        ("prices", "prices/2020/a.parquet"),
        ("prices", "prices/b.csv.gz"),
    ]


def test_locks_drafts_and_documents_are_passed_over(tmp_path):
    make(
        tmp_path, "~$prices.xlsx", ".~lock.prices.csv#", "prices/a.csv.part", "prices/b.crdownload"
    )
    make(tmp_path, "README.txt", "rulebooks/a.yaml", "reference.yaml", "settings.yaml", "fx.csv~")
    folder = scan(tmp_path)
    assert (folder.files, folder.findings) == ([], [])


def test_a_file_that_is_not_read_is_reported(tmp_path):
    make(tmp_path, "corporate_action.csv", "notes.csv", "prices/a.json", "prices/b.csv")
    make(tmp_path, "prices_old.csv")
    assert faults(tmp_path) == [
        ("error", "unsupported_file", "prices/a.json"),
        ("error", "unknown_file", "corporate_action.csv"),
        ("warning", "unknown_file", "notes.csv"),
        ("warning", "unknown_file", "prices_old.csv"),
    ]
    (tmp_path / "settings.yaml").write_text("ignore: ['*.json', 'co*', notes.csv, prices_old.csv]")
    assert faults(tmp_path) == []


def test_settings_change_the_reading_of_only_their_files(tmp_path):
    make(tmp_path, "fx.csv", "prices/a.csv")
    before = scan(tmp_path).files
    (tmp_path / "settings.yaml").write_text("files:\n  prices:\n    date_order: day_first")
    after = scan(tmp_path).files
    assert [a.reading == b.reading for a, b in zip(before, after, strict=True)] == [True, False]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("date_ordr: day_first", "Did you mean 'date_order'?"),
        ("files: {prices: {date_order: dmy}}", "'day_first', 'month_first'"),
        ("encoding: klingon", "'klingon' is unknown"),
        ("scale: {close: 0}", "above zero"),
    ],
)
def test_with_bad_settings_nothing_is_read(tmp_path, text, words):
    make(tmp_path, "prices.csv")
    (tmp_path / "settings.yaml").write_text(text)
    folder = scan(tmp_path)
    assert folder.files == []
    assert words in folder.findings[0].message


def test_scanning_imports_no_heavy_library():
    code = (
        "import sys, index_pipeline.ingest.folder, index_pipeline.common.reference.iso_codes;"
        "print({'pandas', 'pandera', 'pydantic', 'exchange_calendars'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_options_have_the_digest_that_existing_stores_hold():
    """The expected value is what release dc962a9 gives. Another would reload every file."""
    options = ReadOptions("day_first", columns={"Papier": "security_id"}, scale={"close": 0.01})
    assert options.digest("prices/a.csv") == "5e68f2b6cb6e0c83"
