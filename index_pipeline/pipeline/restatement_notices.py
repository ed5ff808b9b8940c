"""Writes a notice file for each restatement, to pass on to those who use the index."""

import csv
import datetime as dt
import io
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyarrow as pa

from index_pipeline.common import atomic_files
from index_pipeline.common.arrow import as_rows
from index_pipeline.common.csv_writer import to_csv
from index_pipeline.common.schema.audit import RESTATEMENTS
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex

NOTICE_COLUMNS = (
    "index_id",
    "date",
    "variant",
    "old_level",
    "new_level",
    "difference_bp",
    "restated_from",
    "step_bp",
    "reason",
    "time",
    "user",
)
# The further columns in the record of a `restate --from`.
SEAM_COLUMNS = (pa.field("restated_from", pa.date32()), pa.field("step_bp", pa.float64()))
_FILE_NAME = "restatement_%Y%m%dT%H%M%S_%fZ.csv"


def difference_bp(old_level: float | None, new_level: float | None) -> float | None:
    """How far a restatement moves a level. None for a day that only one side has."""
    return (new_level / old_level - 1) * 1e4 if old_level and new_level else None


def issue_notices(store: Store, stored_index: StoredIndex) -> list[Path]:
    """Write the notices that an index lacks, and return them all, earliest first.

    They are made from the store's records, so one that a crash has cost is written the next time.
    """
    notices = notices_of_restatements(stored_index)
    missing = [path for path in notices if not path.exists()]
    if missing:
        with store.draft() as draft:
            for path in missing:
                atomic_files.replace(path, notices[path], draft.scratch().parent)
    return list(notices)


def changed_notices(stored_index: StoredIndex) -> list[str]:
    """Name each issued notice that does not say what the store's records say."""
    return [
        f"{path} has been changed."
        for path, content in notices_of_restatements(stored_index).items()
        if path.exists() and path.read_bytes() != content
    ]


def notices_of_restatements(stored_index: StoredIndex) -> dict[Path, bytes]:
    """Give what each of an index's notices must hold, by its path."""
    rows_by_time: dict[str, list[list[Any]]] = defaultdict(list)
    for row in as_rows(stored_index.table("restatements")):
        row["index_id"] = stored_index.id
        row["difference_bp"] = difference_bp(row["old_level"], row["new_level"])
        rows_by_time[row["time"]].append([row.get(column) for column in NOTICE_COLUMNS])
    folder = _folder(stored_index.commit.root, stored_index.id)
    notices = {}
    for time, rows in rows_by_time.items():
        name = dt.datetime.fromisoformat(time).strftime(_FILE_NAME)
        notices[folder / name] = to_csv(NOTICE_COLUMNS, rows).encode()
    return notices


def notice_times(root: Path, index_id: str) -> list[dt.datetime]:
    """Read the times of an index's restatements from the names of their notices."""
    times = []
    for path in _folder(root, index_id).glob("*.csv"):
        with suppress(ValueError):
            times.append(dt.datetime.strptime(path.name, _FILE_NAME).replace(tzinfo=dt.UTC))
    return times


def rows_of_notices(root: Path, index_id: str, until: dt.datetime) -> list[pa.Table]:
    """Read the records back from an index's notices, earliest first. A damaged one is left out."""
    tables = []
    for time in sorted(time for time in notice_times(root, index_id) if time <= until):
        with suppress(ValueError, KeyError, csv.Error):
            content = (_folder(root, index_id) / time.strftime(_FILE_NAME)).read_bytes()
            rows = list(csv.DictReader(io.StringIO(content.decode(), newline="")))
            if rows and content.endswith(b"\n"):
                fields = [*RESTATEMENTS.arrow, *(SEAM_COLUMNS if rows[0]["restated_from"] else ())]
                texts = {each.name: [row[each.name] or None for row in rows] for each in fields}
                tables.append(pa.table(texts).cast(pa.schema(fields)))
    return tables


def _folder(root: Path, index_id: str) -> Path:
    return root / "files" / index_id / "notices"
