"""Sorts the findings of the data into errors that stop a run, and warnings."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from index_pipeline.common.errors import DataError
from index_pipeline.findings.finding import Finding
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
    inputs: Inputs, findings: list[Finding], choices: Sequence[RequestedIndex], head: Commit | None
) -> tuple[list[Finding], list[Finding]]:
    errors, warnings = split_blocking_findings(inputs, findings, choices, head)
    if any(map(is_file_level_error, errors)):
        warnings = [warning for warning in warnings if not warning.security_id]
    known = {*available(), *(each.id for each in choices), *(head.indices if head else ())}
    accepted = accepted_names(head)
    warnings += _stray_decisions(inputs, known) if inputs.files_read else []
    return errors, [w for w in warnings if w.code not in MEMBERS_ONLY and w.name not in accepted]


def _stray_decisions(inputs: Inputs, known: set[str]) -> list[Finding]:
    read = {file["name"] for file in inputs.files_read if file["table"] == "decisions"}
    return [
        Finding(
            "unknown_index",
            "warning",
            f"no index of this run is '{row['index_id']}'",
            "Correct index_id, unless the decision is for an index that is run apart.",
            row["security_id"],
            row["date"],
            row["source_file"],
            row["source_row"],
            "index_id",
        )
        for row in (inputs.market.table("decisions").to_pylist() if read else ())
        if row["index_id"] not in known and row["source_file"] in read
    ]


def blocking(
    findings: Iterable[Finding], rulebooks: Sequence[Rulebook], market: MarketData, held: set[str]
) -> list[Finding]:
    """The errors that concern these indices. `held` are securities that they are known to use."""
    errors = [finding for finding in findings if finding.severity == "error"]
    tables: dict[str, set[str]] = defaultdict(set)
    for error in errors:
        tables[error.security_id or ""].add(table_of(error) or "")

    def matters(name: str) -> bool:
        if not name or not rulebooks or name in held or "decisions" in tables[name]:
            return True
        try:
            return any(can_use(rulebook, market, name, tables[name]) for rulebook in rulebooks)
        except DataError:
            return True

    used = {name for name in list(tables) if matters(name)}
    return [error for error in errors if (error.security_id or "") in used]


def split_blocking_findings(
    inputs: Inputs,
    findings: list[Finding],
    choices: Sequence[RequestedIndex],
    commit: Commit | None,
) -> tuple[list[Finding], list[Finding]]:
    """The data's errors that stop these indices, and everything else as warnings."""
    errors: list[Finding] = []
    if any(finding.severity == "error" for finding in findings):
        held = {
            name
            for each in choices
            if (published := StoredIndex.find(commit, each.id))
            for name in published.state.members
        }
        usable = [
            book for book in rulebooks_of(choices) if not missing_columns(book, inputs.market)
        ]
        errors = blocking(findings, usable, inputs.market, held)
    stopping = set(errors)
    return errors, [_tolerated(finding) for finding in findings if finding not in stopping]


def _tolerated(finding: Finding) -> Finding:
    if finding.severity == "warning":
        return finding
    message = f"{finding.message} (none of the indices can use this security)"
    return replace(finding, severity="warning", message=message)
