"""Listings of one company that each carry the whole company's share count."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_rows, as_tuples
from index_pipeline.common.findings.codes.members import MemberCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.terms import SecurityType
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.engine.passes import Calculation
from index_pipeline.pipeline.quality.impact import Exposure, impact_bp

_SAME_COUNT = 0.02
_RECEIPTS = (SecurityType.ADR, SecurityType.GDR)
_SAME_PRICE = 1.25


class ShareCount(NamedTuple):
    """One row of `fundamentals` that has a share count."""

    date: dt.date
    shares: float
    free_float: float
    per_receipt: float | None
    file: str
    row: int


def shared_counts(calculation: Calculation, exposure: Exposure) -> list[Finding]:
    """Warn, once for each, of picks that have the same share count as a sibling listing."""
    reads = calculation.rulebook.input_columns
    market = calculation.quotes.market
    if "shares_outstanding" not in reads:
        return []
    siblings = market.once(f"{__name__} siblings", partial(_siblings, market))
    if not siblings or not calculation.picks_under_review:
        return []
    counts = market.once(f"{__name__} counts", partial(share_counts_of, market, siblings))
    findings: dict[str, Finding] = {}
    for dates, picks in calculation.picks_under_review:
        day = min(dates.fixing_date, calculation.state.day)
        for security_id in sorted(siblings.keys() & set(picks) - findings.keys()):
            for sibling in siblings[security_id]:
                own, other = (count_as_of(counts[each], day) for each in (security_id, sibling))
                if not own or not other or not _count_twice(own, other, "free_float" in reads):
                    continue
                finding = _finding(calculation.quotes, security_id, sibling, own, day, picks)
                if finding:
                    weight = exposure.of_pick(security_id, day, day) or 0.0
                    findings[security_id] = replace(finding, impact_bp=impact_bp(weight, None))
                    break
    return list(findings.values())


def _siblings(market: MarketData) -> dict[str, list[str]]:
    """List the other listings of each security that has any."""
    master = market.table("securities")
    master = master.filter(master["issuer_id"].is_valid())
    listings: dict[str, dict[str, None]] = defaultdict(dict)
    for security_id, issuer in as_tuples(master, "security_id", "issuer_id"):
        listings[issuer][security_id] = None
    return {
        security_id: [other for other in own if other != security_id]
        for own in listings.values()
        if len(own) > 1
        for security_id in own
    }


def share_counts_of(
    market: MarketData, security_ids: Collection[str]
) -> dict[str, list[ShareCount]]:
    """Read some securities' share counts, each in order of date."""
    counts: dict[str, list[ShareCount]] = defaultdict(list)
    if not security_ids:
        return counts
    wanted = pc.field("security_id").isin(list(security_ids))
    rows = market.table("fundamentals").filter(wanted & pc.field("shares_outstanding").is_valid())
    for row in as_rows(rows.sort_by("date")):
        counts[row["security_id"]].append(
            ShareCount(
                date=row["date"],
                shares=row["shares_outstanding"],
                free_float=1.0 if row["free_float"] is None else row["free_float"],
                per_receipt=row["shares_per_receipt"],
                file=row["source_file"],
                row=row["source_row"],
            )
        )
    return counts


def count_as_of(counts: list[ShareCount], day: dt.date) -> ShareCount | None:
    """Find the count that is known on a day."""
    return next((count for count in reversed(counts) if count.date <= day), None)


def _count_twice(own: ShareCount, other: ShareCount, uses_free_float: bool) -> bool:
    if abs(own.shares / other.shares - 1) > _SAME_COUNT:
        return False
    if own.per_receipt or other.per_receipt:  # then the count is meant to be of ordinary shares
        return False
    floats_divide_it = own.free_float + other.free_float <= 1 + _SAME_COUNT
    return not (uses_free_float and floats_divide_it)


def _finding(
    quotes: Quotes,
    security_id: str,
    sibling: str,
    own: ShareCount,
    day: dt.date,
    picks: Collection[str],
) -> Finding | None:
    """Say what is wrong with a pick's count. Beside a receipt, it may be right."""
    keys = np.array([quotes.securities.key_of[each] for each in (security_id, sibling)])
    is_receipt, sibling_is_receipt = (
        quotes.securities.text("security_type", key, np.datetime64(day)) in _RECEIPTS
        for key in keys.tolist()
    )
    message = f"has {own.shares:,.0f} shares, about as many as its sibling listing {sibling}"
    remedy = "Give each listing its own share count, and not the whole company's."
    prices, fx = quotes.prices_on(max(day, quotes.closes.first), keys)
    times = float(prices[0] * fx[0] / (prices[1] * fx[1]))
    if is_receipt and max(times, 1 / times) > _SAME_PRICE:
        message += f", at {times:.3g} times the price, so its market cap may be off by as much"
        remedy = "Count receipts, or give the ordinary shares in one as `shares_per_receipt`."
    elif is_receipt != sibling_is_receipt and sibling not in picks:
        return None  # one listing may stand for the whole company
    return MemberCode.SHARED_SHARE_COUNT.finding(
        message, remedy, security_id=security_id, file=own.file, row=own.row
    )
