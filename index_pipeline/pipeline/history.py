"""A stored index's history: its commits as spans of days, and the records of its kept reviews."""

from collections.abc import Sequence
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import concat, plain
from index_pipeline.common.schema.results import REVIEW_TABLES
from index_pipeline.pipeline.kinds.kind import Calculated
from index_pipeline.store.manifests import Commit, index_section
from index_pipeline.store.metadata import CommitKind
from index_pipeline.store.stored_index import StoredIndex


class Span(NamedTuple):
    """Commits whose days all follow from the inputs and rules of the last of them."""

    kind: CommitKind  # of the first
    before: StoredIndex | None  # the index as it was before them
    after: StoredIndex


def spans_of(index_id: str, history: Sequence[Commit]) -> list[Span]:
    """Gather an index's commits. `history` is the store's, oldest first."""
    spans: list[Span] = []
    previous = None
    for commit in history:
        pointer = commit.pointer_to(index_section(index_id))
        if pointer == previous:
            continue
        previous, stored_index = pointer, StoredIndex(commit, index_id)
        kind = stored_index.metadata.kind
        if kind is CommitKind.NEW_DAYS and spans[-1].kind is not CommitKind.RESTATEMENT:
            spans[-1] = spans[-1]._replace(after=stored_index)
        else:
            spans.append(Span(kind, spans[-1].after if spans else None, stored_index))
    return spans


def with_kept_reviews(stored_index: StoredIndex, calculation: Calculated) -> dict[str, pa.Table]:
    """Give a recalculation's tables, with the stored records of the reviews that it kept."""
    tables, kept = calculation.tables(), pa.array(calculation.kept_review_ids, pa.string())
    for spec in REVIEW_TABLES if len(kept) else ():
        stored = stored_index.table(spec.name)
        own = [plain(tables[spec.name])] if spec.name in tables else []
        tables[spec.name] = concat([stored.filter(pc.is_in(stored["review"], kept)), *own])
    return {name: rows for name, rows in tables.items() if len(rows)}
