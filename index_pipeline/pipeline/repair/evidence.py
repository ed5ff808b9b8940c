"""Holds what has been calculated again against what is left of an index's record."""

from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.errors import StoreError
from index_pipeline.pipeline.history import Span
from index_pipeline.pipeline.kinds import kind_as_stored
from index_pipeline.pipeline.kinds.kind import Kind, State
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.pipeline.replay import replay
from index_pipeline.pipeline.seam import Tables
from index_pipeline.pipeline.table_diff import differences
from index_pipeline.store.stored_index import DAILY_TABLES, StoredIndex

# The levels, and what they are made of.
WITNESSES = ("levels", "holdings", "exposures")


def replayed(span: Span, kind: Kind) -> tuple[dict[str, pa.Table], State]:
    """Calculate a span again from what is stored before it."""
    before = span.before

    def published() -> Tables:
        return {name: before.table(name) for name in DAILY_TABLES} if before else {}

    return replay(span, kind, before.metadata.state if before else {}, published)


def gives_what_is_stored(span: Span, inputs: Inputs) -> bool:
    """Whether a span comes out as it is stored, on these inputs."""
    kind = kind_as_stored(span.after, inputs)
    return agrees(span.after, kind, *replayed(span, kind))


def agrees(stored_index: StoredIndex, kind: Kind, tables: Tables, state: State) -> bool:
    """Whether some days end in the stored state, and have the rows that can still be read."""
    if kind.drift(stored_index.metadata.state, state).size_bp:
        return False
    for name in WITNESSES:
        if name in tables and len(tables[name]):
            first, last = (day.as_py() for day in pc.min_max(tables[name]["date"]).values())
            with suppress(StoreError):
                if len(differences(name, stored_index.table(name, first, last), tables[name])):
                    return False
    return True
