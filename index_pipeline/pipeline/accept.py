"""`accept`: records that an operator has looked at a finding and lets it pass."""

import datetime as dt
from collections.abc import Sequence
from fnmatch import fnmatchcase

import pyarrow as pa

from index_pipeline.common.errors import PipelineError, did_you_mean
from index_pipeline.common.findings.catalogue import all_codes
from index_pipeline.common.findings.display import touches_no_index
from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.common.schema.audit import ACCEPTED
from index_pipeline.pipeline.open_findings import index_ids, open_findings
from index_pipeline.store import warehouse
from index_pipeline.store.draft import Draft
from index_pipeline.store.manifests import ACCEPTANCES, Commit, Section
from index_pipeline.store.store import Store, signature
from index_pipeline.store.stored_index import StoredIndex


def can_be_accepted(finding: Finding) -> bool:
    """Tell whether an operator may let a finding pass: any warning, and some errors."""
    if finding.severity == Severity.WARNING:
        return True
    code = all_codes().get(finding.code)
    if code is None:  # a flag's warning, which the rulebook has made an error
        return finding.code.startswith("member_")
    return code.definition.can_be_accepted


def accept_findings(
    store: Store, patterns: Sequence[str], reason: str, *, non_members: bool = False
) -> list[Finding]:
    """Record that the open findings with these names, in which * stands for anything, may pass.

    With `non_members`, only those that touch no index are matched.
    """
    if not reason.strip():
        raise PipelineError("Give the reason for accepting: it goes into the audit trail.")
    store.latest()
    with store.lock("acceptances"), store.draft() as draft:
        head = store.latest()
        found = all_open_findings(head)
        if non_members:
            found = _outside_for_good(head, found)
        chosen: dict[str, Finding] = {}
        for pattern in patterns:
            names = [pattern] if pattern in found else [n for n in found if fnmatchcase(n, pattern)]
            if not names:
                hint = did_you_mean(pattern, found) or " `index-pipeline findings` lists them."
                which = "open finding of a non-member" if non_members else "open finding"
                raise PipelineError(f"No {which} is named '{pattern}'.{hint}")
            chosen.update((name, found[name]) for name in names)
        for name, finding in chosen.items():
            if not can_be_accepted(finding):
                raise PipelineError(
                    f"{name} cannot be accepted, as it leaves no right level to publish. "
                    f"{finding.remedy}"
                )
        who, messages = signature(reason), {name: str(each) for name, each in chosen.items()}
        section = with_acceptances(draft, head.section(ACCEPTANCES), messages, who)
        details = {"reason": reason, "findings": list(chosen), "accepted_at": who["time"]}
        store.commit(draft, "accept", {ACCEPTANCES: section}, **details)
    warehouse.refresh(store)
    return list(chosen.values())


def all_open_findings(commit: Commit) -> dict[str, Finding]:
    """Gather the open findings of the data and of every index, by name."""
    owners = [None, *index_ids(commit)]
    return {finding.name: finding for owner in owners for finding in open_findings(commit, owner)}


def with_acceptances(
    draft: Draft, section: Section, messages: dict[str, str], who: dict[str, str]
) -> Section:
    """Add a row for each finding. `messages` are by the findings' names."""
    rows = [{"finding": name, "message": message} | who for name, message in messages.items()]
    parts, table = section.tables.get(ACCEPTED.name, []), pa.Table.from_pylist(rows, ACCEPTED.arrow)
    return Section(tables={ACCEPTED.name: draft.append(ACCEPTED.name, parts, table)})


def _outside_for_good(head: Commit, found: dict[str, Finding]) -> dict[str, Finding]:
    """Keep the findings that touch no index, on days that every index has been checked for.

    On a later day the security may yet turn out to be a member, and the finding a reason to stop.
    """
    stored = [StoredIndex.find(head, index_id) for index_id in index_ids(head)]
    last_days = [
        each.last_day if each else dt.date.min
        for each in stored
        if not (each and each.last_day == _last_day_of_life(each))
    ]
    checked_to = min(last_days, default=dt.date.max)
    return {
        name: finding
        for name, finding in found.items()
        if touches_no_index(finding) and (finding.date or dt.date.min) <= checked_to
    }


def _last_day_of_life(stored_index: StoredIndex) -> dt.date | None:
    rules = stored_index.rulebook.latest_rules
    if not rules.end_date:
        return None
    return stored_index.market.calendars[rules.calendar].on_or_before(rules.end_date)
