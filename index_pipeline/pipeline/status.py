"""What an operator watches and decides: open findings, their acceptance, each index's status."""

from typing import Any

from index_pipeline.pipeline.open_findings import index_ids, open_findings
from index_pipeline.review.schedule import ReviewDates
from index_pipeline.selection.timetable import next_review
from index_pipeline.store.manifests import Commit
from index_pipeline.store.stored_index import StoredIndex

STATUS_COLUMNS = (
    "index_id",
    "state",
    "last_day",
    "next_selection",
    "next_effective",
    "open_errors",
    "open_warnings",
)


def next_review_of(published: StoredIndex) -> ReviewDates | None:
    """Find a stored index's next scheduled review."""
    state = published.state
    return next_review(published.rulebook, published.market.calendars, state.selection, state.day)


def index_statuses(commit: Commit) -> list[dict[str, Any]]:
    rows = []
    for index_id in index_ids(commit):
        published, findings = StoredIndex.find(commit, index_id), open_findings(commit, index_id)
        review = published and next_review_of(published)
        errors = sum(finding.severity == "error" for finding in findings)
        due = any(finding.code == "restatement_due" for finding in findings)
        row = (
            index_id,
            "stopped" if errors else "restatement due" if due else "ok",
            published and published.last_day,
            review and review.selection_date,
            review and review.effective_date,
            errors,
            len(findings) - errors,
        )
        rows.append(dict(zip(STATUS_COLUMNS, row, strict=True)))
    return rows
