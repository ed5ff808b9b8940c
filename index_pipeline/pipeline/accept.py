"""`accept`: records that an operator has looked at a finding and lets it pass."""

import datetime as dt
from collections.abc import Sequence
from fnmatch import fnmatchcase

import pyarrow as pa

from index_pipeline.common.errors import PipelineError, did_you_mean
from index_pipeline.findings.catalogue import all_codes
from index_pipeline.findings.finding import Finding, Severity
from index_pipeline.pipeline.open_findings import index_ids, open_findings
from index_pipeline.schema.audit import ACCEPTED
from index_pipeline.store import warehouse
from index_pipeline.store.manifests import ACCEPTANCES, Section
from index_pipeline.store.store import Store, current_user


def can_be_accepted(finding: Finding) -> bool:
    """Tell whether an operator may let a finding pass: any warning, and some errors."""
    if finding.severity == Severity.WARNING:
        return True
    code = all_codes().get(finding.code)
    return code is not None and code.definition.can_be_accepted


def accept_findings(store: Store, patterns: Sequence[str], reason: str) -> list[Finding]:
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
            if not can_be_accepted(finding):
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
