"""Gathers what a derived index's page shows in place of members and reviews."""

import datetime as dt
from dataclasses import dataclass

from index_pipeline.analysis.explain_derived import DerivedExplanation, explain_derived_day
from index_pipeline.common.arrow import as_rows
from index_pipeline.pipeline.status import index_status, next_review_of
from index_pipeline.publish.report import audit
from index_pipeline.publish.report.factsheet import Identity, LevelSheet
from index_pipeline.publish.report.official_gap import gaps_of
from index_pipeline.publish.report.returns import level_series_of
from index_pipeline.rulebooks.describe import sections
from index_pipeline.store.stored_index import StoredIndex


@dataclass
class DerivedSheet(LevelSheet):
    """Everything that the page of a derived index shows."""

    last_step: DerivedExplanation
    parent_pages: dict[str, str]  # by name under `of`, the id of each parent in this report
    last_reset: dt.date | None  # None if the exposures are set at every close

    @property
    def made_of(self) -> str:
        """What the index is made of, in a few words."""
        return "from " + ", ".join(row.parent for row in self.last_step.contributions)

    @property
    def last_review(self) -> dt.date | None:
        """The effective day of the latest review, if the index has any."""
        return self.last_reset


def derived_sheet(
    stored_index: StoredIndex, findings: audit.AuditFindings, moment: dt.datetime | None
) -> DerivedSheet:
    """Gather a derived index's factsheet. Days are overdue as of `moment`, if there is one."""
    rules = stored_index.rulebook.rules_on(stored_index.last_day)
    accruals = as_rows(stored_index.table("accruals"))
    resets = [row["date"] for row in accruals if row["reset"]]
    index_ids = {name: name.rpartition(".")[0] for name in rules.of}
    in_store = stored_index.metadata.parent_commits
    status = index_status(stored_index.commit, stored_index.id, moment) if moment else None
    return DerivedSheet(
        id=stored_index.id,
        name=rules.name,
        description=rules.description,
        currency=rules.currency,
        last_day=stored_index.last_day,
        level_series=level_series_of(stored_index),
        reviews=[],
        findings=findings,
        restatements=audit.restatements_of(stored_index),
        next_review=next_review_of(stored_index),
        rules=sections(stored_index.rulebook),
        overdue_days=status.overdue_days if status else 0,
        identity=Identity(rules.variants, rules.live_date, rules.end_date),
        gaps=gaps_of(stored_index),
        last_step=explain_derived_day(stored_index, stored_index.last_day),
        parent_pages={name: each for name, each in index_ids.items() if each in in_store},
        last_reset=resets[-1] if rules.reviews.months else None,
    )
