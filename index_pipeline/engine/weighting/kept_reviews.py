"""Keeps a published review's holdings the same when a restatement moves a split.

A restatement does not redo reviews that funds have traded on. If a 2-for-1 split is corrected from
12 March to 8 March and the shares were fixed on 10 March, 1,000 fixed shares must become 2,000.
"""

import datetime as dt
import math
from collections import defaultdict
from itertools import accumulate
from operator import mul, truediv

from index_pipeline.common.reference.action_types import SPLITS
from index_pipeline.engine.market.missing import keys_of
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.engine.review.outcome import KeptReview

_ONE_DAYS_MOVE = 0.1
_NEAR = dt.timedelta(days=14)  # a price that fits a split further off does so by chance


def splits_across_fixing(kept: KeptReview, day: dt.date, quotes: Quotes) -> dict[str, float]:
    """Find the factors for picks whose split a correction has moved across the fixing day.

    Only the price tells this from a split that was simply missed: the fixing day's close is now
    that of another share.
    """
    before: dict[str, list[float]] = defaultdict(list)
    after: dict[str, list[float]] = defaultdict(list)
    for action in quotes.market.actions(day - _NEAR, day + _NEAR, *SPLITS):
        if action.security_id in kept.fixing_prices:
            side = before if action.date <= day else after
            side[action.security_id].append(action.new_per_old)
    security_ids = sorted(before.keys() | after.keys())
    prices, _ = quotes.prices_on(day, keys_of(security_ids, quotes))
    factors = {}
    for security_id, price in zip(security_ids, prices.tolist(), strict=True):
        seen = kept.fixing_prices[security_id] / price
        possible = [
            *accumulate(reversed(before[security_id]), mul, initial=1.0),
            *accumulate(after[security_id], truediv, initial=1.0),
        ]
        miss, factor = min((abs(math.log(seen / factor)), factor) for factor in possible)
        if factor != 1 and miss < _ONE_DAYS_MOVE:
            factors[security_id] = factor
    return factors
