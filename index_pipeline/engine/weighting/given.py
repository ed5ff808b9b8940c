"""Turns holdings that someone else chose into index shares."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from index_pipeline.engine.market.given_holdings import GivenHoldings
from index_pipeline.engine.market.missing import keys_of, require_quotes
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.engine.weighting.fixing import NOTIONAL


@dataclass(frozen=True)
class GivenFixing:
    """One set of given holdings, with the prices of the close after which they hold."""

    review: str
    priced_on: dt.date
    security_ids: list[str]
    shares: np.ndarray
    prices: np.ndarray
    fx: np.ndarray


def fix_given_holdings(
    review: str, holdings: GivenHoldings, day: dt.date, quotes: Quotes
) -> GivenFixing:
    """Take given index shares as they are, or turn given weights into shares at a day's close."""
    security_ids, amounts = holdings.security_ids, holdings.amounts
    keys = keys_of(security_ids, quotes)
    prices, fx = quotes.prices_on(day, keys)
    if holdings.are_weights:  # shares need no price here, and the level pass may have a stand-in
        require_quotes(day, keys, prices, fx, quotes)
        amounts = amounts / amounts.sum() * NOTIONAL / (prices * fx)
    return GivenFixing(review, day, security_ids, amounts, prices, fx)
