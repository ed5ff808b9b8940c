"""Gathers what a derived index's page shows in place of members and reviews."""

from index_pipeline.analysis.explain_derived import explain_derived_day
from index_pipeline.common.arrow import as_rows
from index_pipeline.pipeline.status import next_review_of
from index_pipeline.publish.report.attributions import attributions_of
from index_pipeline.publish.report.factsheet import LevelSheet, Request
from index_pipeline.store.stored_index import StoredIndex


class DerivedSheet(LevelSheet):
    """Everything that the page of a derived index shows."""

    def __init__(self, stored_index: StoredIndex, request: Request) -> None:
        rules = stored_index.rulebook.rules_on(stored_index.last_day)
        super().__init__(stored_index, rules, request)
        resets = [row["date"] for row in as_rows(stored_index.table("accruals")) if row["reset"]]
        # Without months, the exposures are set at every close.
        self.last_review = resets[-1] if rules.reviews.months else None
        self.next_review = next_review_of(stored_index)
        self.last_step = explain_derived_day(stored_index, stored_index.last_day)
        with self._unless_faulty("Attribution"):
            self.attributions = attributions_of(stored_index, self.lead, [None])
        self.made_of = "from " + ", ".join(row.parent for row in self.last_step.contributions)
        index_ids = {name: name.rpartition(".")[0] for name in rules.of}
        in_store = stored_index.metadata.parent_commits
        # By name under `of`, the id of each parent in this report.
        self.parent_pages = {name: each for name, each in index_ids.items() if each in in_store}
