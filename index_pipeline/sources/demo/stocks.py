"""Each listing before any corporate action: when it trades, at what price, in how many shares."""

from dataclasses import dataclass

import numpy as np

from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.sources.demo import script
from index_pipeline.sources.demo.companies import Listing
from index_pipeline.sources.demo.paths import total_returns
from index_pipeline.sources.demo.timeline import WEEKDAYS_A_YEAR, Timeline

# A usual share price in each currency, for one that is 1 in the US.
PRICE_SCALE = {"USD": 1, "CAD": 1, "EUR": 1, "GBX": 25, "JPY": 80}
_LAST_WEEKDAYS = 45  # over which a takeover is pending, or a failure unfolds


@dataclass
class Stock:
    """A listing with its series, which run over the whole timeline, traded or not."""

    listing: Listing
    trades: np.ndarray  # whether it has a close on each day
    price: np.ndarray  # in the quote currency, unrounded
    shares: np.ndarray

    def close(self, day: int) -> float:
        """Give a day's price as the exchange would print it."""
        return float(to_tick(self.price[day]))

    def day_before(self, day: int) -> int:
        """Find the day of the last close before a day."""
        return day - 1 - int(self.trades[day - 1 :: -1].argmax())


def to_tick(price: np.ndarray) -> np.ndarray:
    """Round prices to the cent, and to one cent at least."""
    return np.maximum(np.rint(price * 100), 1) / 100


def draw_stocks(
    timeline: Timeline, cast: list[Listing], rates: dict[str, np.ndarray], rng: np.random.Generator
) -> dict[str, Stock]:
    """Draw each listing's trading days, prices and share counts. The result is keyed by role."""
    usd = rates | {"USD": np.ones(len(timeline)), "GBX": rates["GBP"] / 100}
    years = np.arange(len(timeline)) / WEEKDAYS_A_YEAR
    market: dict[str, Stock] = {}
    for listing, path in zip(cast, total_returns(timeline, cast, rng), strict=True):
        currency = listing.venue.currency
        trades = timeline.is_open(listing.venue.exchange).copy()
        trades[: timeline.day(listing.listing_date)] = False
        first = int(trades.argmax())
        if listing.follows:
            main = market[listing.follows]
            price = 0.99 * main.price * usd[main.listing.venue.currency] / usd[currency]
        else:
            first_price = rng.uniform(*listing.business.first_price) * PRICE_SCALE[currency]
            price = path * (first_price / path[first])
        issuance = np.exp(rng.uniform(-0.01, 0.015) * (years - years[first]))
        shares = issuance * (listing.size / (price[first] * usd[currency][first]))
        market[listing.role] = Stock(listing, trades, price, shares)
    for date, role, sessions in script.HALTS:
        stock = market[role]
        day = timeline.day(date)
        stock.trades[day + np.flatnonzero(stock.trades[day:])[:sessions]] = False
    for event in script.SCRIPTED_EXITS:
        stock = market[event.role]
        _wind_down(stock, event.type, timeline.session(stock.listing.venue.exchange, event.date))
    return market


def _wind_down(stock: Stock, exit_type: ActionType, ex_day: int) -> None:
    stock.trades[ex_day:] = False
    news = ex_day - _LAST_WEEKDAYS
    if exit_type == ActionType.ACQUISITION:
        # The price jumps towards the offer, and hardly moves again.
        before = stock.price[stock.day_before(news)]
        stock.price[news:] = 1.18 * before * (stock.price[news:] / stock.price[news]) ** 0.05
    elif exit_type == ActionType.BANKRUPTCY:
        stock.price[news:ex_day] *= np.geomspace(1, 0.3, _LAST_WEEKDAYS)
    elif exit_type == ActionType.SUSPENSION:
        stock.trades[ex_day - 2 :] = False  # the halt that leads to it
