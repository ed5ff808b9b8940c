"""Brings the store's input tables in line with the data folder, reading only what has changed."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from functools import cached_property
from importlib.metadata import version as installed_version
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common import atomic_files
from index_pipeline.common.arrow import as_rows
from index_pipeline.common.errors import DamagedStore, DataError, PipelineError
from index_pipeline.common.findings.codes.market import MarketCode
from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.common.progress import Progress, silent
from index_pipeline.common.reference.exchanges import calendar_of
from index_pipeline.common.schema.audit import FIRST_SEEN, INPUT_CHANGES, INPUT_FILES, findings_in
from index_pipeline.common.schema.inputs import CALENDARS, COMBINED_TABLES, INPUT_TABLES
from index_pipeline.engine.market.calendars import WEEKDAYS
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.ingest.folder import DataFile, DataFolder, scan
from index_pipeline.ingest.reader import read_file
from index_pipeline.pipeline.first_seen import first_seen_rows
from index_pipeline.pipeline.input_calendars import renew_calendars
from index_pipeline.pipeline.input_findings import LoadChanges, renew_findings
from index_pipeline.pipeline.quality.input_tables import is_file_level_error, uncorrected
from index_pipeline.pipeline.refused_load import clear_refusal
from index_pipeline.store.draft import Draft, temporary_draft
from index_pipeline.store.input_merge import Incoming
from index_pipeline.store.manifests import INPUTS, Commit, Section
from index_pipeline.store.metadata import inputs_metadata
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import market_of

FileRecord = dict[str, Any]

# Goes up when the checks across tables change, so that an older store's data are checked again.
_CHECKS_REVISION = 2


@dataclass
class Inputs:
    """One version of the input tables."""

    section: Section
    market: MarketData
    new_findings: list[Finding] = field(default_factory=list)
    files_read: list[FileRecord] = field(default_factory=list)
    data_folder: Path | None = None  # if they have just been read from one
    _changes: dict[tuple[int, dt.date], list[dict[str, Any]]] = field(default_factory=dict)

    @classmethod
    def of(cls, section: Section) -> "Inputs":
        """Open a stored inputs section."""
        return cls(section, market_of(section))

    def __reduce__(self) -> tuple[Any, ...]:
        """Cross to another process without the tables that have been read."""
        own = "new_findings", "files_read", "data_folder"
        return Inputs.of, (self.section,), {name: getattr(self, name) for name in own}

    @property
    def version(self) -> int:
        """The number of loads that have changed the inputs."""
        return inputs_metadata(self.section).get("version", 0)

    @cached_property
    def findings(self) -> list[Finding]:
        """The data's stored findings, except those that a later file has corrected."""
        return uncorrected(findings_in(self.section.read("data_findings")), self.market)

    def first_seen(self, since: dt.date) -> pa.Table:
        """Read which actions and decisions daily loads have brought from a day on."""
        rows = self.section.read(FIRST_SEEN.name, first=since, schema=FIRST_SEEN.arrow)
        return rows.filter(pc.field("seen") >= since)

    def changes_since(self, version: int, last: dt.date) -> list[dict[str, Any]]:
        """What later versions changed on or before the day `last`."""
        if version == self.version:
            return []
        if (version, last) not in self._changes:  # most indices of a night ask the same
            rows = self.section.read("input_changes", last=last, schema=INPUT_CHANGES.arrow)
            rows = rows.filter(pc.greater(rows["version"], version))
            self._changes[version, last] = as_rows(rows.filter(pc.less_equal(rows["first"], last)))
        return self._changes[version, last]


@contextmanager
def staged(
    data: Path,
    store: Store,
    calendars: Iterable[str],
    progress: Progress = silent,
    dry_run: bool = False,
) -> Iterator[tuple[Inputs, Callable[[], None]]]:
    """Read the data folder. Yields the inputs, and a function to call to commit them.

    A dry run must not call it. It writes nothing to the store, not even a lock.
    """
    if not data.is_dir():
        raise PipelineError(f"There is no data folder {data}. `index-pipeline init` makes one.")
    store.head()
    with (
        nullcontext() if dry_run else store.lock("inputs"),
        temporary_draft() if dry_run else store.draft() as draft,
    ):
        head = store.head()
        stored = head.section(INPUTS) if head else Section()
        inputs = read_into_draft(stored, draft, scan(data), calendars, progress)
        inputs.data_folder = data

        def commit() -> None:
            if inputs.section is not stored:
                inputs.section = _commit(store, draft, inputs).section(INPUTS)
            clear_refusal(store)

        yield inputs, commit


def read_into_draft(
    stored: Section,
    draft: Draft,
    folder: DataFolder,
    calendars: Iterable[str],
    progress: Progress = silent,
) -> Inputs:
    """Give the inputs that follow on stored ones, reading only the files that have changed."""
    return _Update(stored, draft, progress).to(folder, calendars)


def load_afresh(data: Path, store: Store, calendars: Iterable[str], progress: Progress) -> None:
    """Commit the data folder without reading a stored row, so that every day counts as changed."""
    with store.lock("inputs"), store.draft() as draft:
        empty = without_rows(store.latest())
        inputs = read_into_draft(empty, draft, scan(data), calendars, progress)
        errors = [each for each in inputs.new_findings if each.severity == Severity.ERROR]
        if unread := [*filter(is_file_level_error, errors)]:
            raise DataError(unread)
        _commit(store, draft, inputs, afresh=True, reason="A file of the inputs was lost.")


def without_rows(commit: Commit) -> Section:
    """Keep of a commit's inputs only when each action was first seen, which no file says."""
    first_seen = []
    with suppress(DamagedStore):
        parts = commit.section(INPUTS).tables.get(FIRST_SEEN.name, [])
        first_seen = [part for part in parts if part.path.exists()]
    # The stored version may be lost, but there cannot have been more loads than commits.
    return Section({"version": commit.number}, {FIRST_SEEN.name: first_seen} if first_seen else {})


def _commit(store: Store, draft: Draft, inputs: Inputs, **details: Any) -> Commit:
    files = {file["name"]: file["sha256"] for file in inputs.files_read}
    return store.commit(draft, "load", {INPUTS: inputs.section}, files=files, **details)


class _Update:
    """Collects what one load changes, in a draft of the next version of the inputs."""

    def __init__(self, stored: Section, draft: Draft, progress: Progress) -> None:
        self._stored, self._draft, self._progress = stored, draft, progress
        self._tables = dict(stored.tables)
        self._metadata = inputs_metadata(stored)
        self._version = self._metadata.get("version", 0) + 1
        self._metadata["version"] = self._version
        self._read: list[FileRecord] = []
        self._changes: list[dict[str, Any]] = []
        self._file_findings: list[Finding] = []
        revision = stored.facts.get("checks_edition", 1)
        self._checks_are_newer = bool(stored.tables) and revision < _CHECKS_REVISION

    def to(self, folder: DataFolder, calendars: Iterable[str]) -> Inputs:
        """Read the files that have changed, and return the inputs that result."""
        rows = self._stored.read("input_files", schema=INPUT_FILES.arrow)
        latest = dict(zip(rows["name"].to_pylist(), range(len(rows)), strict=True))
        hashes, stamps, readings = (rows[c].to_pylist() for c in ("sha256", "stamp", "reading"))
        known = {name: at for name, at in latest.items() if hashes[at]}

        def record(name: str) -> FileRecord:
            return rows.slice(known[name], 1).to_pylist()[0]

        changed: dict[str, list[tuple[DataFile, str]]] = defaultdict(list)
        touched = []
        for file in folder.files:
            at = known.get(file.name)
            same_reading = at is not None and readings[at] == file.reading
            if at is not None and same_reading and stamps[at] == file.stamp:
                continue
            sha256 = atomic_files.digest(file.path)
            if at is not None and same_reading and hashes[at] == sha256:
                touched.append(record(file.name) | {"stamp": file.stamp, "version": self._version})
            else:
                changed[file.table].append((file, sha256))
        withdrawn = [record(name) for name in known.keys() - {file.name for file in folder.files}]
        replaced = [
            record(f.name) for files in changed.values() for f, _ in files if f.name in known
        ]

        for table in INPUT_TABLES:
            stale = [old for old in withdrawn + replaced if old["table"] == table]
            if stale or table in changed:
                self._merge(table, changed[table], stale, folder)
        for old in sorted(withdrawn, key=lambda old: old["name"]):
            self._read.append({key: old[key] for key in ("table", "name")} | {"sha256": None})
        if self._read:
            self._note_ranking(folder.settings.sources)
            layouts = zip(rows["table"].to_pylist(), rows["columns"].to_pylist(), strict=True)
            current = dict(zip(rows["name"].to_pylist(), layouts, strict=True))
            current |= {file["name"]: (file["table"], file.get("columns")) for file in self._read}
            self._note_columns(current)
        self._add_calendars(calendars)

        notes = [*folder.findings, *(_withdrawal(old["name"]) for old in withdrawn)]
        if not self._read and self._tables == self._stored.tables and not self._checks_are_newer:
            return Inputs(self._stored, market_of(self._stored), notes)
        records = [file | {"version": self._version} for file in self._read] + touched
        self._append("input_files", pa.Table.from_pylist(records, INPUT_FILES.arrow))
        self._append(
            "input_changes", pa.Table.from_pylist(self._changes, INPUT_CHANGES.arrow), "first"
        )
        section = Section(dict(self._metadata) | {"checks_edition": _CHECKS_REVISION}, self._tables)
        market = market_of(section)
        if self._stored.tables:
            changed_tables = {change["table"] for change in self._changes}
            seen = first_seen_rows(market_of(self._stored), market, changed_tables)
            if len(seen):
                self._append(FIRST_SEEN.name, seen, "seen")
        return Inputs(section, market, notes + uncorrected(self._check(market), market), self._read)

    def _append(self, table: str, rows: pa.Table, date: str | None = None) -> None:
        self._tables[table] = self._draft.append(table, self._tables.get(table, []), rows, date)

    def _merge(
        self,
        table: str,
        files: list[tuple[DataFile, str]],
        stale: list[FileRecord],
        folder: DataFolder,
    ) -> None:
        if files:
            what = files[0][0].name if len(files) == 1 else f"{len(files)} files of {table}"
            self._progress(f"Reading {what}")
        spec, aside = INPUT_TABLES[table], f"{table}_overridden"
        parts, overridden = self._tables.get(table, []), self._tables.get(aside, [])
        with ThreadPoolExecutor(1) as writer:
            incoming = Incoming(spec, self._draft, parts, overridden, writer, folder.ranking)
            for old in stale:
                incoming.withdraw(old["name"], old["first"], old["last"])
            for file, sha256 in files:
                self._read_into(incoming, file, sha256, folder)
            columns = [*self._metadata.get("columns", {}).get(table, ())]
            columns += [
                c for f in self._read if f["table"] == table for c in f["columns"].split(",")
            ]
            merged = incoming.merge(table == "corporate_actions" and "event_id" in columns)
        self._tables[table], self._tables[aside] = merged.parts, merged.overridden
        self._file_findings += merged.faults
        for first, last, count in merged.changes:
            self._changed(table, first, last, count)

    def _read_into(
        self, incoming: Incoming, file: DataFile, sha256: str, folder: DataFolder
    ) -> None:
        columns: dict[str, None] = {}
        count, days = 0, list[dt.date]()
        for batch in read_file(file, folder.settings):
            self._file_findings += batch.findings
            columns.update(dict.fromkeys(batch.rows.column_names))
            if len(batch.rows):
                count += len(batch.rows)
                days += incoming.add(file.name, batch.rows)
        columns.pop("source_row", None)
        self._read.append(
            {"table": file.table, "name": file.name, "sha256": sha256, "stamp": file.stamp}
            | {"reading": file.reading, "columns": ",".join(columns), "rows": count}
            | {"first": min(days, default=None), "last": max(days, default=None)}
        )

    def _changed(self, table: str, first: dt.date, last: dt.date, count: int) -> None:
        if table in ("holidays", "calendars"):
            first = dt.date.min  # a closure next month can move a fixing day that has passed
        change = {"table": table, "first": first, "last": last, "rows": count}
        self._changes.append(change | {"version": self._version})

    def _note_ranking(self, sources: dict[str, list[str]]) -> None:
        """Files with different columns are combined as they are read, in this order."""
        earlier = self._metadata.pop("sources", {})
        for table in COMBINED_TABLES:
            if earlier.get(table) != sources.get(table) and self._stored.tables.get(table):
                self._changed(table, dt.date.min, dt.date.max, 0)
        if sources:
            self._metadata["sources"] = sources

    def _note_columns(self, files: dict[str, tuple[str, str | None]]) -> None:
        columns: dict[str, dict[str, None]] = defaultdict(dict)
        for table, names in dict.fromkeys(files.values()):
            columns[table].update(dict.fromkeys(names.split(",") if names else ()))
        self._metadata["columns"] = {table: list(names) for table, names in columns.items()}
        for file in self._read:
            given = file["table"] == "prices" and file.get("rows") and file["columns"].split(",")
            if given and "volume" in columns["prices"] and "volume" not in given:
                message = (
                    "has no volumes, unlike other price files, so its rows add nothing to ADTV"
                )
                remedy = "Add the column; a correction replaces the whole row."
                self._file_findings.append(
                    MarketCode.NO_VOLUME.finding(message, remedy, file=file["name"])
                )

    def _add_calendars(self, wanted: Iterable[str]) -> None:
        """Calendars are inputs too: slow to build, and a library upgrade may correct them."""
        exchanges = set(self._metadata.get("exchanges", ()))
        if any(file["table"] == "securities" for file in self._read):
            master = market_of(Section(dict(self._metadata), self._tables)).securities
            exchanges = set(master.labels("exchange")[0])
            self._metadata["exchanges"] = sorted(exchanges)
        have = set(self._metadata.get("calendars", ()))
        library = installed_version("exchange_calendars")
        names = have | {calendar_of(mic) for mic in (exchanges | set(wanted)) - {"", WEEKDAYS}}
        upgraded = library != self._metadata.get("calendar_library", library)
        if names == have and not upgraded:
            return
        fresh = names if upgraded else names - have
        self._progress(f"Building calendars: {', '.join(sorted(fresh))}")
        table, corrected = renew_calendars(self._stored, have, fresh)
        if corrected:
            self._changed(CALENDARS.name, dt.date.min, max(corrected), len(corrected))
        self._tables[CALENDARS.name] = [self._draft.write(CALENDARS.name, table)]
        self._metadata["calendars"] = sorted(names)
        self._metadata["calendar_library"] = library

    def _check(self, market: MarketData) -> list[Finding]:
        """Renew the stored findings for what changed, and return those that are new."""
        self._progress("Checking the data")
        changes = LoadChanges(
            files={file["name"] for file in self._read},
            tables={each["table"] for each in self._changes + self._read},
            first_day=min((change["first"] for change in self._changes), default=None),
        )
        if self._checks_are_newer:
            changes = LoadChanges(changes.files, set(INPUT_TABLES), dt.date.min)
        table, new = renew_findings(self._stored, market, changes, self._file_findings)
        if table is not None:
            self._tables["data_findings"] = self._draft.append("data_findings", [], table)
        return new


def _withdrawal(name: str) -> Finding:
    message = "was read before and is no longer in the data folder, so its rows no longer count"
    return MarketCode.FILE_WITHDRAWN.finding(
        message, "Put it back, unless you meant it.", file=name
    )
