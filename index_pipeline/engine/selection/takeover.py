"""Takes holdings that someone else chose as the members: once to begin with, or always."""

import datetime as dt
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.action_types import SPLITS, ActionType, Treatment
from index_pipeline.engine.market.given_holdings import (
    GivenHoldings,
    days_with_holdings,
    holdings_between,
)
from index_pipeline.engine.market.period import Period
from index_pipeline.engine.market.treatments import factor_of_splits, treatment_of
from index_pipeline.engine.selection.context import SelectionContext
from index_pipeline.rulebooks.rules import Rules

# Published weights are rounded, and a fund's leave out its cash.
_WEIGHT_TOLERANCE = 0.02
# Shares are doubted if they change by a split's ratio, to this tolerance, on the wrong day. A
# smaller split cannot be told from an ordinary change.
_TOLERANCE, _SMALLEST_SPLIT = 0.02, 0.15


def holdings_to_take(
    context: SelectionContext, period: Period, takeover_day: dt.date | None
) -> list[GivenHoldings]:
    """Read the sets of holdings that the index takes in a period, and warn of those it does not."""
    if not period.days:
        return []
    market, index_id = context.quotes.market, context.rulebook.id
    first, last = period.last_close + ONE_DAY, period.days[-1].date
    days = days_with_holdings(market, index_id)
    if context.rulebook.latest_rules.holdings == "given":
        sets = holdings_between(market, index_id, first, last)
        before = []
        if sets and context.membership.members and days[0] < first:
            latest = max(day for day in days if day < first)
            before = holdings_between(market, index_id, latest, latest)
        for old, new in pairwise(before + sets):
            context.warnings.extend(_doubts_about(new, old, context))
    else:
        sets = (
            holdings_between(market, index_id, takeover_day, takeover_day) if takeover_day else []
        )
        unused = [day for day in days if first <= day <= last and day != takeover_day]
        context.warnings.extend(map(_unused, unused))
    for holdings in sets:
        if abs(holdings.weight_missing()) > _WEIGHT_TOLERANCE:
            context.warnings.append(_incomplete(holdings))
    return sets


def _doubts_about(
    new: GivenHoldings, old: GivenHoldings, context: SelectionContext
) -> Iterator[Finding]:
    """A file of changes, a cut-off one, or one of the next open, can pass for a close's."""
    if len(new.security_ids) < len(old.security_ids) / 2:
        yield CalculationCode.ODD_HOLDINGS.finding(
            f"the index is left with {len(new.security_ids)} members, where the holdings of "
            f"{old.date} have {len(old.security_ids)}",
            "Check that the rows of this day are the whole index, and not only its changes.",
            date=new.date,
            file=new.file,
        )
    quotes = context.quotes
    splits = quotes.market.actions(old.date + ONE_DAY, quotes.calendar.after(new.date), *SPLITS)
    if not splits or new.are_weights or old.are_weights:
        return
    was = dict(zip(old.security_ids, old.amounts.tolist(), strict=True))
    now = zip(new.security_ids, new.amounts.tolist(), strict=True)
    growth = {each: shares / was[each] for each, shares in now if each in was}
    splitting = growth.keys() & {action.security_id for action in splits}
    others = [factor for each, factor in growth.items() if each not in splitting]
    rules = context.rulebook.rules_on(new.date).actions
    for security_id in sorted(splitting) if others else ():
        own = [action for action in splits if action.security_id == security_id]
        due = factor_of_splits([action for action in own if action.date <= new.date], rules)
        found = growth[security_id] / np.median(others)
        slips = {1.0: "miss its split", factor_of_splits(own, rules): "have its next split already"}
        for factor, what in slips.items():
            if abs(factor / due - 1) > _SMALLEST_SPLIT and abs(found / factor - 1) < _TOLERANCE:
                yield CalculationCode.ODD_HOLDINGS.finding(
                    f"its shares seem to {what}: against the others' they are {found:.4g} times "
                    f"those of {old.date}, where its splits make {due:.4g}",
                    "Give the shares as they stand after this day's close.",
                    security_id=security_id,
                    date=new.date,
                    file=new.file,
                )


def _unused(day: dt.date) -> Finding:
    return CalculationCode.CONSTITUENTS_NOT_USED.finding(
        "the constituents of this day are not used: the index makes its own reviews",
        "To begin from them, give their day as --start in a new store. To follow every set, put "
        "`holdings: given` in the rulebook.",
        date=day,
        file="constituents",
    )


def _incomplete(holdings: GivenHoldings) -> Finding:
    return CalculationCode.WEIGHTS_DO_NOT_ADD_UP.finding(
        f"the weights add up to {1 - holdings.weight_missing():.2%}, and are scaled to 100%",
        "Check that no member is missing.",
        date=holdings.date,
        file=holdings.file,
    )


def warnings_of_takeover(holdings: GivenHoldings, context: SelectionContext) -> list[Finding]:
    """Say what the index would know from its own history, and a file of holdings cannot tell."""
    rules = context.rulebook.rules_on(holdings.date)
    findings = []
    if rules.reviews.top_up_to or rules.between_reviews.refill:
        findings.append(
            CalculationCode.TAKEOVER_LACKS_HISTORY.finding(
                "the holdings have no reserve list, so nobody fills a leaver's place before the "
                "next review",
                "Enter the provider's additions as `add` or `replace` decisions until then.",
                date=holdings.date,
                column="reserve",
            )
        )
    if rules.reviews.skip:
        findings.append(
            CalculationCode.TAKEOVER_LACKS_HISTORY.finding(
                "the holdings do not say how many securities the last review found, so the next "
                "review is held even if the provider skips it",
                "Check with the provider whether that review is held.",
                date=holdings.date,
                column="skip",
            )
        )
    return findings + list(_recent_children(holdings, rules, context))


def _recent_children(
    holdings: GivenHoldings, rules: Rules, context: SelectionContext
) -> Iterator[Finding]:
    sessions = rules.actions.child_sessions
    if not sessions:
        return
    quotes, held = context.quotes, set(holdings.security_ids)
    # A child may first trade some days after its ex-date, and on another exchange's calendar.
    since = quotes.calendar.before(holdings.date, sessions + 5)
    for action in quotes.market.actions(since, holdings.date, ActionType.SPIN_OFF):
        is_added = treatment_of(action, rules.actions) is Treatment.ADD_CHILD
        if is_added and held.issuperset([action.security_id, action.other_security_id]):
            yield CalculationCode.TAKEOVER_LACKS_HISTORY.finding(
                f"it was spun off from {action.security_id} on {action.date}, and the holdings do "
                "not give its last day, so it stays until the next review",
                "If it is to leave sooner, enter a `remove` decision.",
                security_id=action.other_security_id,
                date=holdings.date,
            )


def exited_among(
    holdings: GivenHoldings, day: dt.date, context: SelectionContext
) -> dict[int, str]:
    """Find the holdings that have left the market by a day, each with its type of exit."""
    exited = context.quotes.exited(day)
    keys = np.array([context.quotes.securities.key_of[each] for each in holdings.security_ids])
    found = {key: str(exited[key].type) for key in keys.tolist() if key in exited}
    for key in found:
        if exited[key].date < holdings.date:
            context.warnings.append(
                CalculationCode.CONSTITUENT_HAS_EXITED.finding(
                    f"the holdings have it, but its {found[key]} went ex on {exited[key].date}, so "
                    "it leaves before the next open",
                    "Correct the holdings, or the exit.",
                    security_id=context.id_of(key),
                    date=holdings.date,
                    file=holdings.file,
                )
            )
    return found
