"""Writes the daily files, as OUT/<index>/<date>/v<version>/. An issued version never changes.

A fault in the next day's data does not hold back the closing files: the version goes out without
the files that the fault is in, and `withheld_files` says which and why. `needs_issuing` tells
whether a published day's files are missing or incomplete. `write_files` then completes them as the
next version once the fault is mended, and until then issues nothing new unless a file has changed.
"""

import datetime as dt
import hashlib
import json
import shutil
from collections import defaultdict
from collections.abc import Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import groupby
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock

from index_pipeline.analysis.constituents import ConstituentHistory
from index_pipeline.common import atomic_files
from index_pipeline.common.arrow import as_rows
from index_pipeline.common.csv_writer import table_to_csv
from index_pipeline.publish.daily_rows import DailyFileBuilder, DayTables
from index_pipeline.publish.derived_rows import derived_days
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex

_MANIFEST = "manifest.json"
# The day before a restated one opened into it, and a pro-forma basket reaches further back.
_REACH_OF_A_RESTATEMENT = dt.timedelta(days=62)


def write_files(stored_index: StoredIndex, first: dt.date, last: dt.date, out: Path) -> list[Path]:
    """Issue the files of each published day that is not up to date.

    Returns the folder of each day's newest version, which may be incomplete: see `withheld_files`.
    """
    reason_by_time: dict[dt.date, dict[str, str]] = defaultdict(dict)
    for row in as_rows(stored_index.table("restatements")):
        reason_by_time[row["date"]][row["time"]] = row["reason"]
    folder = out.absolute() / stored_index.id
    folder.mkdir(parents=True, exist_ok=True)
    days_of = derived_days if stored_index.is_derived else _basket_days
    issued: list[Future[Path]] = []
    # One day's files are encoded and synced while the next day's are worked out.
    with FileLock(folder / ".lock"), ThreadPoolExecutor(1) as writer:
        for year in range(first.year, last.year + 1):  # a year at a time bounds the memory
            span = max(first, dt.date(year, 1, 1)), min(last, dt.date(year, 12, 31))
            for day, tables in days_of(stored_index, *span):
                reasons = list(reason_by_time[day].values())
                if issued:
                    issued[-1].result()
                issued.append(
                    writer.submit(_issue, folder / str(day), tables, stored_index, reasons)
                )
    return [version.result() for version in issued]


def _basket_days(
    stored_index: StoredIndex, first: dt.date, last: dt.date
) -> Iterator[tuple[dt.date, DayTables]]:
    history = ConstituentHistory(stored_index, first, last)
    builder = DailyFileBuilder(history)
    for day in history.days:
        yield day, builder.on(day)


def write_days(stored_index: StoredIndex, days: Collection[dt.date], out: Path) -> list[Path]:
    """Do as `write_files` does, for those of these days that are published."""
    versions = []
    # Neighbouring days share one reading of the store.
    for is_wanted, neighbours in groupby(published_days(stored_index), set(days).__contains__):
        if is_wanted:
            stretch = list(neighbours)
            versions += write_files(stored_index, stretch[0], stretch[-1], out)
    return versions


def published_days(
    stored_index: StoredIndex, first: dt.date = dt.date.min, last: dt.date = dt.date.max
) -> list[dt.date]:
    """List the days for which a stored index has levels."""
    return sorted(stored_index.table("levels", first, last)["date"].unique().to_pylist())


def files_folder(store: Store) -> Path:
    """Give the store's own folder of daily files, which has a subfolder for each index."""
    return store.root / "files"


def days_to_issue(store: Store, stored_index: StoredIndex) -> list[dt.date]:
    """List the published days whose files the store lacks, or that went out incomplete."""
    out = files_folder(store)
    return [day for day in published_days(stored_index) if needs_issuing(out, stored_index.id, day)]


def needs_issuing(out: Path, index_id: str, day: dt.date) -> bool:
    """Tell whether a published day has no files under `out`, or its newest version lacks some."""
    newest = _newest_version(out / index_id / str(day))
    return newest is None or bool(withheld_files(newest))


def withheld_files(version: Path) -> dict[str, str]:
    """Name the files that a version's folder went out without, each with the fault in its way."""
    return _read_manifest(version).get("withheld", {})


def _read_manifest(version: Path) -> dict[str, Any]:
    """A lost or damaged manifest reads as empty. `damaged_files` is what reports it."""
    try:
        manifest = json.loads((version / _MANIFEST).read_bytes())
    except (OSError, ValueError):
        return {}
    return manifest if isinstance(manifest, dict) else {}


def _issue(folder: Path, day: DayTables, stored_index: StoredIndex, reasons: list[str]) -> Path:
    files = day.tables
    content = {f"{name}.csv": table_to_csv(table) for name, table in files.items()}
    latest = max(_versions(folder), default=0)
    # Each restatement of the day takes a version, so that the numbers agree between folders.
    if latest > len(reasons) and _holds(folder / f"v{latest}", content, reasons):
        return folder / f"v{latest}"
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
        "withheld": day.withheld,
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
    atomic_files.move(aside, folder / f"v{version}")
    return folder / f"v{version}"


def _holds(version: Path, csv_files: dict[str, bytes], reasons: list[str]) -> bool:
    """Tell whether a version has just these CSV files, after the same restatements."""
    manifest = _read_manifest(version)
    hashes = manifest.get("sha256", {})
    issued = {name: sha256 for name, sha256 in hashes.items() if name.endswith(".csv")}
    wanted = {name: _sha256(text) for name, text in csv_files.items()}
    return issued == wanted and manifest.get("restated_because") == reasons


def _newest_version(folder: Path) -> Path | None:
    versions = _versions(folder)
    return folder / f"v{max(versions)}" if versions else None


def _versions(folder: Path) -> list[int]:
    return [int(path.name[1:]) for path in folder.glob("v*") if path.name[1:].isdigit()]


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def reissue(store: Store, index_id: str, since: dt.date) -> int:
    """Renew the store's own files after a restatement from `since`. Returns how many days'."""
    stored_index, out = StoredIndex.latest(store, index_id), files_folder(store).absolute()
    days = published_days(stored_index, since - _REACH_OF_A_RESTATEMENT)
    before = {day: newest for day in days if (newest := _newest_version(out / index_id / str(day)))}
    return len(set(write_days(stored_index, before, out)) - set(before.values()))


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
