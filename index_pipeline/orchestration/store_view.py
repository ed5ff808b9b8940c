"""The store as it is now, for judging many indices with one reading of what they share."""

import datetime as dt
from collections.abc import Iterable
from functools import cached_property

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.findings.codes.runs import RunCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.engine.market.calendars import Calendars
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.orchestration.indices import current_calendars
from index_pipeline.pipeline.calculate_index import Attempt, IndexRun, calculate_index
from index_pipeline.pipeline.commit_results import accepted_names
from index_pipeline.pipeline.family import with_parents
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.pipeline.open_findings import index_ids
from index_pipeline.pipeline.requested_indices import RequestedIndex, requested_indices
from index_pipeline.store.manifests import INPUTS, Section
from index_pipeline.store.stored_index import StoredIndex

_STOPS_THE_SEARCH = (RunCode.BAD_RULEBOOK, RunCode.REFUSED)


class StoreView:
    """The latest commit, with the rulebooks as the data folder has them. Writes nothing."""

    def __init__(self, deployment: Deployment, known: Iterable[RequestedIndex] = ()) -> None:
        self.deployment, self.head = deployment, deployment.store.head()
        self._known = {each.id: each for each in known}

    @cached_property
    def inputs(self) -> Inputs:
        """The input tables that were loaded last."""
        return Inputs.of(self.head.section(INPUTS) if self.head else Section())

    @cached_property
    def calendars(self) -> Calendars:
        """The calendars, with any closure that the data folder has and the store not yet."""
        return current_calendars(self.deployment.data_folder, self.head)

    @cached_property
    def accepted(self) -> set[str]:
        """The names of the findings that operators have accepted."""
        return accepted_names(self.head)

    @cached_property
    def on_record(self) -> set[str]:
        """The ids of the indices that have published days, or whose first run was stopped."""
        return set(index_ids(self.head)) if self.head else set()

    def stored(self, index_id: str) -> StoredIndex | None:
        """Open an index, if it has published days."""
        return StoredIndex.find(self.head, index_id)

    def requested(self, index_id: str) -> RequestedIndex | None:
        """Give an index with the rules that its next run would read."""
        return self._known.get(index_id) or self._everyone.get(index_id)

    @cached_property
    def _everyone(self) -> dict[str, RequestedIndex]:
        data = self.deployment.data_folder
        listed = with_parents(data, self.head, requested_indices(data, self.head)) if data else []
        return {each.id: each for each in listed}

    def trial(self, requested: RequestedIndex, end: dt.date | None) -> Attempt:
        """Work out what a run up to `end` would do on the stored inputs."""
        return calculate_index(IndexRun.on_store(self.inputs, requested, self.head, None, end))

    def corrections(self, stored: StoredIndex) -> list[Finding]:
        """Find the corrections that affect an index's published days, whether or not it has run.

        Raises PipelineError if that cannot be told.
        """
        requested = self.requested(stored.id) or RequestedIndex(stored.id, stored.rulebook)
        attempt = self.trial(requested, stored.last_day)
        for error in attempt.outcome.errors:
            if error.code in _STOPS_THE_SEARCH:
                raise PipelineError(error.message)
        return list(attempt.corrections.notices)
