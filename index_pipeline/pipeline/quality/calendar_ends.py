"""Holiday calendars that run out."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.findings.codes.members import MemberCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.engine.market.calendars import Calendar
from index_pipeline.pipeline.quality.member_days import MemberDays

_NOTICE = dt.timedelta(days=62)
_REMEDY = "Add that year's closures to the holidays table."


def calendar_warnings(held: MemberDays) -> list[Finding]:
    """Warn of holiday calendars that do not cover the calculated days, or soon will not."""
    if not len(held.days):
        return []
    names, exchange = held.member_exchanges
    always = set(held.rulebook.calendars)
    if held.rulebook.liquidity_months:  # a candidate's ADTV is divided by its sessions
        always |= set(names)
    used = {names[place] for place in np.flatnonzero(np.bincount(exchange))}
    findings = []
    for name in sorted((used | always) - {""}):
        calendar = held.calendar(name)
        from_the_end = 0 if name in always else (exchange[::-1] == names.index(name)).argmax()
        findings += ending_soon(calendar, held.days[-1 - from_the_end].item())
        for day in (held.days[0].item(), held.days[-1].item()):
            if not calendar.knows(day):
                first_known, last_known = calendar.known
                edge = last_known if day > last_known else first_known
                limit = f"ends on {edge}. After" if day > edge else f"begins on {edge}. Before"
                message = (
                    f"the {name} holiday calendar {limit} that, every weekday is treated as "
                    "a trading day"
                )
                findings.append(
                    MemberCode.CALENDAR_ENDED.finding(message, _REMEDY, date=edge, column=name)
                )
    return findings


def ending_soon(calendar: Calendar, day: dt.date) -> list[Finding]:
    """Warn of a calendar that covers a day, and ends within two months of it."""
    if not calendar.knows(day) or calendar.knows(day + _NOTICE):
        return []
    end = _last_known(calendar, day + _NOTICE)
    message = f"the {calendar.name} holiday calendar ends on {end}, and a later holiday will stop"
    remedy = "Add the next year's closures to the holidays table."
    code = MemberCode.CALENDAR_ENDING
    return [code.finding(f"{message} the index", remedy, date=end, column=calendar.name)]


def with_cause(finding: Finding, calendars: Iterable[Calendar], day: dt.date) -> Finding:
    """Add to a finding of missing closes that their day may be a holiday which nobody listed."""
    for calendar in calendars:
        if day > calendar.known[1] and not calendar.knows(day):
            cause = f"the {calendar.name} holiday calendar ended on {_last_known(calendar, day)}"
            message = f"{finding.message}; {cause}, so {day} may be a holiday"
            return replace(finding, message=message, remedy=_REMEDY)
    return finding


def _last_known(calendar: Calendar, day: dt.date) -> dt.date:
    while not calendar.knows(day):
        day = max(day.replace(month=1, day=1) - ONE_DAY, calendar.known[1])
    return day
