"""Members and committee decisions that go against the rulebook's `checks`."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from index_pipeline.common.arrow import DAY, as_days
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.findings.codes.members import MemberCode
from index_pipeline.findings.finding import Finding
from index_pipeline.ingest.parsing.declared_kinds import typed
from index_pipeline.quality.member_days import MemberDays


def flagged_members(held: MemberDays) -> list[Finding]:
    """Warn of members that carry a flag of `checks.member_flags`."""
    findings = []
    for flag in held.rulebook.latest_rules.checks.member_flags if len(held.days) else ():
        table = held.market.table_having(flag)
        if not table or table == "prices":
            continue
        rows = held.market.table(table)
        if not pc.any(typed(rows, flag, "flag")).as_py():
            continue
        since: dict[int, dt.date] = {}
        spells = []
        for day, key, value in held.market.flag_changes(flag):
            if value:
                since[key] = day
            else:
                spells.append((key, since.pop(key), day - ONE_DAY))
        for key, first, last in spells + [(c, day, dt.date.max) for c, day in since.items()]:
            low, high = held.days.searchsorted(as_days([first, last]) + np.arange(2) * DAY)
            if key in held.keys[low:high]:
                message = f"is a member while it carries the flag {flag}"
                remedy = "It stays until a review, an exit action or a committee `remove`."
                finding = MemberCode.MEMBER_BANKRUPT.finding(
                    message, remedy, security_id=held.security_ids[key], date=first
                )
                # The rulebook names the flags, so their codes cannot all be declared.
                findings.append(replace(finding, code=f"member_{flag}"))
    return findings


def forbidden_decisions(held: MemberDays) -> list[Finding]:
    """Warn of committee decisions that the methodology does not allow."""
    return [
        MemberCode.FORBIDDEN_DECISION.finding(
            f"the methodology does not allow '{d.action}'",
            "It was applied as given. Withdraw it and restate if it was a mistake.",
            security_id=d.security_id,
            date=d.date,
            file=d.file,
            row=d.row,
        )
        for d in held.market.committee(held.rulebook.id).decisions
        if d.action in held.rulebook.rules_on(d.date).checks.forbidden_decisions
        and d.date <= held.calculation.state.day
    ]
