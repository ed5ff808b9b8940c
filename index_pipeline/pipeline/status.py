"""What an operator watches and decides: open findings, their acceptance, each index's status."""

from typing import Any

from index_pipeline.calculation.state import State
from index_pipeline.common.dates import add_months
from index_pipeline.market.calendars import Calendars
from index_pipeline.pipeline.open_findings import index_ids, open_findings
from index_pipeline.review.schedule import ReviewDates, scheduled
from index_pipeline.rulebooks.model import Rulebook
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


def next_review(published: StoredIndex) -> ReviewDates | None:
    return coming_review(published.rulebook, published.market.calendars, published.state)


def coming_review(rulebook: Rulebook, calendars: Calendars, state: State) -> ReviewDates | None:
    if state.pending:
        return state.pending[0].dates
    skip = rulebook.latest_rules.reviews.skip
    for dates in scheduled(rulebook, calendars, state.day, add_months(state.day, 24)):
        found = state.in_force.found if state.in_force else {}
        if dates.review > state.last_review and not (skip and skip.applies(dates.month, found)):
            return dates
    return None


def index_statuses(commit: Commit) -> list[dict[str, Any]]:
    rows = []
    for index_id in index_ids(commit):
        published, findings = StoredIndex.find(commit, index_id), open_findings(commit, index_id)
        review = published and next_review(published)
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
