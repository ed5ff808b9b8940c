"""Calculates and checks indices as a first `run` would, with their parents, and keeps nothing."""

import datetime as dt
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from index_pipeline.common.progress import Progress, silent
from index_pipeline.engine.start import Start, starts_from_holdings
from index_pipeline.pipeline.calculate_index import Attempt, IndexRun, calculate_index
from index_pipeline.pipeline.continuity import start_of
from index_pipeline.pipeline.load_inputs import Inputs, staged
from index_pipeline.pipeline.parents import ParentIndex
from index_pipeline.pipeline.requested_indices import RequestedIndex, calendars_of
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.manifests import Commit
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex


class Trial:
    """Tries rulebooks on loaded inputs. `check` and `simulate` are this.

    `head` only says which findings are accepted, and which indices began with a takeover.
    """

    def __init__(self, inputs: Inputs, head: Commit | None, proves: bool = True) -> None:
        self.inputs, self.head, self._proves = inputs, head, proves
        self._parents: dict[str, ParentIndex] = {}

    def run(self, requested: RequestedIndex, start: Start, end: dt.date | None = None) -> Attempt:
        """Try one index from its start. Its parents must have been tried by `run_parent`."""
        parents = {index_id: self._parents[index_id] for index_id in requested.parents}
        request = IndexRun(
            self.inputs, requested, self.head, start, end, parents, proves=self._proves
        )
        return calculate_index(request)

    def run_parent(
        self, requested: RequestedIndex, start: dt.date | None, end: dt.date | None = None
    ) -> Attempt:
        """Try an index, and keep its levels for any that is calculated from it."""
        attempt = self.run(requested, Start.asked(start or self._takeover_day(requested)), end)
        document = requested.rulebook.document if isinstance(requested.rulebook, Rulebook) else {}
        table, errors = attempt.outcome.tables.get, attempt.outcome.errors
        self._parents[requested.id] = ParentIndex(document, table("levels"), errors, table=table)
        return attempt

    def _takeover_day(self, requested: RequestedIndex) -> dt.date | None:
        """Give the day on which a stored index was taken over, since no other start could work."""
        stored_index = StoredIndex.find(self.head, requested.id)
        if not stored_index or not isinstance(requested.rulebook, Rulebook):
            return None
        start = start_of(stored_index)
        is_takeover = starts_from_holdings(requested.rulebook, self.inputs.market, start)
        return start.day if is_takeover else None


@contextmanager
def trial_on(
    data: Path,
    all_requested: Sequence[RequestedIndex],
    head: Commit | None,
    progress: Progress = silent,
    store: Store | None = None,
    proves: bool = True,
) -> Iterator[Trial]:
    """Read a data folder for a trial. With a `store`, the files that it has parsed are reused."""
    calendars = calendars_of(all_requested)
    with (
        tempfile.TemporaryDirectory(prefix="index-pipeline-") as empty,
        staged(data, store or Store(empty), calendars, progress, dry_run=True) as (inputs, _),
    ):
        yield Trial(inputs, head, proves)
