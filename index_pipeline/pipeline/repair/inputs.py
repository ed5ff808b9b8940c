"""Works out again what a load committed, from the data folder."""

import hashlib
import shutil
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from index_pipeline.common import atomic_files
from index_pipeline.common.arrow import as_rows, read_parquet
from index_pipeline.common.errors import PipelineError, StoreError
from index_pipeline.common.formatting import some_of
from index_pipeline.common.schema.audit import AUDIT_TABLES, INPUT_FILES
from index_pipeline.common.schema.inputs import CALENDARS, INPUT_TABLES
from index_pipeline.ingest.folder import DataFile, DataFolder, scan, stamp_of
from index_pipeline.pipeline.history import Span, spans_of
from index_pipeline.pipeline.load_inputs import Inputs, read_into_draft, without_rows
from index_pipeline.pipeline.repair.evidence import gives_what_is_stored
from index_pipeline.pipeline.repair.mender import Mender, Outcome
from index_pipeline.pipeline.repair.sections import Attempt, Remade, Source, Step
from index_pipeline.store.draft import Draft
from index_pipeline.store.manifests import Commit, Part, Pointer, Section, index_section
from index_pipeline.store.metadata import inputs_metadata
from index_pipeline.store.rival_rows import days_of

_SAME_FILES = "read again from files that have their recorded hashes"


class Loads(Source):
    """Reads the files of a load again, or else the folder as it is now.

    `scratch` is a folder for the parts that only the published levels can vouch for.
    """

    def __init__(self, data: Path | None, scratch: Path) -> None:
        self._data, self._scratch = data, scratch
        self._folder = scan(data) if data else None
        self._offered: dict[str, Part] = {}  # by the lost part's name

    def attempts(self, step: Step) -> Iterator[Attempt]:
        if self._folder:
            yield partial(_load_again, step, self._folder)
            if step.stored:
                yield partial(_load_everything, step, self._folder)

    def date_column(self, table: str) -> str | None:
        spec = (INPUT_TABLES | AUDIT_TABLES).get(table.removesuffix("_overridden"))
        return spec.date if spec else None  # calendars have none

    def rows_of(self, table: str, part: Part, stored: Section, remade: Section) -> pa.Table:
        """Input tables are in order of date, and today's files may have more days."""
        spec = INPUT_TABLES.get(table.removesuffix("_overridden"))
        if not spec:
            return super().rows_of(table, part, stored, remade)
        rows = remade.read(table, part.first, part.last)
        if not len(rows):
            return rows
        first, last = np.array([part.first, part.last], "datetime64[D]").astype(int)
        days = days_of(rows, spec)
        return rows.filter((days >= first) & (days <= last))

    def offer(self, lost: Part, likeness: Part) -> None:
        is_record = Path(lost.name).name.rpartition("-")[0] in AUDIT_TABLES
        if not is_record and lost.name not in self._offered:  # no level vouches for a record
            shutil.copy(likeness.path, self._scratch / likeness.sha256)
            self._offered[lost.name] = likeness._replace(root=self._scratch, name=likeness.sha256)

    def why_not(self, step: Step) -> str:
        if not self._data:
            return "it is read from the data folder, so give --data"
        read = step.commit.manifest.get("files", {})
        changed = [
            name
            for name, sha256 in read.items()
            if sha256 and _length_with_hash(self._data / name, sha256) is None
        ]
        if not changed:
            return "the data folder no longer gives it; restore it from a backup"
        return (
            f"the data folder no longer gives it; put back {some_of(changed, 3)} as of "
            f"{step.commit.time:%Y-%m-%d %H:%M} UTC, and repair again"
        )

    def stand_in_by_levels(self, mender: Mender, history: list[Commit]) -> None:
        """Put in each offered part from which every index that read it comes out as published."""
        offered = {n: p for n, p in self._offered.items() if n in mender.with_outcome(Outcome.LOST)}
        inputs_at = cache(partial(_with_parts, mender.root, offered))
        for name, part in offered.items():
            with suppress(PipelineError):
                spans = list(_spans_that_read(part, history, inputs_at))
                if spans and all(
                    gives_what_is_stored(span, Inputs.of(inputs_at(span.after.metadata.inputs)))
                    for span in spans
                ):
                    detail = "read from files that have changed since, and gives the same levels"
                    mender.put(name, part.path.read_bytes(), Outcome.STAND_IN, detail)


def _load_again(step: Step, today: DataFolder, draft: Draft) -> Remade:
    """Load the files that the commit read. The others count as they were, and are not opened."""
    manifest = step.commit.manifest
    before = without_rows(step.parent) if step.parent and manifest.get("afresh") else step.before
    read = manifest.get("files", {})
    records = as_rows(before.read(INPUT_FILES.name, schema=INPUT_FILES.arrow))
    files = [
        DataFile(row["table"], name, Path(name), row["stamp"], row["reading"])
        for name, row in {row["name"]: row for row in records}.items()
        if row["sha256"] and name not in read
    ]
    unmatched = {name for name, sha256 in read.items() if sha256}
    for file in today.files:
        if sha256 := read.get(file.name):
            as_read = _as_it_was_read(file, sha256, draft)
            files.append(as_read or file)
            unmatched -= {file.name} if as_read else set()
    files.sort(key=lambda file: (file.table, file.name))
    section = read_into_draft(before, draft, replace(today, files=files), _calendars(step)).section
    # Calendars come from a library, which may have changed.
    library = inputs_metadata(step.stored or before).get("calendar_library")
    is_same = "files" in manifest and library in (None, section.facts.get("calendar_library"))
    return Remade(section, _SAME_FILES if is_same and not unmatched else None)


def _load_everything(step: Step, today: DataFolder, draft: Draft) -> Remade:
    return Remade(read_into_draft(Section(), draft, today, _calendars(step)).section, None)


def _calendars(step: Step) -> list[str]:
    """Name the calendars that the load was asked for."""
    if step.stored:
        return inputs_metadata(step.stored).get("calendars", [])
    for path in step.folder.glob(f"{CALENDARS.name}-*.parquet"):
        with suppress(StoreError):
            return read_parquet(path).column(0).unique().to_pylist()
    return []


def _as_it_was_read(file: DataFile, sha256: str, draft: Draft) -> DataFile | None:
    """Find the bytes with this hash: the file, or what it was before lines were added."""
    length = _length_with_hash(file.path, sha256)
    if length is None:
        return None
    if length == file.path.stat().st_size:
        return file
    path = draft.root / "files" / file.name
    path.parent.mkdir(parents=True, exist_ok=True)
    with file.path.open("rb") as whole:
        path.write_bytes(whole.read(length))
    return replace(file, path=path, stamp=stamp_of(path.stat()))


def _length_with_hash(path: Path, sha256: str) -> int | None:
    if not path.is_file():
        return None
    if atomic_files.digest(path) == sha256:
        return path.stat().st_size
    so_far, length = hashlib.sha256(), 0
    with path.open("rb") as file:
        for line in file:
            so_far.update(line)
            length += len(line)
            if so_far.hexdigest() == sha256:
                return length
    return None


def _with_parts(root: Path, offered: dict[str, Part], pointer: Pointer) -> Section:
    section = Section.load(root, pointer)
    tables = {
        table: [offered.get(part.name, part) for part in parts]
        for table, parts in section.tables.items()
    }
    return replace(section, tables=tables)


def _spans_that_read(
    part: Part, history: list[Commit], inputs_at: Callable[[Pointer], Section]
) -> Iterator[Span]:
    """Find each index's days that were calculated on inputs with this part."""

    @cache
    def has_it(inputs: Pointer) -> bool:
        return any(part in parts for parts in inputs_at(inputs).tables.values())

    for index_id in history[-1].indices:
        name = index_section(index_id)
        readers = [
            place
            for place, commit in enumerate(history)
            if commit.pointer_to(name) and has_it(Pointer(*commit.section(name).facts["inputs"]))
        ]
        spans = spans_of(index_id, history[: readers[-1] + 1]) if readers else []
        yield from (span for span in spans if has_it(span.after.metadata.inputs))
