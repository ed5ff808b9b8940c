"""Corporate actions: their terms, and what they do to prices and share counts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from index_pipeline.demo import script
from index_pipeline.demo.stocks import PRICE_SCALE, Stock
from index_pipeline.demo.timeline import WEEKDAYS_A_YEAR, Timeline

_DEAR, _CHEAP = 320, 2.5  # US prices at which a board splits its shares, or consolidates them


class CorporateAction(NamedTuple):
    day: int
    security_id: str
    type: str
    ratio: float | None = None
    amount: float | None = None
    other_security_id: str | None = None


def apply_actions(timeline: Timeline, market: dict[str, Stock]) -> list[CorporateAction]:
    """Lets every action happen, changing the stocks' series in place."""
    actions: list[CorporateAction] = []
    for stock in market.values():
        actions += _adjustments(timeline, market, stock)
    for event in script.EXITS:
        actions.append(_exit(timeline, market, event))
    return sorted(actions, key=lambda action: action[:3])


def _adjustments(
    timeline: Timeline, market: dict[str, Stock], stock: Stock
) -> Iterator[CorporateAction]:
    listing, business = stock.listing, stock.listing.business
    # Past the first weeks and short of the last, so that no action meets a listing or an exit.
    sessions = np.flatnonzero(stock.trades)[20:-10]
    season = sum(listing.issuer_id.encode()) % 60  # the same for all of an issuer's listings

    def every(weekdays: float, offset: int) -> list[int]:
        days = np.arange(offset, len(timeline), weekdays)
        days = days[(days >= sessions[0]) & (days <= sessions[-1])]
        return sessions[np.searchsorted(sessions, days)].tolist()

    payments = 4 if listing.venue.currency in ("USD", "CAD") else 2
    agenda: dict[int, script.Event | str] = dict.fromkeys(
        every(WEEKDAYS_A_YEAR, season + 100), "price_review"
    )
    if business.dividend_yield and listing.number % business.pays_one_in == 0:
        agenda |= dict.fromkeys(every(WEEKDAYS_A_YEAR / payments, season), "dividend")
    for event in script.CAPITAL_CHANGES:
        if event.role == listing.role:
            agenda[timeline.session(listing.venue.exchange, event.date)] = event

    for day, item in sorted(agenda.items()):
        close = stock.close(stock.day_before(day))
        if isinstance(item, script.Event):
            yield _change_capital(market, stock, day, item)
        elif item == "dividend":
            amount = round(close * business.dividend_yield / payments, 4)
            stock.price[day:] *= 1 - amount / close
            yield CorporateAction(day, listing.security_id, "dividend", amount=amount)
        elif not _CHEAP <= (us_price := close / PRICE_SCALE[listing.venue.currency]) <= _DEAR:
            ratio = 0.1 if us_price < _CHEAP else 2 + season % 3
            split = script.Event("", listing.role, "split", ratio)
            yield _change_capital(market, stock, day, split)


def _change_capital(
    market: dict[str, Stock], stock: Stock, day: int, event: script.Event
) -> CorporateAction:
    close = stock.close(stock.day_before(day))
    ratio = event.ratio or 0.0
    amount = None if event.amount is None else round(close * event.amount, 2)
    price = amount or round(close * script.SPUN_OFF_PART / (ratio or 1), 2)
    # What one old share becomes: this many shares, and this much value paid out (or in).
    shares, paid_out = {
        "split": (ratio, 0.0),
        "bonus": (1 + ratio, 0.0),
        "special_dividend": (1.0, price),
        "rights": (1 + ratio, -ratio * price),
        "buyback": (1 - ratio, ratio * price),
        "spin_off": (1.0, ratio * price),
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
    return CorporateAction(
        day, stock.listing.security_id, event.type, event.ratio, amount, child_id
    )


def _exit(timeline: Timeline, market: dict[str, Stock], event: script.Event) -> CorporateAction:
    stock = market[event.role]
    day = timeline.session(stock.listing.venue.exchange, event.date)
    last = stock.day_before(day)
    action = CorporateAction(day, stock.listing.security_id, event.type)
    if event.other:
        acquirer = market[event.other]
        ratio = round(stock.close(last) / acquirer.close(acquirer.day_before(day)), 4)
        acquirer.shares[day:] *= 1 + ratio * stock.shares[last] / acquirer.shares[day]
        return action._replace(ratio=ratio, other_security_id=acquirer.listing.security_id)
    if event.amount is not None:
        return action._replace(amount=round(stock.close(last) * event.amount, 2))
    return action
