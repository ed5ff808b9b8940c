"""An index's daily returns against those of its official levels in the `series` table."""

import datetime as dt
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from index_pipeline.common.arrow import as_tuples, day_number, day_numbers
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.findings.codes.members import MemberCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.formatting import some_of
from index_pipeline.common.reference.action_types import CAPITAL_CHANGES
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.passes import Calculation
from index_pipeline.pipeline.quality.impact import BASIS_POINTS
from index_pipeline.rulebooks.model import Rulebook

_MOST_DAYS_EXPLAINED = 30  # the widest, beside the latest
_MOST_SUSPECTS = 5
_MOST_MOVERS = 3
# A member is a suspect if its move beyond the median's would explain this much of the difference.
_EXPLAINS = (0.4, 2.5)

# From a first and a last day: tables of holdings, each in order of date, that cover those days.
ReadHoldings = Callable[[dt.date, dt.date], Sequence[pa.Table]]


class _Gap(NamedTuple):
    variant: str
    before: dt.date
    day: dt.date
    own_return: float
    official_return: float

    @property
    def difference(self) -> float:
        return self.own_return - self.official_return


class _Holding(NamedTuple):
    shares: float
    price: float  # in the index currency
    price_date: dt.date | None


def official_series(rulebook: Rulebook, market: MarketData) -> dict[str, dict[dt.date, float]]:
    """Read an index's official levels, by variant and day. Most indices have none."""
    if not market.files["series"]:
        return {}
    found = {variant: market.series(f"{rulebook.id}.{variant}") for variant in rulebook.variants}
    return {variant: levels for variant, levels in found.items() if levels}


def gaps_in_calculation(calculation: Calculation, holdings: pa.Table | None) -> list[Finding]:
    """Compare the days of a calculation, which are not stored yet, with the official levels."""
    rulebook, market = calculation.rulebook, calculation.quotes.market
    rows = calculation.ledger.levels() if official_series(rulebook, market) else None
    if rows is None or holdings is None:
        return []
    levels = levels_by_variant(rows)
    state = calculation.state_before
    tables = [holdings]
    if state.members:
        published = calculation.ledger.published_from <= np.datetime64(state.day)
        for place in np.flatnonzero(published):
            levels.setdefault(rulebook.variants[place], {})[state.day] = state.levels.levels[place]
        days = [state.day] * len(state.members)
        last_close = {"date": days, "security_id": state.members, "price_date": days}
        shares = zip(rulebook.variants, state.levels.shares, strict=True)
        tables.append(
            pa.table(
                last_close
                | {"price": state.levels.prices, "fx": state.levels.fx}
                | {f"{variant}_shares": own for variant, own in shares}
            )
        )
    return official_gaps(rulebook, market, levels, lambda _first, _last: tables)


def levels_by_variant(rows: pa.Table) -> dict[str, dict[dt.date, float]]:
    """Turn rows of the `levels` table into unrounded levels by variant and day."""
    levels: dict[str, dict[dt.date, float]] = {}
    for day, variant, level in as_tuples(rows, "date", "variant", "unrounded_level"):
        levels.setdefault(variant, {})[day] = level
    return levels


def official_gaps(
    rulebook: Rulebook,
    market: MarketData,
    levels: Mapping[str, Mapping[dt.date, float]],
    read_holdings: ReadHoldings,
) -> list[Finding]:
    """Warn of each day whose return differs from the official one by more than the tolerance."""
    gaps = []
    for variant, official in official_series(rulebook, market).items():
        gaps += _gaps(rulebook, variant, levels.get(variant, {}), official)
    if not gaps:
        return []
    latest = max(gap.day for gap in gaps)
    widest = sorted(gaps, key=lambda gap: (gap.day != latest, -abs(gap.difference)))
    explained = set(widest[:_MOST_DAYS_EXPLAINED])
    holdings = read_holdings(min(gap.before for gap in explained), latest)
    findings = []
    for gap in gaps:
        message = (
            f"the {gap.variant} return since {gap.before} is {gap.own_return:+.3%}, and the "
            f"official one {gap.official_return:+.3%}"
        )
        if gap in explained:
            suspects = _suspects(gap, market, holdings)[:_MOST_SUSPECTS]
            message += f". Suspects: {'; '.join(suspects) or 'none stands out'}"
        findings.append(
            MemberCode.OFFICIAL_GAP.finding(
                message,
                "Check the suspects and the official level. `reconcile` shows the whole history.",
                date=gap.day,
                index_id=rulebook.id,
                impact_bp=abs(gap.difference) * BASIS_POINTS,
                fingerprint=gap.variant,
            )
        )
    return findings


def _gaps(
    rulebook: Rulebook, variant: str, own: Mapping[dt.date, float], official: dict[dt.date, float]
) -> list[_Gap]:
    days = sorted(day for day in own.keys() & official.keys() if own[day] > 0)
    gaps = []
    # An official level of zero or less is a gap on its own day, and no base for the next.
    base = None
    for day in days:
        if base:
            gap = _Gap(
                variant, base, day, own[day] / own[base] - 1, official[day] / official[base] - 1
            )
            tolerance_bp = rulebook.rules_on(day).checks.official_tolerance_bp
            # Two levels rounded to cents can each be half a cent off.
            in_cents = all(official[each] == round(official[each], 2) for each in (base, day))
            rounding = 0.01 / official[base] if in_cents else 0.0
            if tolerance_bp and abs(gap.difference) > tolerance_bp / BASIS_POINTS + rounding:
                gaps.append(gap)
        if official[day] > 0:
            base = day
    return gaps


def _held_on(holdings: Sequence[pa.Table], day: dt.date, variant: str) -> dict[str, _Holding]:
    held = {}
    for table in holdings:
        rows = table.take(np.flatnonzero(day_numbers(table["date"]) == day_number(day)))
        columns = ("security_id", f"{variant}_shares", "price", "fx", "price_date")
        for security_id, shares, price, fx, price_date in as_tuples(rows, *columns):
            held[security_id] = _Holding(shares or 0.0, price * fx, price_date)
    return held


def _suspects(gap: _Gap, market: MarketData, holdings: Sequence[pa.Table]) -> list[str]:
    """Name whose move is of the gap's size, and what happened between the two closes."""
    before = _held_on(holdings, gap.before, gap.variant)
    after = _held_on(holdings, gap.day, gap.variant)
    actions = [
        action
        for action in market.actions(gap.before + ONE_DAY, gap.day)
        if action.security_id in before or action.security_id in after
    ]
    adjusted = {action.security_id for action in actions if action.type in CAPITAL_CHANGES}
    stayed = sorted(before.keys() & after.keys() - adjusted)
    suspects = _movers(gap, stayed, before, after)
    actions.sort(key=lambda action: action.security_id not in adjusted)
    suspects += [f"{action.security_id}: {action.type} ({action})" for action in actions]
    for verb, ids in (("entered", after.keys() - before), ("left", before.keys() - after)):
        if ids:
            suspects.append(f"{some_of(sorted(ids), 3)} {verb}")
    reweighted = [
        each for each in stayed if not math.isclose(before[each].shares, after[each].shares)
    ]
    if len(reweighted) > len(stayed) / 2:
        suspects.append("the index was rebalanced")
    for security_id, holding in after.items():
        if holding.price_date and holding.price_date != gap.day:
            suspects.append(f"{security_id} is valued at its close of {holding.price_date}")
    return suspects


def _movers(
    gap: _Gap, security_ids: list[str], before: dict[str, _Holding], after: dict[str, _Holding]
) -> list[str]:
    security_ids = [each for each in security_ids if before[each].price > 0]
    if not security_ids:
        return []
    returns = np.array([after[each].price / before[each].price - 1 for each in security_ids])
    values = np.array([after[each].shares * before[each].price for each in security_ids])
    excess = returns - np.median(returns)
    parts = excess * values / values.sum() / gap.difference
    stands_out = np.abs(excess) >= 3 * np.median(np.abs(excess))
    if len(security_ids) < 3:  # too few to have a usual member
        parts, stands_out = returns * values / values.sum() / gap.difference, returns != 0
    fits = np.flatnonzero(stands_out & (parts > _EXPLAINS[0]) & (parts < _EXPLAINS[1]))
    best = sorted(fits, key=lambda at: abs(math.log(parts[at])))[:_MOST_MOVERS]
    return [
        f"{security_ids[at]} moved {returns[at]:+.1%}, which would explain {parts[at]:.0%} of it"
        for at in best
    ]
