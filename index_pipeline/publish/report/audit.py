"""The audit trail: findings with their acceptances, and restatements."""

import datetime as dt
import re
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

_DAY_IN_A_NAME = re.compile(r":(\d{4}-\d\d-\d\d)(?::|$)")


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


def findings_of(commit: Commit, index_id: str | None, day: dt.date) -> AuditFindings:
    """Gather an index's findings, or with None the data's and every acceptance in the store.

    Those of days after `day` are left out.
    """
    accepted = commit.section(ACCEPTANCES).read("acceptances", schema=ACCEPTED.arrow).to_pylist()
    if index_id and accepted:
        stored_index = StoredIndex.find(commit, index_id)
        own = {notice.name for notice in notices_of(commit, index_id)}
        own.update(stored_index.table("findings")["name"].to_pylist() if stored_index else ())
        # An accepted error may have left no other trace than its message, which names the index.
        prefixes = (f"{index_id},", f"{index_id}:")
        accepted = [a for a in accepted if a["finding"] in own or a["message"].startswith(prefixes)]
    accepted = [
        each
        for each in accepted
        if all(named <= str(day) for named in _DAY_IN_A_NAME.findall(each["finding"]))
    ]
    found = [each for each in open_findings(commit, index_id) if (each.date or day) <= day]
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
