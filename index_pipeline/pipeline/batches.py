"""Publishes many indices with few commits, since a commit costs more than an index's day."""

import datetime as dt
from contextlib import ExitStack
from types import TracebackType
from typing import Self

from index_pipeline.common.errors import PipelineError
from index_pipeline.engine.passes import IN_MEMORY, Passes
from index_pipeline.pipeline.calculate_index import IndexOutcome
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.pipeline.requested_indices import RequestedIndex
from index_pipeline.pipeline.run_index import WrittenIndex, commit_indices, write_index
from index_pipeline.store.draft import Draft
from index_pipeline.store.store import Store

# Each keeps its lock file open, and macOS allows a process 256 open files.
MOST_INDICES = 100
# About a second's work. More would keep finished days from their readers for no gain.
MOST_ROWS = 100_000
# What a run's summary reads. The other tables of a thousand long histories would fill the memory.
_REPORTED = ("levels", "reviews")


class Batches:
    """Runs indices one after another, and commits them in groups. Leaving it commits the last."""

    def __init__(
        self, store: Store, inputs: Inputs, end: dt.date | None, passes: Passes = IN_MEMORY
    ) -> None:
        self._store, self._inputs, self._end, self._passes = store, inputs, end, passes
        self._held = ExitStack()  # the group's locks and its draft
        self._draft: Draft | None = None
        self._locked: set[str] = set()
        self._written: list[WrittenIndex] = []
        self._rows = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        with self._held:
            # One index's damaged file ends the run, but need not undo the indices before it.
            if error is None or isinstance(error, PipelineError | OSError):
                self.commit()

    def make_room_for(self, requested: RequestedIndex) -> None:
        """Commit the group if it is full, or holds a parent, which is read from the store."""
        is_full = len(self._locked) >= MOST_INDICES or self._rows >= MOST_ROWS
        if is_full or not self._locked.isdisjoint(requested.parents):
            self.commit()
        name = f"index-{requested.id}"
        lock = self._store.lock_if_free(name)
        if not lock:
            self.commit()  # two runs that each held locks while they waited could wait for ever
        self._held.enter_context(lock or self._store.lock(name))
        self._locked.add(requested.id)
        self._draft = self._draft or self._held.enter_context(self._store.draft())

    def write(self, requested: RequestedIndex, start: dt.date | None) -> IndexOutcome:
        """Add an index's next days to the group, after `make_room_for`."""
        assert self._draft
        head = self._store.head()
        written = write_index(
            self._draft, head, self._inputs, requested, start, self._end, self._passes
        )
        self._written.append(written)
        outcome = written.outcome
        self._rows += sum(map(len, outcome.tables.values()))
        outcome.tables = {name: rows for name, rows in outcome.tables.items() if name in _REPORTED}
        return outcome

    def commit(self) -> None:
        """Publish the group, and free its indices for other runs."""
        draft, written = self._draft, self._written
        self._draft, self._locked, self._written, self._rows = None, set(), [], 0
        with self._held:
            if draft:
                commit_indices(self._store, draft, written)
