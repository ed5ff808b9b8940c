"""The findings of a store that nobody has accepted yet."""

import datetime as dt
from dataclasses import replace

from index_pipeline.findings.codes.members import MemberCode
from index_pipeline.findings.finding import Finding, Severity, by_impact
from index_pipeline.pipeline.commit_results import accepted_names, notices_of
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.quality.official_levels import levels_by_variant, official_gaps, official_series
from index_pipeline.quality.price_moves import MEMBERS_ONLY
from index_pipeline.schema.audit import findings_in
from index_pipeline.store.manifests import INPUTS, Commit, notices_section
from index_pipeline.store.stored_index import StoredIndex, market_of


def index_ids(commit: Commit) -> list[str]:
    """List the indices that have published days, or whose first run was stopped."""
    prefix = notices_section("")
    stopped = [n.removeprefix(prefix) for n in commit.manifest["sections"] if n.startswith(prefix)]
    return list(dict.fromkeys(commit.indices + stopped))


def open_findings(commit: Commit, index_id: str | None) -> list[Finding]:
    """List an index's findings that nobody has accepted: errors first, then by impact, then newest.

    With None, list those of the data that belong to no index.
    """
    found = _of_index(commit, index_id) if index_id else _of_no_index(commit)
    accepted = accepted_names(commit)
    return by_impact(finding for finding in found if finding.name not in accepted)


def _of_index(commit: Commit, index_id: str) -> list[Finding]:
    stored_index = StoredIndex.find(commit, index_id)
    warnings = []
    if stored_index:
        stored = findings_in(stored_index.table("findings"))
        warnings = [finding for finding in stored if finding.code != MemberCode.OFFICIAL_GAP]
        warnings += published_gaps(stored_index)
    return notices_of(commit, index_id) + _newest_first(warnings)


def published_gaps(stored_index: StoredIndex) -> list[Finding]:
    """Compare an index's published days with the latest official levels.

    This is worked out anew each time, as an official level may come, or change, after its day.
    """
    market = market_of(stored_index.commit.section(INPUTS))
    if not market.files["series"] or not official_series(stored_index.rulebook, market):
        return []
    return official_gaps(
        stored_index.rulebook,
        market,
        levels_by_variant(stored_index.table("levels")),
        lambda first, last: [stored_index.table("holdings", first, last)],
    )


def _of_no_index(commit: Commit) -> list[Finding]:
    stored = Inputs.of(commit.section(INPUTS)).findings
    if not stored:
        return []
    of_indices = [f for index_id in index_ids(commit) for f in _of_index(commit, index_id)]
    # An error that got into the store stopped no index; if it does now, that index says so.
    return _newest_first(
        [
            replace(finding, severity=Severity.WARNING)
            for finding in unclaimed(stored, of_indices)
            if finding.code not in MEMBERS_ONLY
        ]
    )


def unclaimed(of_data: list[Finding], of_indices: list[Finding]) -> list[Finding]:
    """Leave out the findings of the data that an index has as its own."""
    claimed = {finding.fault for finding in of_indices}
    return [finding for finding in of_data if finding.fault not in claimed]


def _newest_first(findings: list[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda finding: finding.date or dt.date.max, reverse=True)
