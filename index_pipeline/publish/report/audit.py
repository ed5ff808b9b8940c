"""The audit trail: divisor changes, findings with their acceptances, and restatements."""

import datetime as dt
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import to_numpy
from index_pipeline.common.findings.display import split_by_reach
from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.common.schema.audit import ACCEPTED
from index_pipeline.pipeline.commit_results import notices_of
from index_pipeline.pipeline.correction_impact import RESTATEMENT_DUE
from index_pipeline.pipeline.open_findings import open_findings
from index_pipeline.store.manifests import ACCEPTANCES, Commit
from index_pipeline.store.stored_index import StoredIndex

_LATEST_CHANGES = 60


@dataclass(frozen=True)
class DivisorLog:
    """The divisor changes that a factsheet shows."""

    count: int
    causes: list[tuple[str, int]]
    latest: list[dict[str, Any]]  # newest first


@dataclass(frozen=True)
class AuditFindings:
    """The open and the accepted findings that a page shows."""

    open: list[Finding]  # errors first, then by impact
    outside: list[Finding]  # open too, but on securities and currencies that no index holds
    accepted: list[dict[str, Any]]  # newest first

    @property
    def largest_impact_bp(self) -> float | None:
        """How far the worst of the open findings could move the level, if any says."""
        return max(filter(None, (finding.impact_bp for finding in self.open)), default=None)

    @property
    def errors(self) -> list[Finding]:
        """The open findings that stop publication."""
        return [finding for finding in self.open if finding.severity == Severity.ERROR]

    @property
    def restatement_due(self) -> Finding | None:
        """The finding that asks for a restatement, if there is one."""
        return next((finding for finding in self.open if finding.code == RESTATEMENT_DUE), None)


@dataclass(frozen=True)
class RestatementSummary:
    """One restatement, as a factsheet shows it."""

    time: str
    user: str
    reason: str
    days: list[dt.date]
    largest: dict[str, Any] | None  # the level that moved most, with `bp`


def divisor_log(stored_index: StoredIndex) -> DivisorLog:
    """Count an index's divisor changes by cause, and list the latest."""
    changes = stored_index.table("divisor_changes")
    # Newest first, and "close" sorts before "open".
    order = [("date", "descending"), ("moment", "ascending"), ("sequence", "descending")]
    latest = changes.take(pc.sort_indices(changes, order)[:_LATEST_CHANGES]).to_pylist()
    return DivisorLog(len(changes), Counter(changes["cause"].to_pylist()).most_common(), latest)


def findings_of(commit: Commit, index_id: str | None) -> AuditFindings:
    """Gather an index's findings, or with None the data's and every acceptance in the store."""
    accepted = commit.section(ACCEPTANCES).read("acceptances", schema=ACCEPTED.arrow).to_pylist()
    if index_id and accepted:
        stored_index = StoredIndex.find(commit, index_id)
        own = {notice.name for notice in notices_of(commit, index_id)}
        own.update(stored_index.table("findings")["name"].to_pylist() if stored_index else ())
        # An accepted error may have left no other trace than its message, which names the index.
        prefixes = (f"{index_id},", f"{index_id}:")
        accepted = [a for a in accepted if a["finding"] in own or a["message"].startswith(prefixes)]
    found = open_findings(commit, index_id)
    shown, outside = (found, []) if index_id else split_by_reach(found)
    return AuditFindings(shown, outside, accepted[::-1])


def restatements_of(stored_index: StoredIndex) -> list[RestatementSummary]:
    """Summarise an index's restatements, newest first."""
    rows = stored_index.table("restatements")
    times = sorted(pc.unique(rows["time"]).to_pylist(), reverse=True)
    return [_restatement(rows.filter(pc.equal(rows["time"], time))) for time in times]


def _restatement(rows: pa.Table) -> RestatementSummary:
    points = (to_numpy(rows["new_level"]) / to_numpy(rows["old_level"]) - 1) * 1e4
    at = int(np.nan_to_num(np.abs(points), nan=-1).argmax())
    row = rows.slice(at, 1).to_pylist()[0]
    days = sorted(pc.unique(rows["date"]).drop_null().to_pylist())
    largest = None if np.isnan(points[at]) else row | {"bp": float(points[at])}
    return RestatementSummary(row["time"], row["user"], row["reason"], days, largest)
