"""Gathers all that an index's page shows."""

import datetime as dt
from dataclasses import dataclass

from index_pipeline.analysis.performance import HeldReview, held_reviews
from index_pipeline.common.errors import PipelineError
from index_pipeline.pipeline.status import next_review_of
from index_pipeline.publish.report import audit
from index_pipeline.publish.report.members import Composition, composition, security_master_of
from index_pipeline.publish.report.records import by_security
from index_pipeline.publish.report.returns import LevelSeries, level_series_of
from index_pipeline.publish.report.selection import SelectionSummary, selection_of
from index_pipeline.review.schedule import ReviewDates
from index_pipeline.rulebooks.describe import sections
from index_pipeline.store.stored_index import StoredIndex


@dataclass
class Factsheet:
    """Everything that one index's page shows."""

    id: str
    name: str
    description: str
    currency: str
    last_day: dt.date
    names: dict[str, str | None]  # of all securities
    level_series: list[LevelSeries]
    composition: Composition
    reviews: list[HeldReview]  # oldest first
    divisors: audit.DivisorLog
    findings: audit.AuditFindings
    restatements: list[audit.RestatementSummary]
    selection: SelectionSummary | None
    next_review: ReviewDates | None
    rules: dict[str, list[str]]

    @property
    def lead(self) -> LevelSeries:
        """The variant that stands for the index where there is room for one."""
        return self.level_series[0]

    @property
    def years(self) -> list[int]:
        """The calendar years that have a return, newest first."""
        return sorted({year for series in self.level_series for year in series.years}, reverse=True)

    @property
    def year_turnover(self) -> float | None:
        """Of the reviews in the last twelve months, once the index is that old."""
        since = self.lead.starts["1Y"]
        if min(series.first_day for series in self.level_series) > since:
            return None
        return sum(r.turnover or 0.0 for r in self.reviews if r.effective_date > since)


def factsheet(stored_index: StoredIndex, findings: audit.AuditFindings) -> Factsheet:
    """Gather an index's factsheet from the store."""
    document, master = stored_index.rulebook_document, security_master_of(stored_index)
    level_series, reviews = level_series_of(stored_index), held_reviews(stored_index)
    try:
        rulebook = stored_index.rulebook
        rules, wording = rulebook.rules_on(stored_index.last_day), sections(rulebook)
    except PipelineError as error:
        # As when its Python step is not installed here. The published figures need no rules.
        rulebook, rules, wording = None, None, {"Not available": [str(error)]}
    return Factsheet(
        id=stored_index.id,
        name=rules.name if rules else document["name"],
        description=rules.description if rules else document.get("description", ""),
        currency=document["currency"],
        last_day=stored_index.last_day,
        names=by_security(master, "name"),
        level_series=level_series,
        composition=composition(
            stored_index,
            level_series[0].variant,
            master,
            _behind_close(reviews, stored_index),
            rules,
        ),
        reviews=reviews,
        divisors=audit.divisor_log(stored_index),
        findings=findings,
        restatements=audit.restatements_of(stored_index),
        selection=selection_of(stored_index, rulebook) if rulebook else None,
        next_review=next_review_of(stored_index) if rulebook else None,
        rules=wording,
    )


def _behind_close(reviews: list[HeldReview], stored_index: StoredIndex) -> str:
    """The review whose members made the last close: one effective that evening did not."""
    earlier = [review for review in reviews if review.effective_date < stored_index.last_day]
    return (earlier[-1] if earlier else reviews[0]).review
