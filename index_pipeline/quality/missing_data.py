"""Prices, rates and calendars that an index needed, and that are late or missing."""

import numpy as np

from index_pipeline.common.arrow import DAY
from index_pipeline.common.formatting import counted
from index_pipeline.findings.codes.members import MemberCode
from index_pipeline.findings.finding import Finding
from index_pipeline.quality.member_days import MemberDays

# A whole exchange is taken to be late only if so many of its securities had been trading.
_FEW_SECURITIES = 5


def late_days(held: MemberDays) -> list[Finding]:
    """Days whose files have not arrived, or that most members have no close for."""
    rows, findings = held.carried[0], []
    closes, last_priced = held.quotes.closes, held.quotes.closes.days[-1]
    for day, lacking in zip(*np.unique(held.days[rows], return_counts=True), strict=True):
        members = held.days.searchsorted(day, "right") - held.days.searchsorted(day)
        why = None
        if day > last_priced:
            why = f"the prices end on {last_priced}"
        elif lacking > members / 2:
            why = f"{lacking} of {members} members have no close on an open exchange"
        elif day > last_priced - 7 * DAY:
            everyone = np.arange(len(held.security_ids))
            names, exchange = held.exchanges(everyone, day)
            for place in np.unique(exchange[held.keys[rows[held.days[rows] == day]]]):
                latest = closes.rows[-1, exchange == place]
                enough = (latest == latest.max()).sum() >= _FEW_SECURITIES
                if enough and closes.days[latest.max()] < day:
                    why = f"the prices of {names[place]} end on {closes.days[latest.max()]}"
        if why:
            remedy = (
                "Run again when the files are in. If the exchange was closed, add the day to "
                "the holidays table; to publish on carried prices, accept this finding."
            )
            findings.append(MemberCode.PRICES_MISSING.finding(why, remedy, date=day.item()))
    return findings


def stale_prices(held: MemberDays) -> list[Finding]:
    """Warn of members whose last close is carried forward."""
    rows, missed = held.carried
    most = held.rulebook.latest_rules.checks.stale_price_sessions
    # On the newest day every carried price is told, since it may still be put right.
    told = (missed >= most) | (held.days[rows] == held.days[-1:]) if len(rows) else rows
    episodes = {}
    for row, sessions in zip(rows[told].tolist(), missed[told].tolist(), strict=True):
        episodes[int(held.keys[row]), held.price_dates[row].item()] = sessions
    closes, exits = held.quotes.closes, {action.security_key for action in held.market.exits}
    findings = []
    for (key, closed), sessions in episodes.items():
        code = MemberCode.STALE_PRICE
        remedy = "Add the missing closes. If the security is halted, nothing needs doing."
        message = f"its close of this day is carried over {counted(sessions, 'session')}"
        if sessions >= most and key not in exits and closes.last_date(-1, key) == closed:
            code = MemberCode.PRICES_STOP
            message = f"its prices stop with no exit, and {message}"
            remedy = "Add its closes, or its delisting, acquisition or suspension."
        findings.append(
            code.finding(message, remedy, security_id=held.security_ids[key], date=closed)
        )
    return findings


def stale_rates(held: MemberDays) -> list[Finding]:
    """Warn of FX rates that are carried forward."""
    rates, findings = held.quotes.rates, {}
    most = held.rulebook.latest_rules.checks.stale_rate_days
    currency = held.quotes.currencies(held.keys, held.days)
    for column in np.flatnonzero(np.bincount(currency)):
        if np.isnat(rates.dates[-1, column]):
            continue
        days = np.unique(held.days[currency == column])
        dated = rates.dates[rates.row_of(days), column]
        stale = days - dated >= np.where(days == held.days[-1], 1, most).astype("m8[D]")
        for day, fixed in zip(days[stale].tolist(), dated[stale].tolist(), strict=True):
            pair = f"{rates.currencies[column]} to {held.quotes.currency}"
            findings[pair, fixed] = MemberCode.STALE_RATE.finding(
                f"this day's rate of {pair} is carried to {day}",
                "Add the missing rates to the fx table.",
                date=fixed,
                column=rates.currencies[column],
            )
    return list(findings.values())


def ended_calendars(held: MemberDays) -> list[Finding]:
    """Warn of holiday calendars that do not cover the calculated days."""
    if not len(held.days):
        return []
    names, exchange = held.exchanges(held.keys, held.days)
    used = {names[place] for place in np.flatnonzero(np.bincount(exchange))}
    if held.rulebook.liquidity_months:  # a candidate's ADTV is divided by its sessions
        used |= set(names)
    findings = []
    for name in sorted((used | held.rulebook.calendars) - {""}):
        calendar = held.calendar(name)
        for day in (held.days[0].item(), held.days[-1].item()):
            if not calendar.knows(day):
                first_known, last_known = calendar.known
                if day > last_known:
                    edge = last_known
                    limit = f"ends on {edge}. After"
                else:
                    edge = first_known
                    limit = f"begins on {edge}. Before"
                message = (
                    f"the {name} holiday calendar {limit} that, every weekday is treated as "
                    "a trading day"
                )
                remedy = "Add that year's closures to the holidays table."
                findings.append(
                    MemberCode.CALENDAR_ENDED.finding(message, remedy, date=edge, column=name)
                )
    return findings
