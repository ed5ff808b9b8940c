"""Hands results to the proof: each run's before they are committed, and a store's for `prove`."""

import datetime as dt
import hashlib
import os
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import pyarrow as pa

from index_pipeline.common.arrow import as_tuples
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.errors import DataError, PipelineError, StoreError
from index_pipeline.common.findings.codes.corrections import CorrectionCode
from index_pipeline.common.findings.codes.runs import RunCode
from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.common.formatting import counted
from index_pipeline.common.schema.audit import findings_in
from index_pipeline.pipeline.continuity import start_of
from index_pipeline.pipeline.history import Span, spans_of
from index_pipeline.pipeline.kinds import kind_as_stored
from index_pipeline.pipeline.kinds.kind import DaysToProve, Kind
from index_pipeline.proof.verdict import Claim, Failure, Statement, Verdict
from index_pipeline.store.manifests import Commit
from index_pipeline.store.metadata import CommitKind, OpenCorrection
from index_pipeline.store.stored_index import DAILY_TABLES, StoredIndex

# A fault of the proof could fail every day. The rest are one finding, so that one `accept` does.
_MOST_LISTED = 50
_OF_REVIEWS = ("reviews", "selections", "weights", "weight_steps", "frozen_changes")


def prove_days(kind: Kind, days: DaysToProve, verdict: Verdict) -> None:
    """Judge every statement about some days, and add the outcomes to `verdict`."""
    try:
        kind.prove(days, verdict)
    except (StoreError, OSError):
        raise
    except Exception as error:  # days that are not proved must not pass, nor trap an operator
        if os.environ.get("INDEX_PIPELINE_DEBUG"):
            raise
        message = f"the proof broke off ({type(error).__name__}: {error})"
        verdict.fail(Failure(days.last_day, None, Statement.RETURN, message))


def corrected_until(
    seam: dt.date | None, notices: Iterable[Finding], correction: OpenCorrection | None
) -> dt.date:
    """Find the last published day that today's inputs are known not to give."""
    days = [each.date for each in notices if each.code in list(CorrectionCode)]
    days += [seam - ONE_DAY if seam else None, correction.seen_after if correction else None]
    return max(filter(None, days), default=dt.date.min)


def require_proof(
    kind: Kind, days: DaysToProve, accepted: Collection[str], verdict: Verdict | None = None
) -> list[Finding]:
    """Raise DataError unless some days are proved. Returns the failures that were accepted.

    The outcomes of all statements are added to `verdict`.
    """
    verdict = verdict or Verdict()
    prove_days(kind, days, verdict)
    failures, index_id = verdict.failures, kind.rulebook.id
    findings = [finding_of(failure, index_id) for failure in failures[:_MOST_LISTED]]
    if rest := failures[_MOST_LISTED:]:
        message = f"{counted(len(rest), 'more statement')} up to {rest[-1].date} did not hold"
        digest = hashlib.sha256(repr([failure[:3] for failure in rest]).encode()).hexdigest()[:8]
        summary = finding_of(rest[0]._replace(security_id=None), index_id)
        findings.append(replace(summary, message=message, fingerprint=digest))
    if errors := [finding for finding in findings if finding.name not in accepted]:
        raise DataError(errors)
    return [replace(finding, severity=Severity.WARNING) for finding in findings]


def finding_of(failure: Failure, index_id: str) -> Finding:
    """Report a statement that does not hold. Its name is of one index, and so is an acceptance."""
    return RunCode.PROOF_FAILED.finding(
        f"the statement `{failure.statement}` does not hold: {failure.message}",
        "Nothing is published, since the calculation and its proof disagree. Work the day out by "
        "hand (docs/proof.md), and accept this only if the calculation is right. Please report it.",
        security_id=failure.security_id,
        date=failure.date,
        index_id=index_id,
        fingerprint=f"{index_id}:{failure.statement}" if failure.security_id else failure.statement,
    )


def prove_stored(index_id: str, history: Sequence[Commit]) -> Verdict:
    """Prove what an index has published, each day on the inputs that it was calculated from.

    `history` is the store's commits, oldest first.
    """
    spans, verdict = spans_of(index_id, history), Verdict()
    published = _levels_of(spans[-1].after)
    for place, span in enumerate(spans):
        later = [each for each in spans[place + 1 :] if each.kind is CommitKind.RESTATEMENT]
        seams = [each.after.metadata.restated_from or dt.date.min for each in later]
        # A restatement replaces the days from its seam on, or all of them.
        stands_before = min(seams, default=dt.date.max)
        days = _days_of(span, spans[:place], stands_before)
        if days:
            try:
                kind = kind_as_stored(span.after)
            except StoreError:
                raise
            except PipelineError:  # as when its Python step is not installed here
                verdict.not_judged[Statement.RETURN] += len(days.tables["levels"])
                continue
            prove_days(kind, days, verdict)
            for day, variant, level in _levels_of(span.after, days.tables["levels"]) - published:
                message = f"the {variant} level was {level:.12g}, and no restatement has changed it"
                Claim(verdict, (), Statement.RETURN, day).holds(False, None, message)
    return verdict


def _levels_of(stored_index: StoredIndex, rows: pa.Table | None = None) -> set[tuple]:
    levels = stored_index.table("levels") if rows is None else rows
    return set(as_tuples(levels, "date", "variant", "level"))


def _days_of(
    span: Span, earlier_spans: Sequence[Span], stands_before: dt.date
) -> DaysToProve | None:
    """Take from a span of commits the days that are still published, if any."""
    stored, seam = span.after, span.after.metadata.restated_from
    earlier = None if span.kind is CommitKind.RESTATEMENT else span.before
    first = earlier.last_day + ONE_DAY if earlier else seam or stored.first_day
    if first >= stands_before or first > stored.last_day:
        return None
    last = min(stored.last_day, stands_before - ONE_DAY)
    names = [name for name in DAILY_TABLES if name not in _OF_REVIEWS]
    tables = {name: _rows_added(stored, earlier, name, first, last) for name in names}
    if not len(tables["levels"]):
        return None
    tables |= {name: _rows_added(stored, earlier, name) for name in _OF_REVIEWS}
    corrections = [
        each.before.last_day
        for each in [*earlier_spans, span]
        if each.before and each.kind is CommitKind.NEW_DAYS_AFTER_CORRECTION
    ]
    kept: list[str] = []
    for each in [*earlier_spans, span]:
        if each.before and each.kind is CommitKind.RESTATEMENT:
            kept = [] if each.after.metadata.redo_reviews else _review_ids(each.before)
            corrections = [day for day in corrections if day > each.after.last_day]
    return DaysToProve(
        start_of(stored),
        stored.first_day,
        tables,
        stored.metadata.state if last == stored.last_day else None,
        earlier,
        findings_in(stored.table("findings")),
        max([corrected_until(seam, (), None), *corrections]),
        kept,
    )


def _review_ids(stored_index: StoredIndex) -> list[str]:
    return stored_index.table("reviews")["review"].to_pylist()


def _rows_added(
    stored: StoredIndex,
    earlier: StoredIndex | None,
    name: str,
    first: dt.date | None = None,
    last: dt.date = dt.date.max,
) -> pa.Table:
    """A run only appends. It may add changes of the last close, if a closure moved a rebalance."""
    if first is None:
        return stored.table(name).slice(len(earlier.table(name)) if earlier else 0)
    since = earlier.last_day if earlier else first
    return stored.table(name, since, last).slice(len(earlier.table(name, since)) if earlier else 0)
