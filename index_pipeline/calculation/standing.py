"""A review that stands, on prices that have been corrected since."""

import datetime as dt
import math
from collections import defaultdict
from itertools import accumulate
from operator import mul, truediv

from index_pipeline.calculation.basket import codes_of
from index_pipeline.calculation.state import Review
from index_pipeline.market.quotes import Quotes
from index_pipeline.reference.action_types import SPLITS

_DAYS_MOVE = 0.1
_NEAR = dt.timedelta(days=14)  # a price that fits a split further off does so by chance


def splits_across_fixing(review: Review, day: dt.date, quotes: Quotes) -> dict[str, float]:
    """Factors for the picks whose price on the fixing day is now that of another share.

    If a correction moves a split to the other side of that day, the same holding is another number
    of shares. Only the price tells this from a split that was simply missed.
    """
    before, after = defaultdict[str, list[float]](list), defaultdict[str, list[float]](list)
    for action in quotes.market.actions(day - _NEAR, day + _NEAR, *SPLITS):
        if action.security_id in review.fixing_prices:
            side = before if action.date <= day else after
            side[action.security_id].append(action.new_per_old)
    names, factors = sorted(before.keys() | after.keys()), {}
    for name, price in zip(
        names, quotes.prices_on(day, codes_of(names, quotes))[0].tolist(), strict=True
    ):
        seen = review.fixing_prices[name] / price
        possible = [
            *accumulate(reversed(before[name]), mul, initial=1.0),
            *accumulate(after[name], truediv, initial=1.0),
        ]
        miss, factor = min((abs(math.log(seen / factor)), factor) for factor in possible)
        if factor != 1 and miss < _DAYS_MOVE:
            factors[name] = factor
    return factors
