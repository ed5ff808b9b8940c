"""What an operator watches and decides: open findings, their acceptance, each index's status."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import pyarrow as pa

from index_pipeline.audit_tables import ACCEPTED, findings_in
from index_pipeline.calculation.state import State
from index_pipeline.days import add_months
from index_pipeline.errors import PipelineError, did_you_mean
from index_pipeline.findings import Finding
from index_pipeline.market.calendars import Calendars
from index_pipeline.pipeline.assessing import ACCEPTABLE
from index_pipeline.pipeline.loading import Inputs
from index_pipeline.pipeline.recording import accepted_names, notices_of
from index_pipeline.quality.moves import MEMBERS_ONLY
from index_pipeline.review.dates import ReviewDates, scheduled
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store import warehouse
from index_pipeline.store.manifests import ACCEPTANCES, INPUTS, Commit, Section, notices_section
from index_pipeline.store.published import Published
from index_pipeline.store.store import Store, current_user

STATUS_COLUMNS = (
    "index_id",
    "state",
    "last_day",
    "next_selection",
    "next_effective",
    "open_errors",
    "open_warnings",
)


def index_ids(commit: Commit) -> list[str]:
    """Those with published days, and those whose first run was stopped."""
    prefix = notices_section("")
    stopped = [n.removeprefix(prefix) for n in commit.manifest["sections"] if n.startswith(prefix)]
    return list(dict.fromkeys(commit.indices + stopped))


def open_findings(commit: Commit, index_id: str | None) -> list[Finding]:
    """An index's findings that nobody has accepted, or with None the data's. Newest first."""
    if index_id:
        published = Published.find(commit, index_id)
        warnings = findings_in(published.table("findings")) if published else []
        notices = notices_of(commit, index_id)
    else:
        # An error that got into the store stopped no index; if it does now, that index says so.
        stored = Inputs.of(commit.section(INPUTS)).findings
        warnings = [replace(f, severity="warning") for f in stored if f.code not in MEMBERS_ONLY]
        notices = []
    warnings.sort(key=lambda finding: finding.date or dt.date.max, reverse=True)
    accepted = accepted_names(commit)
    return [finding for finding in notices + warnings if finding.name not in accepted]


def accept(store: Store, patterns: Sequence[str], reason: str) -> list[Finding]:
    """Records that the open findings with these names, in which * stands for anything, may pass."""
    if not reason.strip():
        raise PipelineError("Give the reason for accepting: it goes into the audit trail.")
    store.latest()
    with store.lock("acceptances"), store.draft() as draft:
        head = store.latest()
        found = {
            f.name: f for owner in [None, *index_ids(head)] for f in open_findings(head, owner)
        }
        chosen: dict[str, Finding] = {}
        for pattern in patterns:
            names = [pattern] if pattern in found else [n for n in found if fnmatchcase(n, pattern)]
            if not names:
                hint = did_you_mean(pattern, found) or " `index-pipeline findings` lists them."
                raise PipelineError(f"No open finding is named '{pattern}'.{hint}")
            chosen.update((name, found[name]) for name in names)
        for name, finding in chosen.items():
            if finding.severity == "error" and finding.code not in ACCEPTABLE:
                raise PipelineError(
                    f"{name} cannot be accepted, as it leaves no right level to publish. "
                    f"{finding.remedy}"
                )
        who = {
            "time": dt.datetime.now(dt.UTC).isoformat(),
            "user": current_user(),
            "reason": reason,
        }
        rows = [
            {"finding": name, "message": str(finding)} | who for name, finding in chosen.items()
        ]
        parts = head.section(ACCEPTANCES).tables.get("acceptances", [])
        parts = draft.append("acceptances", parts, pa.Table.from_pylist(rows, ACCEPTED.arrow))
        section = Section(tables={"acceptances": parts})
        store.commit(draft, "accept", {ACCEPTANCES: section}, reason=reason, findings=list(chosen))
    warehouse.refresh(store)
    return list(chosen.values())


def next_review(published: Published) -> ReviewDates | None:
    return coming_review(published.rulebook, published.market.calendars, published.state)


def coming_review(rulebook: Rulebook, calendars: Calendars, state: State) -> ReviewDates | None:
    if state.pending:
        return state.pending[0].dates
    skip = rulebook.rules.reviews.skip
    for dates in scheduled(rulebook, calendars, state.day, add_months(state.day, 24)):
        found = state.in_force.found if state.in_force else {}
        if dates.review > state.last_review and not (skip and skip.applies(dates.month, found)):
            return dates
    return None


def status(commit: Commit) -> list[dict[str, Any]]:
    rows = []
    for index_id in index_ids(commit):
        published, findings = Published.find(commit, index_id), open_findings(commit, index_id)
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
