"""`status`: how far each index has got, and whether it needs an operator."""

from enum import StrEnum
from typing import Any

from index_pipeline.findings.codes.corrections import CorrectionCode
from index_pipeline.findings.finding import Severity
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


class IndexStatus(StrEnum):
    """Whether an index needs an operator."""

    OK = "ok"
    RESTATEMENT_DUE = "restatement due"
    STOPPED = "stopped"


def next_review_of(stored_index: StoredIndex) -> ReviewDates | None:
    """Find a stored index's next scheduled review."""
    state = stored_index.state
    return next_review(
        stored_index.rulebook, stored_index.market.calendars, state.selection, state.day
    )


def index_statuses(commit: Commit) -> list[dict[str, Any]]:
    """Describe each index of a commit in a row of STATUS_COLUMNS."""
    rows = []
    for index_id in index_ids(commit):
        stored_index, findings = StoredIndex.find(commit, index_id), open_findings(commit, index_id)
        review = stored_index and next_review_of(stored_index)
        errors = len([finding for finding in findings if finding.severity == Severity.ERROR])
        due = any(finding.code == CorrectionCode.RESTATEMENT_DUE for finding in findings)
        if errors:
            state = IndexStatus.STOPPED
        elif due:
            state = IndexStatus.RESTATEMENT_DUE
        else:
            state = IndexStatus.OK
        row = (
            index_id,
            state,
            stored_index and stored_index.last_day,
            review and review.selection_date,
            review and review.effective_date,
            errors,
            len(findings) - errors,
        )
        rows.append(dict(zip(STATUS_COLUMNS, row, strict=True)))
    return rows
