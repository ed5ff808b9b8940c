"""A stored index's commits, gathered into the spans of days that rest on one set of inputs."""

from collections.abc import Sequence
from typing import NamedTuple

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
