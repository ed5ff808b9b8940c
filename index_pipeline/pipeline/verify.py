"""Replicates what is published from the store alone, and checks every file against its hash."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import zip_longest

import pyarrow as pa

from index_pipeline.common import atomic_files
from index_pipeline.common.arrow import concat, plain
from index_pipeline.common.errors import REPAIR_ADVICE, DamagedStore, PipelineError
from index_pipeline.common.progress import Progress, silent
from index_pipeline.pipeline.history import Span, spans_of
from index_pipeline.pipeline.kinds import kind_as_stored
from index_pipeline.pipeline.kinds.kind import State
from index_pipeline.pipeline.repair.mender import Outcome
from index_pipeline.pipeline.replay import goes_on, replay
from index_pipeline.pipeline.restatement_notices import changed_notices
from index_pipeline.pipeline.table_diff import differences
from index_pipeline.store.damage import survey
from index_pipeline.store.manifests import Commit
from index_pipeline.store.metadata import CommitKind
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex

# The numbers and outcomes, but not the wording of records, which a release may improve.
_COMPARED = {
    "levels": None,
    "holdings": None,
    "share_changes": None,
    "divisor_changes": None,
    "reviews": ["kind", "selection_date", "fixing_date", "effective_date"],
    "weights": None,
    "selections": ["status"],
    "exposures": None,
    "accruals": None,
    "hedges": None,
}

_Pieces = dict[str, list[pa.Table]]  # by table, its rows as they have been replayed so far


@dataclass
class Verification:
    """What `verify` checked, and the faults that it found."""

    commits: int = 0
    files: int = 0
    levels: dict[str, int] = field(default_factory=dict)  # replicated, superseded ones included
    faults: list[str] = field(default_factory=list)
    # Differences in what an earlier release published, which a later run has already reported.
    notes: list[str] = field(default_factory=list)
    written_off: list[str] = field(default_factory=list)  # files whose loss `repair` has recorded


def verify_store(store: Store, progress: Progress = silent) -> Verification:
    """Check every file's hash, then recalculate each index and compare it with the store."""
    result = Verification()
    history = list(store.history())[::-1]
    result.commits = len(history)
    progress(f"Checking the files of {len(history)} commits")
    result.files, result.faults, result.written_off = survey(history)
    if result.faults:
        result.faults.insert(0, REPAIR_ADVICE)
        return result
    result.written_off += _blank_parts(history)
    for index_id in history[-1].indices:
        progress(f"Replicating {index_id}")
        result.faults += changed_notices(StoredIndex(history[-1], index_id))
        _replicate(index_id, history, result)
    return result


def _blank_parts(history: list[Commit]) -> list[str]:
    """Name the files that `repair --write-off` has emptied, and that no backup has replaced."""
    root = history[-1].root
    return [
        f"{root / mend['file']} is written off."
        for commit in history
        for mend in commit.manifest.get("mends", ())
        if mend["outcome"] == Outcome.WRITTEN_OFF
        and (root / mend["file"]).exists()
        and atomic_files.digest(root / mend["file"]) == commit.manifest["stand_ins"][mend["file"]]
    ]


def _replicate(index_id: str, history: list[Commit], result: Verification) -> None:
    """Commits that only added days are replayed as one, on the inputs of the last of them."""
    tables: _Pieces = defaultdict(list)
    state: State = {}
    spans = spans_of(index_id, history)
    for span, following in zip_longest(spans, spans[1:]):
        stored = span.after
        # This engine cannot repeat the faults of an earlier one, which must not fail for ever.
        is_earlier = stored.metadata.engine_revision < spans[-1].after.metadata.engine_revision
        is_replaced_or_last = not following or following.kind is CommitKind.RESTATEMENT
        told = result.notes if is_earlier else result.faults
        try:
            state = _replay(span, tables, state)
            told += _differences(stored, tables) if is_earlier or is_replaced_or_last else []
        except PipelineError as error:
            told.append(f"{index_id} cannot be replicated: {_reason(error)}")
            if not is_earlier:
                return
        if is_replaced_or_last:
            result.levels[index_id] = result.levels.get(index_id, 0) + len(stored.table("levels"))
        if is_earlier:  # later days went on from what it published
            state = stored.metadata.state
            tables.update({name: [stored.table(name)] for name in _COMPARED})


def _reason(error: PipelineError) -> str:
    """The survey has passed, so a damaged file is one that `repair` has already tried."""
    if isinstance(error, DamagedStore):
        return f"{error.args[0]}. `repair` has recorded the loss, and said what brings it back."
    return str(error)


def _replay(span: Span, tables: _Pieces, state: State) -> State:
    """Calculate a span again, bring `tables` up to its end, and give the state there."""

    def published() -> dict[str, pa.Table]:
        return {name: concat(pieces) for name, pieces in tables.items() if pieces}

    made, state = replay(span, kind_as_stored(span.after), state, published)
    if not goes_on(span):
        tables.clear()
    for table in made.keys() & _COMPARED.keys():
        tables[table].append(plain(made[table]))
    return state


def _differences(stored_index: StoredIndex, tables: _Pieces) -> Iterator[str]:
    for name, columns in _COMPARED.items():
        replayed = concat(tables[name]) if tables[name] else None
        if len(found := differences(name, stored_index.table(name), replayed, columns)):
            row = {k: v for k, v in found.slice(0, 1).to_pylist()[0].items() if "present" not in k}
            example = ", ".join(f"{key} {value}" for key, value in row.items() if value is not None)
            yield (
                f"{stored_index.id}, commit {stored_index.commit.number}: {len(found)} rows of "
                f"{name} differ from their recalculation, the first with {example}."
            )
