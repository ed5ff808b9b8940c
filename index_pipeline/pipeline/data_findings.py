"""Sorts the findings of the data into errors that stop a run, and warnings."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from index_pipeline.common.errors import DataError
from index_pipeline.findings.codes.market import MarketCode
from index_pipeline.findings.finding import Finding, Severity
from index_pipeline.market.market_data import MarketData
from index_pipeline.pipeline.commit_results import accepted_names
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.pipeline.requested_indices import RequestedIndex, missing_columns, rulebooks_of
from index_pipeline.quality.input_tables import is_file_level_error, table_of
from index_pipeline.quality.price_moves import MEMBERS_ONLY
from index_pipeline.quality.relevance import can_use
from index_pipeline.rulebooks.loader import available
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.manifests import Commit
from index_pipeline.store.stored_index import StoredIndex


def findings_to_report(
    inputs: Inputs,
    findings: list[Finding],
    all_requested: Sequence[RequestedIndex],
    head: Commit | None,
) -> tuple[list[Finding], list[Finding]]:
    """Choose the data's errors and warnings that a command shows for these indices."""
    errors, warnings = split_blocking_findings(inputs, findings, all_requested, head)
    if any(map(is_file_level_error, errors)):
        warnings = [warning for warning in warnings if not warning.security_id]
    known = {*available(), *(each.id for each in all_requested), *(head.indices if head else ())}
    accepted = accepted_names(head)
    warnings += _stray_decisions(inputs, known) if inputs.files_read else []
    return errors, [w for w in warnings if w.code not in MEMBERS_ONLY and w.name not in accepted]


def _stray_decisions(inputs: Inputs, known: set[str]) -> list[Finding]:
    read = {file["name"] for file in inputs.files_read if file["table"] == "decisions"}
    return [
        MarketCode.UNKNOWN_INDEX.finding(
            f"no index of this run is '{row['index_id']}'",
            "Correct index_id, unless the decision is for an index that is run separately.",
            security_id=row["security_id"],
            date=row["date"],
            file=row["source_file"],
            row=row["source_row"],
            column="index_id",
        )
        for row in (inputs.market.table("decisions").to_pylist() if read else ())
        if row["index_id"] not in known and row["source_file"] in read
    ]


def _blocking(
    findings: Iterable[Finding], rulebooks: Sequence[Rulebook], market: MarketData, held: set[str]
) -> list[Finding]:
    """The errors that concern these indices. `held` are securities that they are known to use."""
    errors = [finding for finding in findings if finding.severity == Severity.ERROR]
    tables: dict[str, set[str]] = defaultdict(set)
    for error in errors:
        tables[error.security_id or ""].add(table_of(error) or "")

    def matters(security_id: str) -> bool:
        if (
            not security_id
            or not rulebooks
            or security_id in held
            or "decisions" in tables[security_id]
        ):
            return True
        try:
            return any(
                can_use(rulebook, market, security_id, tables[security_id])
                for rulebook in rulebooks
            )
        except DataError:
            return True

    used = {security_id for security_id in list(tables) if matters(security_id)}
    return [error for error in errors if (error.security_id or "") in used]


def split_blocking_findings(
    inputs: Inputs,
    findings: list[Finding],
    all_requested: Sequence[RequestedIndex],
    commit: Commit | None,
) -> tuple[list[Finding], list[Finding]]:
    """The data's errors that stop these indices, and everything else as warnings."""
    errors: list[Finding] = []
    if any(finding.severity == Severity.ERROR for finding in findings):
        held = {
            security_id
            for each in all_requested
            if (stored_index := StoredIndex.find(commit, each.id))
            for security_id in stored_index.state.members
        }
        usable = [
            book for book in rulebooks_of(all_requested) if not missing_columns(book, inputs.market)
        ]
        errors = _blocking(findings, usable, inputs.market, held)
    stopping = set(errors)
    return errors, [_tolerated(finding) for finding in findings if finding not in stopping]


def _tolerated(finding: Finding) -> Finding:
    if finding.severity == Severity.WARNING:
        return finding
    message = f"{finding.message} (none of the indices can use this security)"
    return replace(finding, severity=Severity.WARNING, message=message)
