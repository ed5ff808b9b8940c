"""Calculates stored days again, without the checks that they passed when they were published."""

from collections.abc import Callable

import pyarrow as pa

from index_pipeline.pipeline.continuity import start_of
from index_pipeline.pipeline.history import Span, with_kept_reviews
from index_pipeline.pipeline.kinds.kind import Kind, State
from index_pipeline.pipeline.seam import Tables
from index_pipeline.store.metadata import CommitKind


def goes_on(span: Span) -> bool:
    """Whether a span adds to an index's tables. Any other gives them whole."""
    return span.before is not None and span.kind is not CommitKind.RESTATEMENT


def replay(
    span: Span, kind: Kind, state: State, published: Callable[[], Tables]
) -> tuple[dict[str, pa.Table], State]:
    """Give a span's rows and the state after it, from the state and the tables before it."""
    how, before, after = span
    metadata = after.metadata
    if before and goes_on(span):
        if after.last_day == before.last_day:
            return {}, state  # it only took in changed rules
        if how is CommitKind.NEW_DAYS_AFTER_CORRECTION:
            state = kind.state_after_corrections(before, state)
        calculation = kind.next_days(state, after.last_day)
        return calculation.tables(), calculation.stored_state()
    keeping = None if metadata.redo_reviews else before
    calculation = kind.from_start(start_of(after), after.last_day, keeping)
    made = with_kept_reviews(before, calculation) if before else calculation.tables()
    if before and metadata.restated_from:
        made = kind.join_at(metadata.restated_from, published(), made)
    return made, calculation.stored_state()
