"""The findings of a store that nobody has accepted yet."""

import datetime as dt
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import pyarrow.compute as pc

from index_pipeline.common.arrow import as_tuples
from index_pipeline.common.errors import PipelineError
from index_pipeline.common.findings.codes.feeds import FeedCode
from index_pipeline.common.findings.codes.members import MemberCode
from index_pipeline.common.findings.codes.runs import RunCode
from index_pipeline.common.findings.finding import Finding, Severity, by_impact
from index_pipeline.common.schema.audit import findings_in
from index_pipeline.pipeline.commit_results import accepted_names, notices_of
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.pipeline.quality import imported_doubts
from index_pipeline.pipeline.quality.calendar_ends import ending_soon
from index_pipeline.pipeline.quality.impact import impact_bp
from index_pipeline.pipeline.quality.missing_data import gaps_as_they_stand
from index_pipeline.pipeline.quality.official_levels import (
    levels_by_variant,
    official_gaps,
    official_series,
)
from index_pipeline.pipeline.quality.price_moves import MEMBERS_ONLY
from index_pipeline.pipeline.quality.split_issuers import split_issuers
from index_pipeline.pipeline.quality.unknown_values import unknown_values
from index_pipeline.store.manifests import INPUTS, Commit, Pointer, Section, notices_section
from index_pipeline.store.stored_index import StoredIndex, market_of

_OF_SPELLING = {
    str(MemberCode.UNMATCHED_VALUE): unknown_values,
    str(MemberCode.ISSUER_IDS_ALIKE): split_issuers,
}


def index_ids(commit: Commit) -> list[str]:
    """List the indices that have published days, or whose first run was stopped."""
    prefix = notices_section("")
    stopped = [n.removeprefix(prefix) for n in commit.sections if n.startswith(prefix)]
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
    notices = notices_of(commit, index_id)
    warnings = []
    if stored_index:
        has_any = "findings" in stored_index.section.tables
        stored = findings_in(stored_index.table("findings")) if has_any else []
        warnings = [finding for finding in stored if _still_stands(finding, stored_index)]
        warnings = gaps_as_they_stand(warnings, lambda: _inputs_of(commit).market)
        warnings += published_gaps(stored_index)
        of_data = _findings_of_data(commit)
        warnings += on_published_members(stored_index, unclaimed(of_data, warnings + notices))
    return notices + _newest_first(warnings)


def _still_stands(finding: Finding, stored_index: StoredIndex) -> bool:
    if finding.code == RunCode.NEXT_OPEN:  # once that day is published, its fault is mended
        return (finding.date or dt.date.min) > stored_index.last_day
    if finding.code == MemberCode.CALENDAR_ENDING:  # until it has ended, or is extended
        calendar = stored_index.latest_calendars[finding.column or ""]
        return finding.date in [each.date for each in ending_soon(calendar, stored_index.last_day)]
    if finding.code in _OF_SPELLING:  # until the rules or the data are corrected
        try:
            rulebook = stored_index.rulebook
        except PipelineError:  # findings are shown even if the stored rules cannot be loaded
            return True
        standing = _OF_SPELLING[finding.code](rulebook, _inputs_of(stored_index.commit).market)
        return finding.name in {each.name for each in standing}
    if finding.code == FeedCode.IMPORT_DOUBT:  # until another import has settled it
        return finding.name in imported_doubts.open_names(_inputs_of(stored_index.commit).market)
    return finding.code != MemberCode.OFFICIAL_GAP  # these are worked out anew


def _findings_of_data(commit: Commit) -> list[Finding]:
    return _inputs_of(commit).findings


def _inputs_of(commit: Commit) -> Inputs:
    return _stored_inputs(commit.root, commit.pointer_to(INPUTS))


@lru_cache(1)  # they are asked for once for each index
def _stored_inputs(root: Path, inputs: Pointer | None) -> Inputs:
    return Inputs.of(Section.load(root, inputs) if inputs else Section())


def on_published_members(stored_index: StoredIndex, of_data: list[Finding]) -> list[Finding]:
    """Take from the data's findings those on a member of a published day, as warnings.

    An index stores its own as it publishes. These came later, with a correction or an upgrade.
    """
    published = [
        finding
        for finding in of_data
        if finding.severity == Severity.WARNING
        and finding.code not in MEMBERS_ONLY
        and finding.date
        and stored_index.first_day < finding.date <= stored_index.last_day
    ]
    if not any(finding.security_id for finding in published):
        return []
    # Reading the holdings is slow, and most of these securities were never in the index.
    ever_held = set(stored_index.table("share_changes")["security_id"].unique().to_pylist())
    published = [finding for finding in published if finding.security_id in ever_held]
    days = {finding.date for finding in published if finding.date}
    if not days:
        return []
    weights = _weights_on(stored_index, days)
    own = []
    for finding in published:
        weight = weights.get((finding.security_id, finding.date))
        if weight is None:
            continue
        # A finding that an earlier release stored does not say how large it is.
        impact = None if finding.value_error is None else impact_bp(weight, finding.value_error)
        own.append(replace(finding, index_id=stored_index.id, impact_bp=impact))
    return own


def _weights_on(
    stored_index: StoredIndex, days: set[dt.date]
) -> dict[tuple[str | None, dt.date | None], float]:
    rows = stored_index.table("holdings", min(days), max(days))
    rows = rows.filter(pc.field("date").isin(list(days)))
    shares = pc.coalesce(*(rows[f"{variant}_shares"] for variant in stored_index.variants))
    rows = rows.append_column("value", pc.multiply(shares, pc.multiply(rows["price"], rows["fx"])))
    totals = dict(
        as_tuples(rows.group_by("date").aggregate([("value", "sum")]), "date", "value_sum")
    )
    return {
        (security_id, day): value / totals[day]
        for security_id, day, value in as_tuples(rows, "security_id", "date", "value")
        if totals[day]
    }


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
    stored = _findings_of_data(commit)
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
