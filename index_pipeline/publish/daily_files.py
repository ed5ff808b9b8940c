"""Writes the daily files, as OUT/<index>/<date>/v<version>/. An issued version never changes."""

import datetime as dt
import hashlib
import json
import shutil
from collections import defaultdict
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock

from index_pipeline.analysis.constituents import ConstituentHistory
from index_pipeline.common import atomic_files
from index_pipeline.common.arrow import as_rows
from index_pipeline.common.csv_writer import table_to_csv
from index_pipeline.publish.daily_rows import DailyFileBuilder
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex

_MANIFEST = "manifest.json"


def write_files(stored_index: StoredIndex, first: dt.date, last: dt.date, out: Path) -> list[Path]:
    """Issue the files of each published day that is not up to date, and return all folders."""
    restated: dict[dt.date, dict[str, str]] = defaultdict(dict)
    for row in as_rows(stored_index.table("restatements")):
        restated[row["date"]][row["time"]] = row["reason"]
    folder, issued = out.absolute() / stored_index.id, list[Future[Path]]()
    folder.mkdir(parents=True, exist_ok=True)
    # One day's files are encoded and synced while the next day's are worked out.
    with FileLock(folder / ".lock"), ThreadPoolExecutor(1) as writer:
        for year in range(first.year, last.year + 1):  # a year at a time bounds the memory
            span = max(first, dt.date(year, 1, 1)), min(last, dt.date(year, 12, 31))
            history = ConstituentHistory(stored_index, *span)
            contents = DailyFileBuilder(history)
            for day in history.days:
                files, reasons = contents.on(day), list(restated[day].values())
                if issued:
                    issued[-1].result()
                issued.append(
                    writer.submit(_issue, folder / str(day), files, stored_index, reasons)
                )
    return [version.result() for version in issued]


def _issue(
    folder: Path, files: dict[str, pa.Table], stored_index: StoredIndex, reasons: list[str]
) -> Path:
    content = {f"{name}.csv": table_to_csv(table) for name, table in files.items()}
    latest = max(_versions(folder), default=0)
    if latest > len(reasons):
        current = folder / f"v{latest}"
        hashes = json.loads((current / _MANIFEST).read_bytes())["sha256"]
        if all(hashes.get(name) == _sha256(text) for name, text in content.items()):
            return current
    for name, table in files.items():
        buffer = pa.BufferOutputStream()
        pq.write_table(table, buffer, write_statistics=False)
        content[f"{name}.parquet"] = buffer.getvalue().to_pybytes()
    version = max(latest, len(reasons)) + 1
    manifest = {
        "index_id": stored_index.id,
        "date": folder.name,
        "version": version,
        "commit": stored_index.commit.number,
        "restated_because": reasons,
        "sha256": {name: _sha256(data) for name, data in content.items()},
    }
    content[_MANIFEST] = json.dumps(manifest, indent=1).encode()
    # Written aside and renamed, so that a version is there whole or not at all.
    aside = folder.parent / ".writing"
    shutil.rmtree(aside, ignore_errors=True)
    aside.mkdir()
    for name, data in content.items():
        (aside / name).write_bytes(data)
    atomic_files.sync_all([aside / name for name in content])
    folder.mkdir(exist_ok=True)
    return aside.rename(folder / f"v{version}")


def _versions(folder: Path) -> list[int]:
    return [int(path.name[1:]) for path in folder.glob("v*") if path.name[1:].isdigit()]


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def reissue(store: Store, index_id: str, since: dt.date) -> int:
    """Renews the store's own files after a restatement from `since`. Returns how many days."""
    stored_index, out = StoredIndex.latest(store, index_id), store.root / "files"
    # The day before opened into the restated one, and a pro-forma basket reaches further back.
    first = since - dt.timedelta(days=62)
    folders = [f for f in sorted((out / index_id).glob("????-??-??")) if f.name >= str(first)]
    before = {folder / f"v{max(_versions(folder), default=0)}" for folder in folders}
    days = [dt.date.fromisoformat(folder.name) for folder in folders]
    runs = [[day] for day in days[:1]]
    for day in days[1:]:  # neighbouring days share one reading of the store
        if (day - runs[-1][-1]).days == 1 or (day.weekday(), (day - runs[-1][-1]).days) == (0, 3):
            runs[-1].append(day)
        else:
            runs.append([day])
    issued = [path for run in runs for path in write_files(stored_index, run[0], run[-1], out)]
    return len(set(issued) - before)


def damaged_files(out: Path) -> list[str]:
    """List the issued files that no longer match their version's manifest."""
    faults = []
    for folder in sorted(out.glob("*/????-??-??/v*")):
        try:
            hashes = json.loads((folder / _MANIFEST).read_bytes())["sha256"]
        except (OSError, ValueError, KeyError):
            faults.append(f"{folder / _MANIFEST} is missing or damaged.")
            continue
        for name, sha256 in hashes.items():
            if not (folder / name).is_file():
                faults.append(f"{folder / name} is missing.")
            elif atomic_files.digest(folder / name) != sha256:
                faults.append(f"{folder / name} has been changed.")
    return faults
