"""Puts back a section and its parts, from what comes out when their commit is worked out again."""

import datetime as dt
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from index_pipeline.common import atomic_files
from index_pipeline.common.arrow import concat, read_parquet
from index_pipeline.common.errors import PipelineError, StoreError
from index_pipeline.common.schema.audit import AUDIT_TABLES
from index_pipeline.pipeline.repair.mender import Mender, Outcome, sha256_of
from index_pipeline.store import store_json
from index_pipeline.store.damage import RecordedHashes
from index_pipeline.store.draft import Draft, days_spanned, temporary_draft
from index_pipeline.store.manifests import Commit, Part, Pointer, Section

# Another release finds other things in the same data, and a file's stamp changes with every copy.
_MAY_DIFFER_IN_LENGTH = ("findings", "data_findings", "input_files")


@dataclass(frozen=True)
class Step:
    """What one commit did to one section."""

    commit: Commit
    parent: Commit | None
    name: str
    stored: Section | None  # None while it is lost
    history: list[Commit]  # all that can be read, oldest first

    @property
    def before(self) -> Section:
        """The section as the commit found it."""
        return self.parent.section(self.name) if self.parent else Section()

    @property
    def folder(self) -> Path:
        """Where the commit's files are."""
        return self.commit.root / self.commit.manifest["folder"]


class Remade(NamedTuple):
    """A section as it comes out now."""

    section: Section
    evidence: str | None  # that it holds the same as the stored one, whatever its bytes


# One way to work a step out again. It gives None where it is plainly not the right one.
Attempt = Callable[[Draft], Remade | None]


class Source:
    """Knows how one kind of section comes about."""

    def attempts(self, step: Step) -> Iterator[Attempt]:
        """Give the ways to work a step out again, the likeliest first."""
        raise NotImplementedError

    def date_column(self, table: str) -> str | None:
        """Name the column whose days a table's parts record."""
        raise NotImplementedError

    def rows_of(self, table: str, part: Part, stored: Section, remade: Section) -> pa.Table:
        """Take from a remade table the rows that are in the place of a stored part's."""
        parts, new = stored.tables[table], remade.tables.get(table, [])
        start = sum(each.rows for each in parts[: parts.index(part)])
        ends = [*accumulate(each.rows for each in new)]
        to_the_end = table in _MAY_DIFFER_IN_LENGTH and part == parts[-1]
        stop = max([start, *ends]) if to_the_end else start + part.rows
        pieces = [
            read_parquet(each.path)[max(start - (end - each.rows), 0) : stop - (end - each.rows)]
            for each, end in zip(new, ends, strict=True)
            if end > start and end - each.rows < stop
        ]
        if not pieces and table in AUDIT_TABLES:
            return AUDIT_TABLES[table].arrow.empty_table()
        return concat(pieces or [pa.table({})])

    def may_stand_in(self, table: str, stored: Section, remade: Section) -> bool:
        """Whether a part of this table can have other bytes, and yet the same rows."""
        return True

    def facts_of_stand_in(self, step: Step, facts: dict[str, Any]) -> dict[str, Any]:
        """Take out of a remade section's facts what is not known of the lost one."""
        return facts

    def offer(self, lost: Part, likeness: Part) -> None:
        """Hear of a part that has a lost one's days and length, and no evidence yet."""

    def why_not(self, step: Step) -> str:
        """Say why a file of this step did not come out again, and what may help."""
        raise NotImplementedError


class SectionMender:
    """Goes through a store's sections from the oldest, since each is made from the one before."""

    def __init__(self, mender: Mender, history: list[Commit]) -> None:
        self._mender, self._history = mender, history
        self._hashes = RecordedHashes(mender.root, history)
        self._judged: set[str] = set()

    def mend(self, sources: dict[str, Source]) -> None:
        """Mend each version of some sections, and its parts. `sources` are by a name's start."""
        for parent, commit in zip([None, *self._history], self._history, strict=False):
            for prefix, source in sources.items():
                for name, listed in commit.manifest["sections"].items():
                    if listed and name.startswith(prefix) and listed[0] not in self._judged:
                        step = Step(commit, parent, name, None, self._history)
                        self._mend_step(source, step, Pointer(*listed))

    def _mend_step(self, source: Source, step: Step, pointer: Pointer) -> None:
        if self._is_damaged(*pointer):
            why = self._try(source, step, partial(self._put_section, source, step, pointer))
            if why:
                self._mender.note(pointer.name, Outcome.LOST, why)
                return
        stored = Section.load(step.commit.root, pointer)
        damaged = {
            part: table
            for table, parts in stored.tables.items()
            for part in parts
            if part.name not in self._judged and self._is_damaged(part.name, part.sha256)
        }
        if damaged:
            put = partial(self._put_parts, source, stored, damaged)
            why = self._try(source, replace(step, stored=stored), put)
            for part, table in damaged.items():
                days = f" of {part.first} to {part.last}" if part.first > dt.date.min else ""
                self._mender.note(part.name, Outcome.LOST, f"{step.name}, {table}{days}: {why}")

    def _is_damaged(self, name: str, sha256: str) -> bool:
        self._judged.add(name)
        if not self._hashes.fault(name, sha256):
            return False
        self._mender.set_aside(name)  # a file that was edited would be read without complaint
        return True

    def _try(self, source: Source, step: Step, put: Callable[[Draft, Remade], bool]) -> str | None:
        """Make attempts until `put` has all that it needs. Otherwise, say why not."""
        if step.commit.number > 1 + (step.parent.number if step.parent else 0):
            return "the commit before it is lost too; restore that from a backup"
        errors: list[PipelineError] = []
        with ExitStack() as drafts:
            vouched = []
            for draft, remade in _remakes(source, step, drafts, errors):
                # A later attempt may give the very bytes, so a stand-in waits for the last.
                if put(draft, remade._replace(evidence=None)):
                    return None
                vouched += [(draft, remade)] if remade.evidence else []
            if any(put(*each) for each in vouched):
                return None
        if errors and isinstance(errors[-1], StoreError):
            return "it is made from another file that is lost; restore them from a backup"
        return source.why_not(step) + (f" ({str(errors[-1]).splitlines()[0]})" if errors else "")

    def _put_parts(
        self, source: Source, stored: Section, damaged: dict[Part, str], draft: Draft, made: Remade
    ) -> bool:
        for part, table in list(damaged.items()):
            new = {each.sha256: each for each in made.section.tables.get(table, [])}
            likeness = new.get(part.sha256)
            if not likeness or not likeness.path.exists():
                try:
                    rows = source.rows_of(table, part, stored, made.section)
                except StoreError:
                    continue
                if len(rows) != part.rows and table not in _MAY_DIFFER_IN_LENGTH:
                    continue
                likeness = draft.write(table, rows, source.date_column(table))
            if likeness.sha256 == part.sha256:
                outcome, detail = Outcome.RESTORED, "worked out again, and has its recorded hash"
            elif (likeness.first, likeness.last) != (part.first, part.last):
                continue
            elif made.evidence and source.may_stand_in(table, stored, made.section):
                outcome, detail = Outcome.STAND_IN, made.evidence
                if likeness.rows != part.rows:
                    detail += f"; it has {likeness.rows:,} rows, and had {part.rows:,}"
            else:
                source.offer(part, likeness)
                continue
            self._mender.put(part.name, likeness.path.read_bytes(), outcome, detail)
            del damaged[part]
        return not damaged

    def _put_section(
        self, source: Source, step: Step, pointer: Pointer, draft: Draft, made: Remade
    ) -> bool:
        as_there = cache(partial(_as_it_is_there, step.commit.root, source))
        # A commit numbers its files in turn, and other indices may have come before this one.
        for shift in range(_serial_of(pointer.name)):
            renamed = partial(_renumbered, shift=shift)
            content = _with_new_parts(made.section, draft, renamed, as_there).dump()
            if sha256_of(content) == pointer.sha256:
                detail = "worked out again, and has its recorded hash"
                self._mender.put(pointer.name, content, Outcome.RESTORED, detail)
                return True
        if not made.evidence:
            return False

        def kept(_: str, part: Part) -> Part:
            name = f"{part.name.removesuffix('.parquet')}-{part.sha256[:12]}.parquet"
            self._mender.write(name, part.path.read_bytes())
            return part._replace(name=name)

        section = replace(made.section, facts=source.facts_of_stand_in(step, made.section.facts))
        document = store_json.loads(_with_new_parts(section, draft, kept).dump())
        self._mender.stand_in_for_json(*pointer, document, made.evidence)
        return True


def _remakes(
    source: Source, step: Step, drafts: ExitStack, errors: list[PipelineError]
) -> Iterator[tuple[Draft, Remade]]:
    """Make one attempt after another, and gather the errors of those that fail."""
    try:
        for attempt in source.attempts(step):
            draft = drafts.enter_context(temporary_draft(step.commit.manifest["folder"]))
            try:
                if remade := attempt(draft):
                    yield draft, remade
            except PipelineError as error:
                errors.append(error)
    except PipelineError as error:
        errors.append(error)


def _with_new_parts(
    section: Section, draft: Draft, *changes: Callable[[str, Part], Part]
) -> Section:
    """Apply changes to the parts that a draft has written. Each is given the table's name."""
    tables = dict(section.tables)
    for change in changes:
        tables = {
            table: [change(table, part) if part.root == draft.root else part for part in parts]
            for table, parts in tables.items()
        }
    return Section(section.facts, tables)


def _serial_of(name: str) -> int:
    return int(Path(name).stem.rpartition("-")[2])


def _renumbered(_: str, part: Part, shift: int) -> Part:
    stem = part.name.rpartition("-")[0]
    return part._replace(name=f"{stem}-{_serial_of(part.name) + shift}.parquet")


def _as_it_is_there(root: Path, source: Source, table: str, part: Part) -> Part:
    """Describe the store's file of a part's name, which may have other bytes than the remade."""
    path = root / part.name
    try:
        rows = read_parquet(path)
    except StoreError:
        return part
    first, last = days_spanned(rows, source.date_column(table))
    return part._replace(sha256=atomic_files.digest(path), rows=len(rows), first=first, last=last)
