"""Members and committee decisions that go against the rulebook's `checks`."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import DAY, as_days, as_tuples
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.findings.codes.members import MemberCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.formatting import counted
from index_pipeline.engine.market.issuer_flags import flag_changes
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.ingest.parsing.declared_kinds import typed
from index_pipeline.pipeline.quality.impact import Exposure, impact_bp
from index_pipeline.pipeline.quality.member_days import MemberDays


def flagged_members(held: MemberDays) -> list[Finding]:
    """Warn of members that carry a flag of `checks.member_flags`."""
    findings = []
    flags = [
        flag for version in held.rulebook.versions for flag in version.rules.checks.member_flags
    ]
    for flag in dict.fromkeys(flags) if len(held.days) else ():
        table = held.market.table_having(flag)
        if not table or table == "prices":
            continue
        rows = held.market.table(table)
        if not pc.any(typed(rows, flag, "flag")).as_py():
            continue
        since: dict[int, dt.date] = {}
        spells = []
        for day, key, value in flag_changes(flag, held.rulebook, held.market):
            if value:
                since[key] = day
            else:
                spells.append((key, since.pop(key), day - ONE_DAY))
        for key, first, last in spells + [(c, day, dt.date.max) for c, day in since.items()]:
            low, high = held.days.searchsorted(as_days([first, last]) + np.arange(2) * DAY)
            days_held = held.days[low:high][held.keys[low:high] == key]
            if _is_watched(held, flag, days_held):
                holder = "its issuer" if flag in held.rulebook.latest_rules.issuer_flags else "it"
                message = f"is a member while {holder} carries the flag {flag}"
                remedy = "It stays until a review, an exit action or a committee `remove`."
                entry = held.entry_of(key, days_held[0].item())
                assert entry is not None
                weight = held.weights(entry)
                finding = MemberCode.MEMBER_BANKRUPT.finding(
                    message,
                    remedy,
                    security_id=held.security_ids[key],
                    date=first,
                    impact_bp=impact_bp(float(weight), None),
                )
                # The rulebook names the flags, so their codes cannot all be declared.
                findings.append(replace(finding, code=f"member_{flag}"))
    return findings


def _is_watched(held: MemberDays, flag: str, days: np.ndarray) -> bool:
    """Tell whether the rules in force on any of these days warn of a flag, and leave it in."""
    versions = held.rulebook.versions
    starts = as_days([version.since for version in versions])
    in_force = np.unique(starts.searchsorted(days, side="right") - 1)
    return any(
        flag in rules.checks.member_flags and flag not in rules.between_reviews.remove_flagged
        for rules in (versions[place].rules for place in in_force)
    )


def short_notice(held: MemberDays, exposure: Exposure, first_seen: pa.Table) -> list[Finding]:
    """Warn of members' and picks' events that were first seen too shortly before they apply."""
    calculation, securities = held.calculation, held.quotes.securities
    if not calculation.state_before.members:  # a first run or a restatement sees all at once
        return []
    findings = []
    columns = ("seen", "date", "security_id", "event", "index_id")
    for seen, day, security_id, event, index_id in as_tuples(first_seen, *columns):
        checks = held.rulebook.rules_on(day).checks
        needed = checks.notice_sessions
        is_new = calculation.period.last_close <= seen <= calculation.state.day
        key = securities.key_of.get(security_id)
        if not needed or not is_new or key is None or index_id not in (None, held.rulebook.id):
            continue
        calendar = held.calendar(securities.text("exchange", key, np.datetime64(day)))
        sessions, unit = calendar.between(seen + ONE_DAY, day), "session"
        if checks.notice_counts == "full":
            sessions, unit = np.setdiff1d(sessions, calendar.early_closes), "full session"
        if len(sessions) >= needed:
            continue
        is_held = security_id in calculation.state_before.members
        is_held = is_held or exposure.of_member(security_id, day) is not None
        if is_held or exposure.of_pick(security_id, seen, max(seen, day)):
            findings.append(
                MemberCode.SHORT_NOTICE.finding(
                    f"its {event} was first seen on {seen}, with {counted(len(sessions), unit)} of "
                    f"notice; the rules ask for {needed}",
                    "It applies as dated. Tell the index's users, or move it to a later day.",
                    security_id=security_id,
                    date=day,
                    fingerprint=event,
                )
            )
    return findings


def is_named_for(index_id: str, security_id: str | None, market: MarketData) -> bool:
    """Tell whether an index's decisions or given holdings name a security."""
    own = (pc.field("index_id") == index_id) & (pc.field("security_id") == security_id)
    return any(
        len(market.table(table).filter(own))
        for table in ("decisions", "constituents")
        if market.files[table]
    )


def forbidden_decisions(held: MemberDays) -> list[Finding]:
    """Warn of committee decisions that the methodology does not allow."""
    remedy = "It was applied as given. Withdraw it and restate if it was a mistake."
    return [
        d.fault(
            MemberCode.FORBIDDEN_DECISION, f"the methodology does not allow '{d.action}'", remedy
        )
        for d in held.market.committee(held.rulebook.id).decisions
        if d.action in held.rulebook.rules_on(d.date).checks.forbidden_decisions
        and d.date <= held.calculation.state.day
    ]
