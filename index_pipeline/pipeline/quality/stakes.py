"""Which doubts about a move stop an index: those with no evidence for it, and much at stake."""

import datetime as dt
import math
from dataclasses import replace

import numpy as np

from index_pipeline.common.arrow import as_days
from index_pipeline.common.findings.codes.market import MarketCode
from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.engine.market.issuer_flags import flag_changes
from index_pipeline.pipeline.quality.member_days import MemberDays
from index_pipeline.pipeline.quality.trading import NEVER_QUIET, DaysTrading, Trading
from index_pipeline.pipeline.quality.usual_moves import DEVIATIONS, usual_days, usual_rate_day
from index_pipeline.rulebooks.checks import Checks

# These moves have the very size of a fault, which is worth a stop even in a light member.
_SHAPED_LIKE_FAULTS = {
    MarketCode.UNRECORDED_SPLIT,
    MarketCode.HUNDREDFOLD_JUMP,
    MarketCode.SPLIT_NOT_IN_PRICE,
    MarketCode.ACTION_NOT_IN_PRICE,
    MarketCode.RATE_JUMP,
}
# Trading says nothing of a unit or of a recorded action, and it is always heavy after a halt.
_DEAF_TO_TRADING = _SHAPED_LIKE_FAULTS - {MarketCode.UNRECORDED_SPLIT} | {MarketCode.RESUMED_ID}
# The price shows whether such a row is real: if it is not, the move is a doubt of its own.
_OF_ROWS = {MarketCode.REPEATED_ACTION, MarketCode.REPEATED_DIVIDEND, MarketCode.DIVIDEND_UNIT}
# Times its usual day. Returns have fat tails, so in a wide market some stock often gets that far.
_WITHIN_REACH = 10


def with_stops(held: MemberDays, findings: list[Finding]) -> list[Finding]:
    """Make errors of the priced warnings whose moves may not be published unseen."""
    key_of = held.quotes.securities.key_of
    doubts = {
        finding: (key_of.get(finding.security_id or "", -1), finding.date)
        for finding in findings
        if finding.date
        and (
            finding.code in _SHAPED_LIKE_FAULTS
            or _is_worth_much(finding, held.rulebook.rules_on(finding.date).checks)
        )
        and not _is_fall_on_bankruptcy(held, finding, finding.date)
    }
    trading = Trading(held.market, [place for place in doubts.values() if place[0] >= 0])
    stops = {}
    for doubt, (key, day) in doubts.items():
        if key < 0:
            traded, usual = None, usual_rate_day(held.market, doubt.column or "", day)
        else:
            traded = trading.on(key, day)
            usual = float(usual_days(held.market, np.array([key]), as_days([day]))[0])
        if _stops(doubt, held.rulebook.rules_on(day).checks, traded, usual):
            remedy = f"{doubt.remedy} Nothing shows that it is real; if it is, accept this."
            stops[doubt] = replace(doubt, severity=Severity.ERROR, remedy=remedy)
    return [stops.get(finding, finding) for finding in findings]


def _is_worth_much(finding: Finding, checks: Checks) -> bool:
    """A doubt with no size of its own is priced by convention, which is no ground for a stop."""
    limit = checks.stop_unconfirmed_above_bp
    is_of_a_move = finding.value_error is not None and finding.code not in _OF_ROWS
    return is_of_a_move and (finding.impact_bp or 0) > (limit or math.inf)


def _is_fall_on_bankruptcy(held: MemberDays, doubt: Finding, day: dt.date) -> bool:
    """News of a bankruptcy, from that day or the one before, is evidence from a second source."""
    is_fall = -1 < (doubt.value_error or 0) < 0 and doubt.code not in _DEAF_TO_TRADING
    if not is_fall or not held.market.table_having("bankrupt"):
        return False
    key = held.quotes.securities.key_of.get(doubt.security_id or "")
    eve = held.quotes.calendar.before(day)
    changes = flag_changes("bankrupt", held.rulebook, held.market)
    return any(eve <= date <= day and flagged == key and is_on for date, flagged, is_on in changes)


def _stops(doubt: Finding, checks: Checks, traded: DaysTrading | None, usual: float) -> bool:
    """Judge one doubt. `usual` is its subject's usual day, or NaN with too few moves to tell."""
    if doubt.value_error is None or doubt.value_error <= -1:
        return True
    move = 1 + doubt.value_error
    is_deaf, is_outsize = doubt.code in _DEAF_TO_TRADING, max(move, 1 / move) > NEVER_QUIET
    if traded and not is_deaf and traded.confirms(move, usual):
        return False
    usual_days_moved = abs(math.log(move)) / usual
    if not _is_worth_much(doubt, checks):
        return is_outsize or not usual_days_moved < _WITHIN_REACH
    if is_outsize or is_deaf or doubt.code in _SHAPED_LIKE_FAULTS:
        return True
    # Any other move is odd only by comparison: with its earlier ones, or else with its trading.
    is_large = abs(doubt.value_error) > checks.unusual_move
    if math.isnan(usual):
        return is_large and traded is not None
    return usual_days_moved >= (DEVIATIONS if is_large else _WITHIN_REACH)
