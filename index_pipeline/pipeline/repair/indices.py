"""Works out again what a run or a restatement committed for an index, from the stored inputs."""

import datetime as dt
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial
from itertools import product
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import concat, read_parquet
from index_pipeline.common.errors import PipelineError, RulebookError, StoreError
from index_pipeline.engine.start import Start
from index_pipeline.pipeline import commit_results
from index_pipeline.pipeline.commit_restatement import restated_sections
from index_pipeline.pipeline.continuity import start_of
from index_pipeline.pipeline.family import with_parents
from index_pipeline.pipeline.history import Span
from index_pipeline.pipeline.kinds import kind_as_stored, kind_of
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.pipeline.other_indices import known_to_restatement
from index_pipeline.pipeline.parents import stored_parents
from index_pipeline.pipeline.repair.evidence import WITNESSES, agrees, replayed
from index_pipeline.pipeline.repair.records import from_notices
from index_pipeline.pipeline.repair.sections import Attempt, Remade, Source, Step
from index_pipeline.pipeline.replay import goes_on
from index_pipeline.pipeline.requested_indices import RequestedIndex
from index_pipeline.pipeline.restatement import Scope, recalculated
from index_pipeline.pipeline.restatement_notices import notice_times
from index_pipeline.pipeline.run_index import write_index
from index_pipeline.pipeline.table_diff import differences
from index_pipeline.rulebooks import loader
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.damage import files_of
from index_pipeline.store.draft import Draft
from index_pipeline.store.manifests import INPUTS, Commit, Pointer, Section, index_section
from index_pipeline.store.store import code_version
from index_pipeline.store.stored_index import UNRESTATED_LEVELS, StoredIndex

_SAME_LEVELS = "calculated again from the stored inputs, and agrees with the recorded levels"

Sections = dict[str, Section | None]


class Runs(Source):
    """Runs the commit's own command again. What a lost section said of it must be guessed."""

    def __init__(self, data: Path | None, head: Commit) -> None:
        self._data, self._head = data, head

    def attempts(self, step: Step) -> Iterator[Attempt]:
        again = _Again(step, self._data)
        yield from again.attempts()
        if step.stored:
            if again.lacks_inputs():
                latest = _Again(step, self._data, self._head.pointer_to(INPUTS))
                yield from (partial(_without_evidence, each) for each in latest.attempts())
            if "restatements" in step.stored.tables:
                yield partial(from_notices, step)
        elif not again.changes_index:
            detail = "as it was before that run; the next run finds again what stopped the index"
            yield lambda _: Remade(Section(step.before.facts), detail)

    def date_column(self, table: str) -> str | None:
        return commit_results.date_column(table)

    def may_stand_in(self, table: str, stored: Section, remade: Section) -> bool:
        """Where the holdings come out byte for byte, levels with other bytes are other levels."""
        if table != "levels":
            return True
        there = {part for name in WITNESSES for part in stored.tables.get(name, [])}
        new = {part for name in WITNESSES for part in remade.tables.get(name, [])}
        root = next(iter(there)).root
        written_again = {part.sha256 for part in new if part.root != root}
        return written_again.isdisjoint(part.sha256 for part in there)

    def facts_of_stand_in(self, step: Step, facts: dict[str, Any]) -> dict[str, Any]:
        if "engine_revision" not in facts or step.commit.manifest["code"] == code_version():
            return facts
        # The next run must still find out whether this release calculates those days alike.
        return facts | {"engine_revision": step.before.facts.get("engine_revision", 0)}

    def why_not(self, step: Step) -> str:
        remedy = "restore it from a backup"
        if not step.stored:
            remedy = f"give --data with the rulebook as it was then, or {remedy}"
        elif step.commit.manifest["code"] != code_version():
            remedy = f"other code wrote it, which may have had a fault; {remedy}"
        return f"it does not come out as it was published; {remedy}"


def _without_evidence(attempt: Attempt, draft: Draft) -> Remade | None:
    """Later inputs may hold corrections, so only a recorded hash vouches for what they give."""
    remade = attempt(draft)
    return remade._replace(evidence=None) if remade else None


class _Again:
    """One index's part in one commit, on the inputs that it had unless others are given."""

    def __init__(self, step: Step, data: Path | None, inputs: Pointer | None = None) -> None:
        self._step, self._manifest, self._data = step, step.commit.manifest, data
        self._id = step.name.partition("/")[2]
        self._own = index_section(self._id)
        self._before = StoredIndex.find(step.parent, self._id)
        earlier = self._before.section.pointer if self._before else None
        self.changes_index = step.commit.pointer_to(self._own) != earlier
        self._after: StoredIndex | None = None  # if the commit changed it, and that can be read
        with suppress(StoreError):
            self._after = StoredIndex(step.commit, self._id) if self.changes_index else None
        own = self._after.metadata.inputs if self._after else step.commit.pointer_to(INPUTS)
        assert own  # they are committed before any index
        self._inputs_at = inputs or own
        days = [self._manifest.get("first_day"), self._manifest.get("last_day")]
        days = self._manifest.get("indices", {}).get(self._id, days)
        self._first, self._last = (_day(each) for each in days)

    @cached_property
    def _inputs(self) -> Inputs:
        return Inputs.of(Section.load(self._step.commit.root, self._inputs_at))

    def lacks_inputs(self) -> bool:
        """Whether a file of the inputs has stayed lost."""
        root = self._step.commit.root
        return not all((root / file.name).exists() for file in files_of(root, [self._inputs_at]))

    def attempts(self) -> Iterator[Attempt]:
        """Give the commands that the commit may have come from."""
        for requested in self.rulebooks():
            if self._manifest["action"] == "restate":
                yield from (partial(self.restate, requested, each) for each in self.scopes())
            else:
                yield from (partial(self.run, requested, *days) for days in self.periods())
        if self._step.stored:
            yield self.replay

    def rulebooks(self) -> Iterator[RequestedIndex]:
        """Give the commit's rulebook, or else those that it may have had."""
        if self._after:
            yield self._as_stored(self._after)
            return
        later = (c for c in self._step.history if c.number > self._step.commit.number)
        here = self._step.commit.pointer_to(self._own)
        following = next((c for c in later if c.pointer_to(self._own) != here), None)
        for commit in (self._step.parent, following):
            with suppress(PipelineError):
                if stored_index := StoredIndex.find(commit, self._id):
                    yield self._as_stored(stored_index)
        with suppress(RulebookError):
            yield self._with_parents(RequestedIndex(self._id, loader.load(self._id, self._data)))

    def _as_stored(self, stored_index: StoredIndex) -> RequestedIndex:
        file = stored_index.rulebook_file
        requested = RequestedIndex(self._id, stored_index.rulebook, Path(file) if file else None)
        return self._with_parents(requested)

    def _with_parents(self, requested: RequestedIndex) -> RequestedIndex:
        # The store's folder has no rulebooks, so there the other indices have their stored ones.
        commit = self._step.commit
        return with_parents(self._data or commit.root, commit, [requested])[-1]

    def periods(self) -> Iterator[tuple[dt.date | None, dt.date | None]]:
        """Give the `--start` and `--end` that the run may have had."""
        starts: list[dt.date | None] = [None]
        if not self._before and self._first:
            is_chosen = self._after and self._after.metadata.chosen_start
            starts = [self._first] if is_chosen else [None, self._first]
        last = self._last or (self._before.last_day if self._before else None)
        # Only a run that goes for all the data meets what stopped the index.
        ends = [last] if self._step.name == self._own else [None, last]
        yield from product(starts, ends)

    def scopes(self) -> Iterator[Scope]:
        """Give the scopes that the restatement may have had."""
        assert self._before
        if self._after:
            metadata = self._after.metadata
            yield Scope(start_of(self._after), metadata.restated_from, metadata.redo_reviews)
            return
        seam, moved = _day(self._manifest.get("restated_from")), _day(self._manifest.get("start"))
        starts = [Start(moved, True), Start(moved, False)] if moved else [start_of(self._before)]
        for start, redoes_reviews in product(starts, [True] if moved else [False, True]):
            yield Scope(start, seam, redoes_reviews)

    def run(
        self, requested: RequestedIndex, start: dt.date | None, end: dt.date | None, draft: Draft
    ) -> Remade | None:
        """Do the run again."""
        written = write_index(draft, self._step.parent, self._inputs, requested, start, end)
        if written.outcome.span != (self._first, self._last):
            return None
        return self._judged(written.sections, draft)

    def restate(self, requested: RequestedIndex, scope: Scope, draft: Draft) -> Remade | None:
        """Do the restatement again."""
        assert self._before
        if not isinstance(requested.rulebook, Rulebook):
            return None
        parents = stored_parents(self._step.parent, requested.parents)
        known = known_to_restatement(requested, self._before.commit, scope.redo_reviews, ())
        kind = kind_of(requested.rulebook, self._inputs, parents, known)
        restatement = recalculated(self._before, requested, kind, scope)
        days = restatement.days
        if (min(days, default=None), max(days, default=None)) != (self._first, self._last):
            return None
        sections = restated_sections(draft, restatement, self._who())
        return self._judged(sections, draft)

    def _who(self) -> dict[str, str]:
        """A restatement's time is a moment before its commit's, and its notice is named for it."""
        assert self._before
        commit = self._step.commit
        since = self._before.commit.time
        times = [at for at in notice_times(commit.root, self._id) if since < at <= commit.time]
        time = max(times, default=commit.time).isoformat()
        return {"time": time, "user": self._manifest["user"], "reason": self._manifest["reason"]}

    def replay(self, draft: Draft) -> Remade | None:
        """Only calculate, for days that the checks of a later release would stop."""
        assert self._after
        span = Span(self._after.metadata.kind, self._before, self._after)
        kind = kind_as_stored(self._after, self._inputs)
        rows, state = replayed(span, kind)
        if not agrees(self._after, kind, rows, state):
            return None
        parts = self._before.section.tables if self._before and goes_on(span) else {}
        tables = commit_results.with_rows(draft, parts, rows, tiers=0)
        # The records of checks and of restatements are no part of a calculation.
        for name in ("findings", "restatements", UNRESTATED_LEVELS):
            tables.pop(name, None)
        return Remade(Section(tables=tables), _SAME_LEVELS)

    def _judged(self, sections: Sections, draft: Draft) -> Remade | None:
        own = sections.get(self._own)
        if bool(own) != self.changes_index:
            return None
        holds = not own or self._holds(own, draft)
        section = sections.get(self._step.name)
        return Remade(section, _SAME_LEVELS if holds else None) if section else None

    def _holds(self, own: Section, draft: Draft) -> bool:
        """Whether the remade days are those of the commit's section, or of its files."""
        new = {
            name: concat([read_parquet(part.path) for part in parts])
            for name in WITNESSES
            if (parts := [p for p in own.tables.get(name, []) if p.root == draft.root])
        }
        if self._after:
            return agrees(self._after, kind_as_stored(self._after), new, own.facts["state"])
        return all(self._is_in_folder(name, rows) for name, rows in new.items())

    def _is_in_folder(self, name: str, rows: pa.Table) -> bool:
        """Whether one of the commit's files has these rows, from the first day that it changed."""
        first = self._first or dt.date.min
        rows = rows.filter(pc.field("date") >= first)
        for path in self._step.folder.glob(f"{name}-*.parquet"):
            with suppress(StoreError):
                there = read_parquet(path).filter(pc.field("date") >= first)
                if not len(differences(name, there, rows)):
                    return True
        return not len(rows)


def _day(text: str | None) -> dt.date | None:
    return dt.date.fromisoformat(text) if text else None
