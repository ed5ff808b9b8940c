"""Keeps the stored findings of the data up to date, checking only what a load has changed."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import pyarrow as pa

from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.market import MarketCode
from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.common.schema.audit import INPUT_FILES, finding_rows, findings_in
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.pipeline.quality.changed_files import (
    idle_cancellations,
    idle_corrections,
    is_idle_cancellation,
    vanished_actions,
)
from index_pipeline.pipeline.quality.input_tables import check_inputs
from index_pipeline.store.manifests import Section
from index_pipeline.store.stored_index import market_of

_EARLIEST_DAY = dt.date(1900, 1, 1)  # leaves the checks room to look back


@dataclass(frozen=True)
class LoadChanges:
    """What a load has changed, which decides what must be checked again."""

    files: set[str]  # read or withdrawn
    tables: set[str]
    first_day: dt.date | None  # None if no row has changed

    @property
    def since(self) -> dt.date:
        """The day from which findings are made anew."""
        return max(self.first_day or dt.date.max, _EARLIEST_DAY)


class _Entry(NamedTuple):
    finding: Finding
    of_file: bool  # found by reading one file, and not by the checks across tables


def renew_findings(
    stored: Section, market: MarketData, changes: LoadChanges, file_findings: list[Finding]
) -> tuple[pa.Table | None, list[Finding]]:
    """Check the changed data, and keep the stored findings that still hold.

    Returns the table to store, or None if it is unchanged, and the findings that are new.
    """
    rows = stored.read("data_findings")
    flags = rows["of_file"].to_pylist() if len(rows) else []
    old = [_Entry(*pair) for pair in zip(findings_in(rows), flags, strict=True)]
    # Another file may since have brought the event that a cancellation lacked.
    idle = [
        e for e in old if is_idle_cancellation(e.finding) and "corporate_actions" in changes.tables
    ]
    entries = [e for e in old if e not in idle and _still_holds(e, market, changes)]
    in_doubt = changes.files | {entry.finding.file or "" for entry in idle}
    of_files = [*file_findings, *_against_other_files(stored, market, changes, in_doubt)]
    entries += [_Entry(finding, of_file=True) for finding in of_files]
    found = _check_across_tables(market, changes, [entry.finding for entry in entries])
    entries += [_Entry(finding, of_file=False) for finding in found]

    findings = [entry.finding for entry in entries]
    table = None
    if entries != old:
        of_file = pa.array([entry.of_file for entry in entries], pa.bool_())
        table = finding_rows(findings).append_column("of_file", of_file)
    # A warning is not new for having moved to another row of its file.
    seen = {replace(f, row=None) for f, _ in old if f.severity == Severity.WARNING}
    seen |= {f for f, _ in old if f.file not in changes.files}
    return table, [f for f in findings if f not in seen and replace(f, row=None) not in seen]


def _against_other_files(
    stored: Section, market: MarketData, changes: LoadChanges, cancelling: set[str]
) -> Iterator[Finding]:
    has_actions = "corporate_actions" in changes.tables
    if has_actions and "status" in market.columns["corporate_actions"]:
        yield from idle_cancellations(market, cancelling)
    records = stored.read(INPUT_FILES.name, schema=INPUT_FILES.arrow)
    if not len(records):
        return
    old, known = market_of(stored), changes.files & set(records["name"].to_pylist())
    yield from idle_corrections(old, market, changes.files - known, changes.files)
    if known and has_actions:
        yield from vanished_actions(old, market, known)


def _still_holds(entry: _Entry, market: MarketData, changes: LoadChanges) -> bool:
    finding = entry.finding
    file_unchanged = finding.file not in changes.files
    if entry.of_file:
        return file_unchanged
    if finding.code == MarketCode.UNKNOWN_SECURITY:
        return finding.security_id not in market.securities.key_of and file_unchanged
    shares_unchanged = changes.tables.isdisjoint({"fundamentals", "corporate_actions"})
    if finding.code == MarketCode.SHARE_COUNT_JUMP and shares_unchanged:
        return True
    return finding.date is not None and finding.date < changes.since


def _check_across_tables(
    market: MarketData, changes: LoadChanges, known: list[Finding]
) -> list[Finding]:
    """Run the checks on the changed days, reporting each unknown security only once."""
    if changes.first_day is None:
        return []
    try:
        found = check_inputs(market, changes.since, changes.tables)
    except DataError as error:
        found = error.findings
    reported = {f.security_id for f in known if f.code == MarketCode.UNKNOWN_SECURITY}
    # A security whose master row is faulty has been reported already.
    reported |= {f.security_id for f in known if (f.file or "").startswith("securities")}
    findings = []
    for finding in found:
        if finding.code == MarketCode.UNKNOWN_SECURITY:
            if finding.security_id in reported:
                continue
            reported.add(finding.security_id)
        findings.append(finding)
    return findings
