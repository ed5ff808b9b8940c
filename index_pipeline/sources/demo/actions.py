"""Corporate actions: their terms, and what they do to prices and share counts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.sources.demo import script
from index_pipeline.sources.demo.stocks import PRICE_SCALE, Stock
from index_pipeline.sources.demo.timeline import WEEKDAYS_A_YEAR, Timeline

# A board splits its shares above the one price, and consolidates them below the other.
_HIGHEST_US_PRICE = 320
_LOWEST_US_PRICE = 2.5


class DemoAction(NamedTuple):
    """A row of the fictional market's corporate_actions, dated by its place in the timeline."""

    day: int
    security_id: str
    type: ActionType
    ratio: float | None = None
    amount: float | None = None
    other_security_id: str | None = None


def apply_actions(timeline: Timeline, market: dict[str, Stock]) -> list[DemoAction]:
    """Let every action happen, changing the stocks' series in place, and list the actions."""
    actions: list[DemoAction] = []
    for stock in market.values():
        actions += _adjustments(timeline, market, stock)
    for event in script.SCRIPTED_EXITS:
        actions.append(_exit(timeline, market, event))
    return sorted(actions, key=lambda action: (action.day, action.security_id, action.type))


def _adjustments(
    timeline: Timeline, market: dict[str, Stock], stock: Stock
) -> Iterator[DemoAction]:
    listing = stock.listing
    business = listing.business
    # Past the first weeks and short of the last, so that no action meets a listing or an exit.
    sessions = np.flatnonzero(stock.trades)[20:-10]
    season = sum(listing.issuer_id.encode()) % 60  # the same for all of an issuer's listings

    def every(weekdays: float, offset: int) -> list[int]:
        days = np.arange(offset, len(timeline), weekdays)
        days = days[(days >= sessions[0]) & (days <= sessions[-1])]
        return sessions[np.searchsorted(sessions, days)].tolist()

    payments = 4 if listing.venue.currency in ("USD", "CAD") else 2
    # One thing happens on a day: a scripted action, else a dividend, else a look at the price.
    price_review_days = set(every(WEEKDAYS_A_YEAR, season + 100))
    dividend_days = set()
    if business.dividend_yield and listing.number % business.pays_one_in == 0:
        dividend_days = set(every(WEEKDAYS_A_YEAR / payments, season))
    scripted = {
        timeline.session(listing.venue.exchange, event.date): event
        for event in script.SCRIPTED_CAPITAL_CHANGES
        if event.role == listing.role
    }

    for day in sorted({*price_review_days, *dividend_days, *scripted}):
        close = stock.close(stock.day_before(day))
        us_price = close / PRICE_SCALE[listing.venue.currency]
        if day in scripted:
            yield _change_capital(market, stock, day, scripted[day])
        elif day in dividend_days:
            amount = round(close * business.dividend_yield / payments, 4)
            stock.price[day:] *= 1 - amount / close
            yield DemoAction(day, listing.security_id, ActionType.DIVIDEND, amount=amount)
        elif not _LOWEST_US_PRICE <= us_price <= _HIGHEST_US_PRICE:
            ratio = 0.1 if us_price < _LOWEST_US_PRICE else 2 + season % 3
            split = script.ScriptedAction("", listing.role, ActionType.SPLIT, ratio)
            yield _change_capital(market, stock, day, split)


def _change_capital(
    market: dict[str, Stock], stock: Stock, day: int, event: script.ScriptedAction
) -> DemoAction:
    close = stock.close(stock.day_before(day))
    ratio = event.ratio or 0.0
    amount = None if event.amount is None else round(close * event.amount, 2)
    price = amount or round(close * script.SPUN_OFF_PART / (ratio or 1), 2)
    # What one old share becomes: this many shares, and this much value paid out (or in).
    # This is worked out apart from the engine's formulas, so that the demo can check them.
    shares, paid_out = {
        ActionType.SPLIT: (ratio, 0.0),
        ActionType.BONUS: (1 + ratio, 0.0),
        ActionType.SPECIAL_DIVIDEND: (1.0, price),
        ActionType.RIGHTS: (1 + ratio, -ratio * price),
        ActionType.BUYBACK: (1 - ratio, ratio * price),
        ActionType.SPIN_OFF: (1.0, ratio * price),
    }[event.type]
    # The ex-date closes at the theoretical price exactly, so an example can be checked on paper.
    theoretical = (close - paid_out) / shares
    stock.price[day:] *= theoretical / stock.price[day]
    stock.shares[day:] *= shares
    child = market[event.other] if event.other else None
    if child:
        child.price *= price / child.price[day]
        child.shares[:] = ratio * stock.shares[day]
    child_id = child.listing.security_id if child else None
    return DemoAction(day, stock.listing.security_id, event.type, event.ratio, amount, child_id)


def _exit(timeline: Timeline, market: dict[str, Stock], event: script.ScriptedAction) -> DemoAction:
    stock = market[event.role]
    day = timeline.session(stock.listing.venue.exchange, event.date)
    last = stock.day_before(day)
    action = DemoAction(day, stock.listing.security_id, event.type)
    if event.other:
        acquirer = market[event.other]
        ratio = round(stock.close(last) / acquirer.close(acquirer.day_before(day)), 4)
        acquirer.shares[day:] *= 1 + ratio * stock.shares[last] / acquirer.shares[day]
        return action._replace(ratio=ratio, other_security_id=acquirer.listing.security_id)
    if event.amount is not None:
        return action._replace(amount=round(stock.close(last) * event.amount, 2))
    return action
